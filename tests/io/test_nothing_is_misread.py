"""A column is judged by its values too, what is ambiguous is asked, and the advice works."""

import bz2
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs
from hydrostoch.io.dated_files import DatedFile, read_dated

MONTHS = pd.period_range("2001-10", periods=24, freq="M")
FLOWS = (np.arange(24) * 37 % 101 + 0.5).tolist()


def table(heading, form, top=""):
    rows = (
        form.format(d=d, q=q, n=n, wy=d.year + (d.month > 9), wm=(d.month + 2) % 12 + 1, r=q * 7 % 11, code=10 * (n % 3))
        for n, (d, q) in enumerate(zip(MONTHS, FLOWS, strict=True), 1)
    )  # fmt: skip
    return "\n".join(filter(None, [top, heading, *rows])) + "\n"


def read(text, **options):
    return hs.read_flows(io.BytesIO(text if isinstance(text, bytes) else text.encode()), **options)


def series(text, **keys):
    return read_dated(io.StringIO(text), DatedFile(file="table.csv", **keys))


def refusal(text, **options):
    """Its message, and each option that it names, as a Python user would copy it."""
    with pytest.raises(hs.InputError) as error:
        read(text, **options)
    found = re.findall(r'\((\w+) = "([^"]*)" in Python', str(error.value))
    return str(error.value), [{name: value} for name, value in found]


def is_the_flow(record):
    return record.values.shape == (24, 1) and record.values[:, 0] == pytest.approx(FLOWS)


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date,outlook_year,volume", "{d},{wy},{q}"),
        ("date,flow_year,volume", "{d},{wy}.0,{q}"),
        ("date,hydrojahr,mean", "{d},{wy},{q}"),
        ("date,campagne,Larch", "{d},{wy},{q}"),
        ("date,issue year,total", "{d},2010,{q}"),
        ("date,stamp,volume", "{d},{d.year}{d.month:02},{q}"),
        ("date,step,Larch", "{d},{n},{q}"),
        ("date,fiscal month,Larch", "{d},{wm},{q}"),
        ("date,basin,volume", "{d},4711,{q}"),
        ("date,qtr,Larch", "{d},{d.quarter},{q}"),
        ("date,key,Larch", "{d},10{n:02},{q}"),
        ("date,flow_mean,flow_sd", "{d},{q},{r}"),
        ("date,flow,flow percentile", "{d},{q},{r}"),
        ("date,cumulative inflow,inflow", "{d},{n}00,{q}"),
    ],
)
def test_years_and_counts_are_no_flows(heading, form):
    assert is_the_flow(read(table(heading, form), unit="TAF"))


def test_years_are_no_flows_even_alone_and_no_predictors():
    text = table("date,outlook_year,storage", "{d},{wy},{q}")
    assert "no column of flows" in refusal(text, unit="TAF")[0]
    assert list(hs.read_predictors(io.StringIO(text)).to_frame()) == ["storage"]
    assert read(table("date,release", "{d},2002"), unit="cfs").values.mean() == 2002


@pytest.mark.parametrize(
    ("heading", "form", "meant"),
    [
        ("date,rank,volume", "{d},{r},{q}", "volume"),
        ("gauge,date,rank,volume", "A,{d},{r},{q}", "volume"),
        ("date,mean,samples", "{d},{q},{r}", "mean"),
        ("date,guete,Larch", "{d},{code},{q}", "Larch"),
    ],
)
def test_where_two_columns_could_be_meant_it_asks(heading, form, meant):
    message, cures = refusal(table(heading, form), unit="TAF")
    assert "not clear which" in message
    assert cures[0] == {"site": meant}
    assert is_the_flow(read(table(heading, form), unit="TAF", site=meant))


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("date,town [ML/day],farms [ML/day]", "{d},40,{q}"),
        ("date,town [ML/day],farms [ML/day]", "{d},0,{q}"),
        ("date,town [ML/day],farms [ML/day]", "{d},,{q}"),
        ("date,town,farms [ML/day]", "{d},40,{q}"),
        ("date,town area [ML/day],farms [ML/day]", "{d},40,{q}"),
        ("date,town [MW],farms [ML/day]", "{d},40,{q}"),
    ],
)
def test_a_steady_column_is_not_dropped_before_the_choice(heading, form):
    with pytest.raises(hs.InputError, match=r"name one of its columns \(town"):
        series(table(heading, form))


