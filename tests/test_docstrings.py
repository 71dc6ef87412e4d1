"""Each public name describes its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pydantic import BaseModel

import hydrostoch as hs

PUBLIC = {name: getattr(hs, name) for name in hs.__all__ if not name.startswith("_")}
INTERFACE = (Path(__file__).parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
# Classes that a function returns, and that no user builds. They have attributes, and no parameters.
RESULTS = {"Comparison", "Forecast", "Model", "Policy", "Risk", "Run", "Schedule", "Study"}


def section(thing, title):
    """The lines under a heading of a docstring in NumPy's style."""
    parts = re.split(r"^(.+)\n-{4,}$", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True)).get(title, "")


def described(thing, title):
    """The names in a section that have a description under them."""
    entries = re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?\n    \S", section(thing, title), flags=re.M)
    return {name for entry in entries for name in entry.split(", ")}


def parameters(thing):
    names = set(inspect.signature(thing).parameters) - {"self"}
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return (names - {"keys"}) | set(thing.model_fields)
    return names


def check_function(function):
    assert described(function, "Parameters") == parameters(function)
    if inspect.signature(function).return_annotation not in (None, "None"):
        assert section(function, "Returns").strip()


def promised_members():
    """Those that docs/python.md names in brackets after a class, as (class, member)."""
    for name, inside in re.findall(r"`([A-Z]\w+)`[^`|(]* \((`.*?)\)(?=,| \|)", INTERFACE):
        for member in dict.fromkeys(re.findall(r"`(\w+)", inside)):
            yield name, member


def methods_with_sections(kind):
    members = inspect.getmembers(kind, inspect.isroutine)
    ours = [method for _, method in members if "hydrostoch" in str(inspect.getmodule(method))]
    return [method for method in ours if section(method, "Returns")]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_describes_its_parameters_and_its_result(name):
    thing = PUBLIC[name]
    if not inspect.isclass(thing):
        check_function(thing)
    elif name in RESULTS:
        assert described(thing, "Attributes")
    elif not issubclass(thing, Exception):
        assert described(thing, "Parameters") == parameters(thing)
    for method in methods_with_sections(thing) if inspect.isclass(thing) else ():
        check_function(method)


def test_each_promised_member_is_described():
    promised = list(promised_members())
    assert ("Risk", "firm_power") in promised
    lacking = [
        f"{name}.{member}"
        for name, member in promised
        if member not in described(PUBLIC[name], "Attributes")
        and not section(getattr(PUBLIC[name], member, None), "Returns")
    ]
    assert lacking == []


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thing = PUBLIC[name]
    assert ">>>" in section(thing, "Examples")
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    for part in [thing, *(methods_with_sections(thing) if inspect.isclass(thing) else ())]:
        names = {"hs": hs, "np": np, "pd": pd}
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(part), names, name, None, 0)
        runner.run(example, out=report.append)
    assert not runner.failures, "".join(report)
