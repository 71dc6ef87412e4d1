"""Each run is the command itself, in a process of its own: it can be stopped, and gives the same."""

import json
import os
import re
import subprocess
import sys
import threading
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydrostoch.app.folder import Folder
from hydrostoch.app.verbs import VERBS
from hydrostoch.errors import InputError
from hydrostoch.files import (
    FOLDER_VARIABLE,
    check_inside,
    command_line,
    confined,
    read_bytes,
    write_text,
)
from hydrostoch.progress import ANSWER_MARK, LINES_VARIABLE

RESULTS = "results"
KINDS = {name: name for name in VERBS} | {"what-if": "reliability"}  # each with its verb
_NAME = re.compile(rf"({'|'.join(KINDS)})-(\d+)")


@dataclass
class CommandRun:
    """It is kept as run.json beside its report, so that a restart loses nothing."""

    name: str
    words: list[str]  # of the command, before --out
    study: str  # the text that was run
    fingerprint: str  # of the folder then
    typed: dict[str, list[str]] = field(default_factory=dict)  # its form, to be shown again
    base: str = ""  # the run that a what-if is set against
    state: str = "running"  # or done, failed or stopped
    problem: str = ""
    stage: str = "Starting"
    share: float | None = None  # of the stage that is done
    headline: str = ""  # the answer, which is known well before its report is
    process: subprocess.Popen[str] | None = field(default=None, repr=False)

    @property
    def arguments(self) -> list[str]:
        return [*self.words, "--out", f"{RESULTS}/{self.name}"]

    @property
    def command(self) -> str:
        return command_line(["hydrostoch", *self.arguments])


class Runs:
    def __init__(self, folder: Folder) -> None:
        self.folder, self.live, self.lock = folder, dict[str, CommandRun](), threading.Lock()

    def path(self, name: str) -> Path:
        if not _NAME.fullmatch(name):
            raise InputError(f'There is no run "{name}".')
        with confined(self.folder.path):
            check_inside(path := self.folder.path / RESULTS / name)
        return path

    def _numbers(self, kind: str) -> list[int]:
        found = (_NAME.fullmatch(path.name) for path in (self.folder.path / RESULTS).glob("*"))
        return sorted(int(match[2]) for match in found if match and match[1] == kind)

    def _json(self, name: str, file: str) -> Any:
        with confined(self.folder.path):
            return json.loads(read_bytes(self.path(name) / file))

    def get(self, name: str) -> CommandRun | None:
        if name in self.live:
            return self.live[name]
        try:
            run = CommandRun(**self._json(name, "run.json"))
        except (InputError, ValueError, TypeError):
            return None
        run.name, run.state = name, "stopped" if run.state == "running" else run.state
        return run

    def latest(self, kind: str, done: bool = False) -> CommandRun | None:
        runs = (self.get(f"{kind}-{number}") for number in self._numbers(kind)[::-1])
        return next((run for run in runs if run and (run.state == "done" or not done)), None)

    def summary(self, run: CommandRun | None) -> dict[str, Any] | None:
        try:
            return (
                dict(self._json(run.name, "summary.json")) if run and run.state == "done" else None
            )
        except (InputError, ValueError):
            return None

    def fingerprint(self, kind: str) -> str:
        """Of all that a run of this kind rests on."""
        return self.folder.fingerprint(VERBS[KINDS[kind]].sections)

    def start(
        self, kind: str, words: list[str], study: str, typed: dict[str, list[str]], base: str = ""
    ) -> CommandRun:
        """Any earlier run of its kind is stopped. If that is the very same, it stands instead."""
        with self.lock:
            words, fingerprint, last = (
                [KINDS[kind], *words],
                self.fingerprint(kind),
                self.latest(kind),
            )
            is_same = last and (last.words, last.fingerprint, last.base) == (
                words,
                fingerprint,
                base,
            )
            if last and is_same and (last.state == "running" or self.summary(last)):
                return last
            self.stop(last)
            name = f"{kind}-{max(self._numbers(kind), default=0) + 1}"
            run = CommandRun(name, words, study, fingerprint, typed, base)
            self._write(run)
            told = {LINES_VARIABLE: "1", "PYTHONUTF8": "1"}
            if VERBS[words[0]].needs:  # a published case reads only the package's own data
                told[FOLDER_VARIABLE] = str(self.folder.path)
            run.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "hydrostoch", *run.arguments],  # -P: import no upload
                cwd=self.folder.path,
                env=os.environ | told,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                encoding="utf-8",
                errors="replace",
            )
            self.live[name] = run
        threading.Thread(target=self._follow, args=(run,), daemon=True).start()
        return run

    def _follow(self, run: CommandRun) -> None:
        assert run.process and run.process.stderr
        last = ""
        with run.process:
            for line in run.process.stderr:
                mark, *progress = line.rstrip("\n").split("\t")
                if mark == LINES_VARIABLE:
                    stage, done, total = progress
                    run.stage, run.share = stage, int(done) / int(total) if int(total) > 1 else None
                elif mark == ANSWER_MARK:
                    run.headline = self.folder.relative(progress[0])
                elif "compiling" in line:
                    run.stage, run.share = "Compiling the simulator (first use only)", None
                elif line.strip():
                    last = line.strip().removeprefix("Error: ")
        if run.state == "running":
            # `reproduce` exits 1 if a check is out of tolerance, which its report shows.
            failed = run.process.returncode and not (self.path(run.name) / "summary.json").exists()
            run.problem = self.folder.relative(last) if failed else ""
            run.state = "failed" if failed else "done"
        self._write(run)

    def _write(self, run: CommandRun) -> None:
        kept = {key: value for key, value in vars(run).items() if key != "process"}
        with confined(self.folder.path):
            write_text(self.path(run.name) / "run.json", json.dumps(kept, indent=1), True)

    def stop(self, run: CommandRun | None) -> None:
        if run and run.process and run.state == "running":
            run.state = "stopped"
            run.process.terminate()

    def stop_all(self) -> None:
        for run in self.live.values():
            self.stop(run)
