"""The verbs that the app runs, and their options as the fields of a form."""

import re
import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from hydrostoch.forecasting import methods
from hydrostoch.generators import fitting
from hydrostoch.io.study import Study
from hydrostoch.published.cases import CASES
from hydrostoch.reservoir.description.fields import parts_of
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.stages import stages_in
from hydrostoch.reservoir.description.system import named_nodes, nodes_of


@dataclass(frozen=True)
class Option:
    flag: str  # without its dashes; "" for the verb's argument
    label: str
    usual: str = ""  # what holds if it is left empty
    kind: Literal["text", "count", "share"] = "text"
    choices: Sequence[str] = ()  # all that it may be
    examples: Sequence[str] = ()
    of: str = ""  # the node, demand or stages that it is for
    required: bool = False

    @property
    def name(self) -> str:
        return f"{self.flag}:{self.of}" if self.of else self.flag or "case"


@dataclass(frozen=True)
class Verb:
    title: str
    button: str
    options: Sequence[Option] = ()
    figures: Sequence[str] = ("figure",)  # the page shows the first of these that the run draws
    needs: Literal["scheme", "flows", ""] = "scheme"

    @property
    def sections(self) -> tuple[str, ...]:
        """Those of the study that it rests on; none stands for all."""
        if self.needs == "flows":  # the nodes say which sites lie below others
            return "inflow", "forecast", "reservoirs"
        return () if self.needs else ("format",)


_GENERATOR = Option("generator", "Generator", fitting.DEFAULT, choices=tuple(fitting.GENERATORS))
_METHOD = Option("method", "Forecaster", "the study's", choices=tuple(methods.FORECASTERS))
_TRACES = Option("traces", "Traces", "usual", "count")
_YEARS = Option("years", "Years", "50", "count")
_SEED = Option("seed", "Seed", "any", "count")
_CONFIDENCE = Option("reliability", "Confidence", "95%", "share")
_HORIZON = Option("horizon", "Months ahead", "12", "count")
_STANDARDS = ("no failure", "75% of years", "95% of months")
_STANDARD = Option("standard", "Standard of service", "the study's", examples=_STANDARDS)
VERBS = {
    "simulate": Verb(
        "The record, through the scheme",
        "Simulate the record",
        figures=("storage", "power", "outflow"),
    ),
    "reliability": Verb(
        "What can be promised",
        "Run the reliability study",
        (_STANDARD, _CONFIDENCE, _YEARS, _GENERATOR, _TRACES, _SEED),
        figures=(),
    ),
    "outlook": Verb(
        "What can be committed in the months after the record",
        "Run the outlook",
        (Option("target", "Target", "the study's"), _CONFIDENCE, _HORIZON, _METHOD, _TRACES, _SEED),
        figures=("storage", "chances", "power"),
    ),
    "generate": Verb(
        "Possible futures of the river, for another program",
        "Generate flows",
        (_GENERATOR, Option("traces", "Traces", "1000", "count"), _YEARS, _SEED),
        needs="flows",
    ),
    "forecast": Verb(
        "The months after the record",
        "Forecast the flows",
        (_METHOD, _HORIZON, Option("season", "Season", "e.g. Apr-Jul")),
        needs="flows",
    ),
    "reproduce": Verb(
        "A published table, computed again beside its printed values",
        "Reproduce it",
        (Option("", "Case", choices=CASES, required=True),),
        needs="",
    ),
}


def options_of(kind: str, study: Study | None, sites: Sequence[str]) -> list[Option]:
    """With those that depend on the study."""
    options = list(VERBS[kind].options)
    if VERBS[kind].needs == "flows" and len(sites) > 1:
        options.insert(0, Option("site", "Site", "the study's", choices=sites))
    return [*_of_today(study), *options] if kind == "outlook" and study else options


def _of_today(study: Study) -> Iterator[Option]:
    scheme = study.reservoir
    for node in (node for node in nodes_of(scheme) if node.reservoir.full):
        name, pool = node.name if named_nodes(scheme) else "", node.reservoir
        at = f" at {name}" if name else ""
        at += f" ({pool.volume_unit})"
        yield Option("storage", f"Today's storage{at}", of=name, required=True)
        yield Option("end-storage", f"Least at the end{at}", "any", of=name)
    for stages in stages_in(scheme):
        yield Option(
            "stage", f"Today's stage of {stages.name}", "worked out", "count", of=stages.name
        )
    if parts_of(scheme, Formula):  # it may be a licence
        for use in (*scheme.demands, *getattr(scheme, "links", ())):
            if parts_of(use, Formula):
                yield Option("used", f"Licence used by {use.name}", "worked out", of=use.name)


def as_words(
    options: Sequence[Option], form: Mapping[str, str]
) -> tuple[dict[str, list[str]], list[str], dict[str, str]]:
    """What to show in the form next time, the command's words, and any faults by field."""
    typed, words, faults = {}, [], {}
    for option in options:
        text = form.get(option.name, "").strip()
        if option is _SEED:
            text = text or str(secrets.randbelow(10**6))
        if fault := _fault(option, text):
            faults[option.name] = fault
        elif text:
            typed[option.name], word = [text], _word(option, text)
            words += [f"--{option.flag}", word] if option.flag else [word]
    return typed, words, faults


def _fault(option: Option, text: str) -> str | None:
    if not text:
        return "Fill this in." if option.required else None
    if option.choices and text not in option.choices:
        return "Choose one of the list."
    if option.kind == "count" and not re.fullmatch(r"[0-9]+|[0-9]{1,3}([, ][0-9]{3})+", text):
        return "Give a whole number."
    if option.kind == "share" and not re.fullmatch(r"0?[.,]\d+|\d\d([.,]\d+)? ?%?", text):
        return "Give a share under 100%, such as 95%."
    return None


def _word(option: Option, text: str) -> str:
    if option.kind == "count":
        text = re.sub("[, ]", "", text)
    if option.kind == "share":
        size = float(text.rstrip("% ").replace(",", "."))
        text = f"{size / 100 if size >= 1 else size:g}"
    return f"{option.of}={text}" if option.of else text
