import json
import subprocess
import sys
from pathlib import Path

import pytest

import hydrostoch as hs


def test_reliability_says_what_can_be_promised(cli, tmp_path):
    code, out, _ = cli("reliability", "rihand", "--traces", 200, "--years", 10, "--seed", 1)
    assert code == 0
    assert "MW can be promised for 10 years with 95% confidence" in out
    assert "80.9 MW" in out
    assert not list(tmp_path.iterdir())


def test_json_reports_a_seed_that_repeats_the_run(cli):
    words = ("reliability", "rihand", "--traces", 64, "--years", 5, "--json", "--target", 90)
    first = json.loads(cli(*words)[1])
    assert first["target"] == "90 MW"
    assert json.loads(cli(*words, "--seed", first["seed"])[1]) == first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reliability rihand --traces 5 --years 2 --reliability 0.99", "Use 1,000 or more"),
        ("simulate rihand --target 2500", "above the installed capacity of 300 MW"),
        ("outlook rihand --storage 1 --traces 200", "below dead storage"),
    ],
)
def test_input_warnings_are_warned_of(cli, words, message):
    code, _, err = cli(*words.split())
    assert code == 0
    assert message in err


def test_a_promise_above_the_record_says_so_in_its_first_sentence(cli):
    out = cli("reliability", "rihand", "--traces", 200, "--years", 1, "--seed", 1, "--json")[1]
    assert json.loads(out)["text"][0].endswith("But the record itself carries only 80.9 MW.")


def test_init_writes_a_study_that_runs_and_never_overwrites(cli):
    assert cli("init", "dam")[0] == 0
    assert "fails in" in cli("simulate", "dam/study.toml")[1]
    code, _, err = cli("init", "dam")
    assert code == 2
    assert "exists already" in err


def test_reproduce_exits_1_when_out_of_tolerance(cli, monkeypatch):
    assert cli("reproduce", "lecture")[0] == 0
    monkeypatch.setattr("hydrostoch.published.lecture._ROUNDED", 0.0038)
    assert cli("reproduce", "lecture")[0] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("reliability nowhere.toml", "neither a study file"),
        ("reliability rihand --traces 0", "traces must be"),
        ("reliability rihand --seed -1", "seed must be"),
        ("reliability rihand --generator thomas-firing", 'Did you mean "thomas-fiering"'),
        ("simulate rihand --target -5", "negative"),
        ("generate rihand --traces 100000000", "limit"),
        ("reliability rihand --reliability 1", "no sample gives certainty"),
        ("size rihand --capacity 1", "under the dead storage"),
        ("simulate rihand --out run.xls", "cannot be written"),
        ("reproduce table-9", "Unknown case"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, words, message):
    code, out, err = cli(*words.split())
    assert (code, out) == (2, "")
    assert message in err
    assert err.count("Error") == 1


VERBS = "reliability simulate generate validate forecast hindcast outlook size schedule"
VERBS += " inspect init reproduce"


@pytest.mark.parametrize("verb", VERBS.split())
def test_every_verb_has_help_with_an_example_and_the_common_options(cli, verb):
    code, out, _ = cli(verb, "--help")
    assert code == 0
    assert f"Example: hydrostoch {verb} " in out
    assert "--json" in out
    assert "--out" in out


def test_help_loads_no_heavy_library():
    code = "import sys, hydrostoch.cli; print({'numpy', 'pandas', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_study_loads_no_library_that_only_some_answers_need():
    code = (
        "import sys, hydrostoch.io.study, hydrostoch.risk.driver, hydrostoch.report.saving;"
        "print({'scipy.stats', 'scipy.optimize', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_missing_extra_names_its_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    code, _, err = cli("generate", "rihand", "--traces", 2, "--out", "t.parquet")
    assert code == 2
    assert 'pip install ".[parquet]"' in err


def test_a_gauge_that_feeds_no_reservoir_changes_nothing(cli):
    cli("init", "river", "--example", "three-dams")
    words = ("reliability", "river", "--traces", 32, "--years", 5, "--seed", 1, "--json")
    before = json.loads(cli(*words)[1])
    flows = hs.load_study("river").record
    rising = flows.to_frame().assign(Spare=range(1, len(flows) + 1))
    Path("river/flows.csv").unlink()
    hs.save(hs.FlowRecord(rising, flows.unit), "river/flows.csv")
    after = json.loads(cli(*words)[1])
    assert (after["firm_power"], after["warnings"]) == (before["firm_power"], before["warnings"])


def test_a_bare_end_storage_beside_a_level_is_warned_of(cli):
    words = ("outlook", "rihand", "--level", 850, "--traces", 200, "--end-storage")
    assert "--end-storage 3 is taken as a storage" in cli(*words, 3)[2]
    assert "taken as a storage" not in cli(*words, "830 ft")[2]


def test_a_horizon_cuts_the_flows_of_a_file(cli, rihand):
    hs.save(hs.fit(rihand.record).generate(5, 2, seed=1), "paths.csv")
    hs.save(rihand.record.between("1950-10", "1951-09"), "year.csv")
    for words, table in (
        (("outlook", "rihand", "--storage", 4, "--ensemble", "paths.csv"), "months"),
        (("schedule", "rihand", "--objective", "energy", "--inflows", "year.csv"), "schedule"),
    ):
        assert len(json.loads(cli(*words, "--horizon", 6, "--json")[1])["tables"][table]) == 6
        assert cli(*words, "--horizon", 30)[0] == 2


def test_an_outlook_repeats_what_its_ensemble_says_of_itself(cli, rihand):
    paths = hs.fit(rihand.record, "thomas-fiering").generate(5, 1, seed=1)
    hs.save(paths, "paths.csv")
    out = cli("outlook", "rihand", "--storage", 4, "--ensemble", "paths.csv", "--json")[1]
    assert json.loads(out)["clipped"] == pytest.approx(paths.metadata["clipped"])


def test_a_model_in_the_place_of_flows_names_its_option(cli):
    cli("generate", "rihand", "--traces", 1, "--save-model", "m.json")
    assert "--model" in cli("generate", "m.json")[2]
    code, said, warned = cli("generate", "rihand", "--model", "m.json", "--traces", 1)
    assert (code, "other flows" in warned) == (0, False)
    assert "They leave out parameter uncertainty." in said
    cli("init", "town", "--example", "water-supply")
    assert "fitted to other flows" in cli("generate", "town", "--model", "m.json", "--traces", 1)[2]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--max-release", "5000"], "is for --rule-curves"),
        (["--start-months", "--discharge", "5000"], "only one of"),
    ],
)
def test_size_refuses_an_option_that_it_would_not_use(cli, options, words):
    code, _, said = cli("size", "rihand", *options)
    assert code == 2 and words in said
