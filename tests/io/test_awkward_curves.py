"""No row or column of a curve vanishes. All the files are invented."""

import io

import pytest

import hydrostoch as hs
from hydrostoch.units import parse_unit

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


@pytest.mark.parametrize("row", ["#REF!,#REF!,#REF!", "#¡REF!,450,12"])
def test_a_row_of_errors_does_not_vanish(row):
    with pytest.raises(hs.InputError, match="line 3"):
        read(f"{HEADING}100,0,0\n{row}\n130,1250,40\n")


@pytest.mark.parametrize(
    ("heading", "sizes"),
    [
        ("Cota (m.s.n.m.);Volumen (hm3)", (1, 1e6)),
        ("Stauhöhe [m ü. NN];Inhalt [Mio. m³]", (1, 1e6)),
        ("RL (mAHD);Volume (ML)", (1, 1e3)),
        ("Elevation, in feet above NAVD 88;Capacity_acre_ft", (0.3048, 43560 * 0.3048**3)),
    ],
)
def test_a_datum_after_the_unit(heading, sizes):
    curve = read(f"{heading}\n100;0\n110;15\n")
    assert parse_unit(curve.level.unit, "length").size == sizes[0]
    assert parse_unit(curve.storage.unit, "volume").size == pytest.approx(sizes[1])


def test_blocks_side_by_side_are_joined_and_increments_are_no_storage():
    blocks = read("Elev (ft),Cap (af),Elev (ft),Cap (af)\n100,0,110,15\n105,3,,\n")
    assert (blocks.level.values, blocks.storage.values) == ((100, 105, 110), (0, 3, 15))
    heading = "Level (m),Incremental volume (MCM),Cumulative volume (MCM)"
    assert read(f"{heading}\n100,0,0\n105,3,3\n110,9,12\n").storage.values == (0, 3, 12)


def test_a_blank_area_at_the_foot_and_a_zero_at_the_top():
    with pytest.warns(hs.HydrostochWarning, match="no area"):
        curve = read(f"{HEADING}100,0,\n110,10,2\n120,40,4\n130,90,0\n")
    assert curve.area.values == pytest.approx((0, 2, 4, 50 / 10))
