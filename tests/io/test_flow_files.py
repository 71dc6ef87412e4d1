import calendar
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from as_people_save import WAYS, aligned, delimited, xlsx

import hydrostoch as hs
from hydrostoch.io.datasets import DATASETS

TABLE = pd.read_csv(DATASETS / "rihand" / "inflow.csv")
MONTHS = [datetime.date.fromisoformat(f"{month}-01") for month in TABLE["month"]]
FLOWS = TABLE.iloc[:, 1].tolist()
NAMES = [*calendar.month_abbr[6:], *calendar.month_abbr[1:6]]
YEARS = [FLOWS[at : at + 12] for at in range(0, 180, 12)]


def read(content, **options):
    return hs.read_flows(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def dated(form):
    cells = (form(month) if callable(form) else month.strftime(form) for month in MONTHS)
    return [["Date", "Inflow (cusecs)"], *map(list, zip(cells, FLOWS, strict=True))]


def grid(label=str, first="Year (cusecs)"):
    rows = [[label(1945 + i), *year, sum(year)] for i, year in enumerate(YEARS)]
    return [[first, *NAMES, "Total"], *rows]


def assert_is_rihand(record):
    assert record.span == "1945-06 to 1960-05"
    np.testing.assert_array_equal(record.to_frame("cfs").to_numpy(), np.c_[FLOWS])


LAYOUTS = {
    "iso": dated("%Y-%m"),
    "true dates": dated(lambda month: month),
    "named months": dated("%B %Y"),
    "year and month": [["Year", "Month", "Q [cfs]"]]
    + [[str(m.year), m.month, q] for m, q in zip(MONTHS, FLOWS, strict=True)],
    "grid": grid(),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_saved_in_every_way(layout, way):
    rows = LAYOUTS[layout]
    if layout == "year and month" and "commas" in way:
        rows = [[y, str(m), q] for y, m, q in rows]
    assert_is_rihand(read(WAYS[way](rows)))


def month_end(month):
    return month.replace(day=calendar.monthrange(month.year, month.month)[1])


@pytest.mark.parametrize(
    "form",
    [
        *[
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%y",
            "%m/%d/%y",
            "%b-%y",
            "%y-%b",
            "%m/%Y",
            "%Y%m",
            "%Y.%m",
        ],
        *["%Y%m%d", "%d-%b-%Y", "%B %d, %Y", "%Y-%m-%dT00:00:00", "%m/%d/%Y 12:00 AM", "%YM%m"],
        lambda m: m.strftime("%b. %Y").replace("Sep", "Sept"),
        lambda m: month_end(m).strftime("%m/%d/%Y"),
        lambda m: month_end(m).strftime("%d/%m/%y"),
        lambda m: (m - datetime.date(1899, 12, 30)).days,
    ],
)
def test_date_forms(form):
    assert_is_rihand(read(delimited(dated(form))))


def test_an_uncertain_year_label_is_announced_and_has_an_option():
    with pytest.warns(hs.HydrostochWarning, match="start in June 1945.*year-label"):
        read(delimited(grid()))
    assert_is_rihand(read(delimited(grid(lambda year: year + 1)), year_label="end"))


@pytest.mark.parametrize(
    "rows",
    [
        grid(lambda year: f"{year}-{year % 100 + 1}"),
        grid(lambda year: year % 100),
        [["Monthly inflow, in cusecs"], *grid(first="Year")],
        [*grid(), ["Mean", *range(100, 113)], ["1945-1959", *range(100, 113)], ["", *range(200, 213)]],
        [*grid()[:8], *grid()[:1], *grid()[8:], *grid()[:1], ["Average", *range(100, 113)]],
        [[*row[:-1], "May" if row[1] == "Jun" else row[-1]] for row in grid()],
        [list(column) for column in zip(*grid(), strict=True)],
        [["Water year", "Month", "flow_cfs"]]
        + [[1945 + at // 12, NAMES[at % 12], flow] for at, flow in enumerate(FLOWS)],
        [["Year", "Month", "Flow"], ["", "", "cfs"]]
        + [[m.year if m.month == 1 or m == MONTHS[0] else "", m.month, q] for m, q in zip(MONTHS, FLOWS, strict=True)],
        [[*row, "Flag" if at == 0 else "A", "Rain (mm)" if at == 0 else at] for at, row in enumerate(dated("%Y-%m"))],
        [*dated("%Y-%m"), ["Total", sum(FLOWS)], dated("%Y-%m")[5]],
    ],
)  # fmt: skip
def test_untidy_layouts(rows):
    assert_is_rihand(read(delimited(rows)))


def test_a_blank_in_aligned_text_stays_in_its_column():
    rows = grid()
    rows[3][2] = ""
    record = read(aligned(rows))
    assert record.gaps() == ["1947-07"]
    assert record.values[26, 0] == FLOWS[26]


def test_missing_codes_and_real_negatives():
    cells = ["-999", "NA", "---", "Ice", "Eqp", "", "-9999.0", "-12.5", "-99", "\N{MINUS SIGN}3"]
    text = "date,q [cfs]\n2000-12,1\n" + "".join(
        f"2001-{m:02},{c}\n" for m, c in enumerate(cells, 1)
    )
    np.testing.assert_array_equal(read(text).values[1:, 0], [*[np.nan] * 7, -12.5, -99, -3])


def test_days_become_months_and_a_missing_day_a_missing_month():
    days = pd.date_range("2000-01-01", "2000-03-31").delete(40)
    text = "date,a [m3/s],b [ML]\n" + "".join(f"{day:%d/%m/%Y},{day.day},86.4\n" for day in days)
    np.testing.assert_allclose(read(text).values, [[16, 1], [np.nan, np.nan], [16, 1]])
    np.testing.assert_allclose(read(text, max_missing_days=1).values[1], [(435 - 10) / 28, 1])


@pytest.mark.parametrize("days", [("01", "11", "21"), ("10", "20", "31")])
def test_ten_daily_values_are_weighted_by_their_days(days):
    text = "date,q [cfs]\n" + "".join(
        f"2001-01-{d},{q}\n" for d, q in zip(days, (1, 2, 4), strict=True)
    )
    assert read(text).values[0, 0] == pytest.approx((10 + 20 + 44) / 31)


def test_sites_in_columns_or_in_rows():
    wide = read("month,Upper [cfs],Lower [cfs]\n2001-01,1,2\n2001-02,3,4\n")
    long = read(
        "site,month,q [cfs]\nUpper,2001-01,1\nLower,2001-02,4\nLower,2001-01,2\nUpper,2001-02,3\n"
    )
    pd.testing.assert_frame_equal(wide.to_frame(), long.to_frame())
    assert wide.sites == ("Upper", "Lower")


def test_a_site_is_one_site_however_it_is_typed():
    record = read("site,month,q [cfs]\nUpper,2001-01,1\nUPPER ,2001-02,2\n,2001-03,3\n")
    assert (record.sites, list(record.values[:, 0])) == (("Upper",), [1, 2, 3])


def test_months_sorted_by_the_alphabet():
    order = sorted(range(1, 13), key=calendar.month_abbr.__getitem__)
    rows = [["Year [cfs]", *(calendar.month_abbr[m] for m in order)], [2001, *order]]
    assert list(read(delimited(rows)).values[:, 0]) == list(range(1, 13))


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    path.write_bytes(xlsx(dated("%Y-%m"), Other=dated("%Y-%m")[:5]))
    with pytest.raises(hs.HydrostochError, match="--sheet"):
        hs.read_flows(path)
    assert_is_rihand(hs.read_flows(path, sheet="data"))


def test_standard_input(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(delimited(grid()))))
    code, out, err = cli("inspect", "-")
    assert code == 0
    assert "180 months, 1945-06 to 1960-05" in out
    assert "June 1945" in err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("month,q [cfs]\n1954-10,1\n1954-11,311\n1954-11,3110\n", r'line 4: "1954-11" appears twice \(311 and 3110\)'),
        ("month,q\n2001-01,1\n2001-02,2\n", "--unit"),
        ("Dam of 8.6 MAF\nmonth,q\n2001-01,1\n2001-02,2\n", "--unit"),
        ("month,q [cfs]\n2001-01,1\n2001-02,1O\n2001-03,2\n", 'line 3: "1O" is not a number'),
        ("month,q [cfs]\n2001-01,1\n2001-13,1\n2001-03,2\n", 'line 3: "2001-13" is not a date'),
        ("month,q [cfs]\n2001-01,1\n2001-02,1\n2O01-03,2\n", "line 4.*not a date"),
        ("month,q [cfs]\n2001-01,13,518\n2001-02,379\n", "line 2: there are more values"),
        ("month\tq [cfs]\n2001-01\t1,234\n2001-02\t2,345\n", "--decimal"),
        ("month;q [cfs]\n2001-01;1,5\n2001-02;2.5\n", "decimal comma"),
        ("date,q [cfs]\n01/02/2001,1\n03/04/2001,1\n05/06/2001,1\n", "--date-order"),
        ("date,q [cfs]\n13/02/2001,1\n14/02/2001,1\n02/15/2001,1\n", "line 4.*not a date"),
        ("date,q [cfs]\n2001-02-01,1\n2001-02-02,1\n", "--max-missing-days"),
        ("date,rain [mm]\n2001-01,1\n2001-02,1\n", "no column of flows"),
        ("month,q [cfs]\n2001-01,1\n2001-02,1e999\n", "too large"),
        ("", "empty"),
        ("Dear colleague,\nthe flows follow next week.", "no dated flows"),
    ],
)  # fmt: skip
def test_what_is_ambiguous_or_wrong_is_named(text, message):
    with pytest.raises(hs.HydrostochError, match=message):
        read(text)


def test_a_unit_that_contradicts_the_file_is_refused():
    with pytest.raises(hs.HydrostochError, match="gives its unit as cusecs"):
        read(delimited(dated("%Y-%m")), unit="m3/s")


def test_limits_refuse_at_once(monkeypatch):
    with pytest.raises(hs.HydrostochError, match="spans over"):
        read(xlsx([["month", "q"], {"XFD": 1}, *[[]] * 4000, ["x"]]))
    monkeypatch.setattr("hydrostoch.io.tables.workbook.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(hs.HydrostochError, match="unpacks to"):
        read(xlsx(dated("%Y-%m")))


def test_inspect_points_out_the_tenfold_slip_of_table_2_5():
    suspects = hs.inspect_flows(hs.load_study("table-2-5").record).suspects
    assert "1955-01" in suspects.index
    assert len(suspects) < 5
