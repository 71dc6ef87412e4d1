"""Step 1: a file of flows, what was understood of it, and a donor."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms, pointing
from hydrostoch.app.faults import in_a_form
from hydrostoch.app.fields import fields_of, inline
from hydrostoch.app.folder import ChangedOnDiskError, Draft, Folder, current_folder
from hydrostoch.app.forms import Part, Place
from hydrostoch.app.merging import merged
from hydrostoch.app.pictures import embedded
from hydrostoch.errors import HydrostochError, InputError, flag
from hydrostoch.flows.inspection import inspect_flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.fitting import DEFAULT, check_years, make_generator
from hydrostoch.io.datasets import bundled_studies, examples
from hydrostoch.io.starter import write_starter
from hydrostoch.io.study import Inflow, read_donor, read_inflow
from hydrostoch.reservoir.description.fields import KeyProblem
from hydrostoch.reservoir.description.timeline import trace_array
from hydrostoch.summary import Table

pages = Blueprint("flows", __name__)
PLACES: dict[str, Place] = {"inflow": ("inflow",), "donor": ("inflow", "donor")}
SHOWN_SITES = 6
_NOT_SAVED = "Nothing was saved: mend the marked field."
_NOT_OPTIONS = ("file", "donor", "columns")
# The other keys say how one file is read.
_OF_THE_STUDY = {"file", "donor", "days", "year_start", "gaps", "start", "end"}


@dataclass
class View:
    """One file, as the page shows it."""

    kind: str
    part: Part
    file: str | None = None
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    pointed: list[pointing.Pointed] = field(default_factory=list)
    obstacles: list[str] = field(default_factory=list)
    problem: str = ""
    text: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    pictures: dict[str, str] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)


def _part(kind: str) -> Part:
    options = [own for own in fields_of(Inflow).values() if own.key not in _NOT_OPTIONS]
    return Part(
        "How to read it", PLACES[kind], sorted(options, key=lambda f: f.key != "unit"), kind
    )


def _keys(draft: Draft, kind: str) -> dict[str, Any]:
    """Of several donors, the page shows none: the file keeps them."""
    keys = forms.value_at(draft.document.unwrap(), PLACES[kind])
    keys = {"file": keys} if isinstance(keys, str) else keys if isinstance(keys, dict) else {}
    return {name.strip().lower(): value for name, value in keys.items()}


def _view(folder: Folder, draft: Draft, kind: str) -> View:
    keys, view = _keys(draft, kind), View(kind, _part(kind))
    if "file" not in keys:
        return view
    view.file = str(keys["file"])
    with folder.working() as view.warnings:
        try:
            view.rows = pointing.first_rows(folder, keys)
            view.pointed = pointing.as_saved(Inflow(**keys).columns, view.rows)
            if kind == "inflow":
                record = read_inflow(Inflow(**keys).replace(donor=None), folder.path)
            else:
                read_donor(keys, folder.path, "m3/s")
                record = read_inflow(Inflow(**_keys(draft, "inflow")), folder.path)
            if kind == "donor" or not keys.get("donor"):
                is_river = forms.value_at(draft.document, ("reservoirs",)) is not None
                view.obstacles = _obstacles(record, is_river)
            seen = inspect_flows(record)
            said = seen.summary()
            view.text = [
                folder.relative(text) for text in said.text[: 2 if kind == "donor" else None]
            ]
            view.tables = [
                said.tables[name] for name in ("donors", "suspects") if name in said.tables
            ]
            drawn = seen.figures()
            view.pictures = {
                name: embedded(drawn[name]) for name in ("flows", "overlap") if name in drawn
            }
        except HydrostochError as error:
            view.problem = folder.relative(str(error)).removeprefix("inflow: ")
    return view


def _views(folder: Folder, draft: Draft) -> list[View]:
    own, donor = (_view(folder, draft, kind) for kind in PLACES)
    donor.warnings = [text for text in donor.warnings if text not in own.warnings]
    return [own, donor]


def _obstacles(record: FlowRecord, is_river: bool) -> list[str]:
    """What reads well here, but will stop a later step."""
    found = []
    if len(record.sites) > 1 and not is_river:
        choices = " or ".join(flag("site", site) for site in record.sites[:SHOWN_SITES])
        found.append(
            f"There are {len(record.sites)} sites, and one reservoir takes only one. Choose {choices}; "
            "or keep them all, and add nodes to the scheme."
        )
    for check in (trace_array, partial(check_years, make_generator(DEFAULT, {}))):
        try:
            check(record)
        except InputError as error:
            found.append(str(error))
    return found


def _page(
    draft: Draft,
    typed: dict[str, str],
    faults: dict[str, str],
    notice: str = "",
    theirs: dict[str, str] | None = None,
) -> str:
    folder = current_folder()
    state = [_keys(draft, "inflow"), forms.value_at(draft.document, ("reservoirs",)) is None]
    views = folder.kept("flows", state, lambda: _views(folder, draft))
    saved = forms.texts_of(draft.document, [view.part for view in views])
    return render_template(
        "flows.html",
        views=views,
        version=draft.version,
        saved=saved,
        texts=saved | typed,
        faults=faults,
        notice=notice,
        theirs=theirs or {},
        is_aside=draft.is_aside,
        first=forms.FIRST,
        roles=pointing.CHOICES,
        files=folder.files(),
        examples=() if folder.study_file.exists() else [*bundled_studies(), *examples()],
        several_donors=isinstance(forms.value_at(draft.document, PLACES["donor"]), list),
    )


@pages.get("/")
def show() -> str:
    return _page(current_folder().read(), {}, {})


@pages.post("/example")
def start_from_example() -> ResponseReturnValue:
    write_starter(current_folder().path, request.form["example"], inside=current_folder().path)
    return redirect(url_for("flows.show"))


@pages.post("/flows/<any(inflow, donor):kind>/file")
def choose_file(kind: str) -> ResponseReturnValue:
    """A new file starts afresh: the options of the last one would misread it."""
    folder, upload = current_folder(), request.files.get("upload")
    draft, name = folder.read(), request.form.get("file", "")
    if upload and upload.filename:
        name = folder.keep(upload.filename, upload.stream)
    if "remove" in request.form:
        forms.put(draft.document, PLACES[kind], None)
    elif not name:
        raise InputError("Choose a file first.")
    elif kind == "donor" and not isinstance(forms.value_at(draft.document, PLACES[kind]), dict):
        forms.put(draft.document, PLACES[kind], name)
    elif name != _keys(draft, kind).get("file"):
        forms.put(draft.document, (*PLACES[kind], "file"), name)
        for key in _keys(draft, kind).keys() - _OF_THE_STUDY:
            forms.put(draft.document, (*PLACES[kind], key), None)
    try:
        folder.save(draft, request.form["version"])
    except ChangedOnDiskError as error:
        return _page(folder.read(), {}, {}, str(error)), 409
    return redirect(url_for("flows.show", _anchor=kind))


def _set(
    folder: Folder, draft: Draft, kind: str, typed: dict[str, str], **more: Any
) -> dict[str, str]:
    """Put options of reading into the study. Returns what is wrong, by field."""
    if kind == "donor" and isinstance(forms.value_at(draft.document, PLACES[kind]), str):
        forms.put(draft.document, PLACES[kind], inline(_keys(draft, kind)))
    faults = forms.apply(folder, draft.document, [_part(kind)], typed)
    for key, value in more.items():
        forms.put(draft.document, (*PLACES[kind], key), value)
    try:
        Inflow(**_keys(draft, kind))
    except KeyProblem as error:
        name = ".".join(map(str, (*PLACES[kind], error.key.partition(".")[0])))
        faults.setdefault(name, in_a_form(error.problem))
    return faults


@pages.post("/flows/<any(inflow, donor):kind>")
def set_options(kind: str) -> ResponseReturnValue:
    folder, typed = current_folder(), forms.changes(request.form)
    draft, pointed = folder.read(), pointing.as_sent(request.form)
    columns = {}
    if pointed is not None:
        with folder.working():
            sheet = pointing.first_rows(folder, _keys(draft, kind))
        columns["columns"] = pointing.columns_option(pointed, sheet)
    if faults := _set(folder, draft, kind, typed, **columns):
        return _page(folder.read(), typed, faults, _NOT_SAVED), 422
    try:
        folder.save(draft, request.form["version"])
    except ChangedOnDiskError as error:
        draft = folder.read()
        both = merged(request.form, forms.texts_of(draft.document, [_part(kind)]))
        return _page(draft, both.typed, {}, str(error), both.theirs), 409
    return redirect(url_for("flows.show", _anchor=kind))


@pages.post("/flows/cure")
def take_cure() -> ResponseReturnValue:
    """A button in a message sets the option that the message advises."""
    folder, (name, _, text) = current_folder(), request.form["cure"].partition("=")
    kind, draft = "donor" if name.startswith("inflow.donor.") else "inflow", folder.read()
    if name.endswith((".missing", ".where")):  # these add to any that were given
        given = forms.texts_of(draft.document, [_part(kind)]).get(name)
        text = f"{given}, {text}" if given else text
    if faults := _set(folder, draft, kind, {name: text}):
        return _page(folder.read(), {name: text}, faults, _NOT_SAVED), 422
    folder.save(draft, draft.version)
    return redirect(url_for("flows.show", _anchor=kind))
