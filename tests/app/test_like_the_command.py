"""The pages do what the command does, and say in their own words what it would advise."""

import html
import json
import re
import shlex

import pytest
from app_client import FLOWS

import hydrostoch as hs
from hydrostoch.io.datasets import examples

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
GAUGED = FLOWS.replace("Level;Gauged", "Level (m);Flow (cfs)")
SITES = (examples()["valley"].parent / "flows.csv").read_text()
GRID = "".join(f"{2001 + y},{','.join(str(y + m * m) for m in range(12))}\n" for y in range(6))


def words_of(page):
    """What is read, but for the command that repeats a run."""
    text = re.sub(r"(?s)The same, in the study.*?</p>", "", page.text)
    return html.unescape(re.sub(r"<[^>]*>", "", text))


def run(browser, kind, typed, page):
    browser.post(f"/run/{kind}", typed, page)
    last = browser.app.config["RUNS"].latest(kind)
    assert browser.finished(last.name) == "done", last.problem
    return last


@pytest.mark.parametrize(
    ("kind", "page", "typed", "option"),
    [
        ("generate", "/generate", {"generator": "thomas-fiering-gamma", "traces": "3"}, "-gamma"),
        ("forecast", "/forecast", {"method": "climatology", "horizon": "3"}, "--horizon 3"),
        ("reproduce", "/published", {"case": "table-2-5"}, "reproduce table-2-5"),
    ],
)
def test_a_verb_needs_no_reservoir(empty, cli, monkeypatch, kind, page, typed, option):
    empty.upload("gauge.csv", GAUGED)
    last = run(empty, kind, typed, page)
    shown = empty.get(page)
    monkeypatch.chdir(empty.folder)
    answer = json.loads(cli(*shlex.split(last.command)[1:-2], "--json")[1])["text"][0]
    assert option in last.command and answer in words_of(shown)
    assert empty.get(re.search(r'<img src="(.*?)"', shown.text)[1]).data[:4] == b"\x89PNG"
    # The form keeps its values, and a second click makes nothing more.
    assert all(re.search(rf'value="{v}"|selected>{v}<', shown.text) for v in typed.values())
    empty.post(f"/run/{kind}", {name: text for name, (text,) in last.typed.items()}, page)
    (empty.folder / "notes.txt").write_text("unrelated")
    assert len(list((empty.folder / "results").iterdir())) == 1
    assert "have changed since" not in empty.get(page).text


def test_one_site_is_generated_while_the_scheme_is_a_draft(valley):
    valley.post("/scheme", {"add": "demands"})
    typed = {"site": "Brook", "generator": "thomas-fiering", "traces": "2", "years": "1"}
    last = run(valley, "generate", typed, "/generate")
    assert hs.read_ensemble(valley.folder / "results" / last.name / "ensemble.csv").sites == (
        "Brook",
    )


def test_the_outlook_starts_from_each_pool(valley):
    page = valley.post("/run/outlook", {"storage:High dam": "90", "traces": "many"}, "/outlook")
    assert re.findall(r'id="option-([^"]*):fault', page.text) == ["storage:Brook dam", "traces"]
    typed = {"storage:High dam": "90", "storage:Brook dam": "20 Mm3", "traces": "200"}
    last = run(valley, "outlook", typed | {"reliability": "90%"}, "/outlook")
    assert {"High dam=90", "Brook dam=20 Mm3", "0.9"} <= set(last.words)
    assert "<img" in valley.get("/outlook").text


def test_a_larger_storage_is_tried_with_its_curve_and_the_same_standard(town):
    typed = {"traces": "128", "years": "5", "standard": "75% of years"}
    base, before = run(town, "reliability", typed, "/answer"), town.text
    assert town.post("/what-if", {"key": "operation.target", "value": "+1 MW"}).status_code == 422
    changes = {
        "key": ["reservoir.full_storage", "reservoir.evaporation"],
        "value": ["+700%", "-50%"],
    }
    town.post("/what-if", changes)
    assert town.finished("what-if-1") == "done" and town.text == before
    page, tried = town.get("/what-if").text, town.app.config["RUNS"].get("what-if-1")
    assert "carried straight on" in page and "the two answers" in page
    assert tried.words[2:] == base.words[2:] and "75% of years" in tried.words
    old, new = (
        hs.load_study(town.folder / name).reservoir for name in ("study.toml", "what-if.toml")
    )
    assert new.full == 8 * old.full
    assert new.evaporation.monthly == pytest.approx(
        [depth / 2 for depth in old.evaporation.monthly]
    )
    town.post("/what-if/keep", {})
    assert hs.load_study(town.folder).reservoir == new


