"""A study to start from."""

import re
from pathlib import Path

from hydrostoch.errors import InputError, one_of
from hydrostoch.files import PathLike, confined, write_text
from hydrostoch.io.datasets import DATASETS, bundled_studies, examples

_NAMED_FILE = re.compile(r'"([^"\n]+\.csv)"')


def write_starter(
    where: PathLike, example: str | None = None, inside: PathLike | None = None
) -> list[Path]:
    """Write a study to edit, with the files that it runs on. The study is the first path returned.

    `where` is a folder, or the study file itself. `example` names an example or a bundled study. By
    default it is a commented study, with the Rihand record and curve. Nothing is overwritten,
    and nothing is written outside the folder `inside`, if that is given.
    """
    if example is None:
        source, data = Path(__file__).with_name("starter.toml"), DATASETS / "rihand"
    else:
        known = examples() | bundled_studies()
        source = known[one_of("example", example, tuple(known))]
        data = source.parent
    where, text = Path(where), source.read_text(encoding="utf-8")
    study = where if where.suffix == ".toml" else where / "study.toml"
    texts = {study: _NAMED_FILE.sub(lambda named: f'"{Path(named[1]).name}"', text)}
    for name in _NAMED_FILE.findall(text):
        texts[study.with_name(Path(name).name)] = (data / name).read_text(encoding="utf-8")
    for path in texts:
        if path.exists():
            raise InputError(f"{path} exists already, and is left as it is. Name a new folder.")
    with confined(inside):
        for path, content in texts.items():
            write_text(path, content)
    return list(texts)
