"""Steps 3 and 4: run the study, read its report, and try a change."""

import re
import secrets
from collections.abc import Iterator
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

from hydrostoch.app import forms
from hydrostoch.app.faults import first_fault
from hydrostoch.app.fields import inline
from hydrostoch.app.folder import STUDY, Draft, current, current_folder
from hydrostoch.app.runs import CommandRun, Runs
from hydrostoch.errors import InputError
from hydrostoch.files import confined, reading, write_text
from hydrostoch.io.study_text import toml_keys
from hydrostoch.risk.firm import known_digits
from hydrostoch.summary import number, percent, rounded_down

pages = Blueprint("answer", __name__)
OPTIONS = ("traces", "years", "seed", "reliability")
_REPORT_POLICY = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'self'"
)
COMPARED = {
    "firm_power": "The promise ({unit})",
    "firm_yield": "The promise ({unit})",
    "firm_share": "The promise, as a share of the target",
    "record_firm_power": "Firm power on the record ({unit})",
    "record_firm_yield": "Firm yield on the record ({unit})",
    "no_failure": "Futures with no failure at the target",
    "time_reliability": "Steps in which the target is met",
    "annual_reliability": "Years in which the target is met",
    "mean_energy": "Mean energy (GWh a year)",
    "pumping_energy": "Energy for pumping (GWh a year)",
}


def _runs() -> Runs:
    runs: Runs = current("RUNS")
    return runs


def _shown(run: CommandRun | None, fingerprint: str) -> dict[str, Any]:
    files = sorted(p.name for p in _runs().path(run.name).glob("[!.]*.*")) if run else []
    stale = bool(run and run.fingerprint != fingerprint)
    return {"run": run, "summary": _runs().summary(run), "files": files, "stale": stale}


@pages.get("/answer")
def show() -> str:
    folder = current_folder()
    faults, now = first_fault(folder, folder.read().document)[1], folder.fingerprint()
    shown = {
        kind: _shown(_runs().latest(kind), now)
        for kind in ("simulate", "reliability", "generate", "forecast")
    }
    last = shown["reliability"]["run"]
    if last and last.state in ("stopped", "failed"):
        shown["earlier"] = _shown(_runs().latest("reliability", done=True), now)
    options = dict(zip(last.words[2::2], last.words[3::2], strict=False)) if last else {}
    return render_template("answer.html", faults=faults, shown=shown, options=options)


@pages.post("/run/<any(simulate, reliability, generate, forecast):kind>")
def start(kind: str) -> ResponseReturnValue:
    given = {name: request.form.get(name, "").strip() for name in OPTIONS}
    given["traces"] = given["traces"].replace(",", "")
    if percentage := re.fullmatch(r"(\d\d(\.\d+)?) ?%?", given["reliability"]):
        given["reliability"] = f"{float(percentage[1]) / 100:g}"
    if kind in ("reliability", "generate"):
        given["seed"] = given["seed"] or str(secrets.randbelow(10**6))
    options = [word for name, text in given.items() if text for word in (f"--{name}", text)]
    if (draft := current_folder().read()).is_aside:
        raise InputError("The study has an unfinished draft. Finish it, or discard it.")
    _runs().start(kind, STUDY, options, tomlkit.dumps(draft.document))
    return redirect(url_for("answer.show", _anchor=kind))


@pages.post("/stop/<name>")
def stop(name: str) -> ResponseReturnValue:
    _runs().stop(_runs().get(name))
    return redirect(url_for("answer.what_if" if name.startswith("what-if") else "answer.show"))


@pages.get("/progress/<name>")
def progress(name: str) -> Response:
    run = _runs().get(name) or abort(404)
    return jsonify(state=run.state, stage=run.stage, share=run.share, headline=run.headline)


@pages.get("/results/<name>/<file>")
def result(name: str, file: str) -> Response:
    """Only a report is shown, and it may run no script. All else is a download."""
    in_page = file == "report.html" and "download" not in request.args
    with confined(current_folder().path), reading(_runs().path(name) / file) as path:
        response = send_file(path, as_attachment=not in_page, download_name=f"{name}-{path.name}")
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response


