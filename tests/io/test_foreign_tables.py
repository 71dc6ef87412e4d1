"""Tables in other agencies' languages and habits. All the files are invented."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs

DAYS = pd.date_range("2001-01-01", "2001-02-28")
MEANS = [11.6, 21.45]  # of 10 x month + day / 10
CUMECS = {"unit": "m3/s"}
pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def flow(day):
    return round(10 * day.month + day.day / 10, 1)


def lines(heading, row):
    return "\n".join([heading, *(row.format(d=day, q=flow(day)) for day in DAYS)])


def read(text, **options):
    return hs.read_flows(io.StringIO(text), **options)


@pytest.mark.parametrize(
    ("heading", "row", "options"),
    [
        ("Dato;Magasinvolum (Mm3);Tilsig (m3/s)", "{d:%F};4{d.day};{q}", {}),
        ("Tarih;Su (hm3);Gelen (m3/s)", "{d:%F};4{d.day};{q}", {}),
        ("Date,Live (TMC),Inflow (cusecs)", "{d:%F},4{d.day},{q}", {}),
        ("Data;Stan wody;Przepływ", "{d:%F};4{d.day};{q}", CUMECS),
        ("CodigoEstacion,Fecha,Valor,Grado", "21,{d:%F},{q},5{d.month}", CUMECS),
        ("Date;Valeur (en m³/s);Qualification", "{d:%F};{q};1{d.month}", {}),
        ("Datum;NQ [m³/s];MQ [m³/s];HQ [m³/s]", "{d:%F};1;{q};99", {}),
        ("Fecha;Caudal medio (m3/s);Caudal máximo (m3/s)", "{d:%F};{q};99", {}),
        ("record id,date,Upper", "{d:%j},{d:%F},{q}", CUMECS),
        ("year,doy,flow (cfs)", "{d.year},{d.day_of_year},{q}", {}),
        ("date,decimal,Upper", "{d:%F},2001.{d:%j},{q}", CUMECS),
        ("date,type,value", "{d:%F},level,1\n{d:%F},flow,{q}", CUMECS),
        ("日期,水位(m),流量(m3/s)", "{d.year}年{d.month}月{d.day}日,3,{q}", {}),
        (",,Levels (m),\nDate,Upper,Head,Tail", "{d:%F},{q},1.{d.day},2.{d.day}", CUMECS),
        (
            "Date,Level (Metres),,Discharge (ML/d),\n,Mean,Qual,Mean,Qual",
            "00:00:00 {d:%d/%m/%Y},1.{d.day},130,{q},130",
            {},
        ),
    ],
)
def test_only_the_flow_is_read(heading, row, options):
    assert read(lines(heading, row), **options).values == pytest.approx(np.c_[MEANS])


@pytest.mark.parametrize("names", ["X,Y", "Long,Short", "Boise ID,Reno NV", "Power Canal,Spill"])
def test_a_site_may_be_named_like_something_else(names):
    assert list(read(lines(f"date,{names}", "{d:%F},{q},{q}"), **CUMECS).sites) == names.split(",")


def test_a_stray_title_does_not_hide_a_rate():
    assert len(read(lines(",,Storage\ndate,A (cfs),B (cfs)", "{d:%F},{q},{q}")).sites) == 2


def test_a_station_column_in_spanish_parts_the_sites():
    text = lines("estacion,fecha,caudal", "900{d.month},{d:%F},{q}")
    np.testing.assert_allclose(read(text, **CUMECS).values, [[11.6, np.nan], [np.nan, 21.45]])


def test_a_preamble_that_names_another_parameter_is_believed():
    with pytest.raises(hs.InputError, match='holds "Wasserstand", and no flow'):
        read(lines("Parameter:;Wasserstand\nDatum;Wert", "{d:%F};{q}"), **CUMECS)


@pytest.mark.parametrize("code", ["-9", "-777", "99999.999", "9.96921e+36", "-3.402823e38", "9999"])
def test_codes_for_missing(code):
    text = lines("# missing: 9999\ndate,Q [m3/s]", "{d:%F},{q}")
    text = text.replace(",10.1\n", f",{code}\n").replace(",13.1\n", f",{code}\n")
    assert read(text, max_missing_days=2).values == pytest.approx(np.c_[MEANS])


def test_midnights_in_utc_by_their_heading_and_through_a_change_of_clocks():
    text = "Date (UTC),Q [cfs]\n2000-12-31 23:00,1\n2001-01-31 23:00,2\n2001-02-28 23:00,3"
    assert str(read(text).index[0]) == "2001-01"
    with pytest.warns(hs.HydrostochWarning, match="head the column"):
        assert str(read(text.replace(" (UTC)", "")).index[0]) == "2000-12"
    march = pd.date_range("2001-03-01", "2001-03-31", tz="Europe/London")
    text = "t,Q [cfs]\n" + "\n".join(f"{day.tz_convert('UTC'):%FT%TZ},{day.day}" for day in march)
    assert read(text).values.tolist() == [[16]]


@pytest.mark.parametrize("word", ["Día ", "Tag", None, "LEVEL"])
def test_a_column_for_each_day_is_no_site(word):
    rows = [",".join(["Año", "Mes", *(f"{word}{day}" for day in range(1, 32))])] * bool(word)
    for month, days in DAYS.groupby(DAYS.month).items():
        rows.append(f"2001,{month}," + ",".join(str(flow(day)) for day in days))
    if word == "LEVEL":
        with pytest.raises(hs.InputError, match="is no flow"):
            read("\n".join(rows), **CUMECS)
    else:
        assert read("\n".join(rows), **CUMECS).values == pytest.approx(np.c_[MEANS])


def test_thirty_six_numbered_columns_are_thirds_of_months():
    flows = ",".join(str(third // 3 + 0.5) for third in range(36))
    text = f"year,{','.join(map(str, range(1, 37)))}\n2001,{flows}\n2002,{flows}"
    assert read(text, **CUMECS).values[:, 0] == pytest.approx(np.arange(24) % 12 + 0.5)


def test_the_name_of_a_sheet_gives_its_year(tmp_path):
    with pd.ExcelWriter(tmp_path / "years.xlsx") as book:
        for year in (2001, 2002):
            table = pd.DataFrame({"Month": range(1, 13), f"Q {year} (m3/s)": year + 0.5})
            table.to_excel(book, sheet_name=str(year), index=False)
    record = hs.read_flows(tmp_path / "years.xlsx")
    assert str(record.index[0]) == "2001-01"
    assert record.values[:, 0].tolist() == [2001.5] * 12 + [2002.5] * 12


def test_rows_under_a_key_of_json():
    rows = [{"date": f"{day:%F}", "value": flow(day)} for day in DAYS]
    with pytest.warns(hs.HydrostochWarning, match="one page"):
        record = read(json.dumps({"next": "page 2", "data": rows}), **CUMECS)
    assert record.values == pytest.approx(np.c_[MEANS])


def test_a_stations_unheaded_measurements_are_not_taken_for_sites():
    text = lines("", '"159","Rzeka","2002","{d:%m}","{d:%d}",8{d.day},{q},{d.day}.5')
    with pytest.raises(hs.InputError, match=r"no heading.*--columns"):
        read(text, **CUMECS)
    record = read(text, columns="site,-,year,month,day,-,flow", **CUMECS)
    assert record.values == pytest.approx(np.c_[MEANS])
