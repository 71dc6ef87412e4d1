import calendar
import datetime
import io

import numpy as np
import pandas as pd
import pytest
from as_people_save import WAYS, aligned, delimited, xlsx

import hydrostoch as hs
from hydrostoch.io.datasets import DATASETS
from hydrostoch.io.tables import dates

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


def rows_of(heading, line, count=3):
    """A heading over months from January 2001, in which {m} is the month and {q} ten times it."""
    lines = (line.format(m=m, q=10 * m, name=calendar.month_abbr[m]) for m in range(1, count + 1))
    return "\n".join([heading, *lines]).lstrip("\n") + "\n"


def year_rows(heading, *labels, gap=",", cell="{}", tail=""):
    """A grid whose flows count 10, 20, 30 and so on from its first cell."""
    rows = [
        gap.join([str(label), *(cell.format(10 * (12 * at + m)) for m in range(1, 13))]) + tail
        for at, label in enumerate(labels)
    ]
    return "\n".join([heading, *rows]) + "\n"


JAN_DEC = ",".join(calendar.month_abbr[1:])
ONE_TO_12 = ",".join(map(str, range(1, 13)))
CFS = {"unit": "cfs"}
# Each holds 10, 20, 30 ... cfs from January 2001. Then come the options, and the names of the sites.
COUNTING = {
    "no heading": (rows_of("", "2001-{m:02},{q}"), CFS),
    "no heading, a title": (rows_of("Flow at the dam, in cfs", "2001-{m:02},{q}"), {}),
    "no heading, a title with spaces": (rows_of("Flow at the dam in cfs", "2001 {m} {q}"), {}),
    "no heading, flags": (rows_of("", "2001-{m:02},{q},A"), CFS),
    "single spaces": (rows_of("Date Mean flow (cfs)", "2001-{m:02} {q}"), {}, "Mean flow"),
    "single spaces, named months": (rows_of("Month Flow (cfs)", "{name} 2001 {q}", 12), {}, "Flow"),
    "single spaces, units apart": (rows_of("Date Flow cfs Stage ft", "2001-{m:02} {q} 3"), {}, "Flow"),
    "aligned, words": (rows_of("Date       Upper Dam [cfs]   Rain fall [mm]", "2001-{m:02}    {q}                5"), {}, "Upper Dam"),
    "excel's separator line": (rows_of("sep=;\nDate;Q (cfs)", "2001-{m:02};{q}"), {}, "Q"),
    "whole lines quoted": (rows_of('"Date,Q (cfs)"', '"2001-{m:02},{q}"'), {}, "Q"),
    "all in a workbook's first column": (xlsx([[line] for line in rows_of("Date,Q (cfs)", "2001-{m:02},{q}").split("\n")]), {}, "Q"),
    "markdown": (rows_of("| Date | Q (cfs) |\n|---|---|", "| 2001-{m:02} | {q} |"), {}, "Q"),
    "pandas index": (rows_of(",date,q", "{m},2001-{m:02},{q}"), CFS, "q"),
    "serial number": (rows_of("S.No.,Month,Inflow", "{m},{name}-2001,{q}"), CFS, "Inflow"),
    "numbered with #": (rows_of("#,Month,Inflow (cfs)", "{m},{name}-2001,{q}"), {}, "Inflow"),
    "unit column": (rows_of("date,value,unit", "2001-{m:02},{q},cfs"), {}, "value"),
    "unit row with a date format": (rows_of("Date,Q,Stage,Flag\nyyyy-mm,cfs,ft,code", "2001-{m:02},{q},3,A"), {}, "Q"),
    "unit row with degrees": (rows_of("Date,Q,Water temp\n,cfs,°C", "2001-{m:02},{q},3"), {}, "Q"),
    "names above a heading": (rows_of(",Upper,Lower\nDate,Flow (cfs),Flow (cfs)", "2001-{m:02},{q},{q}"), {}, "Upper", "Lower"),
    "names above flags": (rows_of(",Upper,,Lower,\nDate,Q (cfs),Flag,Q (cfs),Flag", "2001-{m:02},{q},1,{q},2"), {}, "Upper", "Lower"),
    "numeric flags": (rows_of("date,A,A_flag,B,B_qc", "2001-{m:02},{q},1,{q},2"), CFS, "A", "B"),
    "other quantities": (rows_of("date,Flow,Rainfall total,Stage height,Tmax,Temp (°C)", "2001-{m:02},{q},1,2,3,4"), CFS, "Flow"),
    "an unknown unit beside": (rows_of("date,Q,Sediment (t/day),EC (uS/cm)", "2001-{m:02},{q},1,2"), CFS, "Q"),
    "storage beside": (rows_of("date,Inflow (cfs),Live storage (MCM),Evaporation (MCM)", "2001-{m:02},{q},1,2"), {}, "Inflow"),
    "extremes beside": (rows_of("date,Min (cfs),Mean (cfs),Max (cfs)", "2001-{m:02},1,{q},99"), {}, "Mean"),
    "worded extremes beside": (rows_of("date,Mean flow (cfs),Max flow (cfs)", "2001-{m:02},{q},99"), {}, "Mean flow"),
    "numbers as names": (rows_of("date,03335000,1012,2001", "2001-{m:02},{q},{q},{q}"), CFS, "03335000", "1012", "2001"),
    "numbers as names, year and month": (rows_of("year,month,101,102", "2001,{m},{q},{q}"), CFS, "101", "102"),
    "twelve numbered sites": (rows_of(f"date,{ONE_TO_12}", "2001-{m:02}" + ",{q}" * 12), CFS, *ONE_TO_12.split(",")),
    "letters as names": (rows_of("date,H,M,S", "2001-{m:02},{q},{q},{q}"), CFS, "H", "M", "S"),
    "rivers with awkward names": (rows_of("date,Rain River,Grade Creek,Days Creek,Mad River", "2001-{m:02},{q},{q},{q},{q}"), CFS, "Rain River", "Grade Creek", "Days Creek", "Mad River"),
    "a river called Taf": (rows_of("date,Afon Taf,Teifi", "2001-{m:02},{q},{q}"), CFS, "Afon Taf", "Teifi"),
    "a site column called Normal": (rows_of("gauge_id,date,q [cfs]", "Normal,2001-{m:02},{q}"), {}, "Normal"),
    "station number": (rows_of("Station No.,date,q", "4711,2001-{m:02},{q}"), CFS, "4711"),
    "an unusual site column": ("Reservoir,date,q [cfs]\nA,2001-01,10\nA,2001-02,20\nB,2001-01,10\nB,2001-02,20\n", {}, "A", "B"),
    "cp1250": (rows_of("Datum;Łódź Świętokrzyska [cfs]", "2001-{m:02};{q}").encode("cp1250"), {"encoding": "cp1250"}, "Łódź Świętokrzyska"),
    "cp1251": (rows_of("Дата;Волга [cfs];Енисей [cfs]", "2001-{m:02};{q};{q}").encode("cp1251"), {"encoding": "cp1251"}, "Волга", "Енисей"),
    "cyrillic names, no unit": (rows_of("Дата;Волга;Енисей", "2001-{m:02};{q};{q}"), CFS, "Волга", "Енисей"),
    "side by side": (rows_of("Date,A [cfs],,Date,B [cfs]", "2001-{m:02},{q},,2001-{m:02},{q}"), {}, "A", "B"),
    "from and to": (rows_of("From,To,Q [cfs]", "2001-{m:02}-01,2001-{m:02}-28,{q}"), {}, "Q"),
    "a date of update first": (rows_of("Updated,Year,Month,Q [cfs]", "2020-05-06,2001,{m},{q}"), {}, "Q"),
    "a dated title": (rows_of("2020-03-16,1\nDate,Q [cfs]", "2001-{m:02},{q}"), {}, "Q"),
    "a dated note": (rows_of("Date,Q [cfs]", "2001-{m:02},{q}") + "\n2020-03-16,checked by RK\n", {}, "Q"),
    "a title of numbers": (rows_of("Catchment,1234\nPeriod,2001-2002\nDate,Q [cfs]", "2001-{m:02},{q}"), {}, "Q"),
    "roman months": ("Rok;Mes;Q [cfs]\n2001;I;10\n2001;II;20\n2001;III;30\n", {}, "Q"),
    "day numbers in a workbook": (xlsx([["Date", "Q [cfs]"], [36892, 10], [36923.5, 20], [36951, 30]]), {}, "Q"),
    "day numbers among dates": (xlsx([["Date", "Q [cfs]"], [datetime.date(2001, 1, 1), 10], ["2001-02-01", 20], [36951, 30]]), {}, "Q"),
    "year.month in a workbook": (xlsx([["Month", "Q [cfs]"], *([2001 + m / 100, 10 * m] for m in range(1, 13))]), {}, "Q"),
    "aligned, numbered with #": (rows_of("#   Month      Inflow (cfs)", "{m}   {name}-2001   {q}"), {}, "Inflow"),
    "twelve numbered sites, with notes": (rows_of(f"date,{ONE_TO_12}", "2001-{m:02}" + ",{q}" * 12) + "Source: RK\nChecked\n", CFS, *ONE_TO_12.split(",")),
    "both kinds of year": (rows_of("Water year,Year,Month,Q [cfs]", "2000,2001,{m},{q}"), {}, "Q"),
    "a gauge's readings": (rows_of("Date,Gauge,Discharge", "2001-{m:02},1.{m},{q}"), CFS, "Discharge"),
    "a number in a name": (rows_of("Date,Site 10 cfs", "2001-{m:02},{q}"), {}, "Site 10"),
    "grid, numbered": (year_rows(f"Year (cfs),{ONE_TO_12}", 2001, 2002), {}),
    "grid, roman": (year_rows("Rok (cfs),I,II,III,IV,V,VI,VII,VIII,IX,X,XI,XII", 2001, 2002), {}),
    "grid, no heading": (year_rows("Flows in cfs", 2001, 2002, 2003, gap=" "), {}),
    "grid, decimal commas": (year_rows(f"Unit: cfs\nYear,{JAN_DEC},Mean".replace(",", ";"), "01", "02", gap=";", cell="{},0", tail=";1,5"), {}),
    "grid, unit row": (year_rows(f"Year,{JAN_DEC}\n{',cfs' * 12}", 2001, 2002), {}),
    "grid, unit on the total": (year_rows(f"Flow in cfs\nYear,{JAN_DEC},Total (MCM)", 2001, 2002, tail=",5"), CFS),
    "grid, two-word heading": (year_rows(f"Water Year {JAN_DEC} Annual Total".replace(",", " "), 2001, 2002, gap=" ", tail=" 5"), CFS),
    "grid, statistics below": (year_rows(f"Year (cfs),{JAN_DEC}", 2001, 2002, "Mean", "75% dep.", "Q90", "S.D.", "Variance"), {}),
    "grid, a year with a remark": (year_rows(f"Type,Year (cfs),{JAN_DEC}", "Dry,2001", "Normal,2002"), {}),
    "grid, footnoted year": (year_rows(f"Year (cfs),{JAN_DEC}", 2001, "2002 (P)"), {}),
    "grid, prefixed months": (year_rows("Year," + ",".join(f"Q_{m}" for m in calendar.month_abbr[1:]), 2001, 2002), CFS),
    "grid, two sites": (year_rows(f"Site,Year (cfs),{JAN_DEC}", "A,2001") + year_rows("", "B,2001"), {}, "A", "B"),
    "grid across, in column B": ("In cfs\n,Month,2001,2002\n" + "".join(f",{calendar.month_abbr[m]},{10 * m},{120 + 10 * m}\n" for m in range(1, 13)), {}),
}  # fmt: skip


