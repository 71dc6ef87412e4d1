"""Keep a long run's totals on disk, so that it can resume to the same result.

A checkpoint is a folder: a manifest of the inputs, and parts that are only ever added. Each part
is stamped with the inputs too, so that one of another run is never counted.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from hydrostoch.errors import HydrostochError, InputError, warn
from hydrostoch.files import PathLike, locked, write_text, writing
from hydrostoch.risk.job import Block
from hydrostoch.summary import plain
from hydrostoch.version import __version__

FORMAT = 6  # a checkpoint of an earlier format is run again from its seed
_MANIFEST = "checkpoint.json"
_PART = re.compile(r"traces-\d{9}\.npz")
_DRAFT = re.compile(r"\.traces-\d{9}\.[0-9a-f]{8}\.part\.npz")  # left by a run that was killed


def digest(value: Any) -> str:
    content = (
        np.ascontiguousarray(value).data
        if isinstance(value, np.ndarray)
        else json.dumps(plain(value), sort_keys=True).encode()
    )
    return hashlib.sha256(content).hexdigest()[:20]


def _manifest(folder: Path) -> dict[str, Any] | None:
    path = folder / _MANIFEST
    try:
        if not path.is_file():
            return None
        stored = dict(json.loads(path.read_bytes()))
        if stored["kind"] != "checkpoint" or stored["hydrostoch_format"] < 1:
            raise ValueError("not a checkpoint")
        if stored["hydrostoch_format"] <= FORMAT:
            stored["first_flows"] = np.array(stored["first_flows"], dtype=float).tolist()
            if not isinstance(stored["inputs"].get("seed"), int | None):
                raise ValueError("not a seed")
            return stored
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, or is no checkpoint of hydrostoch. Delete it to start the run "
            "again, or write somewhere else."
        ) from error
    raise InputError(f"{folder} is a checkpoint of a later format. Upgrade hydrostoch.")


def _arrays(path: Path) -> dict[str, Any] | None:
    """What a part holds, or None if it is torn."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as part:
            return dict(part)
    except (OSError, ValueError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
        return None


class Checkpoint:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).expanduser()
        self.stored = _manifest(self.folder)
        self.manifest: dict[str, Any] = {}

    @classmethod
    @contextmanager
    def held(cls, folder: PathLike) -> Iterator["Checkpoint"]:
        """The checkpoint, which no other run may use meanwhile."""
        with locked(folder):
            kept = cls(folder)
            for path in kept._files(_PART):
                if not kept._is_ours(path):
                    raise InputError(
                        f"{path} is no part of a hydrostoch checkpoint, and would be replaced. "
                        "Move or delete it, or write somewhere else."
                    )
            yield kept

    @property
    def seed(self) -> int | None:
        """The seed of the stored run, for one that was not given its own."""
        return self.stored["inputs"].get("seed") if self.stored else None

    def belongs_to(self, inputs: dict[str, Any], first_flows: Any) -> None:
        """Refuse a checkpoint of other inputs. The first flows also betray another generator.

        One of an earlier format has nothing to lose but its seed, so its inputs are not compared.
        """
        stamp = {
            "hydrostoch_format": FORMAT,
            "hydrostoch_version": __version__,
            "kind": "checkpoint",
        }
        self.manifest = plain(stamp | {"inputs": inputs, "first_flows": first_flows})
        if self.stored is None:
            return
        if self.stored["hydrostoch_format"] < FORMAT:
            warn(
                f"{self.folder} is a checkpoint of an earlier release, whose answers may differ, "
                "so it is run again from the start."
            )
            self.stored = None
            return
        old, flows = self.stored["inputs"], self.stored["first_flows"]
        changed = [
            name for name, value in self.manifest["inputs"].items() if old.get(name) != value
        ]
        alike = np.shape(flows) == np.shape(first_flows) and np.allclose(
            flows, first_flows, rtol=1e-9, atol=0
        )
        if not (changed or alike):
            changed = ["traces"]
        if changed:
            raise InputError(
                f"{self.folder} is a checkpoint of a run with other inputs ({', '.join(changed)}). "
                "Repeat that run to finish it, delete the folder, or write somewhere else."
            )

    def _part(self, first: int) -> Path:
        return self.folder / f"traces-{first:09}.npz"

    def _stamp(self, first: int) -> str:
        assert self.stored is not None
        return digest([self.stored["inputs"], self.stored["first_flows"], first])

    def _files(self, names: re.Pattern[str]) -> list[Path]:
        return [path for path in self.folder.glob("*.npz") if names.fullmatch(path.name)]

    def _is_ours(self, part: Path) -> bool:
        """A torn part is known only by our manifest beside it."""
        try:
            with zipfile.ZipFile(part) as arrays:
                return "tally.npy" in arrays.namelist()
        except (OSError, zipfile.BadZipFile):
            return part.is_file() and (self.folder / _MANIFEST).is_file()

    def load(self) -> list[Block]:
        """The parts that follow one another from trace 0. The rest will be computed again."""
        parts: list[Block] = []
        done = 0
        while self.stored is not None and (part := _arrays(self._part(done))):
            stamp = str(part.pop("stamp", None))
            if stamp != self._stamp(done) or set(part) != set(Block._fields):
                warn(f"{self._part(done)} is of another run, so its traces are computed again.")
                break
            parts.append(Block(**part))
            done += parts[-1].traces
        return parts

    def add(self, first: int, block: Block) -> bool:
        """Whether the block was kept. If not, the run is still worth finishing."""
        try:
            if self.stored is None:
                self._remove_parts()
                write_text(self.folder / _MANIFEST, json.dumps(self.manifest, indent=1))
                self.stored = self.manifest
            with writing(self._part(first)) as draft:
                np.savez(draft, stamp=self._stamp(first), **block._asdict())
        except (HydrostochError, OSError) as error:
            cause = getattr(error.__cause__ or error, "strerror", None) or error
            warn(
                f"The checkpoint {self.folder} cannot be written ({cause}). The run goes on, but "
                f"if it is interrupted it will resume from trace {first:,}."
            )
            return False
        return True

    def _remove_parts(self) -> None:
        for path in [*filter(self._is_ours, self._files(_PART)), *self._files(_DRAFT)]:
            path.unlink(missing_ok=True)

    def clear(self) -> None:
        """Remove our own files, and the folder if that leaves it empty."""
        with suppress(OSError):  # the result is written, and a checkpoint left over does no harm
            self._remove_parts()
            if self.stored is not None:
                (self.folder / _MANIFEST).unlink()
                self.folder.rmdir()
