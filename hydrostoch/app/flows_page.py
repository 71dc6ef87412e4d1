"""Step 1: a file of flows, what was understood of it, and a donor."""

import re
from dataclasses import dataclass, field
from typing import Any

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms
from hydrostoch.app.fields import fields_of, inline
from hydrostoch.app.folder import ChangedOnDiskError, Draft, Folder, current_folder
from hydrostoch.app.forms import Part, Place
from hydrostoch.app.merging import merged
from hydrostoch.app.pictures import embedded
from hydrostoch.errors import HydrostochError, InputError
from hydrostoch.files import read_bytes
from hydrostoch.flows.inspection import inspect_flows
from hydrostoch.io.datasets import bundled_studies, examples
from hydrostoch.io.named_files import beside
from hydrostoch.io.opening import sheets_of
from hydrostoch.io.starter import write_starter
from hydrostoch.io.study import Inflow, read_donor, read_inflow
from hydrostoch.io.tables.headings import name_and_unit
from hydrostoch.io.tables.numbers import as_typed, is_number
from hydrostoch.io.tables.selecting import ROLES
from hydrostoch.summary import Table

pages = Blueprint("flows", __name__)
PLACES: dict[str, Place] = {"inflow": ("inflow",), "donor": ("inflow", "donor")}
SHOWN_ROWS, SHOWN_COLUMNS = 10, 40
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
    roles: list[str] = field(default_factory=list)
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


def _first_rows(folder: Folder, keys: dict[str, Any]) -> list[tuple[int, list[str]]]:
    """As the file has them. Of a workbook, those of the chosen or the longest sheet."""
    options = Inflow(**{key: keys[key] for key in ("file", "sheet", "encoding") if key in keys})
    sheets = sheets_of(read_bytes(beside(folder.path, options.file)), options.file, options)
    sheet = max(sheets, key=lambda each: len(each.rows))
    data = next((at for at, cells in enumerate(sheet.rows) if any(map(is_number, cells[1:]))), 0)
    shown = range(max(data - 4, 0), min(data + SHOWN_ROWS - 4, len(sheet.rows)))
    rows = [[as_typed(cell) for cell in sheet.rows[at][:SHOWN_COLUMNS]] for at in shown]
    width = max(map(len, rows), default=0)
    return [
        (sheet.lines[at], row + [""] * (width - len(row)))
        for at, row in zip(shown, rows, strict=True)
    ]


def _view(folder: Folder, draft: Draft, kind: str) -> View:
    keys, view = _keys(draft, kind), View(kind, _part(kind))
    if "file" not in keys:
        return view
    view.file = str(keys["file"])
    with folder.working() as view.warnings:
        try:
            view.rows = _first_rows(folder, keys)
            view.roles = [
                name if name in ("-", *ROLES) else "flow" for name in Inflow(**keys).columns
            ]
            if kind == "inflow":
                record = read_inflow(Inflow(**keys).replace(donor=None), folder.path)
            else:
                read_donor(keys, folder.path, "m3/s")
                record = read_inflow(Inflow(**_keys(draft, "inflow")), folder.path)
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
            view.problem = _by_labels(folder.relative(str(error)).removeprefix("inflow: "))
    view.warnings = list(map(_by_labels, view.warnings))
    return view


def _views(folder: Folder, draft: Draft) -> list[View]:
    own, donor = (_view(folder, draft, kind) for kind in PLACES)
    donor.warnings = [text for text in donor.warnings if text not in own.warnings]
    return [own, donor]


def _by_labels(message: str) -> str:
    """Advice for the command line, in the words of this page's fields."""
    flag = r'--([\w-]+) \S.*? \(\w+ = "?(.*?)"? in Python or a study\)'
    return re.sub(flag, lambda m: f'"{m[2]}" for {m[1].replace("-", " ").capitalize()}', message)


def _page(
    draft: Draft,
    typed: dict[str, str],
    faults: dict[str, str],
    notice: str = "",
    theirs: dict[str, str] | None = None,
) -> str:
    folder = current_folder()
    views = folder.kept("flows", _keys(draft, "inflow"), lambda: _views(folder, draft))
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
        roles=("flow", *ROLES),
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


@pages.post("/flows/<any(inflow, donor):kind>")
def set_options(kind: str) -> ResponseReturnValue:
    folder, typed = current_folder(), forms.changes(request.form)
    draft = folder.read()
    keys, roles = _keys(draft, kind), request.form.getlist("role")
    if kind == "donor" and isinstance(forms.value_at(draft.document, PLACES[kind]), str):
        forms.put(draft.document, PLACES[kind], inline(keys))
    faults = forms.apply(folder, draft.document, [_part(kind)], typed)
    if ",".join(roles) != request.form.get("roles", ""):
        with folder.working():
            columns = _columns(roles, _first_rows(folder, keys)) if any(roles) else None
        forms.put(draft.document, (*PLACES[kind], "columns"), columns)
    try:
        Inflow(**_keys(draft, kind))
    except InputError as error:
        key = getattr(error, "key", "").partition(".")[0]
        faults.setdefault(
            ".".join(map(str, (*PLACES[kind], key))), getattr(error, "problem", str(error))
        )
    if faults:
        return _page(folder.read(), typed, faults, "Nothing was saved: mend the marked field."), 422
    try:
        folder.save(draft, request.form["version"])
    except ChangedOnDiskError as error:
        draft = folder.read()
        both = merged(request.form, forms.texts_of(draft.document, [_part(kind)]))
        return _page(draft, both.typed, {}, str(error), both.theirs), 409
    return redirect(url_for("flows.show", _anchor=kind))


def _columns(roles: list[str], rows: list[tuple[int, list[str]]]) -> str:
    """The option `columns`. Where there are several flows, each is named by its heading."""
    names = [role or "-" for role in roles]
    for at in (at for at, role in enumerate(roles) if role == "flow" and roles.count("flow") > 1):
        words = [name_and_unit(cells[at])[0] for _, cells in rows if not is_number(cells[at])]
        name = re.sub(r"[,\[\]()]", " ", next(filter(None, reversed(words)), "")).strip()
        names[at] = (
            name if name and name.lower() not in ROLES and name not in names else f"flow {at + 1}"
        )
    return ",".join(names)