LEGENDS = {
    "numbered": ("1,m3/s,Gauge: Larch: Flow\n2,ML,Larch: Storage Volume\n3,ML/day,Gauge: Otter: Flow", "Date,1>Larch>Flow,2>Larch>Storage Volume,3>Otter>Flow"),
    "comments": ("# a: discharge at Larch (m3/s)\n# b: level at Larch (m)\n# c: discharge at Otter (ML/day)", "date,a,b,c"),
    "a volume in store": ("QL = Larch, in m3/s\nV = end storage (Mm3)\nQO = Otter, in ML/day", "date,QL,V,QO"),
}  # fmt: skip


@pytest.mark.parametrize("case", LEGENDS)
def test_units_may_stand_above_the_table_a_line_for_each_column(case):
    top, heading = LEGENDS[case]
    frame = read(table(heading, "{d},{q},{r},{q}", top)).to_frame("m3/s")
    np.testing.assert_allclose(frame, np.outer(FLOWS, [1, 1 / 86.4]))


def test_facts_about_each_site_are_no_units():
    top = "Flows in cfs\nLarch: catchment (km2) 350\nOtter: capacity 120 Mm3"
    record = read(table("date,Larch,Otter", "{d},{q},{r}", top))
    assert (record.sites, record.unit) == (("Larch", "Otter"), "cfs")


@pytest.mark.parametrize(
    ("top", "heading"),
    [("", "date,inflow [Mgal]"), ("", "date,inflow_mgal"), ("Inflow in million gallons", "date,q")],
)
def test_gallons_are_never_taken_for_american_ones(top, heading):
    text = table(heading, "{d},{q}", top)
    for options in ({}, {"unit": "Mm3"}, {"unit": "UK MGD"}):
        assert "gallons" in refusal(text, **options)[0]
    assert read(text, unit="UK Mgal").to_frame("m3").iloc[0, 0] == pytest.approx(0.5 * 4546.09)
    if not top:
        with pytest.raises(hs.InputError, match="gallons"):
            series(text)
    assert is_the_flow(read(table("date,Gal Oya", "{d},{q}", "Gal Oya"), unit="Mm3"))


RDB = "agency_cd\tsite_no\tdatetime\t7_{p}_00003\t7_{p}_00003_cd\n5s\t15s\t20d\t14n\t10s\n"
DAYS = pd.date_range("2001-01-01", "2001-01-31").strftime("%F")


def usgs(kind, parameter, code):
    """The first day has the `code`, and the thirty others 31 cfs: 30 on average."""
    days = [(day, "31", "A") for day in DAYS]
    if kind == "in the place of the value":
        days[0] = DAYS[0], code, "P"
    else:
        days[0] = DAYS[0], "-999999" * (kind == "waterml"), f"P {code}"
    if kind == "waterml":
        values = [{"dateTime": d, "value": q, "qualifiers": flags.split()} for d, q, flags in days]
        variable = {"variableCode": [{"value": parameter}], "unit": {"unitCode": "ft3/s"}}
        one = {"sourceInfo": {"siteCode": [{"value": "01"}]}, "values": [{"value": values}]}
        return json.dumps({"value": {"timeSeries": [one | {"variable": variable}]}})
    if kind == "csv":
        heading = f"date,X_{parameter}_00003,X_{parameter}_00003_cd\n"
        return heading + "".join(",".join(day) + "\n" for day in days)
    return RDB.format(p=parameter) + "".join("\t".join(["USGS", "01", *d]) + "\n" for d in days)


@pytest.mark.parametrize("kind", ["in the place of the value", "rdb", "waterml", "csv"])
@pytest.mark.parametrize(("parameter", "code"), [("00060", "ZFl"), ("72137", "Dry")])
def test_the_usgs_codes_for_no_flow_are_zero(kind, parameter, code):
    assert read(usgs(kind, parameter, code)).to_frame("cfs").iloc[0, 0] == pytest.approx(30)
    assert "no month has a complete flow" in refusal(usgs(kind, parameter, "Ice"))[0]


def test_dry_is_zero_only_of_a_flow():
    text = "month,q [cfs],level [m],weather\n2001-01,1,5,wet\n2001-02,Dry,Dry,wet\n2001-03,,6,dry\n2001-04,1,7,wet\n"
    np.testing.assert_array_equal(read(text).values[:, 0], [1, 0, np.nan, 1])
    assert np.isnan(read(text, missing="Dry").values[1, 0])
    frame = hs.read_predictors(io.StringIO(text)).to_frame()
    np.testing.assert_array_equal(frame.iloc[1], [0, np.nan])
    grid = "Year (cfs),Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n2001,dry" + ",12" * 11
    assert read(grid).values.mean() == 11


