import re

import pytest
from app_client import Browser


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
