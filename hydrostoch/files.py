"""Reading and writing that loses nothing: writes are atomic, and inputs are never overwritten."""

import hashlib
import os
import secrets
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from hydrostoch.errors import HydrostochError, InputError

PathLike = str | os.PathLike[str]
MAX_FILE_BYTES = 2 * 10**9

Identity = tuple[int, int, int]
_inputs: set[Identity] = set()
_outputs: set[Identity] = set()
_names: dict[str, None] = {}  # of the inputs as they were given, the latest last


# The only folder whose files may be read and written. The app names it to the runs that it starts.
FOLDER_VARIABLE = "HYDROSTOCH_FOLDER"
_NAMED = os.environ.get(FOLDER_VARIABLE)
_folder: ContextVar[str | None] = ContextVar("folder", default=_NAMED)


@contextmanager
def confined(folder: PathLike | None) -> Iterator[None]:
    token = _folder.set(None if folder is None else os.fspath(folder))
    try:
        yield
    finally:
        _folder.reset(token)


def check_inside(path: PathLike) -> None:
    """Links are followed, so that none leads out."""
    folder = _folder.get()
    if "\0" in os.fspath(path):
        raise InputError("A file's name cannot hold a null character.")
    if folder and not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise InputError(
            f"{path} lies outside the study's folder. Copy it there, and name the copy."
        )


def _identity(path: Path) -> Identity:
    """The same for every name and link of a file."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_mtime_ns


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Read an input. From now on this process refuses to overwrite it, unless it wrote it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    file = Path(path).expanduser()
    check_inside(file)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        if (size := file.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path} has {size / 1e9:.1f} GB; the limit is {MAX_FILE_BYTES / 1e9:g} GB. "
                "Split it by site or by trace."
            )
        _inputs.add(_identity(file))
        _names[os.fspath(path)] = _names.pop(os.fspath(path), None)
        yield file
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from error


def read_bytes(path: PathLike) -> bytes:
    with reading(path) as file:
        return file.read_bytes()


def without_folders(text: str) -> str:
    """For a client: each input is named from its study's folder, or else by its own name alone."""
    studies = [Path(name).parent for name in reversed(_names) if name.endswith(".toml")]
    for name in sorted((name for name in _names if name in text), key=len, reverse=True):
        path = Path(name)
        folder = next((f for f in studies if path.is_relative_to(f) and f != Path()), path.parent)
        text = text.replace(name, path.relative_to(folder).as_posix())
    return text


def was_read(path: Path) -> bool:
    return _identity(path) in _inputs


def refuse_input(path: Path) -> None:
    if path.is_file() and _identity(path) in _inputs - _outputs:
        raise InputError(f"{path} is an input, and is never overwritten. Write somewhere else.")


@contextmanager
def write_errors(path: PathLike) -> Iterator[None]:
    """Turn a full or forbidden disk into one message."""
    try:
        yield
    except OSError as error:
        raise HydrostochError(
            f"{path} could not be written: {error.strerror or error}. Any earlier file is whole."
        ) from error


def put_in_place(draft: Path, target: Path, like: Path) -> None:
    """Move a whole file to its name, with the permissions of the file `like` if there is one."""
    with draft.open("rb+") as written:
        os.fsync(written.fileno())
    if like.exists():
        draft.chmod(like.stat().st_mode)
    draft.replace(target)
    _outputs.add(_identity(target))


@contextmanager
def writing(path: PathLike, replacing_input: bool = False) -> Iterator[Path]:
    """Yield a temporary file that replaces `path` only once it is whole."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    check_inside(target)
    draft = target.with_name(f".{target.stem[:100]}.{secrets.token_hex(4)}.part{target.suffix}")
    with write_errors(path):
        if not replacing_input:
            refuse_input(target)
        if target.exists() and not target.is_file():
            raise InputError(f"{path} is a folder or a device. Name a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            put_in_place(draft, target, like=target)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, replacing_input: bool = False) -> None:
    with writing(path, replacing_input) as draft:
        draft.write_text(encodable(text), encoding="utf-8", newline="")


def command_line(words: list[str]) -> str:
    """As it would be typed on this system."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def encodable(text: str) -> str:
    """Text that UTF-8 can hold, though it quotes a file name in another encoding."""
    return text.encode(errors="replace").decode()


@contextmanager
def with_plain_name(path: Path) -> Iterator[Path]:
    """Where a C library, which may take only ASCII names, can write the file `path`."""
    if str(path).isascii():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield (plain := Path(folder) / f"draft{path.suffix}")
        shutil.copyfile(plain, path)


@contextmanager
def locked(path: PathLike, name: PathLike | None = None, patience: float = 0) -> Iterator[None]:
    """Keep this user's other runs from `path`. The system frees the lock of a run that dies.

    A lock's file is never removed, or two runs might each lock a file of that name. So it is kept
    in the user's cache, and not among the results. Where none can be made, the work goes on without.
    """
    from filelock import FileLock, Timeout
    from platformdirs import user_cache_path

    real = os.path.normcase(os.path.realpath(Path(path).expanduser()))
    folder = user_cache_path("hydrostoch", appauthor=False) / "locks"
    lock = FileLock(folder / hashlib.sha256(os.fsencode(real)).hexdigest()[:32])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=patience)
    except Timeout:
        raise InputError(
            f"{name or path} is in use by another run. Wait for it to end, or write somewhere else."
        ) from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        lock.release()


@contextmanager
def placed(name: PathLike) -> Iterator[None]:
    """Name the file in each refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error


@contextmanager
def damaged(path: PathLike, *also: type[Exception]) -> Iterator[None]:
    """Turn whatever a parser makes of a broken file into one message."""
    faults = (ValueError, LookupError, TypeError, AttributeError, RecursionError)
    try:
        yield
    except HydrostochError:
        raise
    except faults + also as error:
        raise InputError(
            f"{path} is damaged, or not the kind of file that its name says ({error}). Save it again."
        ) from error
