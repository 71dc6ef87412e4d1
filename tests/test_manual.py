"""The examples of the README and the docs run, and say what is printed there."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

import hydrostoch as hs
from hydrostoch.cli import app
from hydrostoch.io.datasets import bundled_studies, examples

ROOT = Path(__file__).parents[1]
TASKS = sorted((ROOT / "docs" / "tasks").glob("*.md"))
PAGES = [
    ROOT / "README.md",
    ROOT / "CHANGELOG.md",
    ROOT / "datasets" / "README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]
BLOCK = re.compile(r"```(\w+)\n(.*?)```", re.S)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run_command(cli, line):
    code, out, errors = cli(*shlex.split(line, comments=True)[1:])
    assert code == 0, errors
    return out


def follow(page, cli):
    """Do what a reader of the page would do. Returns the number of examples that ran.

    A csv or toml block is added to the file that was named last, unless it quotes that file.
    A console block is a command with parts of its output, which "..." separates. The pycon blocks
    of a page are one Python session.
    """
    text, ran = page.read_text(encoding="utf-8"), 0
    session = {}
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        if language in ("csv", "toml"):
            path = Path(re.findall(rf"`([\w/]+\.{language})`", text[: block.start()])[-1])
            before = path.read_text(encoding="utf-8") if path.exists() else ""
            if body not in before:
                path.write_text(before + body, encoding="utf-8")
        elif language == "python":
            exec(body, {})
            ran += 1
        elif language == "pycon":
            example = doctest.DocTestParser().get_doctest(body, session, page.name, None, 0)
            runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
            assert not runner.run(example, out=report.append, clear_globs=False).failed, report
            session = example.globs
            ran += 1
        elif language == "console":
            line, _, shown = body.removeprefix("$ ").partition("\n")
            printed = " ".join(run_command(cli, line).split())
            for part in shown.split("..."):
                assert " ".join(part.split()) in printed
            ran += 1
        elif language == "sh":
            for line in re.findall(r"^hydrostoch .*", body, re.M):
                run_command(cli, line)
                ran += 1
    return ran


@pytest.mark.parametrize("page", TASKS, ids=name_of)
def test_each_task_ends_in_the_reports_that_it_names(page, cli):
    follow(page, cli)
    reports = re.findall(r"`([\w-]+/(?:report\.html|tables\.xlsx))`", page.read_text("utf-8"))
    assert reports
    assert [name for name in reports if not Path(name).is_file()] == []


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/python.md",
        "docs/planning.md",
        "docs/reservoir.md",
        "docs/daily.md",
        "docs/input-formats.md",
        "docs/demands.md",
        "docs/links.md",
        "docs/generators.md",
        "docs/reliability.md",
    ],
)
def test_examples_run(page, cli):
    assert follow(ROOT / page, cli)


@pytest.mark.parametrize("name", examples() | bundled_studies())
def test_init_copies_a_study_with_all_its_files(name, cli):
    assert cli("init", "copy", "--example", name)[0] == 0
    assert all(path.parent.name == "copy" for path in Path().rglob("*.*"))
    copy, original = hs.load_study("copy"), hs.load_study((examples() | bundled_studies())[name])
    assert (copy.record.values == original.record.values).all()
    assert ("INVENTED" in Path("copy/study.toml").read_text("utf-8")) or name not in examples()


def test_init_suggests_an_example_and_writes_nothing_for_an_unknown_one(cli):
    code, _, errors = cli("init", "copy", "--example", "snow-melt")
    assert (code, Path("copy").exists()) == (2, False)
    assert '"snowmelt"' in errors


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_every_public_name_command_and_study_key_is_documented():
    interface = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert [name for name in hs.__all__ if f"`{name}`" not in interface and name[0] != "_"] == []
    commands = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    verbs = [command.callback.__name__ for command in app.registered_commands]
    assert [verb for verb in verbs if f"| `{verb} " not in commands] == []
    keys = (ROOT / "docs" / "study-file.md").read_text(encoding="utf-8")
    parts = hs.Reservoir, hs.Plant, hs.Operation, hs.Band, hs.Observed, hs.Node, hs.Thermal
    for part in (*parts, hs.Demand, hs.Stages, hs.Link):
        assert [key for key in part.model_fields if not re.search(rf"[`.\[]{key}[`\]]", keys)] == []


def test_the_citation_is_of_this_release():
    assert f"\nversion: {hs.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
