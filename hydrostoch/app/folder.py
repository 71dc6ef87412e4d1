"""The folder is the truth: every page reads it afresh, and every change is written to it."""

import filecmp
import hashlib
import os
import re
import shutil
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import IO, Any, TypeVar, cast

import tomlkit
from flask import current_app
from tomlkit import TOMLDocument
from tomlkit.exceptions import TOMLKitError

from hydrostoch.errors import HydrostochWarning, InputError
from hydrostoch.files import confined, read_bytes, write_text, writing
from hydrostoch.io.study import FORMAT, Study, study_of
from hydrostoch.io.study_text import study_text, texts_in, toml_keys

STUDY = "study.toml"
Made = TypeVar("Made")
_LIBRARY = threading.RLock()  # neither Matplotlib nor the catching of warnings suits threads


class ChangedOnDiskError(InputError):
    def __init__(self) -> None:
        super().__init__(
            f"{STUDY} has changed on disk since this page was shown, so nothing was saved. The page "
            "now shows the file, with your changes beside it. Save again to keep both."
        )


@dataclass
class Draft:
    """A study as it is on disk, to be edited."""

    document: TOMLDocument
    version: str  # of the file's bytes


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        self.study_file = self.path / STUDY
        self._kept: dict[str, tuple[str, Any]] = {}  # by name, with the state that it was made in

    @contextmanager
    def working(self) -> Iterator[list[str]]:
        """The library, kept inside the folder. The list gets its warnings as the block ends."""
        said: list[str] = []
        with _LIBRARY, confined(self.path), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HydrostochWarning)
            try:
                yield said
            finally:
                ours = (w for w in caught if issubclass(w.category, HydrostochWarning))
                said += dict.fromkeys(self.relative(str(w.message)) for w in ours)

    def relative(self, text: str) -> str:
        return text.replace(f"{self.path}{os.sep}", "")

    def read(self) -> Draft:
        with confined(self.path):
            content = read_bytes(self.study_file) if self.study_file.exists() else b""
        text = study_text(content, STUDY) if content else f"format = {FORMAT}\n"
        toml_keys(text, STUDY)  # TOML Kit only edits, since it lets in more than the command does
        try:
            document = tomlkit.parse(text)
        except TOMLKitError as error:
            raise InputError(f"{STUDY} cannot be edited here: {error}. Use an editor.") from error
        return Draft(document, hashlib.sha256(content).hexdigest()[:16])

    def save(self, draft: Draft, version: str) -> None:
        """Unless the file has changed since it had this `version`."""
        with _LIBRARY, confined(self.path):
            now, text = self.read(), tomlkit.dumps(draft.document)
            if now.version != version:
                raise ChangedOnDiskError
            if text != tomlkit.dumps(now.document) or not self.study_file.exists():
                if "\r\n" in text:
                    text = re.sub(r"\r?\n", "\r\n", text)
                write_text(self.study_file, text, replacing_input=True)

    def study(self, document: TOMLDocument) -> Study:
        with self.working():
            keys = toml_keys(tomlkit.dumps(document), STUDY)
            return self.kept("study", keys, lambda: study_of(keys, self.study_file, None, {}))

    def kept(self, name: str, keys: Any, make: Callable[[], Made]) -> Made:
        """What `make` gives, made again only once these keys or any file has changed.

        Every page asks, and a long daily file takes seconds to read.
        """
        with _LIBRARY:
            state = self._state(repr(keys), keys)
            if self._kept.get(name, ("",))[0] != state:
                self._kept[name] = state, make()
            return cast(Made, self._kept[name][1])

    def files(self) -> list[str]:
        """Those that might hold data."""
        found = (path for path in self.path.iterdir() if path.is_file())
        return sorted(p.name for p in found if p.suffix != ".toml" and not p.name.startswith("."))

    def free_name(self, name: str) -> Path:
        path = self.path / name
        numbered = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
        return (
            path
            if not os.path.lexists(path)
            else next(p for p in numbered if not os.path.lexists(p))
        )

    def keep(self, name: str, stream: IO[bytes]) -> str:
        """Store an upload, and return its name. No file is replaced: a number tells them apart."""
        name = re.sub(r'[\x00-\x1f<>:"|?*]', "_", PureWindowsPath(name).name).lstrip(".~- ")
        name = name[-100:].rstrip(". ") or "upload"
        name += ".txt" * name.lower().endswith(".toml")
        with _LIBRARY, confined(self.path):
            with writing(target := self.free_name(name)) as draft, draft.open("wb") as file:
                shutil.copyfileobj(stream, file)
            first = self.path / name
            if first != target and not first.is_symlink() and filecmp.cmp(first, target, False):
                target.unlink()
                return name
        return target.name

    def fingerprint(self) -> str:
        """Changes when the study does, or a file that it names or that is beside it."""
        document = self.read().document
        return self._state(tomlkit.dumps(document), document.unwrap())

    def _state(self, text: str, keys: Any) -> str:
        stats = []
        for name in sorted({*self.files(), *texts_in(keys)}):
            with suppress(OSError, ValueError):  # most texts name no file
                path = Path(os.path.realpath(self.path / name))
                if path.is_relative_to(self.path) and path.is_file():
                    stats.append((path, path.stat().st_mtime_ns, path.stat().st_size))
        return hashlib.sha256(repr([text, stats]).encode()).hexdigest()[:16]


def current(name: str = "FOLDER") -> Any:
    return current_app.config[name]


def current_folder() -> Folder:
    folder: Folder = current()
    return folder
