"""One class of result serves a reservoir and a system."""

import numpy as np
import pandas as pd
import pytest
from helpers import box, record, seasonal_river
from small_rivers import node, plant, river, taken

import hydrostoch as hs

FLOWS = record(0.2 * seasonal_river(3))


@pytest.mark.parametrize("promised", [None, "town"])
def test_a_reservoir_runs_as_a_system_of_one_does(promised):
    dam, town = box(100, "4 MW"), taken("town", 8)
    alone = hs.simulate(dam.replace(demands=[town]).operated(demand=promised), FLOWS)
    system = hs.System(nodes=[hs.Node(name="A", reservoir=dam)], demands=[town])
    within = hs.simulate(system.operated(demand=promised), FLOWS)
    assert type(alone) is type(within) is hs.Run
    pd.testing.assert_series_equal(alone.performance(), within.performance())
    pd.testing.assert_frame_equal(alone.to_frame("A"), within.to_frame("A"))
    first, second = (run.summary().tables for run in (alone, within))
    assert first["demands"].frame.values.tolist() == second["demands"].frame.values.tolist()
    assert second.keys() - first.keys() == {"plants", "reservoir_1"}


def test_the_saved_table_of_a_system_has_each_node(tmp_path):
    scheme = river(
        node("Upper", 30, "Lower", "flow"),
        node("Lower", plant=plant(100)),
        demands=[taken("town", 10, "Lower")],
    )
    run = hs.simulate(scheme, record(np.zeros(4)))
    hs.save(run, tmp_path / "run.csv")
    saved = hs.read_result(tmp_path / "run.csv")
    assert list(saved)[: len(run.units)] == list(run.units)
    assert saved["Upper storage"].tolist() == pytest.approx([20, 10, 0, 0])
    assert saved["Lower withdrawal"].tolist() == pytest.approx([10, 10, 10, 0])
    assert saved.attrs["units"]["Lower power"] == "MW"
    assert "Upper power" not in saved


def test_one_pool_takes_one_storage():
    with pytest.raises(hs.InputError, match='"B" is a second value for the reservoir'):
        hs.outlook(box(100, "4 MW"), FLOWS, {"A": "10 Mm3", "B": "20 Mm3"})


@pytest.mark.parametrize(
    "target",
    [
        hs.Formula("'10 Mm3' if storage('dam') > '15 Mm3' else '4 Mm3'"),
        hs.Staged(
            by=hs.Stages(name="low", storage_of=["dam"], below=["15 Mm3"]),
            values=["10 Mm3", "4 Mm3"],
        ),
    ],
    ids=["formula", "stages"],
)
def test_a_system_of_one_node_follows_the_whole_of_its_own_target(target):
    system = river(node("dam", 30, inflow="flow", operation={"target": target}))
    assert hs.simulate(system, record([0] * 4))["storage"][0] == pytest.approx([20, 10, 6, 2])
