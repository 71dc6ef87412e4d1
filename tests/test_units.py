import pytest

import hydrostoch as hs
from hydrostoch.units import flow_unit, to_si


@pytest.mark.parametrize(
    ("names", "size"),
    [
        (["Mm3", "MCM", "hm³", "GL", "million m3", "10^6 m3", "Mm3/month"], 1e6),
        (["cfs", "Cusecs", "ft3/s", "cubic feet per second"], 0.028316846592),
        (["m3/s", "cumec", "m³/s", "m^3/sec", "m3 s-1"], 1),
        (["acre-ft", "AF", "acre feet"], 1233.48183754752),
        (["TAF", "1000 acre-ft"], 1233481.83754752),
        (["TMC"], 28316846.592),
        (["ML/day", "Ml/d"], 1000 / 86400),
        (["US gallon/minute", "US gpm"], 3.785411784e-3 / 60),
        (["UK Mgal", "million imperial gallons", "imp. million gallons"], 4546.09),
        (["UK MGD", "UK Mgal/d"], 4546.09 / 86400),
    ],
)
def test_flow_units(names, size):
    assert [flow_unit(name).size for name in names] == pytest.approx([size] * len(names))


@pytest.mark.parametrize(
    "unit",
    ["gal", "Mgal", "Mgal/d", "mgd", "gpm", "kgal/day", "MG", "1000 gallons", "gallon/minute"],
)
def test_gallons_must_name_their_country(unit):
    with pytest.raises(hs.InputError, match="Gallons differ") as refusal:
        flow_unit(unit)
    us, uk = map(flow_unit, str(refusal.value).split('"')[1::2])
    assert uk.size / us.size == pytest.approx(4.54609 / 3.785411784)


@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("2 megawatts", "power", 2e6),
        ("2 millimetres", "length", 0.002),
        ("2 weeks", "time", 1_209_600),
        ("2 square miles", "area", 5_179_976.220672),
        ("2 kilometer**2", "area", 2e6),
        ("2 cubic_meter/second", "rate", 2),
        ("2 acre_foot/week", "rate", 2 * 1233.48183754752 / 604_800),
    ],
)
def test_units_spelled_out(text, kind, si):
    assert to_si(text, kind) == pytest.approx(si)


def test_thousands_separators():
    assert to_si("1,226.5 Mm3", "volume") == to_si("1226,5 Mm3", "volume") == 1226.5e6


@pytest.mark.parametrize(
    "text", ["12", "12 bananas", "1,500 Mm3", "1.2.3 Mm3", "12 MW", "2 9**9**9"]
)
def test_bad_quantities(text):
    with pytest.raises(hs.HydrostochError):
        to_si(text, "volume")