@pytest.mark.parametrize("name", COUNTING)
def test_files_that_people_bring(name):
    content, options, *sites = COUNTING[name]
    record = read(content, **options)
    assert (record.span[:7], record.unit) == ("2001-01", "cfs")
    assert record.sites == (tuple(sites) or ("flow",))
    count = {"grid": 24}.get(name[:4], 2) if "two sites" not in name else 12
    assert len(record) >= count
    np.testing.assert_array_equal(record.values.T, [10 * np.arange(1, len(record) + 1)] * len(record.sites))  # fmt: skip


REFUSED = {
    "side by side, other dates": (rows_of("Date,A [cfs],,Date,B [cfs]", "2001-{m:02},{q},,2002-{m:02},{q}"), {}, "second table"),
    "side by side, other years": (rows_of("Year,Month,A,Year,Month,B", "2001,{m},{q},2002,{m},{q}"), CFS, "second table"),
    "grids side by side": (year_rows(f"Year (cfs),{JAN_DEC},Year,{JAN_DEC}", 2001, tail=f",2002,{ONE_TO_12}"), {}, "second table"),
    "stacked, another site": (rows_of("Date,A [cfs]", "2001-{m:02},{q}") + rows_of("Month,B [cfs]", "2002-{m:02},{q}"), {}, "second table"),
    "stacked, another title": (rows_of("Station: Upper\nDate,Q [cfs]", "2001-{m:02},{q}") + rows_of("Station: Lower\nDate,Q [cfs]", "2002-{m:02},{q}"), {}, "second table"),
    "stacked grids, another unit": (year_rows(f"Year (cfs),{JAN_DEC}", 2001) + year_rows(f"Year (MCM),{JAN_DEC}", 2002), CFS, "second table"),
    "stacked grids, another title": (year_rows(f"Upper, in cfs\nYear,{JAN_DEC}", 2001) + year_rows(f"Lower, in cfs\nYear,{JAN_DEC}", 2002), {}, "second table"),
    "a heading against the option": (year_rows(f"Year (MCM),{JAN_DEC}", 2001), CFS, "gives its unit as MCM"),
    "a scaled title": (rows_of("Flow (cfs) x 1000\nDate,Q", "2001-{m:02},{q}"), {}, "--unit"),
    "a scaled heading": (rows_of("Date,Q (cfs) x 1000", "2001-{m:02},{q}"), {}, "--unit"),
    "hundreds": (rows_of("Date,Flow in hundred cusecs", "2001-{m:02},{q}"), {}, "--unit"),
    "an unknown unit under a title": (rows_of("Spillway design flood (cfs)\nDate,Q (MGD)", "2001-{m:02},{q}"), {}, "MGD"),
    "a depth under a title": (rows_of("Date,Runoff (mm/day)", "2001-{m:02},{q}"), CFS, "mm/day"),
    "units that change": ("date,value,unit\n2001-01,1,cfs\n2001-02,1,m3/s\n", CFS, "unit"),
    "a grid of rain": (year_rows(f"Rainfall (mm)\nYear,{JAN_DEC}", 2001), {}, "--unit"),
    "a mistyped last year": (year_rows(f"Year (cfs),{JAN_DEC}", 2001, "2oo2"), {}, "not a year"),
    "a day-by-month table": (year_rows(f"2001, in cfs\nDay,{JAN_DEC}", *range(1, 32)), {}, "day"),
    "a spoilt column": ("date,A,B\n2001-01,1,1 e5x\n2001-02,2,2 e5x\n2001-03,3,4\n", CFS, "not a number"),
    "a short line": ("date A B\n2001-01 100 2\n2001-02 3\n2001-03 5 600\n", CFS, "absent"),
    "a design flood is no unit": (rows_of("Design flood: 1000 cfs\nDate,Q", "2001-{m:02},{q}"), {}, "--unit"),
    "the unit of a grid's totals": (year_rows(f"Year,{JAN_DEC},Total (MCM)", 2001, tail=",5"), {}, "--unit"),
    "several columns a month": ("Year (cfs)," + ",,".join(calendar.month_abbr[1:]) + ",\n" + ",Min,Max" * 12 + "\n2001" + ",1,9" * 12, {}, "several columns"),
    "swapped by a spreadsheet": ("date,q [cfs]\n" + "".join(f"{y}-01-{m:02},1\n" for y in (2001, 2002) for m in range(1, 13)), {}, "swapped"),
    "one enormous line": ("date,q [cfs]\n2001-01," + "1," * 3000 + "\n" + "2001-02,1\n" * 1000, {}, "far longer"),
    "scattered over millennia": ("site,date,q [cfs]\n" + "".join(f"s{i},{1 + i * 100:04}-0{i % 9 + 1},1\n" for i in range(99)), {}, "scattered"),
    "a stray cell far away": (xlsx([["month", "q [cfs]"], ["2001-01", 1], *[[]] * 3000, {"ALL": 1}]), {}, "stray cells"),
    "a stray year": ("date,q [cfs]\n2001-01,1\n2001-02,1\n2001-03,1\n9001-04,1\n", {}, "9001"),
}  # fmt: skip


