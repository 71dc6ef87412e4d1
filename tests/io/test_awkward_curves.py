"""No row or column of a curve vanishes. All the files are invented."""

import io

import pytest

import hydrostoch as hs

HEADING = "level [m],storage [Mm3],area [km2]\n"


def read(text, **options):
    return hs.read_curve(io.StringIO(text), **options)


@pytest.mark.parametrize("cell", ["#REF!", "#N/A", "####", "Crest"])
def test_a_faulty_row_is_refused_with_a_cure_that_works(cell):
    text = f"{HEADING}100,0,0\n{cell},450,12\n130,1250,40\n"
    with pytest.raises(hs.InputError, match="line 3") as refusal:
        read(text)
    assert "--missing" not in str(refusal.value)
    assert read(text, skip=[3]).storage.values == (0, 1250)


def test_columns_are_named_or_numbered():
    text = "Elevation (ft),Active Storage (ac-ft),Total Storage (ac-ft)\n105,30,530\n110,100,600\n"
    with pytest.raises(hs.InputError, match='storage = "Active Storage"'):
        read(text)
    assert read(text, storage="total storage").storage.values == (530, 600)
    bare = read("5 105\n9 110\n", level=2, storage=1, units={"level": "m", "storage": "Mm3"})
    assert (bare.level.values, bare.storage.values) == ((105, 110), (5, 9))
    with pytest.raises(hs.InputError, match='no column "Gross" for the storage'):
        read(text, storage="Gross")


def test_a_column_that_is_not_understood_is_not_dropped():
    text = "WSE,storage [Mm3],area [km2]\n100,0,0\n110,15,2.8\n"
    with pytest.raises(hs.InputError, match="level = 1"):
        read(text)
    assert read(text, level=1, units={"level": "m"}).level.values == (100, 110)
    assert read(text, level="-").level is None
    broken = (
        "Elevation,Area,Volume,,Lake\n(feet,(acres),(acre-feet),,Source\n105,55,30\n110,105,100\n"
    )
    assert read(broken).level.values == (105, 110)


def test_zeros_at_the_foot_and_no_areas_at_the_top():
    """Above 110 m, 60 Mm3 in 10 m is 6 km2."""
    curve = read(f"{HEADING}98,0,0\n99,0,0\n100,0,0.1\n110,15,2.8\n120 *,75,- n.a. -\n")
    assert curve.level.values == (100, 110, 120)
    assert curve.area.values == pytest.approx((0.1, 2.8, 6))


def test_storage_is_summed_from_levels_and_areas():
    curve = read("level [m],area [km2]\n100,0\n110,1\n120,2.5\n")
    assert (curve.storage.unit, curve.storage.values) == ("Mm3", pytest.approx((0, 5, 22.5)))
    curve = read("level [ft],area [acre]\n100,10\n110,30\n")
    assert (curve.storage.unit, curve.storage.values) == ("acre-ft", pytest.approx((0, 200)))


def test_read_curve_says_how_to_read_a_tailwater_rating():
    text = "discharge [m3/s],level [m]\n0,50\n100,52\n"
    with pytest.raises(hs.InputError, match="read_tailwater"):
        read(text)
    assert hs.read_tailwater(io.StringIO(text)).level.values == (50, 52)
