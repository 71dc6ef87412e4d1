"""The examples of the README and the docs run, and say what is printed there."""

import re
import shlex
from pathlib import Path

import pytest

import hydrostoch as hs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "datasets" / "README.md"]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/walkthrough.md",
        "docs/python.md",
        "docs/planning.md",
        "docs/reservoir.md",
        "docs/daily.md",
        "docs/policies.md",
    ],
)
def test_examples_run(page, cli):
    text, ran = (ROOT / page).read_text(encoding="utf-8"), 0
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if language in ("csv", "toml"):  # the text before it names the file
            with Path(re.findall(rf"`(\w+\.{language})`", text[: block.start()])[-1]).open(
                "a"
            ) as file:
                file.write(body)
        elif language == "python":
            exec(body, {})
            ran += 1
        for line in body.splitlines() if language == "sh" else ():
            if line.startswith("hydrostoch "):
                code, _, errors = cli(*shlex.split(line, comments=True)[1:])
                assert code == 0, errors
                ran += 1
    assert ran


def test_the_readmes_output_is_real(cli):
    shown = re.search(
        r"```console\n\$ hydrostoch (.*?)\n(.*?)\.\.\.\n```", PAGES[0].read_text("utf-8"), re.S
    )
    assert cli(*shown[1].split())[1].startswith(shown[2])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_every_public_name_and_study_key_is_documented():
    interface = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in hs.__all__ if f"`{name}`" not in interface and name[0] != "_"] == []
    keys = (ROOT / "docs" / "study-file.md").read_text(encoding="utf-8")
    for part in (hs.Reservoir, hs.Plant, hs.Operation, hs.Band, hs.Observed, hs.Node, hs.Thermal):
        assert [key for key in part.model_fields if not re.search(rf"[`.\[]{key}[`\]]", keys)] == []