def mistyped(kind, wrong):
    """Three dates are wrong, of which two follow each other."""
    rows = [
        {"date": wrong.format(d=d) if n in (5, 6, 11) else f"28/{d.month:02}/{d.year}", "q [cfs]": q}
        for n, (d, q) in enumerate(zip(MONTHS, FLOWS, strict=True))
    ]  # fmt: skip
    frame, content = pd.DataFrame(rows), io.BytesIO()
    if kind == "json":
        return json.dumps(rows)
    getattr(frame, f"to_{kind}")(content, index=False)
    return content.getvalue()


@pytest.mark.parametrize("kind", ["csv", "json", "parquet", "excel"])
@pytest.mark.parametrize(
    "wrong", ["28/{d.month:02}/0002", "28/{d.month:02}/20002", "{d.month:02}/28/{d.year}", "31/02/2002"]
)  # fmt: skip
def test_each_cure_for_mistyped_dates_works_at_once(kind, wrong):
    text, expected = mistyped(kind, wrong), np.array(FLOWS)
    expected[[5, 6, 11]] = np.nan
    _, cures = refusal(text)
    assert [next(iter(cure)) for cure in cures] == ["skip", "bad_values"]
    for cure in cures:
        np.testing.assert_array_equal(read(text, **cure).values[:, 0], expected)


def test_the_advice_to_skip_keeps_what_was_skipped_already():
    text = "junk,1\n" + table("date,q [cfs]", "{d},{q}").replace("2002-03", "2002-33")
    assert refusal(text, skip=1)[1][0] == {"skip": "1-1,8,"}


def test_a_column_with_no_heading_is_a_code_or_half_a_number():
    assert is_the_flow(read(table("date,flow [m3/s],", "{d},{q},{code}")))
    for heading, form in [("date,flow [m3/s]", "{d},{q},{code}"), ("Jahr;Monat;Q [m3/s]", "{d.year};{d.month};{q};1")]:  # fmt: skip
        assert is_the_flow(read(table(heading, form), **refusal(table(heading, form))[1][0]))
    halves = table("date,flow [m3/s],", "{d},{q}").replace(".", ",")
    assert "holds a comma" in refusal(halves)[0]
    with pytest.raises(hs.InputError, match="holds a comma"):
        series(halves)


@pytest.mark.parametrize("site", ["Larch [m3/s]", "larch[m3/s]", "Larch"])
def test_site_takes_the_files_own_heading(site, tmp_path):
    text = table("date,Otter (cfs),Larch [m3/s]", "{d},{r},{q}")
    assert is_the_flow(read(text, site=site))
    hs.save(read(table("date,Otter,Larch", "{d},{r},{q}"), unit="m3/s"), tmp_path / "own.csv")
    assert is_the_flow(hs.read_flows(tmp_path / "own.csv", site="Larch [m3/s]"))


def test_a_number_in_quotes_is_told_so():
    for make in (
        lambda: hs.Demand(name="town", flow="1 m3/s", priority="1"),
        lambda: hs.Operation(priority="1"),
        lambda: read(table("date,q [cfs]", "{d},{q}"), max_missing_days="1"),
    ):
        with pytest.raises(hs.InputError, match="without quotes"):
            make()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])  # fmt: skip
def test_text_needs_no_encoding_if_it_is_unicode_or_western(encoding):
    minus = "-" if encoding == "cp1252" else "\N{MINUS SIGN}"
    record = read(table("date,Río Ñuble [m³/s]", "{d}," + minus + "{q}").encode(encoding))
    assert (record.sites, record.values[1, 0]) == (("Río Ñuble",), -FLOWS[1])


def test_another_alphabet_is_asked_about():
    with pytest.warns(hs.HydrostochWarning, match="--encoding"):
        assert is_the_flow(read(table("date,Волга [m3/s]", "{d},{q}").encode("cp1251")))


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(level):
    assert is_the_flow(read(bz2.compress(table("date,q [cfs]", "{d},{q}").encode(), level)))


