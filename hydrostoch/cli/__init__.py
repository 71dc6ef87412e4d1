"""The command `hydrostoch`: parse arguments, call the library, print.

A verb is a function in one of the files `*_verbs.py`, and its docstring is its help. Its parameters are
single options (`options`), or groups of them that arrive as one object (`inputs`, `output`). Verbs
import the library inside their bodies, so that help needs none of it.
"""

import atexit
import errno
import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from hydrostoch.cli import flow_verbs, other_verbs, planning_verbs, policy_verbs, study_verbs
from hydrostoch.cli.groups import expanded
from hydrostoch.cli.output import show_warning
from hydrostoch.errors import HydrostochError, HydrostochWarning
from hydrostoch.version import __version__

# Each collection of garbage walks through all that Numba and pandas hold, so make them rare.
OBJECTS_BETWEEN_COLLECTIONS = 700_000

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for module in (study_verbs, planning_verbs, policy_verbs, flow_verbs, other_verbs):
    for verb in module.VERBS:
        app.command()(expanded(verb))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"hydrostoch {__version__}")
        raise typer.Exit


@app.callback()
def _hydrostoch(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """How much power or water can a reservoir promise, and how surely?

    Start with: hydrostoch reliability rihand
    """


def main() -> None:
    """Run the command. Bad input and a full disk give one message, and the exit status 2."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or the last collection would free everything, piece by piece
    warnings.showwarning = show_warning
    warnings.simplefilter("always", HydrostochWarning)
    for stream in (sys.stdout, sys.stderr):  # a site's name may not fit a Windows console
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        try:
            app(prog_name="hydrostoch")
        finally:
            sys.stdout.flush()
    except HydrostochError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print("Error: out of memory. Ask for fewer sites, traces or years.", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _drop_output()
    except OSError as error:  # such as a full disk under standard output, or under a cache
        cure = "Free some space" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Mend that"
        place = error.filename or "The output"
        print(f"Error: {place}: {error.strerror or error}. {cure}, and run again.", file=sys.stderr)
        _drop_output()
        sys.exit(2)


def _drop_output() -> None:
    """Python would try again, as it exits, to write what is left."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