@pytest.mark.parametrize("name", REFUSED)
def test_files_that_cannot_be_read_safely(name):
    content, options, message = REFUSED[name]
    with pytest.raises(hs.HydrostochError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Month,Dekad,Q [cfs]\n2001,Jan,I,1\n,,II,2\n,,III,4\n2001,Feb,I,1\n",
        "Dekad,Year,Month,Q [cfs]\n1,2001,1,1\n2,2001,1,2\n3,2001,1,4\n",
        "Year,Month,Period,Q [cfs]\n2001,Jan,1-10,1\n2001,Jan,11-20,2\n2001,Jan,21-31,4\n",
        "Month,Ten daily,Q [cfs]\nJan-2001,I,1\nJan-2001,II,2\nJan-2001,III,4\n",
        "Year (cfs)," + ",".join(f"{m}-{p}" for m in calendar.month_abbr[1:] for p in ("I", "II", "III")) + "\n2001" + ",1,2,4" * 12,
        "Year (cfs)," + ",,,".join(calendar.month_abbr[1:]) + ",,\n" + ",I,II,III" * 12 + "\n2001" + ",1,2,4" * 12,
    ],
)  # fmt: skip
def test_ten_daily_layouts(text):
    assert read(text).values[0, 0] == pytest.approx((10 + 20 + 44) / 31)


