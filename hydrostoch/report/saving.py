"""Write any result where the user says, in the format that the name says."""

import dataclasses
import json
import os
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from hydrostoch.errors import InputError, import_extra, warn
from hydrostoch.files import PathLike, encodable, refuse_input, without_folders
from hydrostoch.flows.daily_record import DailyRecord
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.inspection import Inspection
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.generators.model import Model
from hydrostoch.io import frames
from hydrostoch.io.dss import write_dss
from hydrostoch.io.ensemble_files import write_ensemble
from hydrostoch.io.model_files import model_text
from hydrostoch.io.policy_files import policy_text
from hydrostoch.io.result_files import write_table
from hydrostoch.io.saved_records import record_stamp
from hydrostoch.io.study import Study
from hydrostoch.progress import tracked
from hydrostoch.report import manifest
from hydrostoch.report.contents import Section, sections
from hydrostoch.report.inputs import ORIGIN, run_rows, scheme_tables
from hydrostoch.report.page import page
from hydrostoch.report.pictures import PICTURE_SUFFIXES, picture
from hydrostoch.report.workbook import workbook
from hydrostoch.scheduling.policies.result import Policy
from hydrostoch.summary import Result, Summary, Table

SUFFIXES = (*frames.SUFFIXES, ".dss", *PICTURE_SUFFIXES, ".json", ".html", ".xlsx")
_EXTRAS = {
    ".parquet": ("pyarrow", "parquet"),
    ".nc": ("xarray", "netcdf"),
    ".dss": ("hecdss", "dss"),
}
_UNWRITTEN = (".xls", ".ods", ".txt", ".tsv", ".toml", ".pkl", ".pickle", ".jpg", ".nc4")


def check_destination(
    path: PathLike, names: Iterable[str] = (), flows: bool = False, overwrite: bool = False
) -> Path:
    """Refuse at once, rather than after a long run, a place that cannot be written.

    `names` are the files that a folder may get. `flows` says that the result is a record or traces.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected a path to write to, not {type(path).__name__}.")
    target = Path(path).expanduser()
    suffix = target.suffix.lower()
    refuse_input(target)
    if suffix not in SUFFIXES and (target.is_file() or suffix in _UNWRITTEN):
        raise InputError(
            f"{path} cannot be written. Name a folder, or a file in {' '.join(SUFFIXES)}."
        )
    if suffix in _EXTRAS:
        import_extra(*_EXTRAS[suffix])
    if suffix == ".dss" and not flows:
        raise InputError(f"{path}: only records and traces go to HEC-DSS. Name a .csv or .nc file.")
    if suffix == ".xlsx" and flows:
        raise InputError(f"{path} cannot be written: flows go to .csv, .parquet, .nc or .dss.")
    if suffix not in SUFFIXES:
        manifest.refuse_foreign(target, names, overwrite)
    elif target.is_dir():
        raise InputError(f"{path} is a folder, but is named like a file. Choose another name.")
    else:
        manifest.refuse_foreign_file(target, overwrite)
    folder = target if target.is_dir() else next(p for p in target.absolute().parents if p.exists())
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror}. Choose another place."
        ) from None
    return target


def save(
    result: Result,
    path: PathLike,
    *,
    summary: Summary | None = None,
    command: str | None = None,
    compare: bool = True,
    study: Study | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result to a file or a folder. It is replaced whole or not at all.

    Parameters
    ----------
    result : Result
        A record, traces, a fitted model, or the result of any analysis.
    path : str or pathlib.Path
        The name chooses the format:

        - .csv, .parquet and .nc get the main table, with its units;
        - .xlsx gets every table, and .html the report;
        - .dss gets a record or traces;
        - .json gets a fitted model or a policy, or else the summary;
        - .png, .svg and .pdf get the main figure;
        - any other name is a folder, which gets the report with every table and figure beside it.
    summary : Summary, optional
        Wording to use in the place of `result.summary()`.
    command : str, optional
        A command line for the report to show, as the way to repeat it.
    compare : bool, default True
        Whether a reliability report repeats its promise with the other generators.
    study : Study, optional
        Lets the report set the model against the study's observations.
    overwrite : bool, default False
        By default, only files that hydrostoch wrote, and that nobody has changed since, are
        replaced. A file that was read as input is never replaced.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> hs.save(record, "rihand.csv")
    >>> hs.read_flows("rihand.csv").span
    '1945-06 to 1960-05'
    """
    if not isinstance(result, Result):
        raise InputError(f"save takes a hydrostoch result first, not {type(result).__name__}.")
    flows = isinstance(result, Ensemble | FlowRecord | DailyRecord)
    target = check_destination(path, flows=flows, overwrite=overwrite)
    if isinstance(result, DailyRecord) and result.by_month.estimated.any():
        warn("Estimated months have no days, so they are not saved. Save record.monthly() too.")
    suffix = target.suffix.lower()
    if suffix in SUFFIXES and suffix not in (".html", ".xlsx"):
        with manifest.replacing_file(target, overwrite) as draft:
            _write_file(result, draft, suffix, summary)
        return
    summary = summary or result.summary()
    scheme = study.reservoir if study else None
    scheme = getattr(result, "reservoir", None) or scheme
    inputs = scheme_tables(scheme, study.record.sites if study else ()) if scheme else {}
    parts = sections(result, summary, compare, study)
    _write_report(result, summary, parts, inputs, target, command, overwrite)