def _what_if_page(typed: dict[str, str], fault: str = "") -> str:
    folder, runs = current_folder(), _runs()
    draft, tried = folder.read(), runs.latest("what-if")
    base, parts = runs.latest("reliability", done=True), forms.parts_of(draft.document)
    tried = tried if tried and base and tried.base == base.name else None
    both = [runs.summary(base), runs.summary(tried)]
    return render_template(
        "what_if.html",
        parts=[(part, own) for part in parts[1:-1] for own in (part, *part.parts)],
        saved=forms.texts_of(draft.document, parts),
        typed=typed,
        fault=fault,
        version=draft.version,
        base=_shown(base, folder.fingerprint()),
        tried=_shown(tried, folder.fingerprint()),
        differences=list(_differences(base.study, tried.study)) if base and tried else [],
        figures=list(_figures(both[0], both[1])) if both[0] and both[1] else [],
    )


@pages.get("/what-if")
def what_if() -> str:
    key = request.args.get("key")
    return _what_if_page({key: request.args.get("value", "")} if key else {})


@pages.post("/what-if")
def try_change() -> ResponseReturnValue:
    """The change goes into a study file of its own, and is run as the last study was."""
    folder, base = current_folder(), _runs().latest("reliability", done=True)
    draft, typed = folder.read(), {request.form["key"]: request.form["value"].strip()}
    if base is None:
        raise InputError("Run the reliability study first.")
    faults = forms.apply(folder, draft.document, forms.parts_of(draft.document), typed)
    if faults := faults or first_fault(folder, draft.document)[1]:
        return _what_if_page(typed, next(iter(faults.values()))), 422
    text = tomlkit.dumps(draft.document)
    with confined(folder.path):
        write_text(path := folder.free_name("what-if.toml"), text)
    _runs().start("what-if", path.name, base.words[2:], text, base.name)
    return redirect(
        url_for("answer.what_if", key=request.form["key"], value=request.form["value"][:500])
    )


@pages.post("/what-if/keep")
def keep_change() -> ResponseReturnValue:
    folder, tried = current_folder(), _runs().latest("what-if")
    if tried is None or tried.fingerprint != folder.fingerprint():
        raise InputError("The study has changed since this was tried, so it is left as it is.")
    folder.save(Draft(tomlkit.parse(tried.study), ""), request.form["version"])
    return redirect(url_for("scheme.show"))


def _flat(value: Any, key: str = "") -> dict[str, str]:
    if isinstance(value, list) and value and all(isinstance(row, dict) for row in value):
        value = {str(row.get("name", at)): row for at, row in enumerate(value, 1)}
    if not isinstance(value, dict):
        return {key: value if isinstance(value, str) else inline(value).as_string()}
    return {
        k: v
        for name, item in value.items()
        for k, v in _flat(item, f"{key}.{name}".lstrip(".")).items()
    }


def _differences(before: str, after: str) -> Iterator[tuple[str, str, str]]:
    old, new = (_flat(toml_keys(text, STUDY)) for text in (before, after))
    for key in old | new:
        if old.get(key) != new.get(key):
            yield (
                key.replace(".", ", ").replace("_", " ").capitalize(),
                old.get(key, "-"),
                new.get(key, "-"),
            )


def _figures(before: dict[str, Any], after: dict[str, Any]) -> Iterator[tuple[str, str, str]]:
    def said(key: str, facts: dict[str, Any]) -> str:
        if facts.get(key) is None:
            return "-"
        if key.startswith("firm_"):
            own = next(
                row for row in facts["tables"]["promise_by_years"] if row["years"] == facts["years"]
            )
            value, low, high = (own[k] or 0 for k in ("value", "low", "high"))
            return rounded_down(facts[key], known_digits((value, low, high)))
        return number(facts[key], 3) if "firm" in key or "mean" in key else percent(facts[key])

    for key, label in COMPARED.items():
        if before.get(key) is not None or after.get(key) is not None:
            unit = (
                before["unit"]
                if before["unit"] == after["unit"]
                else f"{before['unit']}; {after['unit']}"
            )
            yield label.format(unit=unit), said(key, before), said(key, after)
