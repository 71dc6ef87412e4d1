"""The HTML report: one file, which loads nothing from anywhere."""

import base64
import re
from collections.abc import Mapping, Sequence

from hydrostoch.files import without_folders
from hydrostoch.report.contents import Section
from hydrostoch.summary import Summary, Table

LONGEST_TABLE = 60  # rows; longer ones are only in the files


def alike_together(warnings: Sequence[str]) -> list[str]:
    """Warnings that differ only in names and numbers become one, which gives its advice once."""
    groups: dict[tuple[str, ...], list[list[str]]] = {}
    for text in warnings:
        plain = re.sub(r'"[^"]*"|\([^)]*\)|\S*\d\S*|\S+\.\w+|\b[A-Z]\w*( [A-Z]\w*)*', "", text)
        words = tuple(word.rstrip("s") for word in re.findall(r"\w+", plain))
        groups.setdefault(words, []).append(re.split(r"(?<=\.) (?=[A-Z])", text))
    found = []
    for alike in groups.values():
        shared = [s for s in alike[0] if all(s in sentences for sentences in alike)]
        own = [s for sentences in alike for s in sentences if s not in shared]
        found.append(" ".join([*own, *shared]))
    return found


def page(
    summary: Summary,
    sections: Sequence[Section],
    pictures: Mapping[str, bytes],
    settings: Sequence[tuple[str, str]],
    inputs: Mapping[str, Table],
    command: str | None,
) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hydrostoch.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html").render(
        summary=summary,
        grouped=lambda warnings: alike_together([without_folders(text) for text in warnings]),
        front=len(sections) > 3,  # a long report opens with a page that can be read alone
        sections=sections,
        pictures={name: base64.b64encode(content).decode() for name, content in pictures.items()},
        settings=settings,
        inputs=inputs,
        command=command,
        longest=LONGEST_TABLE,
    )
