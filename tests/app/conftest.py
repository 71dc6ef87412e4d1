import os
import re
import shutil
import threading

import pytest
from app_client import TOKEN, Browser
from playwright.sync_api import sync_playwright
from werkzeug.serving import make_server

from hydrostoch.app.server import create_app


@pytest.fixture
def empty(tmp_path):
    browser = Browser(tmp_path / "study")
    yield browser
    browser.app.config["RUNS"].stop_all()


@pytest.fixture
def town(empty):
    empty.post("/example", {"example": "water-supply"}, "/")
    return empty


@pytest.fixture
def valley(empty):
    empty.post("/example", {"example": "valley"}, "/")
    marked = re.sub(r'(\[\[reservoirs]]\nname = "(.*)")', r"# About \2\n\1", empty.text)
    (empty.folder / "study.toml").write_text(marked)
    return empty


@pytest.fixture(scope="module")
def chromium():
    path = (
        os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    )
    if not path:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def page(chromium, tmp_path):
    """The app on an empty folder, which is `page.folder`."""
    (folder := tmp_path / "dam").mkdir()
    app, faults = create_app(folder, TOKEN), []
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
    with chromium.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        page = context.new_page()
        page.folder = folder
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(f"http://127.0.0.1:{server.server_port}/?token={TOKEN}")
        yield page
    app.config["RUNS"].stop_all()
    server.shutdown()
    server.server_close()
    assert faults == []
