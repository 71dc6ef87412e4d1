"""Lengthen a record from the records of its neighbours."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, IntArray
from hydrostoch.errors import InputError, listing, warn
from hydrostoch.flows import days, months
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.daily_record import DailyRecord
from hydrostoch.flows.estimates import Estimates
from hydrostoch.flows.links import LEAST_SKILL, DonorLinks
from hydrostoch.flows.record import FlowRecord, Record, monthly_record
from hydrostoch.generators.extension.estimating import LEAST_YEARS, Estimate, estimate, shared_years
from hydrostoch.generators.extension.worth import equivalent_years


def extend(record: Record, donor: Record | Sequence[Record]) -> Record:
    """Lengthen a short record, by estimating the months that it lacks from a long record nearby.

    The site's flows are regressed on the donor's, on a logarithmic scale. The regression's errors
    are put back as noise, so that droughts stay as deep as they should be. Observed months never
    change. docs/extension.md has the method.

    Parameters
    ----------
    record : FlowRecord or DailyRecord
        The short record. If it has several sites, its longer ones serve as donors too.
    donor : FlowRecord, DailyRecord or a sequence of them
        In any unit, with one gauge or several. It must share three years of every calendar month
        with the record.

    Returns
    -------
    FlowRecord or DailyRecord
        In the record's unit. `estimated` marks the new months. `worth` is the number of observed
        years that would tell as much, by which a fitted model judges its uncertainty.

    Examples
    --------
    A site with five years of gaugings, whose flow is about a third of Rihand's:

    >>> donor = hs.load_study("rihand").record
    >>> scatter = np.random.default_rng(1).lognormal(0, 0.1, (60, 1))
    >>> gaugings = donor.between("1955-06").to_frame() * scatter / 3
    >>> longer = hs.extend(hs.FlowRecord(gaugings, donor.unit), donor)
    >>> print(longer.span, longer.estimated.sum())
    1945-06 to 1960-05 120
    """
    own = monthly_record(record).observed()
    given = _beside(own, donor)
    first, month = months.serial(given.index[0].year, given.index[0].month), given.index.month - 1
    month = np.asarray(month, dtype=np.int64)
    flows = own.to_frame().reindex(given.index).to_numpy(copy=True)
    seen = flows.copy()
    estimates: dict[str, Estimates] = {}
    # The longest site comes first. The next leans on its estimates, and so stays in step with it.
    for i in np.argsort(-stats.count(seen), kind="stable").tolist():
        site, others = own.sites[i], np.arange(len(own.sites)) != i
        if not np.isnan(seen[np.isfinite(np.c_[given, seen]).any(axis=1), i]).any():
            continue
        real, names = np.c_[given, seen[:, others]], [*given.columns, *np.array(own.sites)[others]]
        link = estimate(seen[:, i], real, month, i)
        if link is None:
            raise _too_little(site if len(own.sites) > 1 else "The record", seen[:, i], real, month)
        joint = (
            estimate(seen[:, i], np.c_[given, flows[:, others]], month, i) if estimates else link
        )
        made = np.isfinite(link.explained)
        flows[made, i] = (joint or link).flows[made]
        estimates[site] = _marks(link, flows[:, i], first, names)
    if not estimates:
        warn(f"The donor has no month that the record lacks ({own.span}), so nothing is estimated.")
        return record
    whole = _whole(own, flows, first, estimates)
    for text in DonorLinks(whole).warnings():
        warn(text)
    return DailyRecord.of(whole) if own.by_day else whole


def _beside(record: FlowRecord, donor: Record | Sequence[Record]) -> pd.DataFrame:
    """The donors' observed flows, over their months and the record's, in the record's kind of unit."""
    donors = list(donor) if isinstance(donor, Sequence) else [donor]
    if not donors:
        raise InputError("Give a donor: the flow record of a gauge nearby.")
    frames = [monthly_record(each).observed().to_frame(record.unit) for each in donors]
    table = pd.concat(frames, axis=1).sort_index().dropna(axis=1, how="all")
    ends = [*table.index[[0, -1]], *record.index[[0, -1]]]
    table = table.reindex(pd.period_range(min(ends), max(ends)))
    return table.rename(columns=lambda name: "the donor" if name == "flow" else name)


def _too_little(who: str, flows: FloatArray, donors: FloatArray, month: IntArray) -> InputError:
    never = [months.MONTH_NAMES[m] for m in range(12) if np.isnan(flows[month == m]).all()]
    if never and np.isfinite(flows).sum() > 12:  # it is shut for a season, and not merely new
        return InputError(
            f"{who} has no flow in any {listing(never, 12)}, and a link to a donor needs "
            f"{LEAST_YEARS} years of each calendar month. Add estimates of those months to the "
            "record. Or leave out the donor: a forecast takes the months that there are."
        )
    useful = donors[:, np.isfinite(donors[np.isnan(flows)]).any(axis=0)]
    years, best = max(
        (shared_years(flows, useful[:, [k]], month), k) for k in range(useful.shape[1])
    )
    shared = (np.isfinite(useful[:, best]) & np.isfinite(flows)).sum()
    rare = f", but only {years} of one calendar month" if shared >= 12 * LEAST_YEARS else ""
    return InputError(
        f"{who} shares {shared} months with its donor{rare}. A link needs {12 * LEAST_YEARS} months: "
        f"{LEAST_YEARS} of each calendar month. Choose a donor that covers the gauged years."
    )


def _marks(link: Estimate, flows: FloatArray, first: int, names: list[str]) -> Estimates:
    made, overlap = (
        np.flatnonzero(np.isfinite(link.explained)),
        np.flatnonzero(np.isfinite(link.unseen)),
    )
    observed, estimated = (int(stats.count(flows)) - len(made)) / 12, len(made) / 12
    explained = link.explained[made].mean() * (link.skill[0] >= LEAST_SKILL)
    # Years that no donor shares add to the record, but not to the link.
    linked = len(overlap) / 12
    gain = equivalent_years(linked, estimated + observed - linked, explained) - linked
    gain *= estimated / (estimated + observed - linked)
    return Estimates(
        months=first + made,
        flows=flows[made],
        credit=np.full(len(made), gain / estimated),
        donors=tuple(str(names[k]) for k in link.donors),
        overlap=first + overlap,
        unseen=link.unseen[overlap],
        skill=link.skill,
    )


def _whole(
    own: FlowRecord, flows: FloatArray, first: int, estimates: dict[str, Estimates]
) -> FlowRecord:
    """A record like `own`, without the empty months at either end."""
    known = np.flatnonzero(np.isfinite(flows).any(axis=1))
    whole = own.with_values(flows[known[0] : known[-1] + 1], first + int(known[0]))
    whole.estimates = estimates
    if own.days is None:
        return whole
    edges = days.edges(whole.first, len(whole))
    before = edges[own.first - whole.first]
    padding = ((before, edges[-1] - before - len(own.days)), (0, 0))
    after = None if padding[0][1] else own.days_after
    return whole.holding_days(np.pad(own.days, padding, constant_values=np.nan), after)
