"""A record that hydrostoch saved reads back whole: nothing about it has to be guessed."""

import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.files import damaged
from hydrostoch.flows.daily_record import DailyRecord
from hydrostoch.flows.estimates import restored_estimates
from hydrostoch.flows.record import FlowRecord
from hydrostoch.io import dss
from hydrostoch.io.frames import Facts
from hydrostoch.io.result_files import result_of
from hydrostoch.io.tables.sheet import FlowOptions

_TITLES = ("Flow record", "Daily flow record")


def record_stamp(record: FlowRecord) -> Facts:
    """What a table of its flows does not say."""
    return {"year_start": record.year_start} | record.stored_estimates()


def saved_record(content: bytes, name: str, options: FlowOptions) -> FlowRecord | None:
    """None for any other file, for one that no longer fits its stamp, or if options say otherwise."""
    try:
        frame = _saved_frame(content, name)
    except InputError:
        return None
    if frame is None:
        return None
    facts, units = frame.attrs, set(frame.attrs["units"].values())
    told = options.model_dump(exclude={"site", "unit", "year_start"}, exclude_defaults=True)
    as_saved = len(units) == 1 and len(facts["units"]) == frame.shape[1]
    if not as_saved or options.unit not in (None, *units) or (told and "estimates" not in facts):
        return None
    headings = {f"{site} [{unit}]": site for site, unit in facts["units"].items()}
    sites = [site if site in frame else headings.get(site, site) for site in options.site]
    try:
        kind = DailyRecord if frame.index.freqstr == "D" else FlowRecord
        made = kind(frame, units.pop(), year_start=facts.get("year_start"))
    except (InputError, AttributeError):
        return None
    record = made.monthly() if isinstance(made, DailyRecord) else made
    with damaged(name):
        record.estimates = restored_estimates(facts)
    record.notes = (f"Read from {name}, which hydrostoch saved.",)
    return record.select(*sites) if sites and record.sites != ("flow",) else record


def _saved_frame(content: bytes, name: str) -> pd.DataFrame | None:
    if dss.is_dss(content):
        return _from_dss(content, name)
    if b"hydrostoch" not in content:
        return None
    frame = result_of(content, name)
    return frame if str(frame.attrs.get("title")).startswith(_TITLES) else None


def _from_dss(content: bytes, name: str) -> pd.DataFrame | None:
    if dss.GROUP.encode() not in content:
        return None
    series = dss.dss_series(content, name, FlowOptions())
    if not series.stamp or series.stamp["kind"] != "record" or series.step == "shorter":
        return None
    index = pd.PeriodIndex(series.starts, freq="M" if series.step == "month" else "D")
    frame = pd.DataFrame(series.values[0], index, list(series.sites))
    frame.attrs = series.stamp | {"units": dict(zip(series.sites, series.units, strict=True))}
    return frame
