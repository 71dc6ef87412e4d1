"""Arguments and options, defined once so that every verb spells them alike."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(name: str, text: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(name, help=text, metavar=metavar, **more)


def named_values(pairs: list[str] | None) -> dict[str, Any]:
    """NAME=VALUE words as keyword arguments."""
    found: dict[str, Any] = {}
    for name, _, text in (pair.partition("=") for pair in pairs or ()):
        value = {"true": True, "false": False}.get(text.lower(), text)
        found[name.strip().replace("-", "_")] = int(text) if text.isdecimal() else value
    return found


Json = Annotated[bool, option("--json", "Print JSON for scripts.")]
Out = Annotated[
    Path | None,
    option(
        "--out",
        "A folder for the report, tables and figures; or one .html, .xlsx, .json, .csv, .parquet, "
        ".nc, .dss, .png, .svg or .pdf file.",
        "PATH",
    ),
]
Overwrite = Annotated[
    bool, option("--overwrite", "Replace even files that are your own, or that you have changed.")
]
TARGET_HELP = 'In the unit of the study\'s target, or with its own: 85, "400 Mm3".'
Target = Annotated[str | None, option("--target", TARGET_HELP, "Q")]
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
PredictorFile = Annotated[
    list[Path] | None, option("--predictors", "A table of snow, rain or other series.", "FILE")
]
Predictor = Annotated[
    list[str] | None, option("--predictor", "A column of it to use; by default, all.", "NAME")
]
Precipitation = Annotated[
    str | None, option("--precipitation", "Its column of precipitation, if not precip.", "NAME")
]
Temperature = Annotated[
    str | None, option("--temperature", "Its column of temperature, if not temp.", "NAME")
]
Season = Annotated[
    list[str] | None,
    option("--season", "Months whose volume is wanted: Apr-Jul. May be repeated.", "SPAN"),
]
Horizon = Annotated[int, option("--horizon", "Months ahead, 1 to 24.", "N")]
Step = Annotated[
    str | None, option("--step", 'month, "ten days", day or hour; by default the study\'s.', "STEP")
]
Since = Annotated[str | None, option("--from", "Use the record only from this month.", "YYYY-MM")]
Until = Annotated[str | None, option("--until", "Use the record only up to this month.", "YYYY-MM")]
GeneratorOption = Annotated[
    list[str] | None, option("--option", "An option of the method: annual=true.", "NAME=VALUE")
]
ModelFile = Annotated[Path | None, option("--model", "Use this saved model; fit none.", "FILE")]
EnsembleFile = Annotated[
    Path | None, option("--ensemble", "Use these traces; generate none.", "FILE")
]
MeanScale = Annotated[float, option("--mean-scale", "Scale the mean flow: 0.9 is 10% drier.", "X")]
VariabilityScale = Annotated[
    float, option("--variability-scale", "Scale each month's coefficient of variation.", "X")
]
MonthlyFactors = Annotated[
    str | None,
    option("--monthly-factors", "Twelve change factors of the flow, from January.", "X,X,..."),
]
Uncertainty = Annotated[
    bool | None,
    option(
        "--parameter-uncertainty/--no-parameter-uncertainty",
        "Allow for the shortness of the record. On for risks, off for generate.",
        show_default=False,
    ),
]
Capacities = Annotated[
    list[str] | None,
    option(
        "--capacity",
        "A full storage (not a level) to try, in the study's unit; may be repeated.",
        "Q",
    ),
]
Reliability = Annotated[
    float, option("--reliability", "How sure the promise must be, 0 to 1.", "P")
]
Standard = Annotated[
    str | None,
    option(
        "--standard",
        'What a future must achieve: "no failure" (the default), "75% of years", "95% of months", '
        'or for a stage "drought 2 at most 1 year in 20".',
        "WORDS",
    ),
]

# How to read the flows. An error says when one of these is needed.
Unit = Annotated[str | None, option("--unit", "Unit of the flows, if the file lacks it.", "UNIT")]
Site = Annotated[list[str] | None, option("--site", "A site to use; may be repeated.", "NAME")]
Sheet = Annotated[str | None, option("--sheet", "A workbook's sheet, by name or from 1.", "NAME")]
Encoding = Annotated[str | None, option("--encoding", "Of a text file, such as cp1250.", "NAME")]
Decimal = Annotated[str | None, option("--decimal", "The decimal mark: . or ,", "MARK")]
DateOrder = Annotated[str | None, option("--date-order", "dmy, mdy or ymd.", "ORDER")]
Century = Annotated[int | None, option("--century", "Of the first two-digit year: 1900.", "N")]
YearLabel = Annotated[
    str | None, option("--year-label", "A water year is named for its start or end.", "WHICH")
]
YearStart = Annotated[str | None, option("--year-start", "First month of the water year.", "MONTH")]
Missing = Annotated[list[str] | None, option("--missing", "A further code for missing.", "CODE")]
MaxMissingDays = Annotated[
    int | None, option("--max-missing-days", "Days that a month may lack (default 0).", "N")
]
Columns = Annotated[
    str | None, option("--columns", 'What each column is: site,date,-,flow. "-" passes.', "NAMES")
]
Skip = Annotated[
    str | None, option("--skip", "How many lines to pass at the top, or which: 1-3,40.", "LINES")
]
Where = Annotated[
    list[str] | None, option("--where", "Read only the rows with this value.", "COLUMN=VALUE")
]
Area = Annotated[str | None, option("--area", 'For runoff as a depth: "350 km2".', "AREA")]
BadValues = Annotated[
    str | None,
    option("--bad-values", "Stray texts, wrong dates and repeats: refuse, or missing.", "HOW"),
]
Gaps = Annotated[
    str | None, option("--gaps", "Use the longest stretch, or fill by mean or interpolate.", "HOW")
]


Donor = Annotated[
    list[str] | None, option("--donor", "Extend the record from this longer one nearby.", "FILE")
]
Stamped = Annotated[
    str | None, option("--stamped", "A value is dated at its period's start, or its end.", "END")
]
