"""Keep a long run's totals on disk, so that it can resume to the same result.

A checkpoint is a folder: a manifest of the inputs, and parts that are only ever added.
"""

import hashlib
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hydrostoch.errors import InputError, warn
from hydrostoch.files import PathLike, damaged, write_text, writing
from hydrostoch.generators.fitting import at_revision, fit_generator
from hydrostoch.generators.model import Model
from hydrostoch.risk.job import Block
from hydrostoch.summary import plain
from hydrostoch.version import __version__

FORMAT = 2
_MANIFEST = "checkpoint.json"


def digest(value: Any) -> str:
    content = (
        np.ascontiguousarray(value).data
        if isinstance(value, np.ndarray)
        else json.dumps(plain(value), sort_keys=True).encode()
    )
    return hashlib.sha256(content).hexdigest()[:20]


class Checkpoint:
    def __init__(self, folder: PathLike, as_in_format_1: bool = True) -> None:
        """Unless a run is still computed `as_in_format_1`, a checkpoint of that format is run again."""
        self.folder = Path(folder)
        self.stored: dict[str, Any] | None = None
        if (path := self.folder / _MANIFEST).is_file():
            with damaged(path):
                self.stored = dict(json.loads(path.read_bytes()))
            if self.stored.get("hydrostoch_format") not in range(1, FORMAT + 1):
                raise InputError(
                    f"{self.folder} is a checkpoint of a later format. Upgrade hydrostoch."
                )
        self.manifest: dict[str, Any] = {}
        self.of_format_1 = self.stored is not None and self.stored["hydrostoch_format"] == 1
        self.outdated = self.of_format_1 and not as_in_format_1

    @property
    def seed(self) -> int | None:
        """The seed of the stored run, for one that was not given its own."""
        return self.stored.get("inputs", {}).get("seed") if self.stored else None

    def continuing(self, model: Model) -> Model:
        """The model that the stored run began with: in format 1, every generator was at revision 1."""
        if not self.of_format_1 or self.outdated or model.generator.revision == 1:
            return model
        earlier = fit_generator(at_revision(model.generator, 1), model.record)
        return earlier.stressed(model.mean_scale, model.variability_scale)

    def belongs_to(self, inputs: dict[str, Any], first_flows: Any) -> None:
        """Refuse a checkpoint of other inputs. The first flows also betray another generator."""
        stamp = {
            "hydrostoch_format": FORMAT,
            "hydrostoch_version": __version__,
            "kind": "checkpoint",
        }
        self.manifest = plain(stamp | {"inputs": inputs, "first_flows": first_flows})
        if self.stored is None:
            return
        with damaged(self.folder):
            old = self.stored["inputs"]
            changed = [
                name for name, value in self.manifest["inputs"].items() if old.get(name) != value
            ]
            if not (changed or self.outdated) and not np.allclose(
                self.stored["first_flows"], first_flows, rtol=1e-9, atol=0
            ):
                changed = ["traces"]
        if changed:
            raise InputError(
                f"{self.folder} is a checkpoint of a run with other inputs ({', '.join(changed)}). "
                "Repeat that run to finish it, delete the folder, or write somewhere else."
            )
        if self.outdated:
            warn(f"{self.folder} is of a release that gave other answers, so it is run again.")
            self.stored = None

    def _part(self, first: int) -> Path:
        return self.folder / f"traces-{first:09}.npz"

    def load(self) -> list[Block]:
        """The parts that follow one another from trace 0."""
        parts: list[Block] = []
        done = 0
        while self.stored is not None and self._part(done).is_file():
            try:
                with np.load(self._part(done), allow_pickle=False) as part:
                    parts.append(dict(part))
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                break  # it will simply be computed again
            done += len(parts[-1]["tally"])
        return parts

    def add(self, first: int, block: Block) -> None:
        if self.stored is None:
            self.clear()
            write_text(self.folder / _MANIFEST, json.dumps(self.manifest, indent=1))
            self.stored = self.manifest
        with writing(self._part(first)) as draft:
            np.savez(draft, **block)

    def clear(self) -> None:
        """Remove our own files, and the folder if that leaves it empty."""
        for path in [*self.folder.glob("*traces-*.npz"), self.folder / _MANIFEST]:
            path.unlink(missing_ok=True)
        if self.folder.is_dir() and not any(self.folder.iterdir()):
            self.folder.rmdir()