def _write_file(result: Result, path: Path, suffix: str, summary: Summary | None = None) -> None:
    """A result in one file that is not its report."""
    if suffix in PICTURE_SUFFIXES:
        path.write_bytes(picture(result.plot, suffix))
    elif suffix == ".json" and isinstance(result, Model):
        _write_text(path, model_text(result))
    elif suffix == ".json" and isinstance(result, Policy):
        _write_text(path, policy_text(result))
    elif suffix == ".json":
        _write_text(path, _json(summary or result.summary()))
    elif isinstance(result, Ensemble):
        write_ensemble(path, result)
    elif suffix == ".dss" and isinstance(result, FlowRecord | DailyRecord):
        record = monthly_record(result)
        step = {"step": "day"} if isinstance(result, DailyRecord) else {}
        stamp = frames.stamped("record", {"unit": result.unit} | step | record_stamp(record))
        write_dss(path, result.values[None], record.first, result.sites, stamp)
    elif isinstance(result, FlowRecord | DailyRecord | Inspection):
        summary = summary or result.summary()
        record = result.record if isinstance(result, Inspection) else monthly_record(result)
        table = _main_table(result, summary)
        _write_table(path, table, summary, record.first, **record_stamp(record))
    else:
        summary = summary or result.summary()
        _write_table(path, _main_table(result, summary), summary)


def _json(summary: Summary) -> str:
    return json.dumps(frames.stamped("summary", summary.to_dict()), indent=1)


def _write_text(path: Path, text: str) -> None:
    path.write_bytes(encodable(text).encode())


def _write_table(
    path: Path, frame: pd.DataFrame, summary: Summary, first: int | None = None, **more: Any
) -> None:
    origin = {name: value for name, value in summary.facts.items() if name in ORIGIN}
    write_table(path, frame, {"title": summary.title, **more, **origin}, first)


def _main_table(result: Result, summary: Summary) -> pd.DataFrame:
    if to_frame := getattr(result, "saved_frame", None) or getattr(result, "to_frame", None):
        frame = to_frame()
        if isinstance(result, FlowRecord):
            frame.attrs["units"] = dict.fromkeys(frame.columns, result.unit)
        return frame
    if not summary.tables:
        raise InputError("This result has no table. Save it as .json.")
    return next(iter(summary.tables.values())).frame


def _write_report(
    result: Result,
    summary: Summary,
    parts: Sequence[Section],
    inputs: dict[str, Table],
    target: Path,
    command: str | None,
    overwrite: bool,
) -> None:
    """The page and, unless `target` names the page itself, its tables and figures beside it."""
    tables = {**summary.tables, **{k: t for p in parts for k, t in {**p.tables, **p.filed}.items()}}
    cautions = [*summary.warnings, *(text for part in parts for text in part.bearing)]
    summary = dataclasses.replace(summary, warnings=list(map(without_folders, cautions)))
    settings = [(name, without_folders(text)) for name, text in run_rows(result, summary)]
    listed = pd.DataFrame(settings, columns=["item", "value"]).set_index("item")
    every = tables | {"input_run": Table("The run", listed)} | inputs
    if target.suffix.lower() == ".xlsx":
        with manifest.replacing_file(target, overwrite) as draft:
            draft.write_bytes(workbook(summary, every))
        return
    figures = [figure for part in parts for figure in part.figures.items()]
    drawn = tracked("Drawing the figures", figures, len(figures))
    pictures = {name: picture(draw, ".png") for name, draw in drawn}
    text = page(summary, parts, pictures, settings, inputs, command)
    if target.suffix.lower() == ".html":
        with manifest.replacing_file(target, overwrite) as draft:
            _write_text(draft, text)
        return
    own = {Ensemble: "ensemble.csv", Model: "model.json", Policy: "policy.json"}.get(type(result))
    with manifest.replacing_report(target, overwrite) as drafts:
        if own:
            _write_file(result, drafts / own, Path(own).suffix)
        for name, table in tables.items():
            _write_table(drafts / f"{name}.csv", table.frame, summary, caption=table.caption)
        for name, content in pictures.items():
            (drafts / f"{name}.png").write_bytes(content)
        _write_text(drafts / "summary.json", _json(dataclasses.replace(summary, tables=tables)))
        (drafts / "tables.xlsx").write_bytes(workbook(summary, every))
        _write_text(drafts / manifest.PAGE, text)
