"""Two descriptions of one thing give one answer, on seeded schemes with their features mixed."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import record
from random_rivers import random_river
from random_schemes import OTHER, answers, assert_alike, random_flows, random_reservoir

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
seeded = pytest.mark.parametrize("seed", range(8))
SHARED = ("target", "start_month")


def as_system(dam, nodes):
    """The nodes are the dam's parts. What is asked of it is asked of them all."""
    rule = {key: getattr(dam.operation, key) for key in SHARED}
    return hs.System(nodes=nodes, operation=rule)


@seeded
def test_units(seed):
    flows = random_flows(seed)
    in_cfs = hs.Ensemble(flows.values / 0.3048**3, "cfs")
    assert_alike(
        answers(random_reservoir(seed, OTHER), in_cfs), answers(random_reservoir(seed), flows)
    )


@seeded
def test_a_system_of_one(seed):
    dam, flows = random_reservoir(seed), random_flows(seed)
    node = hs.Node(name="dam", inflow="flow", reservoir=dam.operated(**dict.fromkeys(SHARED)))
    assert_alike(answers(as_system(dam, [node]), flows), answers(dam, flows))


@seeded
def test_a_lake_above_its_plant(seed):
    """A plant of its own would get the lake's minimum flow and floods, so those are left out."""
    without = ("tailwater", "minimum_flow", "max_release", "upper_curve")
    dams = (random_reservoir(100 * seed + k, without=without) for k in range(100))
    dam, flows = next(dam for dam in dams if dam.plant), random_flows(seed)
    lake = dam.operated(secondary=None, **dict.fromkeys(SHARED)).replace(plant=None)
    plant = hs.Reservoir(plant=dam.plant, operation={"secondary": bool(dam.operation.secondary)})
    nodes = [
        hs.Node(name="lake", inflow="flow", reservoir=lake, flows_to="plant"),
        hs.Node(name="plant", reservoir=plant),
    ]
    assert_alike(answers(as_system(dam, nodes), flows), answers(dam, flows))


@seeded
def test_the_order_of_nodes_and_demands(seed):
    system, flows = random_river(seed)
    other = system.replace(nodes=system.nodes[::-1], demands=system.demands[::-1])
    runs = hs.simulate(system, flows), hs.simulate(other, flows.select(*flows.sites[::-1]))
    got, wanted = (run.deliveries().sort_index(axis=1) for run in runs)
    np.testing.assert_allclose(got, wanted, atol=1e-6)
    for node in system.nodes:
        np.testing.assert_allclose(*(run.to_frame(node.name).storage for run in runs), atol=1e-6)


@seeded
@pytest.mark.parametrize("step", ["ten days", "day"])
def test_months_and_days_on_steady_flows(seed, step):
    """Days see a line crossed within the month, so hedging is left out. They also see that an
    outlet which stood idle cannot catch up, so outlets and gates are wide. The rest differs only as
    a mean head and area differ from a moving one.
    """
    dam = random_reservoir(seed, without=["hedging", "max_discharge", "max_release"])
    flows = random_flows(seed, traces=2)
    dam = dam.operated(flood_release="9999 m3/s") if dam.operation.upper_curve else dam
    firm, unit = (hs.firm_power, "MW") if dam.plant else (hs.firm_yield, "m3/s")
    outputs = firm(dam, flows)
    np.testing.assert_allclose(firm(dam.replace(step=step), flows), outputs, rtol=5e-3)
    dam = dam.operated(target=f"{0.95 * outputs.min()} {unit}")
    parts, months = hs.simulate(dam.replace(step=step), flows), hs.simulate(dam, flows)
    ends = parts["storage"][:, parts.steps["closes_month"]]
    np.testing.assert_allclose(ends, months["storage"], atol=5e-3 * dam.full / 1e6)
    assert not parts.failed.any() and not months.failed.any()


@seeded
def test_a_part_year_at_the_end(seed):
    dam = random_reservoir(seed, without=["start_month"])
    got, wanted = (answers(dam, random_flows(seed, months)) for months in (60 + 1 + seed % 11, 60))
    annual = wanted.filter(regex="annual|_energy|spill|one year|of years").index
    assert_alike(got[annual], wanted[annual], rtol=1e-9)


@seeded
def test_short_keys_and_the_demands_that_they_stand_for(seed):
    dam = random_reservoir(seed).operated(minimum_flow="6 m3/s", withdrawal="4 m3/s")
    demands = [
        hs.Demand(name="river", flow="6 m3/s", kept_at="dam", priority=1),
        hs.Demand(name="town", flow="4 m3/s", taken_from="dam", priority=2),
    ]
    bare = dam.operated(minimum_flow=None, withdrawal=None, **dict.fromkeys(SHARED))
    system = as_system(dam, [hs.Node(name="dam", inflow="flow", reservoir=bare)])
    flows = random_flows(seed)
    assert_alike(answers(system.replace(demands=demands), flows), answers(dam, flows))


@seeded
@pytest.mark.parametrize("step", ["month", "day"])
def test_hedging_and_the_stage_that_it_stands_for(seed, step):
    """The water moves alike, though only the cut by hedging counts as a failure."""
    dam = random_reservoir(seed, without=["hedging"])
    unit, size = ("MW", 16) if dam.plant else ("m3/s", 36)
    line = hs.Monthly(unit="Mm3", monthly=dam.full / 1e6 * (0.5 + 0.2 * np.sin(np.arange(12))))
    low = hs.Stages(name="low", storage_of="dam", below=[line])
    staged = hs.Staged(by=low, values=[f"{size} {unit}", f"{size / 2} {unit}"])
    hedged = dam.operated(target=f"{size} {unit}", hedging={"trigger": line, "factor": 0.5})
    node = hs.Node(name="dam", inflow="flow", reservoir=dam.operated(**dict.fromkeys(SHARED)))
    system = as_system(dam.operated(target=f"{size} {unit}"), [node]).operated(target=staged)
    got, wanted = (
        hs.simulate(each.replace(step=step), random_flows(seed)) for each in (system, hedged)
    )
    np.testing.assert_allclose(got["storage"], wanted["storage"], atol=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_one_number_in_text_json_report_and_workbook(seed, tmp_path):
    dam = random_reservoir(seed)
    run = hs.simulate(dam, record(random_flows(seed, 65).values[0, :, 0], "m3/s"))
    hs.save(run, tmp_path / "out")
    summary, measures = run.summary(), run.performance().dropna()
    stored = json.loads(next((tmp_path / "out").glob("*.json")).read_text())
    page = next((tmp_path / "out").glob("*.html")).read_text()
    sheets = pd.read_excel(
        next((tmp_path / "out").glob("*.xlsx")), None, header=None, engine="openpyxl"
    )
    cells = {row[0]: row[1] for sheet in sheets.values() for row in sheet.values if len(row) > 1}
    shown = summary.tables["performance"].cells().set_index("measure")["value"]
    for name, value in measures.items():
        label = name.replace("_", " ")
        assert stored[name] == pytest.approx(value, rel=1e-12)
        assert float(cells.get(name, cells.get(label))) == pytest.approx(value, rel=1e-12)
        assert float(shown[label].replace(",", "")) == pytest.approx(value, rel=5e-4, abs=1e-12)
        assert f"{label} {shown[label]}" in " ".join(str(run).split())
        assert f">{shown[label]}<" in page
