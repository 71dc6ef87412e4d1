"""From a study file's bytes to its keys. The command and the app both come this way."""

import itertools
import re
import tomllib
from typing import Any

from hydrostoch.errors import InputError
from hydrostoch.io.tables.sheet import shown
from hydrostoch.io.tables.text import decode

MAX_STUDY_BYTES = 2 * 10**6
MAX_DEPTH = 12  # of dotted keys, and of brackets. A parser's work grows with its square, or worse
_TEXT_OR_COMMENT = re.compile(
    r'''"""(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#[^\n]*''',
    re.DOTALL,
)


def study_text(content: bytes, name: str) -> str:
    """With what word processors and old editors do to a text undone."""
    if len(content) > MAX_STUDY_BYTES:
        raise InputError(
            f"{name} has over {MAX_STUDY_BYTES / 1e6:g} MB, the limit for a study. Keep long series "
            "and curves in files of their own."
        )
    text = re.sub(r"\r(?!\n)", "\n", decode(content, name)).replace("\xa0", " ")
    return re.sub(
        r'(?m)^([^"\n\u201c\u201e]*)[\u201c\u201e]([^"\n]*?)[\u201d\u201c]', r'\1"\2"', text
    )


def toml_keys(text: str, name: str) -> dict[str, Any]:
    """The keys of a study, or of a part of one."""
    bare = _TEXT_OR_COMMENT.sub("_", text)
    dots = (part.count(".") for part in re.split(r"[\n=,]", bare))
    brackets = itertools.accumulate(
        1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", bare)
    )
    if max(itertools.chain(dots, brackets)) > MAX_DEPTH:
        raise InputError(
            f"{name} is not TOML, or nests keys or brackets over {MAX_DEPTH} deep, the limit. Check "
            "that each bracket is closed, and that text is in quotes."
        )
    try:
        return tomllib.loads(text)
    except ValueError as error:
        lines = text.split("\n")
        place = re.search(r"at line (\d+)", str(error))
        line = f", in {shown(lines[int(place[1]) - 1].strip())}" if place else ""
        raise InputError(
            f"{name} is not TOML: {error}{line}. Text and quantities go in double quotes, and paths "
            "use forward slashes. `hydrostoch init` writes an example."
        ) from error


def texts_in(value: Any) -> list[str]:
    """Every text among these keys, at any depth."""
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [text for item in items for text in texts_in(item)]
    return [value] if isinstance(value, str) else []
