"""The app through its pages: what it saves, and whom it serves."""

import re
import shutil
import time
from contextlib import nullcontext

import pytest
from app_client import FLOWS, OWN, TOKEN, Browser

import hydrostoch as hs
from hydrostoch.app import flows_page, forms
from hydrostoch.app.fields import fields_of
from hydrostoch.app.folder import Folder
from hydrostoch.io.starter import write_starter


def test_a_column_is_mended_by_pointing_at_it(empty):
    assert "does not give its unit" in empty.upload("gauge.csv", FLOWS).text
    page = empty.post("/flows/inflow", {"role": ["date", "flow", "-"], "inflow.unit": "cfs"}, "/")
    assert empty.keys["inflow"] == {"file": "gauge.csv", "unit": "cfs", "columns": "date,flow,-"}
    assert "72 months, 2001-01 to 2006-12, in cfs" in page.text


def test_a_donor_is_added_in_the_same_way(empty):
    write_starter(empty.folder / "example", "new-site")
    for name, kind in (("gaugings.csv", "inflow"), ("neighbour.csv", "donor")):
        empty.upload(name, (empty.folder / "example" / name).read_text(), kind)
    page = empty.post("/flows/donor", {"inflow.donor.start": "2000-10"}, "/")
    assert empty.keys["inflow"]["donor"] == {"file": "neighbour.csv", "start": "2000-10"}
    assert "4 years observed and 20 estimated" in page.text


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("reservoir.full_storage", "45", "has no unit"),
        ("reservoir.evaporation", "1 2 3 4 mm", "Give twelve numbers"),
        ("reservoir.curve", "level\tstorage\n1\t2\n3\t4", "has no unit"),
        ("reservoir.full_storage", "", "Fill this in"),
        ("operation.bands", "[{ below = 3 Mm3 }]", "not TOML"),
        ("reservoir.curve", "../../curve.csv", "outside the study"),
    ],
)
def test_a_bad_value_is_marked_beside_its_field_and_is_not_saved(town, name, text, words):
    before, page = town.text, town.post("/scheme", {name: text})
    assert (page.status_code, town.text) == (422, before)
    assert words in re.search(rf'id="{name}:help">\s*<span class="fault".*', page.text)[0]


def test_saving_keeps_comments_and_keys_that_no_form_shows(town):
    (town.folder / "study.toml").write_text(
        before := town.text + '\n[schedule]  # mine\nload = "3 MW"\n'
    )
    town.post("/scheme", {"operation.target": "4 Mm3"})
    assert town.text == before.replace('"5 Mm3"', '"4 Mm3"')


def test_twelve_months_and_a_curve_are_pasted(town):
    months = "Oct Nov Dec Jan Feb Mar Apr May Jun Jul Aug Sep".replace(" ", "\t")
    typed = {"reservoir.evaporation": f"{months} 10\t11\t12\t1,5\t2\t3\t4\t5\t6\t7\t8\t9 mm"}
    town.post(
        "/scheme",
        typed | {"reservoir.curve": "Level (m)\tVolume (Mm3)\tArea (km2)\r\n0\t0\t0\r\n20\t50\t5"},
    )
    dam = hs.load_study(town.folder).reservoir
    assert list(dam.evaporation.monthly) == [1.5, *range(2, 13)]
    assert list(dam.curve.storage.values) == [0, 50]


def test_dates_with_their_values_are_typed_and_shown_again(town):
    town.post("/scheme", {"operation.max_release": "04-01\t10000\r\n09-15\t3500,5 cfs"})
    dates = {"04-01": 10000, "09-15": 3500.5}
    assert hs.load_study(town.folder).reservoir.operation.max_release == hs.Yearly(dates, "cfs")
    shown, saved = town.form("/scheme")["operation.max_release"], town.text
    assert shown == "04-01 10000; 09-15 3500.5 cfs"
    town.post("/scheme", {})
    assert "and then the unit" in town.post("/scheme", {"operation.max_release": "04-01 9"}).text
    assert town.text == saved