@pytest.mark.parametrize("step", ["month", "day"])
@pytest.mark.parametrize("seepage", ["2 Mm3", "2000 ML/month"])
def test_seepage_may_be_a_volume_a_month(seepage, step):
    """A full pool with no inflow loses just that, in long months and short."""
    dry = hs.FlowRecord(pd.Series(0.0, MONTHS), "Mm3")
    pool = hs.Reservoir(full_storage="100 Mm3", seepage=seepage, step=step)
    lost = hs.simulate(pool, dry, target="0 Mm3").to_frame()["seepage"]
    assert lost.groupby([lost.index.year, lost.index.month]).sum().tolist() == pytest.approx(
        [2] * 24
    )


def test_a_state_after_a_gauges_name_is_no_statistic():
    assert len(read(table("date,Akron SD [cfs],Luverne MN [cfs]", "{d},{q},{r}")).sites) == 2


@pytest.mark.parametrize("steady", ["urban area", "Canal No 1", "power station"])
def test_a_steady_demand_is_no_label_for_one_word_of_its_name(steady):
    with pytest.raises(hs.InputError, match="name one of its columns"):
        series(table(f"date,{steady},farms", "{d},25,{q}"), unit="ML/day")


@pytest.mark.parametrize(
    ("top", "lead", "foot"),
    [
        ("Date,Upper,Lower\nUnits,m3/s,ML/day\nType,mean,mean", "", ""),
        ("Units,m3/s,ML/day\nType,PER-AVER,PER-AVER\nDate,Upper,Lower", "", ""),
        (
            "A,,RIO,RIO\nB,,Upper,Lower\nC,,FLOW,FLOW\nUnits,,m3/s,ML/day\nType,,PER-AVER,PER-AVER",
            "{n},",
            "",
        ),
        ("Date,Upper,Lower", "", "Upper is in m3/s\nLower is in ML/day\n"),
        ("column 2: discharge in m3/s\ncolumn 3: discharge in ML/day\nDate,Upper,Lower", "", ""),
        ("Date,Upper\uff08m3/s\uff09,Lower\uff08ML/day\uff09", "", ""),
    ],
)
def test_each_column_gets_its_own_unit_wherever_that_stands(top, lead, foot):
    """A cubic metre a second is 86.4 megalitres a day."""
    record = read(table(top, lead + "{d},{q},{q}") + foot)
    assert (record.sites, record.unit) == (("Upper", "Lower"), "m3/s")
    assert record.values == pytest.approx(np.c_[FLOWS, np.divide(FLOWS, 86.4)])


def test_a_loggers_battery_is_no_flow():
    top = '"TOA5","Weir"\n"TIMESTAMP","RECORD","Flow","Batt"\n"TS","RN","m^3/s","Volts"\n"","","Avg","Avg"'
    assert is_the_flow(read(table(top, '"{d}",{n},{q},{r}')))


def test_json_may_have_a_row_on_each_line():
    assert is_the_flow(read(table("", '{{"date": "{d}", "flow_cfs": {q}}}')))


def test_site_takes_the_heading_of_one_series_of_a_station():
    top = "agency_cd\tsite_no\tdatetime\t11_00060_00003\t12_00060_00003\n5s\t5s\t9d\t9n\t9n"
    assert is_the_flow(read(table(top, "USGS\t01\t{d}\t{r}\t{q}"), site="12_00060_00003"))


def test_remarks_beside_a_profile_are_no_second_series():
    rows = "".join(f"{month},{10 * month},checked\n" for month in range(1, 13))
    assert series(f"month,town [ML/day],remarks\n{rows}").monthly == tuple(range(10, 130, 10))


@pytest.mark.parametrize("typed", ["2020", "1902"])
def test_a_year_that_is_out_of_place_does_not_lengthen_the_record(typed):
    text = table("date,q [cfs]", "{d},{q}").replace("2002-05", f"{typed}-05")
    message, cures = refusal(text)
    assert "line 9" in message and len(cures) == 2
    for cure in cures:
        record = read(text, **cure)
        assert len(record) == 24
        assert np.delete(record.values, 7) == pytest.approx(np.delete(FLOWS, 7))


def test_an_older_month_that_fills_no_gap_is_only_out_of_order():
    text = table("date,q [cfs]", "{d},{q}").replace("2002-05", "1999-10,7\n2002-05")
    assert len(read(text)) == 48


def test_a_study_that_is_no_toml_has_its_line_quoted(tmp_path):
    (tmp_path / "study.toml").write_text("```toml\nformat = 1\n```\n")
    with pytest.raises(hs.InputError, match='in "```toml"'):
        hs.load_study(tmp_path)
