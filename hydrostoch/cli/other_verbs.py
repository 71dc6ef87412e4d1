"""Verbs that need no input of the user's."""

import json
from pathlib import Path
from typing import Annotated

import typer

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.output import Output


def init(
    folder: Annotated[
        Path | None, typer.Argument(metavar="[FOLDER]", help="Where to write; by default, here.")
    ] = None,
    out: Annotated[Path | None, o.option("--out", "The same as FOLDER.", "PATH")] = None,
    example: Annotated[
        str | None,
        o.option(
            "--example",
            "Start from run-of-river, water-supply, three-dams, valley, pumped-store, snowmelt "
            "or new-site, which are invented, or from a bundled study such as rihand.",
            "NAME",
        ),
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Write a commented study to edit, with the files that it runs on.

    Example: hydrostoch init my-dam
    """
    from hydrostoch.io.starter import write_starter

    if folder and out:
        raise hs.InputError("Give FOLDER or --out, not both.")
    written = [str(path) for path in write_starter(folder or out or Path(), example)]
    if as_json:
        print(json.dumps({"files": written}))
    else:
        print(f"Wrote {', '.join(written)}.")
        print(f"Put your own figures in, then run: hydrostoch reliability {written[0]}")


def reproduce(
    output: Output,
    case: Annotated[
        str | None, typer.Argument(metavar="[CASE]", help="By default, all are checked and listed.")
    ] = None,
) -> None:
    """Recompute a published table, beside the printed values.

    It opens with what is and is not reproduced. It exits 1 if a check is out of tolerance.

    Example: hydrostoch reproduce table-2-5
    """
    from hydrostoch.published.cases import reproduce_all

    result = hs.reproduce(case) if case else reproduce_all()
    output.deliver(result)
    raise typer.Exit(0 if result.passed else 1)


def app(
    folder: Annotated[
        Path, typer.Argument(metavar="[FOLDER]", help="The study's folder; by default, here.")
    ] = Path(),
    no_browser: Annotated[bool, o.option("--no-browser", "Only print the address.")] = False,
) -> None:
    """Open a folder's study in the browser, or start one.

    Example: hydrostoch app my-dam
    """
    from hydrostoch.errors import import_extra

    import_extra("flask", "app")
    from hydrostoch.app.server import serve

    serve(folder, open_browser=not no_browser)


VERBS = (app, init, reproduce)
