"""Whole schemes, built from an empty folder by keyboard alone, and with no TOML typed."""

import json
import shutil
from pathlib import Path

import pytest
from in_chromium import SLOW, Keyboard
from pandas.testing import assert_frame_equal
from playwright.sync_api import expect

import hydrostoch as hs
from hydrostoch.io.datasets import examples

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def assert_same_answer(user, model, cli):
    user.press("Save, and see the answer")
    answer = json.loads(cli("simulate", str(model), "--json")[1])["text"][0]
    expect(user.page.locator("#simulate .answer")).to_have_text(answer, **SLOW)
    built, wanted = (
        hs.simulate(study.reservoir, study.record)
        for study in map(hs.load_study, (user.page.folder, model))
    )
    assert_frame_equal(built.deliveries(), wanted.deliveries())
    assert_frame_equal(built.to_frame(), wanted.to_frame())


def test_the_valley(page, cli):
    user, model = Keyboard(page), examples()["valley"]
    user.upload(model.with_name("flows.csv"))
    user.press("Next: the scheme", "link")
    user.fill("reservoir", full_storage="200 Mm3", dead_storage="20 Mm3")
    user.fill("plant", efficiency="90%", head="80 m", capacity="18 MW")
    user.fill("operation", target="3 MW", start_month="May", secondary="true")
    user.press("Add a node below")
    user.fill("reservoirs.1", name="Brook dam", inflow="Brook", full_storage="50 Mm3")
    user.press("Add a node below")
    user.fill("reservoirs.2", name="Weir")
    user.press("Add a node below")
    user.fill("reservoirs.3", name="Gauge", inflow="Side")
    user.fill("reservoirs.1", flows_to="Gauge")
    user.fill("reservoirs.0", name="High dam", flows_to="Weir")
    user.press("Add drought stages")
    user.fill("stages.0", name="drought", below=["50%", "30%"], storage_of="High dam, Brook dam")
    user.press("Add a demand")
    user.fill("demands.0", name="fish", flow="5 m3/s", kept_at="Gauge")
    user.press("Add a demand")
    user.fill("demands.1", name="town", flow=["drought", "18 Mm3", "16 Mm3", "-5 Mm3"])
    user.fill("demands.1", taken_from="High dam, Brook dam", priority="2")
    user.press("Add a demand")
    cuts = ["0 0 0 10 25 35 40 35 15 0 0 0 Mm3", "0 0 0 5 12 18 20 18 8 0 0 0 Mm3", "-100%"]
    user.fill("demands.2", name="farms", flow=["drought", *cuts], taken_from="Weir")
    user.fill("demands.2", priority="3", returns_to="Gauge", returned="30%")
    assert_same_answer(user, model, cli)


def line(*shares):
    return "; ".join(f"{month:02}-01 {share}" for month, share in enumerate(shares, 1)) + " %"


def test_the_thames(page, cli, public_data, tmp_path):
    flows = shutil.copyfile(public_data / "dams/thames/flows.csv", tmp_path / "flows.csv")
    model = shutil.copy(Path(__file__).parents[1] / "reservoir/schemes/thames.toml", tmp_path)
    user = Keyboard(page)
    user.upload(flows)
    user.press("Next: the scheme", "link")
    user.press("Add a node below")
    user.fill("reservoirs.1", name="Reservoir", full_storage="200 Mm3")
    user.fill("reservoirs.0", name="Intake")
    user.fill("operation", step="day")
    user.press("Add a link")
    user.fill("links.0", name="pump", taken_from="Intake", flows_to="Reservoir")
    user.fill("reservoirs.0", flows_to="")
    for name, formula in {
        "allowed": "min('3500 ML/day', flow('Thames') - '600 ML/day')",
        "licence": "'600 Mm3' - so_far(carried('pump'), 'January')",
    }.items():
        user.type(page.get_by_label("Name of a new value"), name)
        user.press("Add a named value")
        user.fill("values", **{name: formula})
    user.fill("links.0", capacity="min(value('allowed'), value('licence') / step)")
    user.press("Add drought stages")
    upper = line(80, 85, 90, 92, 90, 85, 80, 70, 65, 70, 75, 80)
    lower = line(50, 55, 60, 62, 60, 55, 50, 40, 35, 40, 45, 50)
    user.fill("stages.0", name="restrictions", below=[upper, lower], storage_of="Reservoir")
    user.press("Add a demand")
    asked = [(2040, 1530), (1836, 1453.5), (1530, 1224)]
    flow = ["restrictions", *(f"05-01 {summer}; 09-01 {winter} ML/day" for summer, winter in asked)]
    user.fill("demands.0", name="London", flow=flow, taken_from="Reservoir")
    assert_same_answer(user, model, cli)
