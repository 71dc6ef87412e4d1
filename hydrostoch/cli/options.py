"""Arguments and options, defined once so that every verb spells them alike."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(name, help=text, metavar=metavar, **more)


StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or a bundled study such as rihand.")
]
FlowsName = Annotated[
    str,
    typer.Argument(
        metavar="FLOWS", help="A flow file, - for standard input, or a study such as rihand."
    ),
]
Json = Annotated[bool, option("--json", "Print JSON for scripts.")]
Out = Annotated[
    Path | None,
    option(
        "--out",
        "A folder for the report, tables and figures; or one .html, .json, .csv, .parquet, .nc, "
        ".png, .svg or .pdf file.",
        "PATH",
    ),
]
Target = Annotated[
    str | None,
    option("--target", 'In the unit of the study\'s target, or with its own: 85, "400 Mm3".', "Q"),
]
Traces = Annotated[int | None, option("--traces", "Number of synthetic traces.", "N")]
Years = Annotated[int | None, option("--years", "Years in each trace.", "N")]
Seed = Annotated[int | None, option("--seed", "Repeat a run. By default one is drawn.", "N")]
Generator = Annotated[
    str | None,
    option(
        "--generator",
        "copula (the default), periodic-ar, kirsch, harms-campbell, thomas-fiering, "
        "thomas-fiering-log or thomas-fiering-gamma.",
        "NAME",
    ),
]
Method = Annotated[
    str | None,
    option(
        "--method",
        "The forecaster: combined (the default), periodic-ar, state-space, decomposition or "
        "climatology.",
        "NAME",
    ),
]
Horizon = Annotated[int, option("--horizon", "Months ahead, 1 to 24.", "N")]
Until = Annotated[str | None, option("--until", "Use the record only up to this month.", "YYYY-MM")]
Unit = Annotated[str | None, option("--unit", "Unit of the flows, if the file lacks it.", "UNIT")]
Site = Annotated[str | None, option("--site", "The site to use, if there are several.", "NAME")]
