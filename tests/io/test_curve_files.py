import io
import shutil

import numpy as np
import pandas as pd
import pytest
from as_people_save import WAYS

import hydrostoch as hs
from hydrostoch.io.datasets import DATASETS

TABLE = pd.read_csv(DATASETS / "rihand" / "curve.csv", dtype=float)


@pytest.mark.parametrize("way", WAYS)
def test_the_curve_saved_in_every_way(way, rihand):
    rows = [list(TABLE.columns), *([int(a), b, c] for a, b, c in TABLE.to_numpy().tolist())]
    curve = hs.read_curve(io.BytesIO(WAYS[way](rows)))
    np.testing.assert_array_equal(curve.table(), rihand.reservoir.curve.table())


def test_a_hand_typed_curve():
    text = "Area  Elevation  Capacity\nha  m  MCM\n10  100  1\n30  110  4.5\n"
    storage, level, area = hs.read_curve(io.StringIO(text)).table()
    assert [*storage, *level, *area] == [1e6, 4.5e6, 100, 110, 1e5, 3e5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("level,storage\n1,2\n3,4\n", '"level" has no unit'),
        (
            "level [m],storage [Mm3],area [km2]\n1,2,3\n3,,4\n5,6,7\n",
            "line 3: the storage is missing",
        ),
        ("level [m],storage [Mm3]\n1,2\n3,4x\n5,6\n", 'line 3: "4x"'),
        ("level [m],storage [Mm3]\n1,2\n3x,4\n5,6\n", 'line 3: "3x"'),
        (
            "level [m],storage [Mm3]\n1,2\n3,4\nlevel [ft],storage [TAF]\n15,6\n",
            "line 4: a second table",
        ),
        ("level [m],storage [Mm3]\n1,2\n3,4\nFRL 5,6\n", 'line 4: "FRL 5"'),
        ("level [m],storage [Mm3]\n-999,2\n3,4\n5,6\n", "line 2: the level is missing"),
        ("level [m],storage [Mm3]\n1,\n3,4\n5,6\n", "line 2: the storage is missing"),
        ("level [m],storage (acre-ft) x 1000\n1,2\n3,4\n", "1000 acre-ft"),
        ("level [m],storage [heaps]\n1,2\n3,4\n", 'the stream: for the storage, "heaps"'),
        ("level [m],live storage [Mm3],gross storage [Mm3]\n1,2,3\n3,4,5\n", "might each be"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(hs.HydrostochError, match=message):
        hs.read_curve(io.StringIO(text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_study_file_saved_on_windows(encoding, tmp_path, rihand):
    path = shutil.copytree(DATASETS / "rihand", tmp_path / "s") / "study.toml"
    text = path.read_text().replace('"Rihand"', '"Rihand é"').replace("8.598 MAF", "8,5980 MAF")
    text = text.replace("[plant]", "[ Plant ]").replace('"partial"', "\u201cPartial \u201d")
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    study = hs.load_study(path)
    assert study.name == "Rihand é"
    assert hs.firm_power(study.reservoir, study.record) == hs.firm_power(
        rihand.reservoir, rihand.record
    )


def test_tailwater_from_a_file(tmp_path):
    path = shutil.copytree(DATASETS / "rihand", tmp_path / "s") / "study.toml"
    path.write_text(path.read_text().replace('"632 ft"', '"tailwater.csv"'))
    flows, levels = hs.load_study(path).reservoir.plant.tailwater_table()
    assert (flows[0], levels[0]) == pytest.approx((2000 * 0.3048**3, 628.5 * 0.3048))


@pytest.mark.parametrize(
    "text",
    [
        "Remarks,Level (m),Capacity (MCM)\nMinimum pool,100,1\n,110,2\nNormal pool,120,4\nTotal,,7\n",
        "Level m Storage MCM\n100 1\n110 2\n120 4\n",
        "Water level (m) Gross storage (MCM)\n100 1\n110 2\n120 4\n",
        "Elevation (m AHD),Storage (MCM)\n100,1\n110,2\nElevation (m),Storage (MCM)\n120,4\nTotal,7\n",
        "Water surface elevation,Storage\n100,1\n110,2\n120,4\n",
    ],
)
def test_untidy_curves(text):
    curve = hs.read_curve(io.StringIO(text), units={"level": "m", "storage": "MCM"})
    storage, level, _ = curve.table()
    assert [*storage, *level] == [1e6, 2e6, 4e6, 100, 110, 120]


def test_a_unit_that_contradicts_the_heading_is_refused():
    with pytest.raises(hs.HydrostochError, match="but ft was named"):
        hs.read_curve(io.StringIO("level [m],storage [Mm3]\n1,2\n3,4\n"), units={"level": "ft"})
