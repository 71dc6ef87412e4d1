"""Replace only what hydrostoch wrote, and nobody has changed since.

Each folder that gets results has a manifest, which lists them with a digest of their bytes. Any
other file is the user's, whatever it looks like.
"""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from hydrostoch import files
from hydrostoch.errors import HydrostochError, InputError, listing, warn

MANIFEST = ".hydrostoch-manifest"
PAGE = "report.html"
_DRAFTS = ".hydrostoch-draft-"
_PATIENCE = 10.0  # s, while a run that writes another file in the folder adds it to the manifest


class ListedFile(NamedTuple):
    name: str
    sha256: str
    of_report: bool  # and so goes when the next report comes; or else it was saved by its own name


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _entries(folder: Path) -> set[ListedFile]:
    """A manifest that is absent or damaged vouches for nothing."""
    try:
        return {
            ListedFile(**keys) for keys in json.loads((folder / MANIFEST).read_bytes())["files"]
        }
    except (OSError, ValueError, TypeError, KeyError, RecursionError):
        return set()


def _amend(folder: Path, change: Callable[[set[ListedFile]], set[ListedFile]]) -> None:
    try:
        with files.locked(folder / MANIFEST, patience=_PATIENCE):
            entries = sorted(change(_entries(folder)), key=str)
            stored = {"hydrostoch_format": 1, "files": [entry._asdict() for entry in entries]}
            if (folder / MANIFEST).is_symlink():  # writing would follow it, to some other file
                raise InputError(f"{folder / MANIFEST} is a link.")
            files.write_text(folder / MANIFEST, json.dumps(stored, indent=1))
    except HydrostochError as error:  # the results matter more than the list of them
        warn(f"{error} So a later run will need --overwrite to replace these results.")


def _list_only(folder: Path, new: set[ListedFile], gone: Iterable[str] = ()) -> None:
    """Forget earlier versions of the `new` files, and files that are no longer there."""
    superseded = {*gone, *(entry.name for entry in new)}

    def change(entries: set[ListedFile]) -> set[ListedFile]:
        present = {path.name for path in folder.iterdir()} - superseded
        return new | {entry for entry in entries if entry.name in present}

    _amend(folder, change)


def _is_ours(path: Path, entries: set[ListedFile]) -> bool:
    digests = [entry.sha256 for entry in entries if entry.name == path.name]
    try:
        is_plain_file = path.is_file() and not path.is_symlink()
        return bool(digests) and is_plain_file and _digest(path) in digests
    except OSError:
        return False


def refuse_foreign(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    """Refuse to write these files if that would lose anything. An input is never overwritten."""
    paths = [folder / name for name in names if os.path.lexists(folder / name)]
    for path in paths:
        files.refuse_input(path)
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a folder or a device. Move it, or write somewhere else.")
    if overwrite:
        return
    entries = _entries(folder)
    foreign = [path.name for path in paths if path.lstat().st_size and not _is_ours(path, entries)]
    if foreign:
        it, has = ("it", "has") if len(foreign) == 1 else ("them", "have")
        place = "This folder" if folder.resolve() == Path.cwd() else folder
        raise InputError(
            f"{place} holds {listing(foreign)}, which hydrostoch did not write, or which {has} "
            f"changed since, and would be lost. Write somewhere else. Or --overwrite "
            f"(overwrite=True in Python) replaces {it}, though never a file that is an input."
        )


def refuse_foreign_file(path: Path, overwrite: bool) -> None:
    real = Path(os.path.realpath(path)) if path.is_symlink() else path
    refuse_foreign(real.parent, [real.name], overwrite)


@contextmanager
def replacing_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a draft, which takes the place of `path` once it is whole."""
    real = Path(os.path.realpath(path))
    with files.writing(path) as draft:
        yield draft
        refuse_foreign_file(path, overwrite)  # one may have come while the draft was written
        new = {ListedFile(real.name, _digest(draft), of_report=False)}
        _amend(real.parent, new.union)  # a run that is killed now leaves either version known
    _list_only(real.parent, new)


@contextmanager
def replacing_report(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of the last report's: all, or none."""
    files.check_inside(folder)
    with files.write_errors(folder), _drafts_in(folder) as (drafts, aside):
        yield drafts
        new = {ListedFile(path.name, _digest(path), of_report=True) for path in drafts.iterdir()}
        names = sorted(entry.name for entry in new)
        refuse_foreign(folder, names, overwrite)

        entries = _entries(folder)
        last = {entry.name for entry in entries if entry.of_report} - {*names}
        left = sorted(path for path in folder.iterdir() if path.name in last)
        stale = [p.name for p in left if _is_ours(p, entries) and not files.was_read(p)]
        _amend(folder, new.union)
        try:
            _exchange(folder, [*names, *stale], drafts, aside)
        except BaseException:
            _amend(folder, lambda now: now - (new - entries))
            raise
        kept = [path.name for path in left if path.name not in stale]
        on_their_own = {e._replace(of_report=False) for e in entries if e.name in kept}
        _list_only(folder, new | on_their_own, stale)
    if kept:
        warn(f"{folder} keeps {listing(kept)} of an earlier run, as changed since or read by this.")


@contextmanager
def _drafts_in(folder: Path) -> Iterator[tuple[Path, Path]]:
    """Room for the new files and for the old ones, on the disk of `folder`."""
    with files.locked(folder / _DRAFTS, name=folder):
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        for abandoned in folder.glob(f"{_DRAFTS}*"):  # by a run that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        # Not by `tempfile`: on Windows, files keep the privacy of its folders when they move out.
        room = folder / f"{_DRAFTS}{secrets.token_hex(4)}"
        try:
            for part in ("new", "old"):
                (room / part).mkdir(parents=True)
            yield room / "new", room / "old"
        finally:
            shutil.rmtree(room, ignore_errors=True)
            with suppress(OSError):  # they are empty only if nothing was written
                for path in made:
                    path.rmdir()


def _exchange(folder: Path, outgoing: list[str], drafts: Path, aside: Path) -> None:
    """A move may fail, as that of a workbook does which is open on Windows. Then all are undone.

    The page is the first to go and the last to come, so it never stands beside another run's tables.
    """
    with ExitStack() as undo:
        for name in sorted(outgoing, key=lambda name: name != PAGE):
            if os.path.lexists(folder / name):
                (folder / name).replace(aside / name)
                undo.callback((aside / name).replace, folder / name)
        for draft in sorted(drafts.iterdir(), key=lambda path: path.name == PAGE):
            files.put_in_place(draft, folder / draft.name, like=aside / draft.name)
            undo.callback((folder / draft.name).unlink)
        undo.pop_all()
