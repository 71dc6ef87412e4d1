"""The forms neither change nor lose what the user has not asked them to."""

import html
import re

import pytest
from app_client import FLOWS

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")


def edit(browser, old, new):
    assert old in browser.text
    (browser.folder / "study.toml").write_text(browser.text.replace(old, new))


def fault_of(page, name):
    return html.unescape(re.search(rf'id="{name}:help">\s*<span class="fault".*', page.text)[0])


def typed_in(page, name):
    return re.search(rf'id="{name}"[^>]*value="(.*?)"', page.text)[1]


def test_a_name_that_is_taken_is_refused(valley):
    before, page = valley.text, valley.post("/scheme", {"reservoirs.2.name": "high dam"})
    assert (page.status_code, valley.text) == (422, before)
    assert "name of another" in fault_of(page, "reservoirs.2.name")


def test_two_nodes_may_swap_their_names(valley):
    before = valley.text
    valley.post("/scheme", {"reservoirs.0.name": "Gauge", "reservoirs.3.name": "High dam"})
    swapped = {'"High dam"': '"Gauge"', '"Gauge"': '"High dam"'}
    assert valley.text == re.sub("|".join(swapped), lambda name: swapped[name[0]], before)


def test_the_standard_and_the_plan_follow_a_rename(valley):
    stages = valley.keys["stages"][0]["name"]
    valley.post("/scheme", {"operation.standard": f"{stages} 1 at most 1 year in 20"})
    plan = '\n[schedule]\nend_storage = { "High dam" = "30 Mm3" }\n'
    (valley.folder / "study.toml").write_text(valley.text + plan)
    valley.post("/scheme", {"stages.0.name": "dry spell", "reservoirs.0.name": "Top"})
    assert valley.keys["operation"]["standard"] == "dry spell 1 at most 1 year in 20"
    assert valley.keys["schedule"] == {"end_storage": {"Top": "30 Mm3"}}


def test_a_field_that_both_changed_shows_both(town):
    form = town.form("/scheme")
    edit(town, '"45 Mm3"', '"44 Mm3"')
    page = town.post("/scheme", {"reservoir.full_storage": "40 Mm3"}, form=form)
    assert typed_in(page, "reservoir.full_storage") == "40 Mm3"
    assert 'now has "44 Mm3"' in fault_of(page, "reservoir.full_storage")


def test_a_change_follows_a_node_that_was_renamed_in_an_editor(valley):
    form = valley.form("/scheme")
    edit(valley, '"Brook dam"', '"Beck"')
    page = valley.post("/scheme", {"reservoirs.1.full_storage": "77 Mm3"}, form=form)
    assert (page.status_code, typed_in(page, "reservoirs.1.full_storage")) == (409, "77 Mm3")


def test_a_change_to_a_row_that_is_gone_is_still_shown(valley):
    form = valley.form("/scheme")
    valley.post("/scheme", {"remove": "demands.0"})
    page = valley.post("/scheme", {"demands.0.priority": "7"}, form=form)
    assert f'no place left for {form["demands.0.name"]} priority "7"' in html.unescape(page.text)


def test_a_double_click_saves_once(town):
    form = town.form("/scheme") | {"operation.target": "4 Mm3", "add": "reservoirs"}
    assert [town.post("/scheme", {}, form=form).status_code for _ in range(2)] == [200, 200]
    assert len(town.keys["reservoirs"]) == 2


@pytest.mark.parametrize("unfinished", [False, True])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("reservoirs.3.flows_to", "High dam"),
        ("reservoirs.1.dead_storage", "9000 Mm3"),
        ("reservoirs.0.full_storage", "10 Mm3"),
        ("demands.1.taken_from", "Nowhere"),
        ("reservoirs.1.inflow", "Nowhere"),
        ("reservoirs.2.name", ""),
        ("operation.start_month", "Brumaire"),
    ],
)
def test_a_fault_of_the_whole_is_refused_too(valley, name, text, unfinished):
    before = valley.text
    if unfinished:
        valley.post("/scheme", {"add": "demands"})
    page = valley.post("/scheme", {name: text})
    assert (page.status_code, valley.text) == (422, before) and fault_of(page, name)


def test_a_new_stage_marks_each_demand_that_lacks_a_value_for_it(valley):
    page = valley.post("/scheme", {"stages.0.below": "50% | 30% | 10%"})
    assert all("4 values" in fault_of(page, f"demands.{at}.flow") for at in (1, 2))


def test_each_bad_value_is_marked(valley):
    typed = {"demands.0.flow": "3", "demands.1.priority": "first", "reservoirs.1.dead_storage": "x"}
    page = valley.post("/scheme", typed)
    assert all(fault_of(page, name) for name in typed)


def test_an_unfinished_study_is_a_draft_until_it_is_whole(valley):
    before, new = valley.text, f"demands.{len(valley.keys['demands'])}"
    valley.post("/scheme", {"add": "demands"})
    page = valley.post("/scheme", {f"{new}.flow": "1 m3/s"})
    assert valley.text == before and "unfinished draft" in page.text
    assert valley.post("/run/simulate", {}).status_code == 400
    valley.post("/scheme", {f"{new}.taken_from": "Gauge"})
    assert valley.keys["demands"][-1]["flow"] == "1 m3/s"
    assert not list(valley.folder.glob("draft*"))


def test_a_draft_never_hides_an_edit_and_can_be_discarded(valley):
    rows = valley.form("/scheme").keys()
    valley.post("/scheme", {"add": "demands"})
    valley.post("/scheme/draft", {})
    assert valley.form("/scheme").keys() == rows
    valley.post("/scheme", {"add": "demands"})
    edit(valley, '"Brook dam"', '"Beck"')
    (draft,) = valley.folder.glob("draft*")
    assert valley.form("/scheme")["reservoirs.1.name"] == "Beck"
    assert f"still in {draft.name}" in valley.get("/scheme").text


def test_new_flows_keep_the_years_that_are_studied(town):
    edit(town, "[inflow]\n", '[inflow]\nstart = "2002-01"  # since the weir\nend = "2005-12"\n')
    town.upload("new.csv", FLOWS.replace("Level;Gauged", "Level (m);Flow (m3/s)"))
    assert 'start = "2002-01"  # since the weir' in town.text
    assert town.keys["inflow"] == {"start": "2002-01", "end": "2005-12", "file": "new.csv"}
