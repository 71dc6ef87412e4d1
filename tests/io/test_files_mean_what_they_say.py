"""Nothing is lost or misread, every table has one reader, and each refusal's advice works."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrostoch as hs
from hydrostoch.io.dated_files import DatedFile, read_dated
from hydrostoch.units import known_unit

MONTHS = pd.period_range("2001-01", periods=24, freq="M")
NAMES = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905
DAYS = pd.date_range("2001-01-01", "2001-03-31")
DAILY_MEANS = [16, 45.5, 75]  # of flows that count the days


@pytest.fixture
def written(tmp_path):
    def write(*lines, name="table.csv"):
        (tmp_path / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def by_day(form):
    return [form.format(d=day, q=number) for number, day in enumerate(DAYS, 1)]


AWKWARD = st.sampled_from(
    ["Total", "Mean", "month", "Site", "max", "rain", "a;b", "=1+1", "Q [cfs]"]
)
SITE = AWKWARD | st.text('aB 1,"#é/[(', min_size=1, max_size=8)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc", "dss"])
@settings(max_examples=12)
@given(sites=st.lists(SITE, min_size=1, max_size=4, unique=True), daily=st.booleans())
def test_what_is_saved_reads_back_whole(tmp_path_factory, suffix, sites, daily):
    index, path = DAYS if daily else MONTHS, tmp_path_factory.mktemp("saved") / f"flows.{suffix}"
    values = np.random.default_rng(0).lognormal(size=(len(index), len(sites)))
    values[3, 0], values[5, -1] = np.nan, -999
    kind = hs.DailyRecord if daily else hs.FlowRecord
    hs.save(kind(pd.DataFrame(values, index, sites), "m3/s"), path)
    back = hs.read_flows(path, step="day" if daily else "month")
    assert (back.sites, back.unit) == (tuple(sites), "m3/s")
    np.testing.assert_allclose(back.values, values, rtol=1e-6)


def dss_series(path, name, kind="PER-AVER", value=7.0):
    from hecdss import HecDss, RegularTimeSeries

    start = pd.Timestamp("2001-02-01").to_pydatetime()
    with HecDss(str(path)) as file:
        file.put(
            RegularTimeSeries.create(
                [value] * 24, start_date=start, units="CMS", data_type=kind, path=name
            )
        )


@pytest.mark.parametrize("place", ["MINE", "FLOW"], ids=["added", "changed"])
def test_a_dss_file_that_the_user_has_touched_is_not_replaced(tmp_path, place):
    flows, path = hs.FlowRecord(pd.Series(np.arange(24) / 7, MONTHS), "Mm3"), tmp_path / "a.dss"
    hs.save(flows, path)
    hs.save(flows, path)
    dss_series(path, f"/HYDROSTOCH/{place}/FLOW//1Month/RECORD/")
    with pytest.raises(hs.InputError, match="would be lost"):
        hs.save(flows, path)


def test_no_text_of_a_workbook_is_a_formula(tmp_path):
    flows = hs.FlowRecord(pd.DataFrame(1.0, MONTHS, ["{=1+1}", "=2"]), "Mm3")
    hs.save(hs.inspect_flows(flows), tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as book:
        assert not any(
            b"<f" in book.read(name) for name in book.namelist() if "worksheets/" in name
        )
        assert b"{=1+1}" in book.read("xl/sharedStrings.xml")


@pytest.mark.parametrize("kind", ["PER-MAX", "PER-MIN"])
def test_extremes_in_dss_are_no_mean_flow(tmp_path, kind):
    dss_series(tmp_path / "a.dss", "/A/B/FLOW//1Month/OBS/", kind)
    with pytest.raises(hs.InputError, match=f"{kind}: the extremes"):
        hs.read_flows(tmp_path / "a.dss")


def netcdf(path, first="2001-01-01", **methods):
    variables = {
        name: ("time", np.arange(24.0) * n, {"units": "m3 s-1", "cell_methods": f"time: {how}"})
        for n, (name, how) in enumerate(methods.items(), 1)
    }
    xr.Dataset(variables, {"time": pd.date_range(first, periods=24, freq="MS")}).to_netcdf(path)
    return path


def test_extremes_in_netcdf_are_passed_over_refused_or_warned_of(tmp_path):
    assert hs.read_flows(netcdf(tmp_path / "a.nc", peak="maximum", q="mean")).sites == ("q",)
    with pytest.raises(hs.InputError, match="is the minimum of each period"):
        hs.read_flows(netcdf(tmp_path / "b.nc", q="minimum"))
    with pytest.warns(hs.HydrostochWarning, match="Volumes will be wrong"):
        hs.read_flows(tmp_path / "b.nc", site="q")


def test_a_table_of_maxima_is_warned_of(written):
    with pytest.warns(hs.HydrostochWarning, match="maxima or minima"):
        hs.read_flows(written("date,max flow [m3/s]", *by_day("{d:%F},{q}")))


@pytest.mark.parametrize("kind", ["netcdf", "text"])
def test_the_end_at_which_a_month_is_stamped(tmp_path, written, kind):
    path = written("date,q [m3/s]", *(f"{m + 1}-01,{n}" for n, m in enumerate(MONTHS)))
    path = netcdf(tmp_path / "a.nc", "2001-02-01", q="mean") if kind == "netcdf" else path
    with pytest.warns(hs.HydrostochWarning, match="--stamped end"):
        assert hs.read_flows(path).span == "2001-02 to 2003-01"
    assert hs.read_flows(path, stamped="end").span == "2001-01 to 2002-12"


def test_days_and_hours_that_are_stamped_at_their_ends(written):
    days = written(
        "date,q [m3/s]", *(f"{d + pd.Timedelta('1D'):%F},{n}" for n, d in enumerate(DAYS, 1))
    )
    assert hs.read_flows(days, stamped="end").values[:, 0] == pytest.approx(DAILY_MEANS)
    hours = [
        f"{d + pd.Timedelta(hours=h)},{n}" for n, d in enumerate(DAYS, 1) for h in (6, 12, 18, 24)
    ]
    assert hs.read_flows(written("date,q [m3/s]", *hours), stamped="end").values[
        :, 0
    ] == pytest.approx(DAILY_MEANS)


@pytest.mark.parametrize(
    ("unit", "january"), [("m3/s", (7 * 10 + 3 * 5) / 31), ("Mm3", 10 + 5 * 3 / 7)]
)
def test_weeks(written, unit, january):
    path = written(f"year,week,flow [{unit}]", *(f"2001,{w},{w}" for w in range(1, 53)))
    flows = hs.read_flows(path)
    assert (flows.span, flows.values[0, 0]) == ("2001-01 to 2001-12", pytest.approx(january))
    ends = pd.date_range("2001-01-07", periods=9, freq="7D")
    path = written(f"date,flow [{unit}]", *(f"{day:%F},{w}" for w, day in enumerate(ends, 1)))
    assert hs.read_flows(path, stamped="end").values[0, 0] == pytest.approx(january)


def test_iso_weeks_are_known_by_their_long_years(written):
    flows = hs.read_flows(written("year,week,q [m3/s]", *(f"2004,{w},{w}" for w in range(1, 54))))
    assert flows.values[0, 0] == pytest.approx((4 * 1 + 7 * (2 + 3 + 4) + 6 * 5) / 31)


def test_months_of_a_hydrological_year(written):
    path = written("water year,water month,q [m3/s]", *(f"2002,{m},{m}" for m in range(1, 13)))
    flows = hs.read_flows(path, year_start=11, year_label="end")
    assert (flows.span, flows.values[0, 0]) == ("2001-11 to 2002-10", 1)


@pytest.mark.parametrize(
    ("spellings", "size"),
    [
        (
            [
                "m3/seg",
                "m³ s⁻¹",
                "m3s-1",
                "m**3 s**-1",
                "m3ps",
                "metros cúbicos por segundo",
                "cu.m/sec",
            ],
            1,
        ),
        (["ls-1", "L s-1", "lps", "dm3/s", "litros/seg"], 1e-3),
        (["Ml d-1", "dam3/day", "1000 m3/dia"], 1e3 / 86400),
        (["cubic feet per second", "ft3s-1", "cf/s"], 0.3048**3),
    ],
)
def test_units_are_parsed_by_their_grammar(spellings, size):
    assert [known_unit(text).size for text in spellings] == pytest.approx([size] * len(spellings))


@pytest.mark.parametrize("heading", ["flow [bbl/d]", "Q (qanat/d)", "flow l/s/km2"])
def test_no_unit_is_suggested_for_a_heading_that_has_one(written, heading):
    with pytest.raises(hs.InputError, match="is not known") as refusal:
        hs.read_flows(written(f"date,{heading}", *by_day("{d:%F},{q}")))
    assert "m3/s" not in str(refusal.value)


def advised(error):
    """The options that a refusal names first, as a Python user would copy them."""
    name, value = re.search(r'(\w+) = ("[^"]*"|\d+)', str(error)).groups()
    return {name: json.loads(value)}


RDF_RUN = ["END_RUN_PREAMBLE", "2001-1-31 24:00", "2001-2-28 24:00", "2001-3-31 24:00"]
RDF_RUN += ["object_type: Reach", "object_name: A", "slot_name: Inflow", "END_SLOT_PREAMBLE"]
RDF_RUN += ["units: cms", "scale: 10", "1.6", "4.55", "7.5", "END_COLUMN", "END_SLOT", "END_RUN"]
HEAD = "date,q [m3/s]"
REFUSED = {
    "no unit": ["date,flow", *by_day("{d:%F},{q}")],
    "no heading": by_day("1234 {d:%Y %m %d} 07 00 1{q} {q}.0000"),
    "days among months": [
        f"{HEAD},kind",
        *by_day("{d:%F},{q},day"),
        "2001-01-01,3,month",
        "2001-02-01,3,month",
    ],
    "a stray text": [HEAD, *by_day("{d:%F},{q}"), "2001-04-01,broken"],
    "a repeat": [HEAD, *by_day("{d:%F},{q}"), "2001-04-01,1", "2001-04-01,2"],
    "a line of no date": [HEAD, "2000-12-31,1", "2000-13-45,1", *by_day("{d:%F},{q}")],
    "runs of RiverWare": ["END_PACKAGE_PREAMBLE", *RDF_RUN, *RDF_RUN],
    "traces beside runs": [
        f"Run Number,Trace Number,{HEAD}",
        *by_day("1,1,{d:%F},{q}"),
        *by_day("1,2,{d:%F},0"),
    ],
    "flows among others": ["date,A,B,rain", *by_day("{d:%F},{q}.0000,2{q},1{q}")],
}


@pytest.mark.parametrize("case", REFUSED)
def test_the_advice_of_a_refusal_leads_to_the_right_values(written, case):
    path, options = written(*REFUSED[case]), {}
    with pytest.raises(hs.InputError):
        hs.read_flows(path)
    for _ in range(3):
        try:
            flows = hs.read_flows(path, **options)
        except hs.InputError as error:
            options |= advised(error)
    assert flows.to_frame("m3/s").iloc[:, 0].to_numpy() == pytest.approx(DAILY_MEANS)


@pytest.mark.parametrize(
    "rows",
    [
        ["A,1,0", "A,2,5", "A,3,9", "B,7,0", "B,8,1", "B,9,2"],
        ["A,1,0", ",2,5", ",3,9", "B,7,0", ",8,1", ",9,2"],
        ["A,1,-999999999999", "A,1,0", "A,2,5", "A,3,9"],
    ],
)
def test_the_advice_about_a_curve_works(written, rows):
    path = written("dam,level [m],storage [Mm3]", *rows)
    with pytest.raises(hs.InputError) as refusal:
        hs.read_curve(path)
    assert list(hs.read_curve(path, **advised(refusal.value)).storage.values) == [0, 5, 9]


INDEX = np.sin(np.arange(24)).round(2)
SEASONS = ["NDJFMAMJJASOND"[m : m + 3] for m in range(12)]  # by their last month
BY_YEAR = [f"{2001 + y}," + ",".join(map(str, INDEX[12 * y :][:12])) for y in range(2)]
LAYOUTS = {
    "dates": ["date,value", *(f"{m},{v}" for m, v in zip(MONTHS, INDEX, strict=True))],
    "a grid": ["Title", "Year," + ",".join(NAMES), *BY_YEAR, "2003" + ",99.99" * 12],
    "a turned grid": [
        "month,2001,2002",
        *(f"{n},{INDEX[m]},{INDEX[m + 12]}" for m, n in enumerate(NAMES)),
    ],
    "PSL": [
        "2001 2003",
        *(r.replace(",", " ") for r in [*BY_YEAR, "2003" + ",-7.0" * 12]),
        "-7.0",
        "An index",
    ],
    "seasons": [
        "SEAS,YR,value",
        *(f"{SEASONS[n % 12]},{(m - 1).year},{INDEX[n]}" for n, m in enumerate(MONTHS)),
    ],
    "a long table": [
        "station,date,x",
        *(f"{s},{m},{v}" for s in ("value", "b") for m, v in zip(MONTHS, INDEX, strict=True)),
    ],
    "hours": [
        "time,value",
        *(
            f"{t},{INDEX[12 * (t.year - 2001) + t.month - 1]}"
            for t in pd.date_range("2001", "2002-12-31 18:00", freq="6h")
        ),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_predictors_and_dated_series_take_the_layouts_of_flows(written, layout):
    path = written(*LAYOUTS[layout])
    predictor = hs.read_predictors(path, "value").to_frame()["value"].dropna()
    assert predictor.to_dict() == pytest.approx(dict(zip(MONTHS, INDEX, strict=True)))
    series = read_dated(path, DatedFile(file="table.csv", column="value", unit="m"))
    assert series.by_months("mean").dropna().to_numpy() == pytest.approx(INDEX)


@pytest.mark.parametrize(
    ("code", "values", "kept"),
    [
        (99.99, INDEX, False),
        (-9.9, INDEX, False),
        (-9.9, 300 * INDEX**2, False),
        (99.9, 300 * INDEX**2, True),
    ],
)
def test_a_code_of_nines_is_missing_only_where_it_lies_apart(written, code, values, kept):
    path = written(
        "date,x",
        *(f"{m},{v}" for m, v in zip(MONTHS, [*values[:5], code, *values[6:]], strict=True)),
    )
    assert hs.read_predictors(path).to_frame()["x"].count() == 23 + kept


def test_a_dated_series_in_ten_day_volumes_or_as_a_depth(written):
    path = written(
        "date,inflow [mm]", *(f"2001-0{m}-{d:02},{m}" for m in (1, 2) for d in (1, 11, 21))
    )
    series = read_dated(path, DatedFile(file="table.csv", area="2 km2"))
    assert (series.unit, list(series.by_months("total"))) == ("m3", pytest.approx([6000, 12000]))


@pytest.mark.parametrize("folder", ["awkward-files", "more-files"])
def test_every_awkward_file_is_read_or_refused_as_its_index_says(public_data, folder):
    import subprocess
    import sys

    scorer = [sys.executable, public_data / "tools/score_files.py", public_data / folder]
    counts = json.loads(subprocess.check_output(scorer, text=True).splitlines()[-1])
    assert counts["right"] == sum(counts.values())
