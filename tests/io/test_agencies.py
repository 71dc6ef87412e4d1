"""Real downloads where they are at hand, and invented rows in other variants of the layouts."""

import io

import numpy as np
import pandas as pd
import pytest

import hydrostoch as hs


def test_agency_downloads(public_data):
    folder = public_data / "agency-files"
    for row in pd.read_csv(folder / "INDEX.csv").itertuples():
        record = hs.read_flows(folder / row.file, site="1" if "ons" in row.file else None)
        flows = record.to_frame(row.unit).squeeze().dropna()
        assert (str(flows.index[0]), len(flows)) == (
            row.first_complete_month,
            row.n_complete_months,
        )
        expected = [row.first_month_mean, row.mean_of_monthly_means]
        assert [flows.iloc[0], flows.mean()] == pytest.approx(expected, abs=1e-6)


def february(line):
    return "".join(line.format(day=day) + "\n" for day in range(1, 29))


USGS = (
    "# note\nagency_cd\tsite_no\tdatetime\t{0}_00065_00003\t{0}_00060_00003\t{0}_00060_00003_cd\n"
)
CASES = {
    "USGS, two stations": (
        USGS.format(1) + february("USGS\t01\t2001-02-{day:02}\t9\t5\tA")
        + USGS.format(2) + february("USGS\t02\t2001-02-{day:02}\t9\t6\tP"),
        "cfs", [[5, 6]],
    ),
    "USGS monthly, with stage": (
        "agency_cd\tsite_no\tparameter_cd\tts_id\tyear_nu\tmonth_nu\tmean_va\n5s\t15s\t5s\t3n\t4s\t2s\t12n\n"
        "USGS\t01\t00060\t7\t2001\t2\t5\nUSGS\t01\t00065\t8\t2001\t2\t1.5\n",
        "cfs", [[5]],
    ),
    "GRDC monthly": (
        "# GRDC-No.:   1\nYYYY-MM-DD;hh:mm; Original; Calculated; Flag\n"
        "2001-02-01;--:--; 5.125; 9.000; 100\n2001-03-01;--:--; -999.000; 6.250; 90\n"
        "2001-04-01;--:--; -999.000; 7.000; 100\n",
        "m3/s", [[5.125], [np.nan], [7]],
    ),
    "GRDC daily, older": (
        "YYYY-MM-DD;hh:mm; Original; Calculated; Flag\n" + february("2001-02-{day:02};--:--; -999.000; 5.000; 1"),
        "m3/s", [[5]],
    ),
    "CAMELS": (february("01000000 2001 02 {day:02}  5.00 A") + "01000000 2001 03 01 -999.00 M\n", "cfs", [[5]]),
    "NRFA monthly": (
        "file,timestamp,2020-01-01T00:00:00\nstation,id,1\ndataType,units,m3/s\n2001-02,5\n2001-03,6,E\n",
        "m3/s", [[5], [6]],
    ),
    "Canada, with levels": (
        "Daily Discharge (m3/s) (PARAM = 1) and Daily Water Level (m) (PARAM = 2)\n ID,PARAM,Date,Value,SYM\n"
        + february("01AA001,1,2001/02/{day:02},5,B") + february("01AA001,2,2001/02/{day:02},300,")
        + '\nDISCLAIMER\n"Data, as is."\n',
        "m3/s", [[5]],
    ),
    "BoM": ('#,"Australian Bureau of Meteorology"\nDate,Flow (ML),Bureau QCode\n' + february("2001-02-{day:02},5,A"), "ML/day", [[5]]),
    "CDEC daily": (
        "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS\n"
        + february("AAA,D,8,FNF,200102{day:02} 0000,200102{day:02} 0000,-5, ,CFS")
        + february("AAA,D,15,STORAGE,200102{day:02} 0000,200102{day:02} 0000,900, ,AF"),
        "cfs", [[-5]],
    ),
    "ANA, with a preamble": (
        "Sistema de Informações Hidrológicas\nNivelConsistencia: 1 = Bruto, 2 = Consistido\n\n"
        "EstacaoCodigo;NivelConsistencia;Data;Hora;MediaDiaria;" + ";".join(f"Vazao{d:02}" for d in range(1, 32))
        + "\n1;2;01/02/2001;;1;" + "5,5;" * 28 + ";;\n1;1;01/02/2001;;1;" + "9;" * 28 + ";;\n",
        "m3/s", [[5.5]],
    ),
    "ONS, with a real zero": ("  1 2001 5 0 5 00 00 00 00 00 00 00 00 00\n", "m3/s", [[5], [0], [5]]),
    "USGS, older headings": ("agency_cd\tsite_no\tdv_dt\tdv_va\tdv_cd\n" + february("USGS\t01\t2001-02-{day:02}\t5\tA"), "cfs", [[5]]),
    "USGS, through a spreadsheet": ("agency_cd,site_no,datetime,1_00060_00003\n5s,15s,20d,14n\n" + february("USGS,1,2/{day}/2001,5"), "cfs", [[5]]),
    "USGS, from R": ('"","agency_cd","site_no","Date","X_00060_00003"\n' + february('"{day}","USGS","01",2001-02-{day:02},5'), "cfs", [[5]]),
    "USGS, renamed in R": ("agency_cd,site_no,Date,Flow,Flow_cd\n" + february("USGS,01,2001-02-{day:02},5,A"), "cfs", [[5]]),
    "USGS, with a footer": (USGS.format(1) + february("USGS\t01\t2001-02-{day:02}\t9\t5\tA") + "Checked\tby RK\n", "cfs", [[5]]),
    "GRDC monthly, older": ("# GRDC-No.: 1\nYYYY-MM-DD;hh:mm;Original;Calculated;Flag\n2001-02-00;--:--;5.125;-999;0\n", "m3/s", [[5.125]]),
    "GRDC, two stations": (
        "".join(f"# GRDC-No.: {n}\nYYYY-MM-DD;hh:mm; Value\n" + february("2001-02-{day:02};--:--; " + f"{n}.000") for n in (1, 2)),
        "m3/s", [[1, 2]],
    ),
    "CAMELS, two stations": (february("01000000 2001 02 {day:02}  5.00 A") + february("01000001 2001 02 {day:02} 16.00 A:e"), "cfs", [[5, 16]]),
    "CAMELS-GB": (
        "date,precipitation,pet,temperature,discharge_spec,discharge_vol,peti,humidity\n" + february("2001-02-{day:02},1,2,3,4,5,6,7"),
        "m3/s", [[5]],
    ),
    "NRFA, with an unknown section": (
        "station,id,99\ndataType,units,m3/s\ncatchment,name,x\n2001-02,5\n2001-03,6\n",
        "m3/s", [[5], [6]],
    ),
    "NRFA, two stations": (
        "".join(f"station,id,{n}\ndataType,units,m3/s\n2001-02,{n}\n2001-03,{n}\n" for n in (1, 2)),
        "m3/s", [[1, 2], [1, 2]],
    ),
    "Canada, monthly series": ("ID,PARAM,MM--YYYY,Value\n01AA001,1,02--2001,5\n01AA001,2,02--2001,300\n", "m3/s", [[5]]),
    "Canada, monthly grid": (
        "Monthly mean discharge (m3/s) (PARAM = 1) and level (m) (PARAM = 2)\n ID,PARAM,TYPE,YEAR,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Mean\n"
        "01AA001,1,1,2001" + ",5" * 13 + "\n01AA001,2,1,2002" + ",300" * 13 + "\n",
        "m3/s", [[5]] * 12,
    ),
    "Canada, day of the year": ("ID,PARAM,YEAR,DD,Value,SYM\n" + "".join(f"01AA001,1,2001,{d},5,\n" for d in range(1, 60)), "m3/s", [[5], [5]]),
    "Canada, from tidyhydat": (
        "STATION_NUMBER,Date,Parameter,Value,Symbol\n" + february("01AA001,2001-02-{day:02},Flow,5,NA") + february("01AA001,2001-02-{day:02},Level,9,NA"),
        "m3/s", [[5]],
    ),
    "BoM, Water Data Online": (
        "#Station Name,Creek\n#Station Number,410000\n#Parameter Type Name,Water Course Discharge\n#Unit Name,cubic meter per second\n"
        "#Timestamp,Value,Quality Code,Interpolation Type\n" + february("2001-02-{day:02}T00:00:00.000+10:00,5,10,603"),
        "cubic meter per second", [[5]],
    ),
    "CDEC, monthly": ("STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS\nAAA,M,65,MON FNF,20010201 0000,,5, ,AF\nAAA,M,65,MON FNF,20010301 0000,,---, ,AF\nAAA,M,65,MON FNF,20010401 0000,,6, ,AF\n", "acre-ft", [[5], [np.nan], [6]]),
    "ANA, with slashes before its heading": (
        "//EstacaoCodigo;NivelConsistencia;Data;Media;" + ";".join(f"Vazao{d:02}" for d in range(1, 32)) + "\n1;2;01/02/2001;5,125;" + "5,125;" * 28 + ";;\n",
        "m3/s", [[5.125]],
    ),
    "ONS, columns that touch": ("  1 2001" + "  9000100000" * 6 + "\n", "m3/s", [[9000], [100000]] * 6),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_variants_of_the_layouts(name):
    text, unit, expected = CASES[name]
    record = hs.read_flows(io.StringIO(text))
    assert record.unit == unit
    np.testing.assert_allclose(record.values, expected)
