"""From an empty folder and an untidy workbook to a report, by clicks and typing alone."""

import json
import re
import shlex
import subprocess
import sys

import openpyxl
import pytest
from app_client import FLOWS
from helpers import seasonal_river
from in_chromium import SLOW, click, copy_example, field, paste, save
from playwright.sync_api import expect

import hydrostoch as hs


def untidy_workbook(path):
    book = openpyxl.Workbook()
    for row in (["Gauging station 12"], [], ["Jahr", "Mon.", "Pegel", "A", "B"]):
        book.active.append(row)
    for n, flow in enumerate(seasonal_river(12)):
        book.active.append([2001 + n // 12, n % 12 + 1, 1 + flow / 100, 7.5 + n, round(flow, 2)])
    book.active.append(["Mean", None, None, None, 50])
    book.save(path)
    return path


@pytest.fixture
def command_page(chromium, tmp_path):
    """As the command itself serves it."""
    words = [sys.executable, "-m", "hydrostoch", "app", tmp_path / "dam", "--no-browser"]
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as app,
        chromium.new_page() as page,
    ):
        try:
            address = app.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{30,}", address)
            page.goto(address)
            yield page
        finally:
            app.terminate()


def test_from_a_workbook_to_a_report_and_a_change(command_page, tmp_path, cli, monkeypatch):
    page = command_page
    page.set_input_files("#inflow-upload", untidy_workbook(tmp_path / "gauge.xlsx"))
    expect(page.get_by_role("alert")).to_contain_text("not clear which")
    for column, role in ((1, "year"), (2, "month"), (5, "flow")):
        page.get_by_label(f"Column {column} is", exact=True).select_option(role)
    page.get_by_label("Unit").fill("m3/s")
    page.get_by_role("button", name="Read it again").click()
    expect(page.locator(".answer")).to_contain_text("144 months, 2001-01 to 2012-12, in m3/s")

    page.get_by_role("link", name="Next: the scheme").click()
    page.get_by_label("Full storage").fill("400")
    page.get_by_label("Target", exact=True).fill("20 m3/s")
    page.reload()
    expect(page.get_by_label("Target", exact=True)).to_have_value("20 m3/s")
    page.get_by_label("Target", exact=True).press("Enter")
    expect(page.locator(".fault")).to_contain_text("has no unit")
    expect(page.get_by_label("Full storage")).to_be_focused()
    page.get_by_label("Full storage").fill("400 Mm3")
    page.get_by_role("button", name="Save, and see the answer").click()
    page.get_by_label("Traces").fill("256")  # while the record is being simulated
    expect(page.locator("#simulate .answer")).to_contain_text("20 m3/s", **SLOW)

    study = page.locator("#reliability")
    study.get_by_label("Years").fill("10")
    study.get_by_role("button", name="Run the reliability study").click()
    expect(study.get_by_role("button", name="Stop")).to_be_visible()
    study.get_by_label("Confidence").fill("90%")
    expect(study.locator(".answer")).to_contain_text("can be promised", **SLOW)
    expect(study.get_by_label("Confidence")).to_have_value("90%")
    expect(study.get_by_label("Traces")).to_have_value("256")
    promise, command = study.locator(".answer").inner_text(), study.locator("code").inner_text()
    study.locator("iframe").scroll_into_view_if_needed()
    expect(study.frame_locator("iframe").locator(".answer")).to_have_text(promise)
    with page.expect_download() as download:
        study.get_by_role("link", name="the workbook").click()
    assert download.value.path().read_bytes()[:2] == b"PK"
    monkeypatch.chdir(tmp_path / "dam")
    words = shlex.split(command)[1:-2]
    facts = json.loads(cli(*words, "--json")[1])
    assert facts["text"][0] == promise

    page.get_by_role("link", name="4. What if").click()
    page.get_by_label("New value 1").fill("+50%")
    page.get_by_role("button", name="Change another too").click()
    page.get_by_label("Change 2").select_option("operation.target")
    page.get_by_label("New value 2").fill("-2 m3/s")
    page.get_by_role("button", name="Run the change").click()
    row = page.locator("#compared tr", has_text="The promise (m3/s)")
    expect(row).to_be_visible(**SLOW)
    larger = json.loads(cli(*words, "--capacity", "600", "--target", "18", "--json")[1])
    assert row.locator("td").all_inner_texts() == [f["text"][0].split()[0] for f in (facts, larger)]
    expect(page.locator(".changed")).to_have_text(
        ["Reservoir, full storage400 Mm3600 Mm3", "Operation, target20 m3/s18 m3/s"]
    )
    expect(page.get_by_alt_text("the two answers")).to_be_visible()


@pytest.mark.parametrize("then", ["save", "reload"])
def test_a_field_that_an_editor_changed_too_offers_both(page, then):
    storage, study = page.get_by_label("Full storage"), copy_example(page, "water-supply")
    storage.fill("40 Mm3")
    study.write_text(study.read_text().replace('"45 Mm3"', '"44 Mm3"'))
    storage.press("Enter") if then == "save" else page.reload()
    expect(page.locator(".fault")).to_contain_text('now has "44 Mm3"')
    expect(storage).to_have_value("40 Mm3")
    page.get_by_role("button", name="Use that").click()
    expect(storage).to_have_value("44 Mm3")

    storage.fill("43 Mm3")
    page.get_by_role("button", name="Save", exact=True).dblclick()
    expect(page.get_by_role("status")).to_have_text("Saved in study.toml.")
    assert '"43 Mm3"' in study.read_text()


def test_a_rename_is_refused_or_followed(page):
    study = copy_example(page, "valley")
    before = study.read_text()
    field(page, "reservoirs.2.name").fill("Gauge")
    save(page)
    expect(page.locator(".fault")).to_contain_text("name of another")
    assert study.read_text() == before
    field(page, "reservoirs.3.name").fill("Outlet")  # so the two go through in one save
    field(page, "stages.0.name").fill("dry")
    save(page)
    new = {'"Weir"': '"Gauge"', '"Gauge"': '"Outlet"', '"drought"': '"dry"'}
    assert study.read_text() == re.sub("|".join(new), lambda name: new[name[0]], before)


def test_a_row_that_an_editor_renamed_keeps_what_was_typed(page):
    study = copy_example(page, "valley")
    field(page, "reservoirs.1.full_storage").fill("77 Mm3")
    study.write_text(study.read_text().replace('"Brook dam"', '"Beck"'))
    save(page)
    expect(page.get_by_role("alert")).to_contain_text("changed on disk")
    save(page)
    assert hs.load_study(study).reservoir.node("Beck").reservoir.full == 77e6


def test_only_a_sound_study_reaches_the_file(page):
    study = copy_example(page, "valley")
    before = study.read_text()
    click(page, "Add a demand")
    expect(page.locator("form.warning")).to_contain_text("unfinished draft")
    for name, text, words in [
        ("reservoirs.3.flows_to", "High dam", "runs in a loop"),
        ("reservoirs.0.full_storage", "10 Mm3", "above full storage"),
        ("demands.0.limit", "flow('Side') - '2 MW'", "units must agree"),
    ]:
        was = field(page, name).input_value()
        field(page, name).fill(text)
        save(page)
        expect(page.locator(f"[id='{name}:help'] .fault")).to_contain_text(words)
        field(page, name).fill(was)
    assert study.read_text() == before
    field(page, "demands.3.flow").fill("1 m3/s")
    field(page, "demands.3.kept_at").fill("Weir")
    save(page)
    assert len(hs.load_study(study).reservoir.demands) == 4


def test_new_flows_keep_their_years_but_not_the_last_unit(page, tmp_path):
    study = copy_example(page, "water-supply")
    kept = 'start = "2002-01"  # since the weir\nend = "2005-12"\n'
    study.write_text(study.read_text().replace("[inflow]\n", f'[inflow]\nunit = "m3/s"\n{kept}'))
    page.get_by_role("link", name="1. Flows").click()
    page.get_by_label("Unit", exact=True).fill("l/s")  # and never saved
    (tmp_path / "new.csv").write_text(FLOWS.replace("Level;Gauged", "Level (m);Flow (cfs)"))
    page.set_input_files("#inflow-upload", tmp_path / "new.csv")
    expect(page.locator(".answer")).to_contain_text("48 months, 2002-01 to 2005-12, in cfs")
    expect(page.get_by_label("Unit", exact=True)).to_have_value("")
    assert kept in study.read_text()


def test_cells_are_pasted_as_a_spreadsheet_copies_them(page):
    study = copy_example(page, "water-supply")
    paste(
        field(page, "reservoir.evaporation"), [["Evaporation (mm)"], *([n] for n in range(1, 13))]
    )
    paste(field(page, "operation.target"), [[f"{n} Mm3" for n in range(1, 13)]])
    table = [
        ["Level (m)", "Storage (Mm3)", "Area (km2)"],
        [100, 0, 0],
        [110, 12.125, 2.5],
        [120, 50, 5],
    ]
    page.get_by_label("Curve as a table").click()
    expect(page.get_by_label("Curve, row 1, column 2")).to_have_value("0")  # from its file
    paste(page.get_by_label("Curve, row 1, column 2"), table)
    paste(field(page, "plant.efficiency"), [["90%"]])
    paste(field(page, "plant.tailwater"), [["Flow (m3/s)", "Level (m)"], [0, 80], [100, 82]])
    save(page)
    expect(page.get_by_label("Curve, row 2, column 2")).to_have_value(re.compile(r"12\.125"))
    page.get_by_alt_text("the curve as it is saved").scroll_into_view_if_needed()
    page.wait_for_function("() => document.querySelector('img.curve').naturalWidth > 0")
    paste(page.get_by_label("Curve, row 4, column 1"), [[130, 110, 7], [140, 190, 9]])
    save(page)
    dam = hs.load_study(study).reservoir
    assert dam.evaporation == hs.Monthly(unit="mm", monthly=range(1, 13))
    assert dam.operation.target == hs.Monthly(unit="Mm3", monthly=range(1, 13))
    assert dam.curve.storage.values == (0, 12.125, 50, 110, 190)
    assert (dam.plant.efficiency, dam.plant.tailwater.level.values) == (0.9, (80, 82))
