"""Whatever the file, the outcome is a correct record or a HydrostochError."""

import contextlib
import datetime
import io

import numpy as np
import pytest
from as_people_save import WAYS, delimited
from hypothesis import given, settings
from hypothesis import strategies as st

import hydrostoch as hs
from hydrostoch.io.datasets import DATASETS

flows = st.one_of(
    st.integers(-90, 10**6), st.integers(-900, 10**7).map(lambda n: n / 100), st.none()
)


@given(
    st.lists(flows, min_size=2, max_size=40),
    st.integers(1930 * 12, 2020 * 12),
    st.sampled_from(["%Y-%m", "%d/%m/%Y", "%m/%d/%Y", "%b-%y", "%B %Y", "%d.%m.%y"]),
    st.sampled_from(sorted(WAYS)),
    st.sampled_from(["", "NA", "---", "-999"]),
)
@settings(max_examples=500)
def test_a_saved_record_is_read_right_or_refused(values, first, form, way, code):
    values = [7, *values, 8.5]
    months = [datetime.date((first + t) // 12, (first + t) % 12 + 1, 1) for t in range(len(values))]
    rows = [
        [m.strftime(form), code if v is None else v] for m, v in zip(months, values, strict=True)
    ]
    with contextlib.suppress(hs.HydrostochError):
        record = hs.read_flows(io.BytesIO(WAYS[way]([["Month", "Flow [cfs]"], *rows])))
        assert record.first == first
        np.testing.assert_array_equal(record.values, np.array(values, dtype=float)[:, None])


SAMPLES = [
    (DATASETS / "rihand" / "inflow.csv").read_bytes()[:400],
    (DATASETS / "rihand" / "curve.csv").read_bytes(),
    delimited(
        [["Year [cfs]", *"JFMAMJJASOND"], [1990, *range(20, 32)], [1991, *range(40, 52)]], " "
    ),
    b"year;month;day;q (ML)\n" + b"".join(b"2001;2;%d;1,5\n" % day for day in range(1, 29)),
    b"agency_cd\tsite_no\tdatetime\t1_00060_00003\n5s\t5s\t9d\t9n\nUSGS\t01\t2001-01-01\t5\n",
    b"  1 2001 1 2 3 4 5 6 7 8 9 10 00 00\n",
    b"01022500 2000 01 01   255.00 A:e\n01022500 2000 02 01   272.00 A\n",
    b",Upper,,Lower,\nDate,Q (cfs),Flag,Q (cfs),Flag\n2001-01,1,A,2,A\n2001-02,3,E,4,A\n",
    b"Year,Month,Dekad,Q [cfs]\n2001,Jan,I,1\n,,II,2\n,,III,4\n2001,Feb,I,1\n",
    b"Month     Flow (cfs)\n2001-01        1 234\n2001-02          567\n",
    delimited([["Year (cfs)", "Month", *range(1, 32)], [2001, 2, *[5] * 28]]),
    b"ID,PARAM,YEAR,DD,Value\n" + b"".join(b"01AA001,1,2001,%d,5\n" % day for day in range(1, 32)),
    WAYS["xlsx"]([["month", "q [cfs]"], ["2001-01", 1], ["2001-02", 2]]),
    WAYS["xls"]([["month", "q [cfs]"], ["2001-01", 1], ["2001-02", 2]])[:600],
]
scraps = st.sampled_from(
    [b"", b",", b";", b"\n", b'"', b" ", b"-", b"0", b"#", b"\t", b"99999", b"["]
)


@pytest.mark.parametrize("reader", [hs.read_flows, hs.read_curve])
@given(
    st.sampled_from(SAMPLES),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 12), scraps | st.binary(max_size=4)), max_size=6
    ),
)
@settings(max_examples=600)
def test_a_damaged_file_gives_a_result_or_a_clear_error(reader, content, edits):
    for where, cut, scrap in edits:
        at = int(where * len(content))
        content = content[:at] + scrap + content[at + cut :]
    try:
        result = reader(io.BytesIO(content))
    except hs.HydrostochError as error:
        assert "the stream" in str(error) or "BytesIO" in str(error)
    else:
        assert np.isfinite(result.values if reader is hs.read_flows else result.table()).any()
