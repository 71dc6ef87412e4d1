"""A fitted generator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, finite_number, flag, listing, one_of, whole_number
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.links import DonorLinks
from hydrostoch.flows.months import month_number, serial
from hydrostoch.flows.nesting import Nesting
from hydrostoch.flows.record import FlowRecord, monthly_table
from hydrostoch.flows.seeds import chosen_seed
from hydrostoch.generators.base import GROUP, MANY_SITES, Generator, Parameters, flow_floor, stack
from hydrostoch.generators.fragments import Fragments, Splitter
from hydrostoch.generators.sampler import Sampler
from hydrostoch.generators.variability import SAMPLE_TRACES, SAMPLE_YEARS, Stretch
from hydrostoch.parallel import blocks, in_threads
from hydrostoch.summary import Result, Summary, Table
from hydrostoch.units import flow_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


NO_CHANGE = (1.0,) * 12


@dataclass(frozen=True, eq=False)
class _Derived:
    """What takes time to work out, and is the same in every climate."""

    generator: Generator
    record: FlowRecord  # without the estimates that were not fitted
    parameters: Parameters
    nesting: Nesting
    _stretches: dict[tuple[float, bool], Stretch] = field(default_factory=dict)

    @cached_property
    def local(self) -> FlowRecord:
        """What the generator was fitted to."""
        return self.nesting.local(self.record)

    def stacked(self, uncertain: bool) -> Parameters:
        return self.uncertain if uncertain else stack([self.parameters])

    def stretch(self, factor: float, uncertain: bool) -> Stretch:
        if (factor, uncertain) not in self._stretches:
            floor = flow_floor(self.local)
            months = 12 * max(SAMPLE_YEARS // floor.shape[1], 16)
            sampler = Sampler(self.generator, self.stacked(uncertain), floor, 0, 0, months)
            sample = sampler.draw(range(SAMPLE_TRACES))[0].reshape(-1, *floor.shape)
            self._stretches[factor, uncertain] = Stretch.of(sample, factor)
        return self._stretches[factor, uncertain]

    @cached_property
    def uncertain(self) -> Parameters:
        check_uncertain_sites(self.generator, len(self.record.sites))
        return self.generator.uncertain(self.parameters, self.local)

    @cached_property
    def fragments(self) -> Fragments:
        return Fragments.of(self.record)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Result):
    """A generator fitted to a record, as `fit` and `load_model` return it.

    Printing it shows the parameters of each month.

    Attributes
    ----------
    method : str
        The generator's name.
    options : dict
        The options that it was fitted with.
    record : FlowRecord
        The record that was given to `fit`.

    Examples
    --------
    >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering")
    >>> traces = model.generate(traces=20, years=30, seed=1)
    >>> traces.unit, traces.traces, traces.seed
    ('cusec', 20, 1)
    """

    generator: Generator
    record: FlowRecord
    parameters: Parameters
    mean_scale: float = 1.0
    variability_scale: float = 1.0
    monthly_factors: tuple[float, ...] = NO_CHANGE  # January first
    nesting: Nesting | None = None  # the parameters are of its local inflows

    @property
    def method(self) -> str:
        return self.generator.name

    @property
    def options(self) -> dict[str, Any]:
        return dict(vars(self.generator))

    @property
    def fitted_record(self) -> FlowRecord:
        """The record that the traces are like: `record`, less estimates that count for too little."""
        return self._derived.record

    @property
    def cautions(self) -> list[str]:
        found = self.generator.cautions(self.parameters, self._derived.local)
        return found + DonorLinks(self.record).warnings()

    def stressed(
        self, mean: float = 1.0, variability: float = 1.0, by_month: Sequence[float] = NO_CHANGE
    ) -> Model:
        """The model in another climate. Flows stay positive, and zeros stay zeros.

        Parameters
        ----------
        mean : float, default 1
            Multiplies every flow: 0.9 is 10% drier.
        variability : float, default 1
            Multiplies each month's coefficient of variation, and leaves its mean as it is.
        by_month : sequence of 12 floats, optional
            A further factor for the flows of each calendar month, January first.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering")
        >>> usual = model.generate(10, 20, seed=1)
        >>> drier = model.stressed(mean=0.9).generate(10, 20, seed=1)
        >>> print(f"{drier.values.mean() / usual.values.mean():.2f}")
        0.90
        """
        if np.shape(by_month) != (12,):
            raise InputError("Give twelve change factors, January first, such as 0.9 for 10% less.")
        factors = [finite_number("A change factor", factor, 0, 10) for factor in by_month]
        return self._with_climate(
            self.mean_scale * finite_number("The scale of the mean", mean, 0.01, 10),
            self.variability_scale
            * finite_number("The scale of the variability", variability, 0, 10),
            tuple(np.multiply(self.monthly_factors, factors).tolist()),
        )

    def stressed_like(self, other: Model) -> Model:
        return self.stressed(other.mean_scale, other.variability_scale, other.monthly_factors)

    def unstressed(self) -> Model:
        """The model of the record's own climate."""
        return self._with_climate()

    @cached_property
    def _derived(self) -> _Derived:
        nesting = self.nesting or Nesting.none(self.record)
        fitted = self.record.worth_fitting(self.generator.least_years)
        return _Derived(self.generator, fitted, self.parameters, nesting)

    def _with_climate(
        self,
        mean: float = 1.0,
        variability: float = 1.0,
        by_month: tuple[float, ...] = NO_CHANGE,
    ) -> Model:
        model = replace(
            self, mean_scale=mean, variability_scale=variability, monthly_factors=by_month
        )
        vars(model)["_derived"] = self._derived
        return model

    def sampler(
        self, seed: int, start_month: int, months: int, uncertain: bool, step: str = "month"
    ) -> Sampler:
        """What draws this model's traces by number, here or on another machine."""
        check_size(GROUP, months, len(self.record.sites))
        first, totals = serial(1, start_month), flow_unit(self.record.unit).kind == "volume"
        by_day = one_of("step", step, ("month", "day")) == "day"
        derived, scales = self._derived, self.mean_scale * np.array(self.monthly_factors)
        return Sampler(
            self.generator,
            derived.stacked(uncertain),
            flow_floor(derived.record),
            seed,
            start_month - 1,
            months,
            stretch=self._stretch(uncertain),
            scales=None if (scales == 1).all() else scales,
            sums=derived.nesting.sums if derived.nesting.any else None,
            splitter=Splitter(derived.fragments, seed, first, totals) if by_day else None,
        )

    def _stretch(self, uncertain: bool) -> Stretch | None:
        if self.variability_scale == 1:
            return None
        return self._derived.stretch(self.variability_scale, uncertain)

    def generate(
        self,
        traces: int = 1000,
        years: int = 50,
        seed: int | None = None,
        start_month: int | str | None = None,
        parameter_uncertainty: bool = False,
        *,
        workers: int | None = None,
        step: str = "month",
    ) -> Ensemble:
        """Draw synthetic traces.

        Parameters
        ----------
        traces : int, default 1000
            How many.
        years : int, default 50
            The length of each.
        seed : int, optional
            Trace k depends only on the seed and k. By default one is drawn, and kept as the
            ensemble's `seed`.
        start_month : int or str, optional
            The first month of each trace. By default, that of the record.
        parameter_uncertainty : bool, default False
            Give each trace its own parameters, drawn from those that so short a record leaves
            possible.
        workers : int, optional
            The number of threads. By default, one for each core. It does not change the result.
        step : {"month", "day"}, default "month"
            With "day", the same months are split into days like those of a daily record.

        Returns
        -------
        Ensemble
            In the record's unit.

        Examples
        --------
        More traces leave the first ones as they were:

        >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering")
        >>> few, many = model.generate(5, 10, seed=1), model.generate(100, 10, seed=1)
        >>> np.array_equal(few.values, many.values[:5])
        True
        """
        traces, months = whole_number("traces", traces), 12 * whole_number("years", years)
        record, seed = self.fitted_record, chosen_seed(seed)
        start = record.start_month if start_month is None else month_number(start_month)
        check_size(traces, months, len(record.sites))
        sampler = self.sampler(seed, start, months, parameter_uncertainty, step)
        check_size(traces, sampler.steps, len(record.sites), step)
        values, tally = np.empty((traces, sampler.steps, len(record.sites))), np.empty((traces, 3))

        def fill(block: range) -> None:
            rows = slice(block.start, block.stop)
            sampler.fill(block.start, values[rows], tally[rows])

        is_light = step == "month" and len(record.sites) < MANY_SITES
        list(in_threads(fill, blocks(traces, 16 * GROUP if is_light else GROUP), workers))
        metadata = self.provenance(seed, parameter_uncertainty) | clipping(tally.sum(axis=0))
        return Ensemble(
            values, record.unit, start_month=start, sites=record.sites, metadata=metadata, step=step
        )

    def provenance(self, seed: int, uncertain: bool) -> dict[str, Any]:
        """What it takes to draw the same traces again."""
        facts: dict[str, Any] = {
            "method": self.method,
            "seed": seed,
            "parameter_uncertainty": bool(uncertain),
        }
        if (self.mean_scale, self.variability_scale) != (1, 1):
            facts |= {"mean_scale": self.mean_scale, "variability_scale": self.variability_scale}
        if self.monthly_factors != NO_CHANGE:
            facts["monthly_factors"] = list(self.monthly_factors)
        return facts | ({"options": self.options} if self.options else {})

    def summary(self) -> Summary:
        record, first, local = self.record, self.record.year_start - 1, self._derived.local.sites
        described = self.generator.describe(self.parameters)
        columns = {name: np.roll(values, -first, axis=0) for name, values in described.items()}
        text = [f"Fitted to {listing(record.sites)}, {self.fitted_record.span}, in {record.unit}."]
        text += record.estimate_notes()
        if differences := [name for name in local if name not in record.sites]:
            text.append(
                f"Gauges that hold others are fitted by what they add: {listing(differences)}."
            )
        if (self.mean_scale, self.variability_scale) != (1, 1):
            text.append(
                f"Stressed: mean x {self.mean_scale:g}, variability x {self.variability_scale:g}."
            )
        if self.monthly_factors != NO_CHANGE:
            text.append(f"Change factors from January: {listing(self.monthly_factors, 12)}.")
        return Summary(
            f"Generator: {self.method}",
            text,
            {"parameters": Table("Parameters", monthly_table(columns, first, local))},
            {"method": self.method, "options": self.options, "unit": record.unit},
            self.cautions,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The model's spread in each month at the first site, with the record's flows."""
        ax = self.generate(128, 20, 0, self.record.year_start).plot(ax)
        years = self.record.observed().water_years()[:, :, 0]
        places = np.broadcast_to(np.arange(12), years.shape)
        ax.plot(places.ravel(), years.ravel(), ".", color=plotting.BLACK, ms=3, label="Record")
        return plotting.finish(ax, f"{self.method} beside the record", "", ax.get_ylabel())


def check_uncertain_sites(generator: Generator, sites: int) -> None:
    if sites > generator.most_uncertain_sites:
        raise InputError(
            f"With parameter uncertainty {generator.name} takes up to "
            f"{generator.most_uncertain_sites} sites, and the record has {sites:,}. Choose sites "
            f"with {flag('site', python='record.select(name)')}, or give --no-parameter-uncertainty "
            "(parameter_uncertainty=False)."
        )


def clipping(tally: FloatArray) -> dict[str, Any]:
    """What clipping did, from (flows clipped, added, total)."""
    clipped, added, total = tally
    return {"clipped": int(clipped), "mean_shift": float(ratio(added, abs(total - added)))}