def test_formulas_are_typed_bare_and_follow_a_renamed_node(town):
    (town.folder / "study.toml").write_text(f'{town.text}\n[values]\nreserve = "1 Mm3"\n')
    for section in ("reservoirs", "demands", "stages"):
        town.post("/scheme", {"add": section})
    typed = {
        "demands.0.flow": "1 m3/s",
        "demands.0.taken_from": "reservoir",
        "demands.0.limit": "max(0, storage('reservoir') - value('reserve'))",
        "stages.0.when": "min(month, 3) == 2 | storage('Reservoir') < value('reserve')",
        "values.reserve": "0.1 * last(storage('reservoir'), '2 Mm3')",
    }
    town.post("/scheme", typed)
    assert town.form("/scheme").items() >= typed.items()
    assert len(hs.load_study(town.folder).reservoir.stages[0].when) == 2
    town.post("/scheme", {"reservoirs.0.name": "Lake"})
    limit = hs.load_study(town.folder).reservoir.demands[0].limit
    assert limit.formula == "max(0, storage('Lake') - value('reserve'))"
    saved = town.text
    assert "units must agree" in town.post("/scheme", {"values.reserve": "'1 m' + '1 MW'"}).text
    assert town.text == saved


def test_what_names_a_demand_or_a_set_of_stages_follows_its_new_name(town):
    for section in ("demands", "stages"):
        town.post("/scheme", {"add": section})
    typed = {
        "stages.0.when": "storage() < '9 Mm3' or last(stage('stage 1'))",
        "demands.0.flow": '{ by = "stage 1", values = ["2 Mm3", "1 Mm3"] }',
        "operation.demand": "demand 1",
        "operation.target": "",
    }
    town.post("/scheme", typed)
    town.post("/scheme", {"stages.0.name": "ban", "demands.0.name": "farms"})
    scheme = hs.load_study(town.folder).reservoir
    assert (scheme.demands[0].flow.by.name, scheme.operation.demand) == ("ban", "farms")


def test_a_reservoir_becomes_a_river_with_demands(town):
    before = hs.load_study(town.folder)
    assert "Diagram of the river" in town.post("/scheme", {"add": "reservoirs"}).text
    town.post("/scheme", {"add": "demands"})
    town.post("/scheme", {"demands.0.flow": "1 m3/s", "demands.0.taken_from": "node 2, reservoir"})
    river = hs.load_study(town.folder).reservoir
    assert [(n.name, n.flows_to) for n in river.nodes] == [
        ("reservoir", "node 2"),
        ("node 2", None),
    ]
    assert river.nodes[0].reservoir.curve == before.reservoir.curve
    assert river.nodes[0].reservoir.operation.minimum_flow == "0.1 m3/s"
    assert river.demands[0].taken_from == ("node 2", "reservoir")
    assert "# left in the river below the dam" in town.text
    town.post("/scheme", {"remove": "demands.0"})
    assert "demands" not in town.keys


def test_a_node_is_renamed_wherever_it_is_named(valley):
    before = valley.text
    valley.post("/scheme", {"reservoirs.0.name": "Top"})
    assert valley.text == before.replace('"High dam"', '"Top"')


def test_a_node_is_removed_with_its_own_comment_and_the_river_flows_on(valley):
    before = valley.text
    assert (
        "there is no &#34;weir" in valley.post("/scheme", {"remove": "reservoirs.2"}).text.lower()
    )
    assert valley.text == before  # while the farms still draw from it
    valley.post("/scheme", {"demands.2.taken_from": "High dam"})
    assert re.findall("# About (.*)", valley.text) == ["High dam", "Brook dam", "Gauge"]
    assert valley.keys["reservoirs"][0]["flows_to"] == "Gauge"


def test_a_change_follows_its_node_when_the_file_is_reordered(valley):
    form = valley.form("/scheme")
    (valley.folder / "study.toml").write_text(
        re.sub(r"(?s)# About High.*?(?=# About Brook)", "", valley.text)
    )
    page = valley.post("/scheme", {"reservoirs.1.full_storage": "77 Mm3"}, form=form).text
    assert re.search(r'id="(\S+)"[^>]*value="77 Mm3"', page)[1] == "reservoirs.0.full_storage"


