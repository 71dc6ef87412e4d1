import re

import pytest

import hydrostoch as hs
from hydrostoch.io.starter import write_starter
from hydrostoch.units import to_si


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


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("a" + ".a" * 40_000 + " = 1", "12 deep"),
        ("[" + '"a" . ' * 10_000 + "a]", "12 deep"),
        ("a = " + "[{b = " * 200 + "1" + "}]" * 200, "12 deep"),
        ("#" * 2_000_000, "2 MB"),
        ("a = " + "9" * 5000, "TOML"),
        ('a = """' + '\\"""' * 100_000, "TOML"),
    ],
    ids=lambda text: text[:10],
)
def test_a_study_is_limited_before_it_is_parsed(study, more, message):
    study.write_text(f"{study.read_text()}\n{more}\n")
    with pytest.raises(hs.InputError, match=message):
        hs.load_study(study)


def test_dots_and_brackets_in_text_and_comments_are_no_nesting(study):
    name = "[." * 20
    study.write_text(re.sub("(?m)^name = .*", f"name = '{name}'  # {name}", study.read_text()))
    assert hs.load_study(study).name == name


@pytest.mark.parametrize(("country", "litres"), [("US", 3.785411784), ("UK", 4.54609)])
def test_gallons_are_of_the_one_country_that_the_study_names(study, country, litres):
    text = 'format = 1\n[inflow]\nfile = "inflow.csv"\n[reservoir]\nfull_storage = "2000 Mgal"\n'
    for others in ("", 'dead_storage = "1 US Mgal"\nseepage = "1 UK MGD"'):
        study.write_text(text + others)
        with pytest.raises(hs.InputError, match=r"full_storage: Gallons differ"):
            hs.load_study(study)
    study.write_text(f'{text}[operation]\ntarget = "5 {country} MGD"')
    full = hs.load_study(study).reservoir.full_storage
    assert to_si(full, "volume") == pytest.approx(2e6 * litres)
