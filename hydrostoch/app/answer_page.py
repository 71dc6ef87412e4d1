"""The pages that run a verb of the command, and show its answer."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from flask import (
    Blueprint,
    Response,
    abort,
    jsonify,
    redirect,
    render_template,
    request,
    send_file,
    url_for,
)
from flask.typing import ResponseReturnValue

from hydrostoch.app import forms, verbs
from hydrostoch.app.faults import FLOWS, NO_FLOWS, first_fault
from hydrostoch.app.folder import STUDY, Draft, current, current_folder
from hydrostoch.app.runs import CommandRun, Runs
from hydrostoch.app.verbs import VERBS, Option
from hydrostoch.errors import InputError
from hydrostoch.files import confined, reading
from hydrostoch.io.study import has_scheme

pages = Blueprint("answer", __name__)
PAGES = {  # the verbs on each
    "answer": ("simulate", "reliability"),
    "outlook": ("outlook",),
    "generate": ("generate",),
    "forecast": ("forecast",),
    "published": ("reproduce",),
}
_OF_THE_FLOWS = ("format", "name", "inflow", "forecast")
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)


def current_runs() -> Runs:
    runs: Runs = current("RUNS")
    return runs


def outcome(run: CommandRun | None) -> dict[str, Any]:
    """What a page shows of a run."""
    runs = current_runs()
    if run is None:
        return {"run": None}
    files = sorted(path.name for path in runs.path(run.name).glob("[!.]*.*"))
    figures = (f"{name}.png" for name in VERBS[run.words[0]].figures)
    return {
        "run": run,
        "summary": runs.summary(run),
        "files": files,
        "figure": next((name for name in figures if name in files), None),
        "stale": run.fingerprint != runs.fingerprint(run.words[0]),
    }


def _page_of(kind: str) -> str:
    page = next((page for page, kinds in PAGES.items() if kind in kinds), None)
    return url_for("answer.show", page=page) if page else url_for("what_if.show")


def _options(kind: str, draft: Draft) -> list[Option]:
    folder, study = current_folder(), None
    if VERBS[kind].needs == "scheme":
        study = first_fault(folder, draft.document)[0]
    return verbs.options_of(kind, study, folder.sites(draft.document))


def _hindrance(kind: str, draft: Draft) -> dict[str, str]:
    """Why this verb cannot be run yet."""
    if VERBS[kind].needs == "scheme":
        return first_fault(current_folder(), draft.document)[1]
    has_flows = forms.value_at(draft.document, ("inflow",)) is not None
    return {FLOWS: NO_FLOWS} if VERBS[kind].needs and not has_flows else {}


def _page(page: str, sent: Mapping[str, Any] | None = None, faults: Mapping[str, str] = {}) -> str:
    draft, runs, sections = current_folder().read(), current_runs(), []
    hindrance = _hindrance(PAGES[page][0], draft)
    for kind in () if hindrance else PAGES[page]:
        last = runs.latest(kind)
        ended = last and last.state in ("stopped", "failed")
        sections.append(
            {
                "kind": kind,
                "verb": VERBS[kind],
                "options": _options(kind, draft),
                "typed": sent or (last.typed if last else {}),
                "shown": outcome(last),
                "earlier": outcome(runs.latest(kind, done=True) if ended else None),
            }
        )
    return render_template(
        "answer.html",
        page=page,
        sections=sections,
        hindrance=hindrance,
        faults=faults,
        is_aside=draft.is_aside,
    )


@pages.get(f"/<any({', '.join(PAGES)}):page>")
def show(page: str) -> str:
    return _page(page)


def _study_to_run(kind: str, draft: Draft, of_one_site: bool) -> list[str]:
    """While the scheme is unfinished, or has other sites, the flows are a study of their own."""
    folder, needs = current_folder(), VERBS[kind].needs
    if needs == "scheme" and draft.is_aside:
        raise InputError("The study has an unfinished draft. Finish it, or discard it.")
    hinders = has_scheme(draft.document) and (of_one_site or not folder.is_sound(draft.document))
    if needs == "flows" and (draft.is_aside or hinders):
        keys = {k: v for k, v in draft.document.unwrap().items() if k.lower() in _OF_THE_FLOWS}
        return [folder.aside("flows-only.toml", tomlkit.dumps(keys))]
    return [STUDY] if needs else []


@pages.post(f"/run/<any({', '.join(VERBS)}):kind>")
def start(kind: str) -> ResponseReturnValue:
    draft, sent = current_folder().read(), request.form.to_dict(flat=False)
    typed, words, faults = verbs.as_words(_options(kind, draft), request.form)
    if faults:
        return _page(next(page for page in PAGES if kind in PAGES[page]), sent, faults), 422
    study = _study_to_run(kind, draft, "site" in typed)
    current_runs().start(kind, [*study, *words], tomlkit.dumps(draft.document), typed)
    return redirect(f"{_page_of(kind)}#{kind}")


@pages.post("/stop/<name>")
def stop(name: str) -> ResponseReturnValue:
    current_runs().stop(current_runs().get(name))
    return redirect(_page_of(name.rpartition("-")[0]))


@pages.get("/progress/<name>")
def progress(name: str) -> Response:
    run = current_runs().get(name) or abort(404)
    return jsonify(state=run.state, stage=run.stage, share=run.share, headline=run.headline)


@pages.get("/results/<name>/<file>")
def result(name: str, file: str) -> Response:
    """Only a report is shown, and it may run no script. All else is a download."""
    in_page = file == "report.html" and "download" not in request.args
    with confined(current_folder().path), reading(current_runs().path(name) / file) as path:
        response = send_file(path, as_attachment=not in_page, download_name=f"{name}-{path.name}")
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response