def test_a_row_a_month_and_a_column_a_day():
    days = ",".join(map(str, range(1, 32)))
    record = read(f"In cfs\nYear,Month,{days}\n2001,1,{days}\n2001,2,{'5,' * 28},,\n")
    assert list(record.values[:, 0]) == [16, 5]


def test_water_years_in_any_order():
    text = "Water year,Month,q [cfs]\n2001-02,Jan,3\n2001-02,Nov,1\n2001-02,Dec,2\n"
    record = read(text, year_start=10)
    assert (record.span, list(record.values[:, 0])) == ("2001-11 to 2002-01", [1, 2, 3])


@pytest.mark.parametrize("months", [range(12), range(11, -1, -1)])
def test_water_years_with_the_latest_first(months):
    rows = [[1945 + y, NAMES[m], YEARS[y][m]] for y in range(14, -1, -1) for m in months]
    with pytest.warns(hs.HydrostochWarning, match="June 1945"):
        assert_is_rihand(read(delimited([["Year", "Month", "Q [cfs]"], *rows])))


@pytest.mark.parametrize("justify", [str.rjust, str.ljust])
def test_thousands_parted_by_spaces_in_aligned_text(justify):
    rows = [
        ["Month", "Flow (cfs)"],
        ["2001-01", "1 234"],
        ["2001-02", "567"],
        ["2001-03", "12 345"],
    ]
    assert list(read(aligned(rows, justify)).values[:, 0]) == [1234, 567, 12345]


