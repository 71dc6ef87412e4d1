"""A fitted generator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hydrostoch import plotting
from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError, finite_number, listing, one_of, whole_number
from hydrostoch.flows import days
from hydrostoch.flows import statistics as stats
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.limits import check_size
from hydrostoch.flows.months import month_number, serial
from hydrostoch.flows.record import FlowRecord, monthly_table
from hydrostoch.flows.seeds import chosen_seed, stream
from hydrostoch.generators.base import GROUP, Generator, Parameters, Request, flow_floor, stack
from hydrostoch.generators.fragments import Fragments, Splitter
from hydrostoch.generators.kernels import clip_into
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
    record: FlowRecord
    parameters: Parameters

    @cached_property
    def uncertain(self) -> Parameters:
        check_uncertain_sites(self.generator, len(self.record.sites))
        return self.generator.uncertain(self.parameters, self.record)

    @cached_property
    def fragments(self) -> Fragments:
        return Fragments.of(self.record)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Result):
    """A generator fitted to a record. Printing it shows the parameters."""

    generator: Generator
    record: FlowRecord
    parameters: Parameters
    mean_scale: float = 1.0
    variability_scale: float = 1.0
    monthly_factors: tuple[float, ...] = NO_CHANGE  # January first

    @property
    def method(self) -> str:
        return self.generator.name

    @property
    def options(self) -> dict[str, Any]:
        return dict(vars(self.generator))

    @property
    def cautions(self) -> list[str]:
        return self.generator.cautions(self.parameters, self.record)

    def stressed(
        self, mean: float = 1.0, variability: float = 1.0, by_month: Sequence[float] = NO_CHANGE
    ) -> Model:
        """The model in another climate: `mean=0.9` is 10% drier.

        Each month's mean is scaled by `mean`, and its coefficient of variation by `variability`.
        `by_month` are twelve further change factors of the flow, January first.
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
        return _Derived(self.generator, self.record, self.parameters)

    def _with_climate(self, *changes: Any) -> Model:
        model = Model(self.generator, self.record, self.parameters, *changes)
        vars(model)["_derived"] = self._derived
        return model

    def sampler(
        self, seed: int, start_month: int, months: int, uncertain: bool, step: str = "month"
    ) -> Sampler:
        """What draws this model's traces by number, here or on another machine."""
        check_size(GROUP, months, len(self.record.sites))
        first, totals = serial(1, start_month), flow_unit(self.record.unit).kind == "volume"
        by_day = one_of("step", step, ("month", "day")) == "day"
        return Sampler(
            self.generator,
            self._derived.uncertain if uncertain else stack([self.parameters]),
            flow_floor(self.record),
            stats.mean(self.record.calendar_years()),
            (self.mean_scale * np.array(self.monthly_factors), self.variability_scale),
            seed,
            start_month - 1,
            months,
            Splitter(self._derived.fragments, seed, first, totals) if by_day else None,
        )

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
        """Synthetic traces in the record's unit, from its first month unless `start_month` is set.

        Trace k depends only on the seed and k. With `parameter_uncertainty`, each trace has
        its own parameters, drawn from those that so short a record leaves possible.
        With `step="day"`, the same months are split into days like the record's.
        """
        traces, months = whole_number("traces", traces), 12 * whole_number("years", years)
        record, seed = self.record, chosen_seed(seed)
        start = record.start_month if start_month is None else month_number(start_month)
        check_size(traces, months, len(record.sites))
        sampler = self.sampler(seed, start, months, parameter_uncertainty, step)
        check_size(traces, sampler.steps, len(record.sites), step)
        values, tally = np.empty((traces, sampler.steps, len(record.sites))), np.empty((traces, 3))

        def fill(block: range) -> None:
            rows = slice(block.start, block.stop)
            sampler.fill(block.start, values[rows], tally[rows])

        list(in_threads(fill, blocks(traces, GROUP if step == "day" else 16 * GROUP), workers))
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
        record, first = self.record, self.record.year_start - 1
        described = self.generator.describe(self.parameters)
        columns = {name: np.roll(values, -first, axis=0) for name, values in described.items()}
        text = [f"Fitted to {listing(record.sites)}, {record.span}, in {record.unit}."]
        if (self.mean_scale, self.variability_scale) != (1, 1):
            text.append(
                f"Stressed: mean x {self.mean_scale:g}, variability x {self.variability_scale:g}."
            )
        if self.monthly_factors != NO_CHANGE:
            text.append(f"Change factors from January: {listing(self.monthly_factors, 12)}.")
        return Summary(
            f"Generator: {self.method}",
            text,
            {"parameters": Table("Parameters", monthly_table(columns, first, record.sites))},
            {"method": self.method, "options": self.options, "unit": record.unit},
            self.cautions,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The model's spread in each month at the first site, with the record's flows."""
        ax = self.generate(128, 20, 0, self.record.year_start).plot(ax)
        years = self.record.water_years()[:, :, 0]
        places = np.broadcast_to(np.arange(12), years.shape)
        ax.plot(places.ravel(), years.ravel(), ".", color=plotting.BLACK, ms=3, label="Record")
        return plotting.finish(ax, f"{self.method} beside the record", "", ax.get_ylabel())


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws any range of a model's traces, always alike for one seed."""

    generator: Generator
    stacked: Parameters
    floor: FloatArray
    mean: FloatArray
    stress: tuple[FloatArray, float]  # the scales of each calendar month, and of the variability
    seed: int
    first_month: int
    months: int
    splitter: Splitter | None = None  # into days

    @property
    def steps(self) -> int:
        return (
            int(days.edges(self.splitter.first, self.months)[-1]) if self.splitter else self.months
        )

    def draw(self, traces: range) -> tuple[FloatArray, FloatArray]:
        """Flows (trace, step, site), and each trace's (flows clipped, added, total)."""
        values = np.empty((len(traces), self.steps, self.floor.shape[1]))
        tally = np.empty((len(traces), 3))
        self.fill(traces.start, values, tally)
        return values, tally

    def fill(self, first: int, values: FloatArray, tally: FloatArray) -> None:
        """Write the traces from number `first` on."""
        if self.splitter is None:
            return self._fill_months(first, values, tally)
        monthly = np.empty((len(values), self.months, values.shape[2]))
        self._fill_months(first, monthly, tally)
        return self.splitter.split(first, monthly, values)

    def _fill_months(self, first: int, values: FloatArray, tally: FloatArray) -> None:
        """Groups are always drawn whole."""
        count = max(len(array) for array in self.stacked.values())
        for group in range(first // GROUP, (first + len(values) - 1) // GROUP + 1):
            rng = stream(self.seed, group)
            sets = rng.integers(count, size=GROUP)
            request = Request(rng, self.first_month, self.months, sets)
            flows = self._stressed(self.generator.draw(self.stacked, request))
            offset = group * GROUP - first
            rows = slice(max(offset, 0), offset + GROUP)
            wanted = np.ascontiguousarray(flows[max(-offset, 0) :])
            clip_into(values[rows], tally[rows], wanted, self.floor, self.first_month)
        if not np.isfinite(tally).all():
            raise InputError(
                f"{self.generator.name} gives flows that are not finite for this record. "
                "Choose another generator."
            )

    def _stressed(self, flows: FloatArray) -> FloatArray:
        (scales, variability), month = self.stress, (self.first_month + np.arange(self.months)) % 12
        if variability != 1:
            flows = self.mean[month] + variability * (flows - self.mean[month])
        return flows if (scales == 1).all() else scales[month, None] * flows


def check_uncertain_sites(generator: Generator, sites: int) -> None:
    if sites > generator.most_uncertain_sites:
        raise InputError(
            f"With parameter uncertainty {generator.name} takes up to "
            f"{generator.most_uncertain_sites} sites, and the record has {sites:,}. Choose sites "
            "with --site or record.select, or give --no-parameter-uncertainty "
            "(parameter_uncertainty=False)."
        )


def clipping(tally: FloatArray) -> dict[str, Any]:
    """What clipping did, from (flows clipped, added, total)."""
    clipped, added, total = tally
    return {"clipped": int(clipped), "mean_shift": float(ratio(added, abs(total - added)))}
