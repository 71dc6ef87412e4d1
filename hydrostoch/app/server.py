"""Serve one folder to its owner alone: on this machine, and only to whoever has the token."""

import logging
import secrets
import signal
import sys
import webbrowser
from contextlib import suppress
from pathlib import Path

from flask import Flask, Response, abort, render_template, request
from werkzeug.exceptions import HTTPException
from werkzeug.serving import make_server

from hydrostoch.app import answer_page, flows_page, scheme_page, what_if_page
from hydrostoch.app.cures import worded
from hydrostoch.app.folder import Folder
from hydrostoch.app.runs import Runs
from hydrostoch.errors import HydrostochError, InputError
from hydrostoch.files import MAX_FILE_BYTES
from hydrostoch.report.page import alike_together

ADDRESS = "127.0.0.1"
_POLICY = "default-src 'self'; img-src 'self' data:; frame-ancestors 'self'; form-action 'self'"


def create_app(path: Path, token: str) -> Flask:
    app, folder = Flask(__name__), Folder(path)
    app.config.update(FOLDER=folder, RUNS=Runs(folder), MAX_CONTENT_LENGTH=MAX_FILE_BYTES)
    app.config.update(MAX_FORM_MEMORY_SIZE=50_000_000, MAX_FORM_PARTS=100_000)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.jinja_env.globals.update(folder_name=folder.path.name, grouped=alike_together)
    app.jinja_env.globals.update(earlier_drafts=folder.earlier_drafts)
    app.jinja_env.filters["worded"] = worded
    for page in (flows_page, scheme_page, answer_page, what_if_page):
        app.register_blueprint(page.pages)
    _guard(app, token)

    @app.errorhandler(HydrostochError)
    def refused(error: HydrostochError) -> tuple[str, int]:
        return render_template("refused.html", problem=folder.relative(str(error))), 400

    @app.errorhandler(413)
    def too_large(_: HTTPException) -> tuple[str, int]:
        problem = f"That is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split the file by site."
        return render_template("refused.html", problem=problem), 413

    return app


def _guard(app: Flask, token: str) -> None:
    def is_token(text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(errors="replace"), token.encode())

    def cookie() -> str:  # cookies are not kept apart by port
        return f"hydrostoch-{request.environ['SERVER_PORT']}"

    @app.before_request
    def only_the_owner() -> None:
        own, headers = f"{ADDRESS}:{request.environ['SERVER_PORT']}", request.headers
        if headers.get("Host") != own or headers.get("Origin", f"http://{own}") != f"http://{own}":
            abort(403, "Open the address that the command printed.")
        # The cookie also comes with what another page of this machine asks for.
        from_here = headers.get("Sec-Fetch-Site", "none") in ("none", "same-origin")
        from_here &= headers.get("Referer", f"http://{own}/").startswith(f"http://{own}/")
        if not (
            is_token(request.args.get("token"))
            or (from_here and is_token(request.cookies.get(cookie())))
        ):
            abort(403, "Open the whole address that the command printed, with its token.")

    @app.after_request
    def with_safeguards(response: Response) -> Response:
        if response.status_code != 403 and is_token(request.args.get("token")):
            response.set_cookie(cookie(), token, httponly=True, samesite="Strict")
        response.headers.setdefault("Content-Security-Policy", _POLICY)
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cache-Control"] = "no-store"
        return response


def serve(path: Path, open_browser: bool) -> None:
    """On a free port, until the process is stopped."""
    path = path.expanduser()
    if path.is_file() and path.name != "study.toml":
        raise InputError(f"{path} is a file. Name a folder: its study is its study.toml.")
    path = path.parent if path.is_file() else path
    path.mkdir(parents=True, exist_ok=True)
    token = secrets.token_urlsafe(24)
    app = create_app(path, token)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server(ADDRESS, 0, app, threaded=True)
    address = f"http://{ADDRESS}:{server.server_port}/?token={token}"
    print(address, flush=True)
    print(f"Serving {path} at that address. Press Ctrl+C to stop.", file=sys.stderr)
    # Windows sends SIGBREAK, or kills with no signal. Then each run ends when it next reports to us.
    for name in {"SIGTERM", "SIGBREAK"} & set(signal.Signals.__members__):
        signal.signal(signal.Signals[name], lambda *_: sys.exit(0))
    if open_browser:
        webbrowser.open(address)
    try:
        with suppress(KeyboardInterrupt):
            server.serve_forever()
    finally:
        app.config["RUNS"].stop_all()