@pytest.mark.parametrize(
    ("heading", "line", "years"),
    [
        ("realization,year,month,q", "{trace},{year},{month},{trace}", 3),
        ("run,year,month,q", "{trace},{year},{month},{trace}", 120),
        ("year,month,a,b,median", "{year},{month},1,2,1.5", 120),
        (f"Trace,Year,{JAN_DEC}", "{trace},{year}" + ",{trace}" * 12, 3),
    ],
)
def test_a_users_ensemble_with_years_counted_from_one(heading, line, years, tmp_path):
    lines = [
        line.format(trace=trace, year=year + 1, month=month + 1)
        for trace in (1, 2)
        for year in range(years)
        for month in range(12)
    ]
    (tmp_path / "e.csv").write_text("\n".join([heading, *dict.fromkeys(lines)]))
    ensemble = hs.read_ensemble(tmp_path / "e.csv", unit="cfs")
    assert ensemble.first == 12
    np.testing.assert_array_equal(ensemble.values[..., 0], [[1] * 12 * years, [2] * 12 * years])


def test_sites_in_an_ensembles_rows_are_not_merged(tmp_path):
    (tmp_path / "e.csv").write_text("trace,site,month,q [cfs]\n1,A,2001-01,1\n1,B,2001-02,2\n")
    with pytest.raises(hs.HydrostochError, match="each site a column"):
        hs.read_ensemble(tmp_path / "e.csv")


@pytest.mark.parametrize("day", ["2001-02-03", "03/02/2001", "3.2.2001", "20010203", "2001-13-40"])
@pytest.mark.parametrize(
    ("time", "seconds"),
    [(" 7:05", 25_500), ("T23:59:30Z", 86_370), (" 1:00 PM", 46_800), (" 24:00+05:30", 86_400)],
)
def test_a_stamp_is_read_by_its_parts_as_it_is_when_whole(day, time, seconds):
    """A space before it is enough to keep a stamp from the quick way."""
    assert dates.as_dates(day + time) == dates.as_dates(f" {day}{time}") == dates.as_dates(day)
    assert dates.read_clock([day + time, f" {day}{time}"]).seconds.tolist() == [seconds] * 2
    assert not any(dates.as_dates(f"{day} 25:00"))
