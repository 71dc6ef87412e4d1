"""Step 4: try some changes on the futures of the last reliability study."""

from contextlib import suppress
from functools import partial

import tomlkit
from flask import Blueprint, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from tomlkit import TOMLDocument

from hydrostoch.app import comparing, forms
from hydrostoch.app.answer_page import current_runs, outcome
from hydrostoch.app.changing import changed, is_change
from hydrostoch.app.curves import extended, tables_of
from hydrostoch.app.faults import bad_values, first_fault
from hydrostoch.app.folder import Draft, current_folder
from hydrostoch.app.pictures import embedded
from hydrostoch.errors import InputError
from hydrostoch.io.study import Study
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import System

pages = Blueprint("what_if", __name__)
Changes = list[tuple[str, str]]  # each field, with what was typed for it
_NOT_TRIED = ("", "forecast")  # these parts do not bear on the promise


def _page(changes: Changes | None = None, faults: dict[str, str] | None = None) -> str:
    folder, runs = current_folder(), current_runs()
    draft, tried = folder.read(), runs.latest("what-if")
    base, parts = runs.latest("reliability", done=True), forms.parts_of(draft.document)
    tried = tried if tried and base and tried.base == base.name else None
    before, after, figure = runs.summary(base), runs.summary(tried), None
    if before and after:
        with folder.working():
            figure = embedded(partial(comparing.draw_both, before, after))
    saved, typed = forms.texts_of(draft.document, parts), tried.typed if tried else {}
    changes = changes or list(zip(typed.get("key", ()), typed.get("value", ()), strict=True))
    study = first_fault(folder, draft.document)[0]
    first = next((name for name in saved if name.endswith("full_storage") and saved[name]), "")
    return render_template(
        "what_if.html",
        parts=[
            (top, own) for top in parts if top.id not in _NOT_TRIED for own in (top, *top.parts)
        ],
        saved=saved,
        tables=tables_of(study.reservoir) if study else {},
        changes=changes or [(first, saved.get(first, ""))],
        faults=faults or {},
        version=draft.version,
        is_aside=draft.is_aside,
        base=outcome(base),
        tried=outcome(tried),
        notes=typed.get("notes", ()),
        differences=list(comparing.differences(base.study, tried.study)) if base and tried else [],
        figures=list(comparing.figures(before, after)) if before and after else [],
        figure=figure,
    )


@pages.get("/what-if")
def show() -> str:
    return _page()


def _pool(study: Study, name: str) -> Reservoir:
    """That of a field such as "reservoirs.2.full_storage"."""
    scheme = study.reservoir
    return scheme.nodes[int(name.split(".")[1])].reservoir if isinstance(scheme, System) else scheme


def _new_text(study: Study, document: TOMLDocument, name: str, text: str) -> str:
    """What a change such as "+20%" makes of the field."""
    fields = {
        part.name(own): (part, own) for part, own in forms.every_field(forms.parts_of(document))
    }
    if name not in fields:
        raise InputError("the study no longer has this.")
    part, own = fields[name]
    value = forms.value_at(document.unwrap(), (*part.place, own.key))
    if not is_change(text) or text == own.text(value):  # the present value may be under zero
        return text.removeprefix("=").strip()
    if value is None:
        raise InputError("the study has no value here to change. Type the new one whole.")
    if own.key in ("full_storage", "dead_storage") and text.endswith("%"):
        pool = _pool(study, name)  # the value may be a level, of which a percentage means nothing
        value = pool.stored(pool.full if own.key == "full_storage" else pool.dead)
    return own.text(changed(value, text))


def _longer_curves(study: Study, typed: dict[str, str]) -> dict[str, str]:
    """For each storage that would now lie beyond its curve, unless that is changed too."""
    found = {}
    for name in (name for name in typed if name.endswith(".full_storage")):
        curve, field = _pool(study, name).curve, name.replace("full_storage", "curve")
        with suppress(InputError):  # a faulty storage is marked later
            if curve and field not in typed and (table := extended(curve, typed[name])):
                found[field] = table
    return found


@pages.post("/what-if")
def try_changes() -> ResponseReturnValue:
    """They go into a study file of its own, which is run as the last study was."""
    folder, base = current_folder(), current_runs().latest("reliability", done=True)
    draft, keys = folder.read(), request.form.getlist("key")
    texts = [text.replace("\r\n", "\n").strip() for text in request.form.getlist("value")]
    changes = [(name, text) for name, text in zip(keys, texts, strict=False) if name]
    if base is None or draft.is_aside:
        raise InputError("Finish the scheme, and run the reliability study first.")
    study, typed, faults = folder.study(draft.document), {}, {}
    for name, text in changes:
        try:
            if name in typed:
                raise InputError("this is changed twice. Keep one.")
            typed[name] = _new_text(study, draft.document, name, text)
        except InputError as error:
            faults[name] = str(error)
    curves = _longer_curves(study, typed)
    if faults := faults or bad_values(folder, draft.document, typed | curves):
        return _page(changes, faults), 422
    parts = forms.parts_of(draft.document)
    forms.apply(folder, draft.document, parts, typed | curves)
    if faults := first_fault(folder, draft.document)[1]:
        return _page(changes, faults), 422
    options = dict(zip(base.words[2::2], base.words[3::2], strict=True))
    if "operation.standard" in typed:
        options.pop("--standard", None)  # it would win over the study's
    text, labels = tomlkit.dumps(draft.document), forms.labels_of(parts)
    shown = {"key": [name for name, _ in changes], "value": [own for _, own in changes]}
    shown["version"] = [draft.version]
    shown["notes"] = [
        f"{labels[name]}: it ended under the new storage, and was carried straight on from its last "
        "two rows. If you have a survey of the higher levels, change the curve too."
        for name in curves
    ]
    words = [folder.aside("what-if.toml", text), *(w for pair in options.items() for w in pair)]
    current_runs().start("what-if", words, text, shown, base.name)
    return redirect(url_for("what_if.show"))


@pages.post("/what-if/keep")
def keep_changes() -> ResponseReturnValue:
    folder, tried = current_folder(), current_runs().latest("what-if")
    # A comment may have been added since, which the study that was tried lacks.
    if tried is None or tried.typed.get("version") != [folder.read().version]:
        raise InputError("The study has changed since this was tried, so it is left as it is.")
    folder.save(Draft(tomlkit.parse(tried.study), ""), request.form["version"])
    return redirect(url_for("scheme.show"))
