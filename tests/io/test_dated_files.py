"""Dated series and observations in a study file."""

import json
from pathlib import Path

import pytest

import hydrostoch as hs
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.io.dated_files import DatedFile, read_dated

TABLE = """date,inflow [Mm3],demand [Mm3],end storage [Mm3],out [Mm3],in service [%],bare
2000-12,,,60,,,
2001-01,30,20,70,20,90,1
2001-02,10,25,50,30,80,2
2001-03,0,10,41,10,70,3
"""
STUDY = """format = 1
[inflow]
file = "table.csv"
site = "inflow"
[reservoir]
full_storage = "100 Mm3"
[operation]
target = { file = "table.csv", column = "demand" }
"""
OBSERVED = '[observed]\nfile = "table.csv"\nstorage = "end storage"\noutflow = "out"\n'


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(text, **files):
        for name, content in ({"table": TABLE} | files).items():
            Path(f"{name}.csv").write_text(content)
        Path("study.toml").write_text(text)
        return "study.toml"

    return write


def test_simulate_compares_and_replays(study, cli):
    study(STUDY + OBSERVED)
    plain = json.loads(cli("simulate", "study.toml", "--json")[1])
    assert plain["time_reliability"] == 1
    assert plain["tables"]["observed"][0]["simulated mean"] == pytest.approx((100 + 85 + 75) / 3)
    code, out, _ = cli("simulate", "study.toml", "--replay", "--json", "--out", "check")
    assert json.loads(out)["tables"]["observed"][0]["bias"] == pytest.approx(-1 / 3)
    assert (code, Path("check/observed_storage.png").exists()) == (0, True)
    later = json.loads(cli("simulate", "study.toml", "--replay", "--from", "2001-03", "--json")[1])
    assert later["tables"]["observed"][0]["bias"] == pytest.approx(-1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,demand [Mm3]\n2000,1\n2001,365\n", [31, 28, 31]),
        ("Year;Month;Q (Mm3)\n2001;1;1,5\n2001;2;2,5\n2001;3;3,5\n", [1.5, 2.5, 3.5]),
        ("day,q [Mm3]\n31/01/2001,4\n28/02/2001,5\n31/03/2001,6\n", [4, 5, 6]),
    ],
)
def test_a_lone_column_is_read_in_any_layout(study, text, expected):
    loaded = hs.load_study(
        study(STUDY.replace('"table.csv", column = "demand"', '"d.csv"'), d=text)
    )
    assert hs.simulate(loaded.reservoir, loaded.record)["release"][0] == pytest.approx(expected)


def test_series_stand_in_bands_plants_and_systems(study):
    text = """format = 1
    inflow = { file = "table.csv", site = "inflow" }
    [[reservoirs]]
    name = "Dam"
    full_storage = "100 Mm3"
    observed = { file = "table.csv", storage = "end storage" }
    [reservoirs.plant]
    head = "100 m"
    efficiency = 0.9
    capacity = "1 MW"
    availability = { file = "table.csv", column = "in service" }
    [reservoirs.operation]
    target = "1 MW"
    bands = [{ below = { file = "table.csv", column = "bare", unit = "Mm3" }, factor = 0 }]
    """
    loaded = hs.load_study(study(text))
    assert hs.simulate(loaded.reservoir, loaded.record)["power"][0] == pytest.approx(
        [0.9, 0.8, 0.7]
    )
    assert list(loaded.observed) == ["Dam"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"demand"', '"demnd"', 'operation.target: table.csv: there is no column "demnd". Did you'),
        (', column = "demand"', "", "name one of its columns"),
        ('"demand"', '"bare"', '"bare" has no unit'),
        ('"demand"', '"demand", unit = "cfs"', "gives its unit, but cfs was named"),
        ('"demand"', '"demand", on_traces = "mean"', "operation.target.on_traces"),
        ('"out"', '"in service"', 'observed.outflow: "%" is not a known unit'),
        ('[observed]\nfile = "table.csv"', "[observed]", "observed.file: this key is missing"),
        ("outflow =", "outflw =", 'observed.outflw: unknown key. Did you mean "outflow"'),
        ("[operation]", '[operation]\nrule = "my.module"', "A study file never runs code"),
    ],
)
def test_a_fault_names_its_key(study, old, new, message):
    with pytest.raises(hs.InputError, match=message):
        hs.load_study(study((STUDY + OBSERVED).replace(old, new)))


def by_months(tmp_path, names, last="12"):
    values = [*map(str, range(1, 12)), last]
    rows = [f"{name},{value}" for name, value in zip(names, values, strict=False)]
    (tmp_path / "town.csv").write_text("\n".join(["Month,town [Mm3]", *rows[9:], *rows[:9]]))
    return read_dated(tmp_path / "town.csv", DatedFile(file="town.csv"))


@pytest.mark.parametrize("names", [range(1, 13), MONTH_NAMES])
def test_twelve_rows_without_years_hold_in_every_year(tmp_path, names):
    assert by_months(tmp_path, names) == hs.Monthly(unit="Mm3", monthly=range(1, 13))


@pytest.mark.parametrize(
    ("names", "last", "said"),
    [
        (range(1, 12), "", "lacks Dec"),
        ([*range(1, 12), 3], "1", "twice"),
        (range(1, 13), "", "no value"),
    ],
)
def test_each_of_the_twelve_is_needed_once(tmp_path, names, last, said):
    with pytest.raises(hs.InputError, match=said):
        by_months(tmp_path, names, last)