def test_a_link_is_added_and_renamed_in_the_forms(empty):
    empty.post("/example", {"example": "pumped-store"}, "/")
    before = empty.text
    assert "Link: pump" in empty.post("/scheme", {}).text and empty.text == before
    empty.post("/scheme", {"links.0.name": "lift", "reservoirs.1.name": "Lake"})
    assert "so_far(carried('lift'), 'April')" in empty.text
    empty.post("/scheme", {"add": "links"})
    typed = {
        "links.1.taken_from": "Lake",
        "links.1.flows_to": "Intake",
        "links.1.flow": "'20 ML/day' if flow('River') < '50 ML/day' else 0",
        "links.1.plant.efficiency": "0.9",
        "links.1.plant.head": "40 m",
    }
    empty.post("/scheme", typed)
    lift, back = hs.load_study(empty.folder).reservoir.links
    assert (lift.flows_to, back.plant.head) == ("Lake", "40 m")
    assert back.flow.formula == typed["links.1.flow"]
    page = empty.post("/scheme", {"links.0.pump.efficiency": "8"})
    assert page.status_code == 422 and "efficiency" in page.text


def test_every_field_has_help():
    from hydrostoch.io.study import Inflow

    for keys in ({}, {"reservoirs": [{}], "demands": [{}], "stages": [{}], "links": [{}]}):
        document = forms.tomlkit.parse(forms.tomlkit.dumps(keys))
        assert [
            p.name(f) for p, f in forms.every_field(forms.parts_of(document)) if not f.help
        ] == []
    assert [key for key, own in fields_of(Inflow).items() if not own.help] == ["file", "donor"]


@pytest.mark.parametrize(
    ("value", "is_read"),
    [("\u201c45 Mm3\u201d", True), ('"45\xa0Mm3"\r', True), ('"45 Mm3"\nx = { a = 1, }', False)],
)
def test_the_app_and_the_command_take_the_same_studies(town, value, is_read):
    (town.folder / "study.toml").write_bytes(town.text.replace('"45 Mm3"', value).encode())
    for read in (Folder(town.folder).read, lambda: hs.load_study(town.folder)):
        with nullcontext() if is_read else pytest.raises(hs.InputError, match="not TOML"):
            read()


def test_a_file_that_was_edited_outside_is_not_overwritten(town):
    form = town.form("/scheme")
    (town.folder / "study.toml").write_text(edited := town.text.replace('"45 Mm3"', '"44 Mm3"'))
    page = town.post("/scheme", {"operation.target": "4 Mm3"}, form=form)
    assert (page.status_code, town.text) == (409, edited)
    assert 'value="4 Mm3"' in page.text and 'value="44 Mm3"' in page.text


@pytest.mark.parametrize(
    "name",
    ["flows.csv", "../flows.csv", "/tmp/flows.csv", "..\\flows.csv", "study.toml", "..", "~"],
)
def test_an_upload_stays_inside_and_replaces_nothing(town, name):
    flows, around = (town.folder / "flows.csv").read_text(), set(town.folder.parent.iterdir())
    town.upload(name, FLOWS)
    assert (town.folder / town.shown_keys["inflow"]["file"]).read_text() == FLOWS
    assert (town.folder / "flows.csv").read_text() == flows
    assert set(town.folder.parent.iterdir()) == around


def test_an_upload_has_the_readers_limit(empty):
    assert empty.app.config["MAX_CONTENT_LENGTH"] == 2 * 10**9
    empty.app.config["MAX_CONTENT_LENGTH"] = 100
    assert empty.upload("a.csv", FLOWS).status_code == 413


@pytest.mark.parametrize("how", ["path", "link"])
def test_nothing_outside_the_folder_is_read(town, how):
    outside = town.folder.parent / "private.csv"
    shutil.move(town.folder / "flows.csv", outside)
    if how == "link":
        (town.folder / "flows.csv").symlink_to(outside)
    else:
        (town.folder / "study.toml").write_text(
            town.text.replace('"flows.csv"', '"../private.csv"')
        )
    page = town.get("/").text
    assert "outside the study" in page and "1994-10" not in page
    town.post("/run/simulate", {})
    assert town.finished("simulate-1") == "failed"
    assert "outside the study" in town.app.config["RUNS"].get("simulate-1").problem
    (town.folder / "results/simulate-1/x.csv").symlink_to(outside)
    assert town.get("/results/simulate-1/x.csv").status_code == 400


