"""The HTML report: one file, which loads nothing from anywhere."""

import base64
from collections.abc import Mapping, Sequence

from hydrostoch.report.contents import Section
from hydrostoch.summary import Summary, Table

LONGEST_TABLE = 60  # rows; longer ones are only in the files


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
        sections=sections,
        pictures={name: base64.b64encode(content).decode() for name, content in pictures.items()},
        settings=settings,
        inputs=inputs,
        command=command,
        longest=LONGEST_TABLE,
    )
