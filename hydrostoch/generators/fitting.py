"""Choose a generator by name, and fit it."""

import dataclasses
from typing import Any

from hydrostoch.errors import InputError, flag, listing, one_of, warn, warn_of_long_run
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.limits import MAX_FITTED_SITES, SLOW_SITES
from hydrostoch.flows.months import MONTH_NAMES
from hydrostoch.flows.nesting import Nesting
from hydrostoch.flows.record import FlowRecord, Record, monthly_record
from hydrostoch.generators.base import Generator
from hydrostoch.generators.copula.generator import Copula
from hydrostoch.generators.harms_campbell import HarmsCampbell
from hydrostoch.generators.kirsch import Kirsch
from hydrostoch.generators.model import Model, check_uncertain_sites
from hydrostoch.generators.periodic_ar import PeriodicAR
from hydrostoch.generators.thomas_fiering import ThomasFiering, ThomasFieringGamma, ThomasFieringLog

_CLASSES: tuple[type[Generator], ...] = (
    Copula,
    PeriodicAR,
    Kirsch,
    HarmsCampbell,
    ThomasFiering,
    ThomasFieringLog,
    ThomasFieringGamma,
)
GENERATORS = {generator.name: generator for generator in _CLASSES}
DEFAULT = "copula"
_SELECT = flag("site", python="record.select(name)")


def make_generator(method: str, options: dict[str, Any]) -> Generator:
    kind: Any = GENERATORS[one_of("generator", method, GENERATORS)]
    known = [field.name for field in dataclasses.fields(kind)]
    for name in options.keys() - known:
        has = f"Its options are: {listing(known)}." if known else "It has none."
        raise InputError(f'{method} has no option "{name}". {has}')
    generator: Generator = kind(**options)
    return generator


def fit(record: Record, method: str | None = None, **options: Any) -> Model:
    """Fit a generator of synthetic flows to a record.

    Parameters
    ----------
    record : FlowRecord or DailyRecord
        Of one site or several. It may have gaps, but needs five years of each calendar month.
    method : str, optional
        "copula" (the default), "thomas-fiering", "thomas-fiering-log", "thomas-fiering-gamma",
        "harms-campbell", "periodic-ar" or "kirsch". docs/generators.md has the equations of each.
    **options
        "periodic-ar" takes `max_order` (6) and `annual` (False). "thomas-fiering-gamma" takes
        `deviates`, which is "pearson" or "wilson-hilferty".

    Returns
    -------
    Model
        Print it for its parameters, and call `generate` for traces.

    Examples
    --------
    >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering")
    >>> model.generate(traces=100, years=50, seed=1).values.shape
    (100, 600, 1)
    """
    model = fit_quietly(record, method, **options)
    for caution in model.cautions:
        warn(caution)
    return model


def fit_quietly(record: Record, method: str | None = None, **options: Any) -> Model:
    record = monthly_record(record)
    generator = make_generator(DEFAULT if method is None else method, options)
    check_sites(record, method, uncertain=False)
    if len(record.sites) > SLOW_SITES and generator.multisite:
        warn_of_long_run(
            f"{len(record.sites)} sites may take minutes to fit, and longer with parameter "
            f"uncertainty. Choose only those that you need, with {_SELECT}."
        )
    return fit_generator(generator, record)


def check_sites(record: FlowRecord, method: str | None, uncertain: bool) -> None:
    """Refuse, before any fitting, more sites than memory will hold."""
    if len(record.sites) > MAX_FITTED_SITES:
        raise InputError(
            f"A generator takes up to {MAX_FITTED_SITES} sites, and the record has "
            f"{len(record.sites):,}. Choose fewer sites, with {_SELECT}."
        )
    if uncertain:
        generator = make_generator(DEFAULT if method is None else method, {})
        check_uncertain_sites(generator, len(record.sites))


def check_years(generator: Generator, record: FlowRecord) -> None:
    counts = stats.count(record.calendar_years())
    if counts.min() < generator.least_years:
        month, site = divmod(int(counts.argmin()), len(record.sites))
        raise InputError(
            f"The record is too short: {generator.name} needs at least {generator.least_years} "
            f"years of every calendar month ({12 * generator.least_years} months), and "
            f"{record.sites[site]} has {counts.min()} of {MONTH_NAMES[month]}. From three years "
            f"on, a longer record nearby can extend it: give {flag('donor', 'FILE', 'hs.extend')}."
        )


def fit_generator(
    generator: Generator, record: FlowRecord, nesting: Nesting | None = None
) -> Model:
    if len(record.sites) > 1 and not generator.multisite:
        able = listing(name for name, kind in GENERATORS.items() if kind.multisite)
        raise InputError(
            f"{generator.name} fits one site only, and the record has {len(record.sites)}. "
            f"Choose a site with {_SELECT}, or use one of {able}."
        )
    check_years(generator, record)
    fitted = record.worth_fitting(generator.least_years)
    if nesting is None:
        nesting = (
            Nesting.of(fitted, generator.least_years) if generator.nests else Nesting.none(fitted)
        )
    return Model(generator, record, generator.estimate(nesting.local(fitted)), nesting=nesting)
