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
        (["gallon/minute"], 3.785411784e-3 / 60),
    ],
)
def test_flow_units(names, size):
    assert [flow_unit(name).size for name in names] == pytest.approx([size] * len(names))


def test_thousands_separators():
    assert to_si("1,226.5 Mm3", "volume") == to_si("1226,5 Mm3", "volume") == 1226.5e6


@pytest.mark.parametrize(
    "text", ["12", "12 bananas", "1,500 Mm3", "1.2.3 Mm3", "12 MW", "2 9**9**9"]
)
def test_bad_quantities(text):
    with pytest.raises(hs.HydrostochError):
        to_si(text, "volume")