@pytest.mark.parametrize(
    ("text", "words", "cure", "then"),
    [
        (re.sub(r"2003-04.*\n", "", GAUGED), "across a gap", "inflow.gaps=longest", "44 months"),
        (SITES, "one reservoir takes only one", "inflow.site=Brook", "Brook"),
        (GAUGED[: GAUGED.index("2004-01")], "too short", None, None),
    ],
    ids=["gaps", "sites", "short"],
)
def test_the_flows_page_says_what_will_stop_a_later_step(empty, text, words, cure, then):
    page = empty.upload("gauge.csv", text)
    assert words in words_of(page) and not re.search(r"--\w|hs\.|record\.\w|Python", words_of(page))
    if cure:
        assert f'name="cure" value="{cure}"' in page.text
        page = empty.post("/flows/cure", {"cure": cure}, "/")
        assert words not in page.text and then in page.text
    else:
        assert '<a href="/#donor">a donor</a>' in page.text


def test_a_second_cure_keeps_the_first(empty):
    empty.upload("gauge.csv", GAUGED)
    for code in ("-7", "-8"):
        empty.post("/flows/cure", {"cure": f"inflow.missing={code}"}, "/")
    assert empty.keys["inflow"]["missing"] == ["-7", "-8"]


def test_a_failed_run_offers_its_cure_as_a_button(empty):
    empty.upload("gauge.csv", re.sub(r"2003-04.*\n", "", GAUGED))
    empty.post("/scheme", {"reservoir.full_storage": "9 Mm3", "operation.target": "9 cfs"})
    empty.post("/run/simulate", {})
    assert empty.finished("simulate-1") == "failed"
    page = empty.get("/answer")
    assert 'value="inflow.gaps=mean"' in page.text and "--gaps" not in words_of(page)


def test_a_second_node_may_have_a_site_that_was_not_chosen(empty):
    empty.upload("gauge.csv", SITES)
    empty.post("/flows/cure", {"cure": "inflow.site=Brook"}, "/")
    empty.post("/scheme", {"reservoir.full_storage": "9 Mm3"})
    assert "<option>Side</option>" in empty.post("/scheme", {"add": "reservoirs"}).text
    empty.post("/scheme", {"reservoirs.1.inflow": "Side"})
    study = hs.load_study(empty.folder)
    assert [node.inflow for node in study.reservoir.nodes] == ["Brook", "Side"]
    assert study.record.sites == ("Brook", "Side")
    assert study.name == empty.folder.name


def point(browser, roles, units=()):
    return browser.post("/flows/inflow", {"role": roles, "column unit": list(units)}, "/").text


def test_a_grid_is_mended_by_naming_its_first_month(empty):
    page = empty.upload("grid.csv", "Flows in Mm3\nRok," + ",".join("abcdefghijkl") + "\n" + GRID)
    assert 'class="problem"' in page.text
    page = point(empty, ["", "October", *[""] * 11])
    assert "72 months, 2001-10 to 2007-09, in Mm3" in page and '"September" selected' in page


@pytest.mark.parametrize("roles", [["year", *[""] * 12], ["year", *["flow"] * 12]])
def test_pointing_keeps_a_grid_that_was_read(empty, roles):
    empty.upload("grid.csv", "Year (Mm3),Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec\n" + GRID)
    assert "72 months, 2001-01 to 2006-12, in Mm3" in point(empty, roles)


def test_one_column_is_set_and_the_others_stay(empty):
    empty.upload("gauge.csv", SITES)
    assert "3 sites" in point(empty, ["", "flow", "", ""])
    assert "2 sites" in point(empty, ["", "", "-", ""])


def test_a_wrong_unit_in_a_heading_is_overridden(empty):
    empty.upload("gauge.csv", GAUGED)
    assert "#inflow-columns" in empty.post("/flows/inflow", {"inflow.unit": "l/s"}, "/").text
    assert "2006-12, in l/s" in point(empty, [""] * 3, ["", "", "l/s"])


def test_the_preview_shows_the_table_under_its_notes(empty):
    notes = "".join(f"Note {n};{n}\n" for n in range(20))
    assert "<td>2001-02</td>" in empty.upload("gauge.csv", notes + GAUGED).text


def test_a_named_value_is_added_filled_in_and_removed(town):
    before = town.text
    assert town.post("/scheme", {"add": "values", "new value": "a.b"}).status_code == 422
    assert "Fill this in" in town.post("/scheme", {"add": "values", "new value": "low"}).text
    town.post("/scheme", {"values.low": "2 Mm3"})
    assert town.keys["values"] == {"low": "2 Mm3"}
    town.post("/scheme", {"remove": "values.low"})
    assert town.text.strip() == before.strip()
