"""The folder is the truth: every page reads it afresh, and every change is written to it."""

import filecmp
import hashlib
import os
import re
import shutil
import threading
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path, PureWindowsPath
from typing import IO, Any, TypeVar, cast

import tomlkit
from flask import current_app
from tomlkit import TOMLDocument
from tomlkit.exceptions import TOMLKitError

from hydrostoch.errors import HydrostochError, HydrostochWarning, InputError
from hydrostoch.files import confined, read_bytes, write_text, writing
from hydrostoch.flows.record import site_columns
from hydrostoch.io.named_files import Keys, beside
from hydrostoch.io.study import FORMAT, Inflow, Study, has_scheme, read_inflow, study_of
from hydrostoch.io.study_text import study_text, texts_in, toml_keys
from hydrostoch.reservoir.description.fields import under_key
from hydrostoch.reservoir.description.system import inflow_weights, named_nodes

STUDY = "study.toml"
Made = TypeVar("Made")
_LIBRARY = threading.RLock()  # neither Matplotlib nor the catching of warnings suits threads


class ChangedOnDiskError(InputError):
    def __init__(self) -> None:
        super().__init__(
            f"{STUDY} has changed on disk since this page was shown, so nothing was saved. The page "
            "now shows the file, with your changes beside it. Look them over, and save again."
        )


@dataclass
class Draft:
    """A study as it is on disk, to be edited."""

    document: TOMLDocument
    version: str  # of the file's bytes
    is_aside: bool = False  # it is unfinished, and study.toml still has the last sound study


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = Path(os.path.realpath(path))
        self.study_file = self.path / STUDY
        self._kept: dict[str, tuple[str, Any]] = {}  # by name, with the state that it was made in
        self.last_saved: tuple[Any, str] | None = None  # a form, and the version that it made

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

    def _content(self, path: Path) -> bytes:
        with confined(self.path):
            return read_bytes(path) if path.exists() else b""

    def _draft_file(self) -> Path:
        """It is named for the study that it began from, so it never hides an edit of that."""
        return self.path / f"draft-{_digest(self._content(self.study_file))[:8]}.toml"

    def earlier_drafts(self) -> list[str]:
        """Those that were left behind when the study was changed in an editor."""
        drafts = set(self.path.glob(f"draft-{'[0-9a-f]' * 8}.toml")) - {self._draft_file()}
        return sorted(path.name for path in drafts)

    def discard_draft(self) -> None:
        self._draft_file().unlink(missing_ok=True)

    def read(self) -> Draft:
        unfinished = self._content(self._draft_file())
        content = unfinished or self._content(self.study_file)
        text = study_text(content, STUDY) if content else f"format = {FORMAT}\n"
        toml_keys(text, STUDY)  # TOML Kit only edits, since it lets in more than the command does
        try:
            document = tomlkit.parse(text)
        except TOMLKitError as error:
            raise InputError(f"{STUDY} cannot be edited here: {error}. Use an editor.") from error
        return Draft(document, _digest(content), bool(unfinished))

    def save(self, draft: Draft, version: str) -> None:
        """Unless the file has changed since it had this `version`.

        The file gets the flows alone, and after that only a sound study. Other work is kept beside it.
        """
        with _LIBRARY, confined(self.path):
            now, text = self.read(), tomlkit.dumps(draft.document)
            if now.version != version:
                raise ChangedOnDiskError
            if "\r\n" in text:
                text = re.sub(r"\r?\n", "\r\n", text)
            aside = self._draft_file()
            only_flows = not (
                now.is_aside or has_scheme(now.document) or has_scheme(draft.document)
            )
            if not (only_flows or self.is_sound(draft.document)):
                write_text(aside, text, replacing_input=True)
                return
            if text != tomlkit.dumps(now.document) or now.is_aside or not self.study_file.exists():
                write_text(self.study_file, text, replacing_input=True)
            aside.unlink(missing_ok=True)

    def is_sound(self, document: TOMLDocument) -> bool:
        with suppress(HydrostochError):
            return bool(self.study(document))
        return False

    def study(self, document: TOMLDocument) -> Study:
        with self.working():
            keys = toml_keys(tomlkit.dumps(document), STUDY)
            return self.kept("study", keys, lambda: _whole(keys, self.study_file))

    def sites(self, document: TOMLDocument) -> tuple[str, ...]:
        """All that the file of flows has, whichever of them are chosen."""
        keys: Any = next(
            (v for k, v in document.unwrap().items() if k.strip().lower() == "inflow"), {}
        )

        def read() -> tuple[str, ...]:
            for site in ({"site": None}, {}):  # it may be readable only with the choice
                with self.working(), suppress(HydrostochError, TypeError):
                    inflow = Inflow(**keys).replace(donor=None, days=None, gaps=None, **site)
                    return read_inflow(inflow, self.path).sites
            return ()

        return self.kept("sites", keys, read)

    def aside(self, name: str, text: str) -> str:
        """Write a study that is only to be run, and return its name."""
        with _LIBRARY, confined(self.path):
            for path in sorted(self.path.glob(f"{Path(name).stem}*.toml")):
                if not path.is_symlink() and path.is_file() and read_bytes(path) == text.encode():
                    return path.name
            write_text(path := self.free_name(name), text)
        return path.name

    def kept(self, name: str, keys: Any, make: Callable[[], Made]) -> Made:
        """What `make` gives, made again only once these keys or any file has changed.

        Every page asks, and a long daily file takes seconds to read.
        """
        with _LIBRARY:
            state = self._state(keys)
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
            numbered = re.compile(rf"{re.escape(Path(name).stem)}(-\d+)?{re.escape(target.suffix)}")
            for other in (self.path / own for own in self.files() if numbered.fullmatch(own)):
                if other != target and not other.is_symlink() and filecmp.cmp(other, target, False):
                    target.unlink()
                    return other.name
        return target.name

    def fingerprint(self, sections: Collection[str] = ()) -> str:
        """Changes when these sections of the study do, or a file that they name. By default, all."""
        keys = self.read().document.unwrap()
        return self._state({k: v for k, v in keys.items() if not sections or k.lower() in sections})

    def _state(self, keys: Any) -> str:
        stats = []
        for name in sorted(set(texts_in(keys))):
            with suppress(OSError, ValueError, RuntimeError):  # most texts name no file
                path = Path(os.path.realpath(beside(self.path, name.strip())))
                if path.is_relative_to(self.path) and path.is_file():
                    stats.append((name, path.stat().st_mtime_ns, path.stat().st_size))
        return _digest(repr([keys, stats]).encode())


def _whole(keys: Keys, path: Path) -> Study:
    """The study, if its flows also have each site that it needs. A command asks that only later."""
    study = study_of(keys, path, None, {})
    nodes, sites = named_nodes(study.reservoir), study.record.sites
    for node in nodes:
        inflow = node.inflow or ()
        with under_key(f"reservoirs.{node.name}.inflow"):
            site_columns(sites, [inflow] if isinstance(inflow, str) else list(inflow))
    with under_key(f"reservoirs.{nodes[0].name}.inflow" if nodes else "inflow"):
        inflow_weights(study.reservoir, sites)
    study.without_spare_sites()  # for the sites that stages go by
    return study


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def current(name: str = "FOLDER") -> Any:
    return current_app.config[name]


def current_folder() -> Folder:
    folder: Folder = current()
    return folder
