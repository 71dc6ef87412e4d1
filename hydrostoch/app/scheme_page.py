"""Step 2: the reservoir, its plant and its demands, or a river of them."""

import threading
from functools import partial

from flask import Blueprint, Response, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms
from hydrostoch.app.curves import curves_of, draw_curve, tables_of
from hydrostoch.app.faults import bad_values, every_fault, first_fault
from hydrostoch.app.folder import Draft, Folder, current_folder
from hydrostoch.app.merging import merged
from hydrostoch.errors import InputError
from hydrostoch.io.study_text import texts_in
from hydrostoch.report.pictures import picture
from hydrostoch.reservoir.analysis.simulating.river_map import is_worth_drawing, network_diagram
from hydrostoch.summary import Drawing

pages = Blueprint("scheme", __name__)
NEW_VALUE = "new value"  # the field for its name
_NOT_SAVED = "Nothing was saved: mend the marked field."
_ONE_AT_A_TIME = threading.Lock()


def _first_site(folder: Folder, draft: Draft) -> str | None:
    chosen = forms.value_at(draft.document.unwrap(), ("inflow", "site"))
    return next(iter([*texts_in(chosen), *folder.sites(draft.document)]), None)


@pages.get("/scheme/picture/<name>")
def show_picture(name: str) -> Response:
    """Of the river, or of a field's curve. The page need not wait for it."""
    folder = current_folder()
    with folder.working():
        scheme = folder.study(folder.read().document).reservoir
        draw: Drawing = partial(network_diagram, scheme)
        if name != "river":
            draw = partial(draw_curve, curves_of(scheme).get(name) or abort(404))
        return Response(picture(draw, ".png"), mimetype="image/png")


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
    saved = forms.texts_of(draft.document, parts)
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
        has_diagram=study and is_worth_drawing(study.reservoir),
        warnings=study.reservoir.warnings() if study else (),
        sites=folder.sites(draft.document),
        curves=tables_of(study.reservoir) if study else {},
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
        return _page(draft, typed, faults, _NOT_SAVED), 422
    forms.apply(folder, draft.document, parts, typed)
    if (section := request.form.get("add")) == "values":
        try:
            forms.add_value(draft.document, request.form.get(NEW_VALUE, "").strip())
        except InputError as error:
            return _page(folder.read(), typed, {NEW_VALUE: str(error)}, _NOT_SAVED), 422
        opened = "values"
    elif section:
        if section not in ("reservoirs", "demands", "stages", "links"):
            raise InputError(f"A study has no list of {section}.")
        site = _first_site(folder, draft)
        opened = ".".join(map(str, forms.add_row(draft.document, section, site)))
    for part in forms.parts_of(draft.document):
        if part.listed and part.id == request.form.get("remove"):
            forms.remove_row(draft.document, part.place)
    if (removed := request.form.get("remove", "")).startswith("values."):
        forms.put(draft.document, (*removed.split(".", 1),), None)
    folder.save(draft, request.form["version"])
    folder.last_saved = request.form, folder.read().version
    return _after_saving(draft, opened)


def _after_saving(draft: Draft, opened: str | None) -> ResponseReturnValue:
    if "then" in request.form and first_fault(current_folder(), draft.document)[0]:
        return redirect(url_for("answer.show", page="answer"))
    return redirect(url_for("scheme.show", open=opened, _anchor=opened))


@pages.post("/scheme/draft")
def discard_draft() -> ResponseReturnValue:
    current_folder().discard_draft()
    return redirect(url_for("scheme.show"))