def test_names_from_files_stay_text(empty):
    page = empty.upload("a.csv", FLOWS.replace("Gauged", "<script>alert(1)</script> [m3/s]"))
    assert "&lt;script&gt;alert" in page.text and "<script>alert" not in page.text


@pytest.mark.parametrize(
    "path", ["/", "/scheme", "/static/app.js", "/progress/simulate-1", "/nothing"]
)
def test_only_the_owner_is_served(empty, path):
    stranger = empty.app.test_client()
    assert stranger.get(path, base_url=OWN).status_code == 403
    assert stranger.get(f"{path}?token=wrong", base_url=OWN).status_code == 403
    foreign = [{"Host": "example.test:5001"}, {"Origin": "http://127.0.0.1:9"}, {"Origin": "null"}]
    for headers in foreign:
        assert empty.get(f"{path}?token={TOKEN}", headers=headers).status_code == 403
    for headers in ({"Sec-Fetch-Site": "same-site"}, {"Referer": "http://127.0.0.1:50010/"}):
        assert empty.get(path, headers=headers).status_code == 403


def test_a_run_is_stopped_and_the_pages_answer_meanwhile(town):
    town.post("/run/reliability", {"traces": "5000000"})
    assert town.get("/scheme").status_code == 200
    assert town.get("/progress/reliability-1").json["state"] == "running"
    assert "The run was stopped" in town.post("/stop/reliability-1", {}).text
    assert town.app.config["RUNS"].get("reliability-1").process.wait(20) != 0
    assert Browser(town.folder).get("/progress/reliability-1").json["state"] == "stopped"


def test_the_flows_are_read_again_only_once_they_change(town, monkeypatch):
    read, view = [], flows_page._view
    monkeypatch.setattr(flows_page, "_view", lambda *given: read.append(1) or view(*given))
    town.get("/")
    assert not read
    (town.folder / "flows.csv").write_text(FLOWS)
    assert "Gauged" in town.get("/").text


def test_the_headline_is_shown_while_the_report_is_being_drawn(town):
    town.post("/run/reliability", {"traces": "256", "years": "5"})
    while not (run := town.get("/progress/reliability-1").json)["headline"]:
        assert run["state"] == "running"
        time.sleep(0.05)
    assert run["state"] == "running"
    assert "can be promised for 5 years" in run["headline"]
    assert "can be promised for 5 years" in town.get("/answer").text


def test_without_the_extra_the_verb_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(__import__("sys").modules, "flask", None)
    code, _, errors = cli("app", "--no-browser")
    assert code == 2 and "[app]" in errors


@pytest.mark.parametrize(
    "name", ["barra-bonita", "folsom", "ngonye", "nyc-delaware", "powell", "rio-grande", "waitaki"]
)
def test_real_studies_open_and_save_with_no_change(public_data, tmp_path, name):
    browser = Browser(
        shutil.copytree(public_data / "dams" / name, tmp_path / name, copy_function=shutil.copyfile)
    )
    before = (browser.folder / "study.toml").read_bytes()
    assert "Saved in study.toml" in browser.post("/scheme", {}).text
    assert (browser.folder / "study.toml").read_bytes() == before
    # Each text, typed afresh, means what the file does.
    folder = browser.app.config["FOLDER"]
    document = folder.read().document
    parts = forms.parts_of(document)
    assert forms.apply(folder, document, parts, forms.texts_of(document, parts)) == {}
    assert document.unwrap() == browser.keys


def test_a_change_to_a_file_in_a_subfolder_is_noticed(empty):
    flows, folder = empty.folder / "data" / "flows.csv", empty.app.config["FOLDER"]
    flows.parent.mkdir()
    (empty.folder / "study.toml").write_text(
        'format = 1\n[inflow]\nfile = "data/flows.csv"\n[reservoir]\nfull_storage = "9 Mm3"\n'
    )
    seen = []
    for flow in (5, 5, 70):
        text = f"month,flow [Mm3]\n2001-01,{flow}\n2001-02,6\n"
        if not flows.exists() or flows.read_text() != text:
            flows.write_text(text)
        seen.append((folder.study(folder.read().document), folder.fingerprint()))
    assert [study.record.values[0, 0] for study, _ in seen] == [5, 5, 70]
    assert seen[0][0] is seen[1][0] and seen[0][1] == seen[1][1] != seen[2][1]
