"""Step 2: the reservoir, its plant and its demands, or a river of them."""

from contextlib import suppress
from functools import partial

from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms
from hydrostoch.app.folder import ChangedOnDiskError, Draft, Folder, current_folder
from hydrostoch.app.pictures import embedded
from hydrostoch.errors import HydrostochError, InputError
from hydrostoch.io.study import Inflow, Study, read_inflow
from hydrostoch.reservoir.analysis.simulating.river_map import is_worth_drawing, network_diagram
from hydrostoch.reservoir.description.fields import KeyProblem
from hydrostoch.reservoir.description.system import inflow_weights

pages = Blueprint("scheme", __name__)


def _in_a_form(problem: str) -> str:
    return "fill this in." if "is missing. Add it" in problem else problem.replace("_at:", " at:")


def checked(folder: Folder, draft: Draft) -> tuple[Study | None, dict[str, str]]:
    """The study, or its first fault by field. A fault of no field is under ""."""
    try:
        study = folder.study(draft.document)
        inflow_weights(study.reservoir, study.record.sites)
    except KeyProblem as error:
        key = "reservoir.full_storage" if error.key == "reservoir" else error.key
        name = forms.field_at_fault(key, forms.parts_of(draft.document))
        if error.key == "inflow" and "missing" in error.problem:
            return None, {"": "There are no flows yet. Choose a file on the first page."}
        return None, {
            name or "": folder.relative(_in_a_form(error.problem) if name else str(error))
        }
    except HydrostochError as error:
        return None, {"": folder.relative(str(error))}
    return study, {}


def _sites(folder: Folder, draft: Draft) -> tuple[str, ...]:
    keys = forms.value_at(draft.document.unwrap(), ("inflow",))
    with folder.working(), suppress(HydrostochError, TypeError):
        return read_inflow(Inflow(**keys).replace(donor=None), folder.path).sites
    return ()


def _page(draft: Draft, typed: dict[str, str], faults: dict[str, str], notice: str = "") -> str:
    folder, parts = current_folder(), forms.parts_of(draft.document)
    study, own_faults = checked(folder, draft)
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
        faults=faults or own_faults,
        notice=notice,
        first=forms.FIRST,
        ready=study is not None and not typed,
        diagram=diagram,
        warnings=study.reservoir.warnings() if study else (),
        sites=study.record.sites if study else _sites(folder, draft),
        opened=request.args.get("open"),
    )


@pages.get("/scheme")
def show() -> str:
    return _page(current_folder().read(), {}, {})


@pages.post("/scheme")
def save() -> ResponseReturnValue:
    """A bad value is not saved. A study that is only unfinished is."""
    folder, typed = current_folder(), forms.changes(request.form)
    draft, opened = folder.read(), None
    if draft.version != request.form["version"]:
        kept = forms.realigned(typed, request.form, draft.document)
        return _page(draft, kept, {}, str(ChangedOnDiskError())), 409
    faults = forms.apply(folder, draft.document, forms.parts_of(draft.document), typed)
    if not faults and typed:
        faults = {name: text for name, text in checked(folder, draft)[1].items() if name in typed}
    if faults:
        return _page(folder.read(), typed, faults, "Nothing was saved: mend the marked field."), 422
    if section := request.form.get("add"):
        if section not in ("reservoirs", "demands", "stages", "links"):
            raise InputError(f"A study has no list of {section}.")
        site = next(iter(_sites(folder, draft)), None)
        opened = ".".join(map(str, forms.add_row(draft.document, section, site)))
    for part in forms.parts_of(draft.document):
        if part.listed and part.id == request.form.get("remove"):
            forms.remove_row(draft.document, part.place)
    folder.save(draft, request.form["version"])
    if "then" in request.form and checked(folder, draft)[0]:
        return redirect(url_for("answer.show"))
    return redirect(url_for("scheme.show", open=opened, _anchor=opened))
