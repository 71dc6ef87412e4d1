"""Flows are read right or refused, whatever else a file holds. All the files are invented."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrostoch as hs

DAYS = pd.date_range("2001-01-01", "2001-02-28")
FLOWS = 10 * DAYS.month + DAYS.day / 10  # January's mean is 11.6, and February's 21.45
MEANS = [11.6, 21.45]


def lines(heading, row, days=DAYS, flows=FLOWS):
    """`row` is a format of the day `d` and its flow `q`."""
    rows = [row.format(d=d, q=round(q, 1)) for d, q in zip(days, flows, strict=False)]
    return "\n".join([heading] * bool(heading) + rows) + "\n"


def read(content, **options):
    return hs.read_flows(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_means(record, means=MEANS, first="2001-01"):
    assert (len(record.sites), str(record.index[0])) == (1, first)
    assert record.values[:, 0] == pytest.approx(means, nan_ok=True)


PLAIN = lines("date,flow [m3/s]", "{d:%F},{q}")
LONG = "{d:%F},discharge,{q},m3/s\n{d:%F},stage,1.2,m"


@pytest.mark.parametrize(
    ("heading", "row", "options"),
    [
        ("Data,Volume Útil (hm³),Afluência (m³/s),Cota (m)", "{d:%d/%m/%Y},4{d.day},{q},512", {}),
        ("date,inflow [Mm3/day],end storage [Mm3],evaporation [Mm3]", "{d:%F},{q},{d.day},1", {}),
        ("date,a,b,c,Upper", "{d:%F},{d.month},{d.day_of_year},41.5,{q}", {"unit": "m3/s"}),
        ("date,n1,Q_obs,n2", "{d:%F},{d.day}.5,{q},{d.day}7", {"unit": "m3/s"}),
        ("date,parameter,value,unit", LONG, {}),
        ("date,parameter_code,value", "{d:%F},00060,{q}\n{d:%F},00065,3", {"unit": "cfs"}),
        ("date,USGS:1:00060:00003,USGS:1:00065:00003,USGS:1:00060:00001", "{d:%F},{q},3,99", {}),
        (",Flow (m3/s),Level (m)\nDate,Upper,Upper", "{d:%F},{q},1.{d.day}", {}),
        ("Datum:\n 01.01.1970;400,1\nUnit:;m3/s\nValues:", "{d:%d.%m.%Y};{q}", {"decimal": "."}),
        ("Q [m3/s]\nDatum;Mittelwert;Maximum;Abfluss [m3/s];Status", "{d:%F};{q};99;ok", {}),
        (
            "",
            "7\t{d.day}\t{d.month}\t{d.year}\t{q}",
            {"unit": "cfs", "columns": "site,day,month,year,flow"},
        ),
        ("when,a [cfs],b [cfs]", "{d:%F},1,{q}", {"columns": "date,-,flow"}),
        ("date,kind,q [cfs]", "{d:%F},1,{q}\n{d:%F},2,0", {"where": {"kind": 1}}),
        ("", "{d:%F},A,{q}\n{d:%F},B,0", {"where": "2=a", "unit": "cfs"}),
        ("1999-01-01,5\n1999-01-02,6\ndate,q [cfs]", "{d:%F},{q}", {"skip": 2}),
        ("date,q [MGD]", "{d:%F},{q}", {"unit": "UK MGD"}),
        ("date,runoff [mm/day],rain [mm/day]", "{d:%F},{q},1", {"area": "86.4 km2"}),
        ("date,q [cfs]", "{d:%d%b%Y} 2400,{q}", {}),
        ("#SANR1|*|CUNITm3/s|*|RINVAL-777|*|", "{d:%Y%m%d}120000 {q}", {}),
        ("YYYY-MM-DD;hh:mm;Original;Calculated;Flag", "{d:%F};--:--;999;{q};1", {}),
    ],
)
def test_only_the_flow_is_read(heading, row, options):
    assert_means(read(lines(heading, row), **options))


@pytest.mark.parametrize(
    ("heading", "row", "options", "message", "cure"),
    [
        ("date,stage,a,b", "{d:%F},1,{q},{d.day}.5", {"unit": "cfs"}, "which of", {"site": "a"}),
        (
            "date,sensor,q [cfs]",
            "{d:%F},x1,{q}\n{d:%F},x2,0",
            {},
            "sensor=x1",
            {"where": "sensor=x1"},
        ),
        ("date,q (MGD)", "{d:%F},{q}", {"unit": "cfs"}, "US MGD", {"unit": "US MGD"}),
        ("date,q_mgd", "{d:%F},{q}", {}, "US MGD", {"unit": "US MGD"}),
        ("date,q [mm/day]", "{d:%F},{q}", {}, "--area", {"area": "86.4 km2"}),
        (
            "",
            "{d.day}|{q}|{d.month}|1|{d.year}",
            {"unit": "cfs"},
            "--columns",
            {"columns": "day,flow,month,-,year"},
        ),
    ],
)
def test_a_refusal_names_a_cure_that_works(heading, row, options, message, cure):
    with pytest.raises(hs.InputError, match=message):
        read(lines(heading, row), **options)
    assert_means(read(lines(heading, row), **options | cure))


def test_a_file_that_says_it_holds_levels_is_believed():
    with pytest.raises(hs.InputError, match="holds 00065, and no flow"):
        read(lines("date,parameter_code,value", "{d:%F},00065,{q}"), unit="cfs")


def test_stray_texts_and_repeats_are_listed_and_one_option_drops_them():
    text = PLAIN.replace(",10.2\n", ",a+b\n").replace(",10.4\n", ",oops\n")
    with pytest.raises(
        hs.InputError, match=r'line 3: "a\+b".*"oops" \(line 5\).*--bad-values missing'
    ):
        read(text)
    repeats = "2001-01-07,1\n2001-01-09,2\n"
    with pytest.raises(hs.InputError, match="2 dates disagree: 2001-01-07, 2001-01-09"):
        read(PLAIN + repeats)
    with pytest.warns(hs.HydrostochWarning, match="taken as missing"):
        record = read(text + repeats, bad_values="missing", max_missing_days=4)
    assert_means(record, [(31 * 11.6 - 10.2 - 10.4 - 10.7 - 10.9) / 27, 21.45])


@pytest.mark.parametrize(
    ("negatives", "missing"),
    [
        ([-1, -1], True),
        ([-28316.8], True),
        ([-28.2885], True),
        ([-1], False),
        ([-1, -1, -3], False),
    ],
)
def test_codes_are_told_from_net_inflows(negatives, missing):
    flows = [*negatives, 50, 60]
    text = lines("date,q [m3/s]", "{d:%Y-%m},", pd.date_range("2001", periods=9, freq="MS"), flows)
    text = "\n".join(row + str(q) for row, q in zip(text.split("\n"), ["", *flows], strict=False))
    assert read(text).values[:, 0].tolist() == ([50, 60] if missing else flows)


def test_declared_codes_and_flags_are_honoured():
    declared = "# missing values are -7\n" + PLAIN.replace(",10.2\n", ",-7\n")
    assert_means(read(declared), [21.45], "2001-02")
    grdc = lines("YYYY-MM-DD;hh:mm;Original;Calculated;Flag", "{d:%F};--:--;{q};{q};-999")
    assert_means(read(grdc.replace("10.2;-999", "10.2;99")), [21.45], "2001-02")


def test_readings_within_a_day_are_averaged_over_time():
    """10 for 18 hours and 50 for 6 average 20, however often the 50 is read."""
    day = "\n".join(f"{{d:%F}} {t},{q}" for t, q in [("00:00", 10), ("06:00", 10), ("12:00", 10)])
    day += "".join(f"\n{{d:%F}} {hour}:00,50" for hour in range(18, 24))
    text = lines("time,q [m3/s]", day)
    assert_means(read(text), [20, 20])
    assert_means(read(text.replace(" ", ",").replace("time,q,", "date,time,q ")), [20, 20])
    lacking = "".join(
        row
        for row in text.splitlines(True)
        if not row.startswith(("2001-01-09 0", "2001-01-09 12"))
    )
    assert_means(read(lacking), [20], "2001-02")


def test_amounts_within_a_day_are_summed_and_2400_closes_it():
    text = lines("time,q [ML]", "{d:%d%b%Y} 1200,1\n{d:%d%b%Y} 2400,{d.month}")
    assert_means(read(text), [62, 84])


def test_the_hour_that_comes_twice_is_no_conflict():
    times = pd.date_range("2001-10-01", "2001-10-31 23:00", freq="h", tz="America/New_York")
    rows = (
        f"USGS\t1\t{t:%F %H:%M}\t{t:%Z}\t{4 if t.fold else 6 if t.day == 28 and t.hour == 1 else 5}"
        for t in times
    )
    text = "agency_cd\tsite_no\tdatetime\ttz_cd\t01_00060\n" + "\n".join(rows)
    assert_means(read(text), [5], "2001-10")


@pytest.mark.parametrize(
    "zone", ["Europe/Berlin", "Asia/Kolkata", "Pacific/Auckland", "America/Denver"]
)
def test_local_midnights_in_utc_keep_their_months(zone):
    starts = pd.date_range("2001-01-01", periods=12, freq="MS", tz=zone).tz_convert("UTC")
    assert_means(read(lines("t,q [cfs]", "{d:%FT%TZ},{q}", starts, range(12))), list(range(12)))


def test_model_calendars_and_blank_31st_days():
    def table(days_in, fill=""):
        rows = (
            f"2004-{month:02}-{day:02},{month if day <= days_in[month - 1] else fill}"
            for month in (1, 2, 3)
            for day in range(1, 32)
            if day <= days_in[month - 1] or fill is not None
        )
        return "date,q [ML]\n" + "\n".join(rows)

    assert_means(read(table([30, 30, 30], None)), [30, 60, 90], "2004-01")
    assert_means(read(table([31, 28, 31], None)), [31, 56, 93], "2004-01")
    assert_means(read(table([31, 29, 31])), [31, 58, 93], "2004-01")
    with pytest.raises(hs.InputError, match="that month has no day 30"):
        read(table([31, 29, 31], "7"))


def test_a_sheet_for_each_year_is_joined(tmp_path):
    def book(titles):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as writer:
            for year, title in enumerate(titles, 2001):
                months = pd.period_range(f"{year}-01", periods=12, freq="M")
                days = {
                    f"{m.strftime('%b')}": pd.Series(year - 2000.0, range(1, m.days_in_month + 1))
                    for m in months
                }
                pd.DataFrame(days).to_excel(writer, sheet_name=title, index_label="Day")
        return hs.read_flows(tmp_path / "book.xlsx", unit="cfs")

    assert_means(book(["Q 2001", "Q 2002"]), [1] * 12 + [2] * 12)
    with pytest.raises(hs.InputError, match="several sheets"):
        book(["Upper 2001", "Lower 2002"])


def zipped(**members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_archives_are_opened_within_the_limit(monkeypatch):
    assert_means(read(gzip.compress(PLAIN.encode())))
    assert_means(read(zipped(flows=PLAIN, readme="About these files", logo=b"\x89PNG\0\0")))
    assert_means(read(zipped(a=PLAIN.replace(",1", ",3"), b=PLAIN), sheet="b"))
    with pytest.raises(hs.InputError, match="damaged"):
        read(gzip.compress(PLAIN.encode())[:-20])
    monkeypatch.setattr("hydrostoch.io.tables.containers.MAX_FILE_BYTES", 500)
    with pytest.raises(hs.InputError, match="unpacks to over the limit"):
        read(zipped(flows=PLAIN))


def test_parquet_json_and_newave(rihand, tmp_path):
    frame = pd.DataFrame({"q [cfs]": FLOWS, "note": "x"}, DAYS.tz_localize("UTC"))
    assert_means(read(frame.to_parquet()))
    hs.save(rihand.record, tmp_path / "record.parquet")
    assert hs.read_flows(tmp_path / "record.parquet").to_frame().equals(rihand.record.to_frame())

    def series(code, unit, values):
        readings = [
            {"value": str(q), "dateTime": f"{d:%FT%T}.000"}
            for d, q in zip(DAYS, values, strict=True)
        ]
        variable = {
            "variableCode": [{"value": code}],
            "unit": {"unitCode": unit},
            "noDataValue": -5,
        }
        return {
            "sourceInfo": {"siteCode": [{"value": "1"}]},
            "variable": variable,
            "values": [{"value": readings}],
        }

    both = [series("00065", "ft", FLOWS * 0), series("00060", "ft3/s", [-5, *FLOWS[1:]])]
    assert_means(read(json.dumps({"value": {"timeSeries": both}})), [21.45], "2001-02")
    keys = {"parameter_code": "00060", "statistic_id": "00003", "unit_of_measure": "ft^3/s"}
    features = [
        {"properties": keys | {"time": f"{d:%F}", "value": q}}
        for d, q in zip(DAYS, FLOWS, strict=True)
    ]
    assert_means(read(json.dumps({"features": features})))

    for posts in (320, 600):  # 15 years fit either width
        table = np.zeros((180, posts), "<i4")
        table[:170, 5] = 100 + np.arange(170)
        record = read(table.tobytes())
        assert record.sites == ("6",)
        assert_means(record, table[:170, 5], "1931-01")


OTHERS = {
    "month": "{d.month}", "yr": "{d.year}", "lat": "41.52", "station": "09380000", "code": "7",
    "stage [m]": "1.{d.day}", "gage_ht": "2.{d.day}", "Storage (Mm3)": "4{d.day}", "x7": "{d.day}.25",
    "Volume (hm3)": "9{d.day}", "rain [mm]": "{d.day}", "remarks": "checked", "flag": "A",
    "water temp": "1{d.day}", "updated": "2020-03-01", "quality": "1{d.month}0", "max flow": "99",
}  # fmt: skip


@given(
    flow=st.sampled_from(["flow [m3/s]", "Upper (cumec)", "Q", "discharge", "Caudal"]),
    others=st.lists(st.sampled_from(sorted(OTHERS)), unique=True, max_size=5),
    notes=st.lists(
        st.sampled_from(["River X, 12.5 km", "# made 2020-01-01", "Area: 350"]), max_size=2
    ),
    foot=st.sampled_from(["", "Mean,16.3\n", "Source: agency 2020\n"]),
    code=st.sampled_from(["10.2", "-999", "-28316.8", "NA", "Ice", "?!"]),
    order=st.randoms(),
)
@settings(max_examples=300)
def test_a_clean_table_with_more_in_it_gives_the_same_flows_or_is_refused(
    flow, others, notes, foot, code, order
):
    cells = [("date", "{d:%F}"), (flow, "{q}"), *((name, OTHERS[name]) for name in others)]
    order.shuffle(cells)
    heading, row = (",".join(part) for part in zip(*cells, strict=True))
    body = lines(heading, row.replace("{q}", "<{q}>")).replace("<10.2>", code)
    text = "".join(f"{note}\n" for note in notes) + body.replace("<", "").replace(">", "") + foot
    try:
        record = read(text, unit="m3/s")
    except hs.InputError:
        assert code == "?!" or foot or "updated" in others or "yr" in others
        return
    assert_means(*((record,) if code == "10.2" else (record, [21.45], "2001-02")))
