"""`columns` may name some columns, and leave the others to be judged."""

import io

import pytest

import hydrostoch as hs
from hydrostoch.errors import Cure, cures_in, flag

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
GRID = "".join(f"{2001 + y},{','.join(str(12 * y + m + 1) for m in range(12))}\n" for y in range(3))
TWO = "".join(f"2001-{m:02},{m * m % 7}.5,{m * m % 5}.25\n" for m in range(1, 13))


def read(text, columns, **more):
    return hs.read_flows(io.BytesIO(text.encode()), columns=columns, **more)


@pytest.mark.parametrize("columns", ["date,*,*", "*,A,*", "*,*,*"])
@pytest.mark.parametrize(
    "heading",
    ["When,A,B\n,cfs,cfs\n", "When,Flow (cfs),\n,A,B\n", "Area,350\nWhen,A (cfs),B (cfs)\n"],
)
def test_naming_one_column_leaves_the_others(heading, columns):
    record = read(heading + TWO, columns)
    assert (record.sites, record.unit, len(record)) == (("A", "B"), "cfs", 12)
    assert list(record.values[0]) == [1.5, 1.25]


def test_a_named_flow_settles_a_doubt():
    assert read("When,Stage,B\n" + TWO, "*,Stage,*", unit="cfs").sites == ("Stage",)


def test_a_wrong_unit_in_a_heading_is_corrected():
    record = read("When,A (m3/s),B (m3/s)\n" + TWO, "*,* [cfs],-")
    assert (record.sites, record.unit, record.values[0, 0]) == (("A",), "cfs", 1.5)


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        (f"Year (Mm3),{MONTHS}\n", "year" + ",*" * 12),
        (f"Flows in Mm3\nYear,{MONTHS}\n", f"year,{MONTHS}"),
        ("Flows in Mm3\nRok," + ",".join("abcdefghijkl") + "\n", f"*,{MONTHS}"),
        ("Flows in Mm3\nYear," + ",".join(map(str, range(1, 13))) + "\n", "year" + ",*" * 12),
        (f"Year (cfs),{MONTHS}\n", "*,* [Mm3]" + ",*" * 11),
    ],
)
def test_a_grid_is_read_however_it_is_pointed_at(heading, columns):
    record = read(heading + GRID, columns)
    assert (record.span, record.unit) == ("2001-01 to 2003-12", "Mm3")
    assert list(record.values[:, 0]) == list(range(1, 37))


def test_the_cures_of_a_message_are_found_again():
    cures = [flag("gaps", "mean", "record.filled()"), flag("columns", "date,q [cfs]"), flag("unit")]
    pieces = cures_in(f'"--x" is odd. Use {", ".join(cures)}, or --year-label.')
    assert pieces[1::2] == [
        Cure("gaps", "mean"),
        Cure("columns", "date,q [cfs]"),
        Cure("unit"),
        Cure("year_label"),
    ]
    assert pieces[::2] == ['"--x" is odd. Use ', ", ", ", ", ", or ", "."]
