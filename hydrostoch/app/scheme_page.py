"""Step 2: the reservoir, its plant and its demands, or a river of them."""

import threading
from contextlib import suppress
from functools import partial

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms
from hydrostoch.app.faults import bad_values, every_fault, first_fault
from hydrostoch.app.folder import Draft, Folder, current_folder
from hydrostoch.app.merging import merged
from hydrostoch.app.pictures import embedded
from hydrostoch.errors import HydrostochError, InputError
from hydrostoch.io.study import Inflow, read_inflow
from hydrostoch.reservoir.analysis.simulating.river_map import is_worth_drawing, network_diagram

pages = Blueprint("scheme", __name__)
_ONE_AT_A_TIME = threading.Lock()


def _sites(folder: Folder, draft: Draft) -> tuple[str, ...]:
    keys = forms.value_at(draft.document.unwrap(), ("inflow",))
    with folder.working(), suppress(HydrostochError, TypeError):
        return read_inflow(Inflow(**keys).replace(donor=None), folder.path).sites
    return ()


def _page(
    draft: Draft,
    typed: dict[str, str],
    faults: dict[str, str],
    notice: str = "",
    theirs: dict[str, str] | None = None,
) -> str:
    folder, parts = current_folder(), forms.parts_of(draft.document)
    study, _ = first_fault(folder, draft.document)
    faults = faults or ({} if study else every_fault(folder, draft.document))
    diagram, saved = None, forms.texts_of(draft.document, parts)
    if study and is_worth_drawing(study.reservoir):
        with folder.working():
            diagram = embedded(partial(network_diagram, study.reservoir))
    return render_template(
        "scheme.html",
        parts=parts,
        version=draft.version,
        saved=saved,
        texts=saved | typed,
        faults=faults,
        theirs=theirs or {},
        is_aside=draft.is_aside,
        notice=notice,
        first=forms.FIRST,
        ready=study is not None and not typed,
        diagram=diagram,
        warnings=study.reservoir.warnings() if study else (),
        sites=study.record.sites if study else _sites(folder, draft),
        opened={
            request.args.get("open"),
            *(".".join(name.split(".")[:2]) for name in typed | faults),
        },
    )


@pages.get("/scheme")
def show() -> str:
    return _page(current_folder().read(), {}, {})


@pages.post("/scheme")
def save() -> ResponseReturnValue:
    with _ONE_AT_A_TIME:
        return _save()


def _save() -> ResponseReturnValue:
    """A bad value is not saved. A study that is only unfinished is, as a draft."""
    folder, typed = current_folder(), forms.changes(request.form)
    draft, opened = folder.read(), None
    parts = forms.parts_of(draft.document)
    if draft.version != request.form["version"]:
        both = merged(request.form, forms.texts_of(draft.document, parts))
        if folder.last_saved == (request.form, draft.version):  # by a double click
            return _after_saving(draft, None)
        return _page(draft, both.typed, {}, both.notice, both.theirs), 409
    if faults := bad_values(folder, draft.document, typed):
        return _page(draft, typed, faults, "Nothing was saved: mend the marked field."), 422
    forms.apply(folder, draft.document, parts, typed)
    if section := request.form.get("add"):
        if section not in ("reservoirs", "demands", "stages", "links"):
            raise InputError(f"A study has no list of {section}.")
        site = next(iter(_sites(folder, draft)), None)
        opened = ".".join(map(str, forms.add_row(draft.document, section, site)))
    for part in forms.parts_of(draft.document):
        if part.listed and part.id == request.form.get("remove"):
            forms.remove_row(draft.document, part.place)
    folder.save(draft, request.form["version"])
    folder.last_saved = request.form, folder.read().version
    return _after_saving(draft, opened)


def _after_saving(draft: Draft, opened: str | None) -> ResponseReturnValue:
    if "then" in request.form and first_fault(current_folder(), draft.document)[0]:
        return redirect(url_for("answer.show"))
    return redirect(url_for("scheme.show", open=opened, _anchor=opened))


@pages.post("/scheme/draft")
def discard_draft() -> ResponseReturnValue:
    current_folder().discard_draft()
    return redirect(url_for("scheme.show"))
