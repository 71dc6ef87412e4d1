"""From an empty folder and an untidy workbook to a report, by clicks and typing alone."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import openpyxl
import pytest
from helpers import seasonal_river
from playwright.sync_api import expect, sync_playwright

SLOW = {"timeout": 240_000}  # ms: the first run may compile


@pytest.fixture
def page(tmp_path):
    chromium = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not chromium:
        pytest.skip("Chromium is not installed")
    words = [sys.executable, "-m", "hydrostoch", "app", tmp_path / "dam", "--no-browser"]
    with (
        subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as app,
        sync_playwright() as driver,
    ):
        try:
            address = app.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/\?token=[\w-]{30,}", address)
            page = driver.chromium.launch(executable_path=chromium).new_page()
            faults = []
            page.on("pageerror", lambda error: faults.append(error))
            page.goto(address)
            yield page
            assert faults == []
        finally:
            app.terminate()


def untidy_workbook(path):
    book = openpyxl.Workbook()
    for row in (["Gauging station 12"], [], ["Jahr", "Mon.", "Pegel", "A", "B"]):
        book.active.append(row)
    for n, flow in enumerate(seasonal_river(12)):
        book.active.append([2001 + n // 12, n % 12 + 1, 1 + flow / 100, 7.5 + n, round(flow, 2)])
    book.active.append(["Mean", None, None, None, 50])
    book.save(path)
    return path


def test_from_a_workbook_to_a_report_and_a_change(page, tmp_path, cli, monkeypatch):
    page.set_input_files("#inflow-upload", untidy_workbook(tmp_path / "gauge.xlsx"))
    expect(page.get_by_role("alert")).to_contain_text("not clear which")
    for column, role in ((1, "year"), (2, "month"), (5, "flow")):
        page.get_by_label(f"Column {column} is").select_option(role)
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
    expect(page.locator("#simulate .answer")).to_contain_text("20 m3/s", **SLOW)

    study = page.locator("#reliability")
    study.get_by_label("Traces").fill("256")
    study.get_by_label("Years").fill("10")
    study.get_by_role("button", name="Run the reliability study").click()
    expect(study.locator(".answer")).to_contain_text("can be promised", **SLOW)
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
    page.locator("#new-value").fill("600 Mm3")
    page.get_by_role("button", name="Run the change").click()
    row = page.locator("#compared tr", has_text="The promise (m3/s)")
    expect(row).to_be_visible(**SLOW)
    larger = json.loads(cli(*words, "--capacity", "600", "--json")[1])
    assert row.locator("td").all_inner_texts() == [f["text"][0].split()[0] for f in (facts, larger)]
    expect(page.locator(".changed")).to_have_text("Reservoir, full storage400 Mm3600 Mm3")


@pytest.mark.parametrize("then", ["save", "reload"])
def test_a_field_that_an_editor_changed_too_offers_both(page, tmp_path, then):
    page.get_by_label("Or start from an example").select_option("water-supply")
    page.locator("form[action='/example'] button").click()
    page.get_by_role("link", name="2. The scheme").click()
    storage, study = page.get_by_label("Full storage"), tmp_path / "dam" / "study.toml"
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
