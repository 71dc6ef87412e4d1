import re

import pytest

import hydrostoch as hs
from hydrostoch.io.starter import write_starter


@pytest.fixture
def study(tmp_path):
    return write_starter(tmp_path)[0]


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("efficiency = 0.8408", "efficiency = 84", r"plant\.efficiency.*0\.84"),
        ('"8.598 MAF"', '"9.5 MAF"', r"reservoir\.full_storage.*beyond the curve"),
        ('"1.294 MAF"', '"8.7 MAF"', r"reservoir\.dead_storage.*above full"),
        ('"632 ft"', '"632 m"', r"plant\.tailwater.*not below the pool"),
        ('"632 ft"', "632", r"plant\.tailwater.*no unit"),
        ('"300 MW"', '"300 ft"', r"plant\.capacity.*length"),
        ('"300 MW"', '"-300 MW"', r"plant\.capacity.*negative"),
        ("dead_storage", "dead_storge", r'reservoir\.dead_storge.*"dead_storage"'),
        ("[plant]", "[plnt]", r'plnt.*"plant"'),
        ('unit = "in"', 'unit = "m"', r"reservoir\.evaporation.*Check the unit"),
        ("2.60, ", "", r"reservoir\.evaporation\.monthly.*12 values"),
        ("2.60, ", "nan, ", r"reservoir\.evaporation\.monthly.*finite"),
        ('"October"', '"Octember"', r"operation\.start_month"),
        ('"partial"', '"some"', r"operation\.shortage.*shutdown"),
        ('full_storage = "8.598 MAF"', "", r"reservoir\.full_storage.*missing"),
        ("format = 1", "format = 2", "format"),
        ("format = 1", "format = ", "TOML"),
        ('"inflow.csv"', '"lost.csv"', r"lost\.csv.*no such file"),
    ],
)
def test_impossible_descriptions_name_the_key(study, old, new, message):
    edit(study, old, new)
    with pytest.raises(hs.HydrostochError, match=message):
        hs.load_study(study)


def test_a_curve_that_falls_is_refused(study):
    edit(study.with_name("curve.csv"), "837,4.44", "837,3.44")
    with pytest.raises(hs.HydrostochError, match=r"reservoir\.curve.*storage.*4\.09 to 3\.44"):
        hs.load_study(study)


def test_storages_may_be_levels(study):
    edit(study, '"8.598 MAF"', '"880 ft"')
    reservoir = hs.load_study(study).reservoir
    assert reservoir.full / reservoir.volume_size == pytest.approx(8.25 + 0.6 * 0.58)


def test_every_commented_key_of_the_starter_works(study):
    for key in re.findall(r"(?m)^# (\w+) =", study.read_text().partition("[reservoir]")[2]):
        if key == "target":
            continue
        edit(study, f"# {key}", key)
    loaded = hs.load_study(study)
    assert hs.simulate(loaded.reservoir, loaded.record)["withdrawal"].max() > 0
