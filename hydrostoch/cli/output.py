"""Results go to standard output; progress and warnings to standard error."""

import dataclasses
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.groups import Built
from hydrostoch.cli.meter import make_way
from hydrostoch.errors import LongRunWarning
from hydrostoch.files import command_line, encodable, locked
from hydrostoch.progress import report

if TYPE_CHECKING:
    from hydrostoch.summary import Result, Summary

_warned: list[str] = []


def show_warning(message: object, *_where: object, **_more: object) -> None:
    """Print each warning once, and keep it for the report. It stands in for `warnings.showwarning`."""
    if str(message) not in _warned:
        if not isinstance(message, LongRunWarning):
            _warned.append(str(message))
        print(f"Warning: {message}", file=sys.stderr)


def _without_folders(word: str) -> str:
    """A report may go to a client, who should not see where on this computer its files were kept."""
    flag, equals, text = word.rpartition("=") if word.startswith("--") else ("", "", word)
    path = Path(text)
    if not (path.is_absolute() or ".." in path.parts):
        return word
    with suppress(OSError):
        if (path / "study.toml").is_file():
            text = "study.toml"
        elif path.parent.is_dir():
            text = path.name
    return f"{flag}{equals}{text}"


def _command(seed: int | None) -> str:
    """The words that repeat this run, with the seed that it drew."""
    words = [
        "hydrostoch",
        *(_without_folders(word) for word in sys.argv[1:] if word != "--overwrite"),
    ]
    if seed is not None and not any(word.startswith(("--seed", "--ensemble")) for word in words):
        words += ["--seed", str(seed)]
    return command_line(words)


@dataclasses.dataclass(frozen=True)
class _OutputOptions:
    context: typer.Context
    out: o.Out = None
    overwrite: o.Overwrite = False
    as_json: o.Json = False

    def __post_init__(self) -> None:
        self.check()
        if self.out:
            self.context.with_resource(locked(self.out))

    def check(self) -> None:
        """Refuse a bad --out before any work, and again once the inputs are known."""
        if self.out:
            from hydrostoch.report.folders import names_of_verb
            from hydrostoch.report.saving import check_destination

            verb = self.context.info_name or ""
            names = names_of_verb(verb, self.out.expanduser())
            check_destination(self.out, names, verb == "generate", self.overwrite)

    def checkpoint(self) -> Path | None:
        """Where a long run keeps its progress: in the output folder, or beside the output file."""
        self.check()
        if self.out is None:
            return None
        from hydrostoch.report.saving import SUFFIXES

        if self.out.suffix.lower() in SUFFIXES:
            return self.out.with_name(f"{self.out.name}.checkpoint")
        return self.out / "checkpoint"

    def deliver(
        self, result: "Result", study: "hs.Study | None" = None, compare: bool = True
    ) -> None:
        """Print a result, and then write it where --out says: a report may take much longer."""
        self.check()
        report("Summing up")
        summary = result.summary()
        title = f"{study.name}: {summary.title}" if study else summary.title
        cautions = list(dict.fromkeys([*summary.warnings, *_warned]))
        summary = dataclasses.replace(summary, title=encodable(title), warnings=cautions)
        make_way(summary.text[0] if summary.text else "")
        try:
            if self.as_json:
                print(json.dumps(summary.to_dict(), indent=1), flush=True)
            else:
                print(dataclasses.replace(summary, warnings=()), flush=True)
            for warning in cautions:
                show_warning(warning)
        except OSError:  # a reader that has seen enough, such as `head`, must not cost the files
            self._write(result, summary, study, compare)
            raise
        self._write(result, summary, study, compare)

    def _write(
        self, result: "Result", summary: "Summary", study: "hs.Study | None", compare: bool
    ) -> None:
        if not self.out:
            return
        report("Writing the results")
        hs.save(
            result,
            self.out,
            summary=summary,
            command=_command(summary.facts.get("seed")),
            compare=compare,
            study=study,
            overwrite=self.overwrite,
        )
        make_way()
        print(
            f"Wrote {self.out / 'report.html' if self.out.is_dir() else self.out}", file=sys.stderr
        )


Output = Annotated[_OutputOptions, Built(_OutputOptions)]
