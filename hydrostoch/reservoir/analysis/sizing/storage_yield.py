"""The planner's inverse questions: what does a capacity yield, and what does a target need?"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from hydrostoch import plotting
from hydrostoch.errors import InfeasibleError
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord, Record, monthly_record
from hydrostoch.parallel import in_threads, threads
from hydrostoch.progress import tracked
from hydrostoch.reservoir.analysis.firm.baseline import (
    baseline,
    beyond_inflow,
    foresight_words,
    scheme_warnings,
    with_foresight,
)
from hydrostoch.reservoir.analysis.firm.criteria import standard_of
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.simulating.targets import (
    output_unit,
    promised_pattern,
    promising,
    required_target,
    scheme_target,
)
from hydrostoch.reservoir.analysis.simulating.time_step import with_step
from hydrostoch.reservoir.analysis.sizing.bottlenecks import GAIN, bottleneck, rules_sentence
from hydrostoch.reservoir.analysis.sizing.capacity import (
    PRECISION,
    CapacityTrial,
    least_capacity,
    sequent_peak_over,
)
from hydrostoch.reservoir.analysis.sizing.plant_sizing import PlantSizing, size_plant
from hydrostoch.reservoir.analysis.sizing.resizing import Resizable
from hydrostoch.reservoir.description.formulas.names import keyed_formulas
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.standard import Measure, Standard
from hydrostoch.reservoir.description.system import Scheme, dated_series
from hydrostoch.reservoir.description.timeline import (
    SYNTHETIC_BEFORE,
    Basis,
    name_target,
    timeline_for,
    timeline_of,
    trace_array,
)
from hydrostoch.reservoir.description.uses import promised_demand
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.summary import Drawing, Result, Summary, Table, counted, number, percent, short
from hydrostoch.units import to_si

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PONDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 0.5)  # in years of flow
_BAND = {"5%": 0.05, "50%": 0.5, "95%": 0.95}
BAND_TOLERANCE = 1e-3
BAND_WORKLOAD, LEAST_IN_BAND = 3_000_000, 64  # of the traces of each capacity's band; traces
ONE_IN = 8  # of the traces, that it has however much they cost
TRACES_PRECISION = 1e-4  # of the capacity that traces need, which other traces would move far more


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Result):
    """Storage against yield, or against firm power, at several reliabilities."""

    varied: Resizable
    pattern: Pattern
    standard: Standard
    curves: pd.DataFrame  # by reliability and capacity: the record's output, and the traces' band
    text: tuple[str, ...]
    facts: dict[str, Any]
    warnings: tuple[str, ...]
    plant: PlantSizing | None = None  # of a run-of-river scheme

    @property
    def reservoir(self) -> Scheme:
        return self.varied.scheme

    @property
    def reliability(self) -> float:
        return self.standard.reliability

    @property
    def measure(self) -> Measure:
        return self.standard.measure

    def to_frame(self) -> pd.DataFrame:
        """Outputs in the target's unit; for a seasonal target, those of its peak month."""
        frame = self.curves * self.pattern.peak
        units = dict.fromkeys(frame.columns, self.pattern.peak_unit)
        frame.attrs["units"] = units | {"capacity": self.varied.reservoir.volume_unit}
        return frame

    def summary(self) -> Summary:
        frame, volume_unit = self.to_frame(), self.varied.reservoir.volume_unit
        caption = f"{self._output_label()} by capacity{self.varied.where} ({volume_unit})"
        shown = frame.loc[self.reliability].rename(index=number)
        others = frame["record"].unstack(0).rename(index=number, columns=percent)
        tables = {
            "curve": Table(f"{caption}, {_in_words(self.standard)}", shown),
            "by_reliability": Table(f"The record's output by {self._reliability_label()}", others),
            "curves": Table(caption, frame, detail=True),
        }
        if self.plant is None:
            return Summary("Sizing", self.text, tables, self.facts, self.warnings)
        first = self.plant.summary()
        return Summary(
            "Sizing",
            [*first.text, *self.text],
            {**first.tables, **tables},
            {**first.facts, **self.facts},
            list(dict.fromkeys([*self.warnings, *first.warnings])),
        )

    def figures(self) -> dict[str, Drawing]:
        return (self.plant.figures() if self.plant else {}) | {"figure": self.plot}

    def _reliability_label(self) -> str:
        if stage := self.standard.stage:
            return f'the share of years without "{stage}"'
        return f"{self.measure} reliability"

    def _output_label(self) -> str:
        pattern = self.pattern
        peak = (
            f" in the target's {pattern.peak_month}"
            if pattern.seasonal and pattern.has_peak
            else ""
        )
        return f"{pattern.output.capitalize()}{peak} ({pattern.peak_unit})"

    def plot(self, ax: Axes | None = None) -> Axes:
        ax, frame = plotting.axes(ax), self.to_frame()
        levels = frame.index.unique("reliability")
        for level, colour, style in zip(
            levels, plotting.COLOURS, ["-", "--", "-.", ":"] * 2, strict=False
        ):
            curve = frame.loc[level]
            ax.plot(curve["record"], style, color=colour, label=f"Record at {percent(level)}")
            if "5%" in curve and level == self.reliability:
                label = f"Traces at {percent(level)}: 5-95% band"
                band = curve.index, curve["5%"], curve["95%"]
                ax.fill_between(*band, color=colour, alpha=0.18, lw=0, label=label)
        title = f"Storage, {self.pattern.output} and {self._reliability_label()}"
        x = f"Full storage{self.varied.where} ({self.varied.reservoir.volume_unit})"
        return plotting.finish(ax, title, x, self._output_label())


def _in_words(standard: Standard) -> str:
    if standard.strict:
        return "with no failure"
    if standard.stage:
        return standard.say("")
    return f"at {percent(standard.reliability)} {standard.measure} reliability"


@dataclass(frozen=True, eq=False)
class _SizingQuestion:
    """What `size` was asked. Each answer is a sentence and its facts."""

    varied: Resizable
    record: FlowRecord
    traces: Ensemble | None
    standard: Standard

    @property
    def reliability(self) -> float:
        return self.standard.reliability

    @property
    def basis(self) -> Basis | None:
        """Beside synthetic traces, a dated series means on the record what it does on them."""
        synthetic = self.traces is not None and self.traces.first < SYNTHETIC_BEFORE
        return "synthetic" if synthetic else None

    def on_record(self, scheme: Scheme, pattern: Pattern, level: float) -> float:
        standard = replace(self.standard, reliability=level)
        return float(firm_output(scheme, self.record, pattern, standard, basis=self.basis)[0])

    def band_traces(self, pattern: Pattern) -> Ensemble | None:
        """The first of the traces: fewer than all for a large system, or short steps."""
        if (traces := self.traces) is None:
            return None
        scheme = self.varied.scheme
        workload = promising(scheme, timeline_for(scheme, traces), traces.sites, pattern).workload
        count = max(BAND_WORKLOAD // workload, LEAST_IN_BAND, traces.traces // ONE_IN)
        return traces.with_values(traces.values[:count])

    def curves(
        self, pattern: Pattern, volumes: Sequence[float], band: Ensemble | None
    ) -> pd.DataFrame:
        levels = sorted({1.0, 0.95, 0.9, self.reliability}, reverse=True)
        points = list(itertools.product(levels, volumes))
        workers = -(-threads() // len(volumes))  # for each band, as the points share the cores

        def row(point: tuple[float, float]) -> dict[str, float]:
            level, sized = point[0], self.varied.resized(point[1])
            outputs = {"record": self.on_record(sized, pattern, level)}
            if band is not None and level == self.reliability:
                found = firm_output(sized, band, pattern, self.standard, BAND_TOLERANCE, workers)
                outputs |= {name: np.quantile(found, at) for name, at in _BAND.items()}
            return outputs

        rows = list(tracked("Sizing", in_threads(row, points), len(points)))
        size = self.varied.reservoir.volume_size
        index = [(level, volume / size) for level, volume in points]
        return pd.DataFrame(
            rows, pd.MultiIndex.from_tuples(index, names=["reliability", "capacity"])
        )

    def output(self, pattern: Pattern) -> float:
        return self.on_record(self.varied.scheme, pattern, self.reliability)

    def plateau(self, pattern: Pattern, curves: pd.DataFrame) -> list[str]:
        """A sentence on an output that has stopped rising with the capacity."""
        curve, own = curves.loc[self.reliability, "record"], self.varied.reservoir
        level = curve.index[curve[::-1].cummin()[::-1] * (1 + GAIN) >= curve.max()]
        if len(level) < 2 or not curve.max():
            return []

        def output(scheme: Scheme) -> float:
            return self.on_record(scheme, pattern, self.reliability)

        limit = bottleneck(self.varied, level[-1] * own.volume_size, output)
        return [
            f"The {pattern.output} does not rise from {number(level[0])} to {number(level[-1])} "
            f"{own.volume_unit}. What limits it is {limit}."
        ]

    def capacity(self, target: Varying | None, traces: Ensemble | None) -> tuple[str, float | None]:
        where = "On the record"
        if traces is not None:
            years = counted(traces.month_count // 12, "year")
            where = f"On {traces.traces:,} traces of {years}"
        target, joint = required_target(self.varied.scheme, None, target)
        trial = CapacityTrial(
            varied=self.varied,
            flows=self.record if traces is None else traces,
            target=target,
            joint=joint,
            standard=self.standard,
            basis=self.basis,
        )
        try:
            found = least_capacity(
                trial, precision=PRECISION if traces is None else TRACES_PRECISION
            )
        except InfeasibleError as error:
            return f"{where}, t{str(error)[1:]}", None
        amount = number(found) if traces is None else f"about {short(found, 3)}"
        needs = f"needs {amount} {self.varied.reservoir.volume_unit}{self.varied.where}"
        often = "" if traces is None else " in 95% of them"
        name = name_target(target, joint)
        sentence = f"{where}, t{name[1:]} {needs} to be met"
        return f"{sentence} {_in_words(self.standard)}{often}.", found

    def sequent_peaks(self, target: Varying) -> tuple[str, dict[str, float]]:
        unit, scheme = self.varied.reservoir.volume_unit, self.varied.scheme
        time = timeline_for(scheme.operated(start_month=None), self.record, self.basis)
        once, twice, thrice = (
            float(sequent_peak_over(time, self.record, target, unit, cycles))
            for cycles in (1, 2, 3)
        )
        text = (
            "The sequent peak, which is the live storage for the target alone, with no losses or "
            f"other uses, is {number(once)} {unit}."
        )
        if twice > once * (1 + 1e-6):
            text += f" Over two cycles of the record it is {number(twice)} {unit}"
            if thrice > twice * (1 + 1e-6):
                text += ", and it grows with each cycle: the target exceeds the mean inflow."
            else:
                text += ", since the record's last drought then runs into its first."
        return text, {"sequent_peak": once, "sequent_peak_two_cycles": twice}


def size(
    reservoir: Scheme,
    record: Record,
    traces: Ensemble | None = None,
    *,
    target: Varying | None = None,
    reliability: float | None = None,
    measure: Measure = "time",
    capacities: Sequence[str] | None = None,
    vary: str | None = None,
) -> Sizing:
    """Storage-yield-reliability curves.

    The answer also has the output of the scheme's own capacity, and the capacity that the target
    needs. For a run-of-river plant, the result has that of `size_plant` too.

    Parameters
    ----------
    reservoir : Reservoir or System
        The scheme.
    record : FlowRecord or DailyRecord
        The inflows.
    traces : Ensemble, optional
        Synthetic flows, which add a 5 to 95% band to each curve.
    target : str, Monthly, Yearly, Dated, Staged or Formula, optional
        A power or a flow, in the place of the scheme's own. A seasonal target keeps its pattern.
    reliability : float, optional
        A share such as 0.95, which allows some failures. By default the scheme's
        `operation.standard` applies, and without that no failure is allowed.
    measure : {"time", "annual", "volumetric"}, default "time"
        What `reliability` is a share of: the steps, the operating years, or what is asked for.
    capacities : sequence of str, optional
        The full storages at which to draw the curves, such as ["20 Mm3", "40 Mm3"].
    vary : str, optional
        In a system, the name of the reservoir whose capacity changes.

    Returns
    -------
    Sizing
        Print it for the answer. `to_frame()` has the output by reliability and capacity, in the
        target's unit. For a seasonal target, that is the output of its peak month.

    Examples
    --------
    >>> months = pd.period_range("2001-01", periods=24, freq="M")
    >>> flows = hs.FlowRecord(pd.Series(([30] * 6 + [10] * 6) * 2, months), "Mm3")
    >>> sizing = hs.size(hs.Reservoir(full_storage="30 Mm3"), flows, target="18 Mm3")
    >>> facts = sizing.summary().to_dict()
    >>> round(facts["output"], 1), round(facts["capacity"], 1)
    (15.0, 48.0)
    """
    reservoir, record = with_step(reservoir, record), monthly_record(record)
    varied = Resizable.of(reservoir, vary)
    own = varied.reservoir
    standard = standard_of(reservoir, reliability, measure)
    asked = _SizingQuestion(varied, record, traces, standard)
    given, (target, joint) = target, scheme_target(reservoir, None, target)
    constant = Pattern(output_unit(reservoir, target))
    time = timeline_of(reservoir.operation, record, asked.basis)
    pattern = promised_pattern(reservoir, target, joint).over(time)
    band = asked.band_traces(pattern)
    curves = asked.curves(pattern, _capacities(varied, record, capacities), band)
    firm = asked.output(pattern)

    gives = pattern.say(firm, 4) if firm else "no output"
    if demand := promised_demand(reservoir, constant.supply):
        gives += f' to "{demand.name}"'
    text = [
        f"On the record, {own.show(own.full)}{varied.where} gives {gives} {_in_words(standard)}."
    ]
    past = baseline(reservoir, record, pattern, basis=asked.basis)
    facts: dict[str, Any] = {
        "output": asked.output(constant) if pattern.seasonal else firm,
        "unit": constant.label,
        "storage_unit": own.volume_unit,
        "reliability": asked.reliability,
        "measure": standard.measure,
    }
    if past and standard.strict:
        sentences, bound = foresight_words(past, with_foresight(past))
        text += filter(None, sentences)
        facts |= bound
    if target:
        facts["firm_share"] = firm / (pattern.of_target(target) or np.nan)
        sentence, facts["capacity"] = asked.capacity(given, None)
        text.append(sentence)
    if target and traces is not None:
        sentence, facts["capacity_of_traces"] = asked.capacity(given, traces)
        text.append(sentence)
    text += asked.plateau(pattern, curves) + rules_sentence(own)
    if asked.basis and dated_series([reservoir, target]):
        text.append(
            "On the record, as on the traces, each dated series is what its on_traces says."
        )
    if traces is not None and band is not None:
        facts |= traces.metadata | {"traces_in_band": band.traces}
        text += _band_sentence(band, traces)
        if traces.method:
            text.append(f"The traces are from {traces.method}, seed {traces.seed}.")
    if target and pattern.supply and varied.name is None and not any(keyed_formulas(target)):
        sentence, peaks = asked.sequent_peaks(target)
        text.append(sentence)
        facts |= peaks
    if (period := timeline_for(reservoir, record, asked.basis).period) != "month":
        text.append(f"Failures are counted by the {period}.")
    warnings = [*past.warnings, *scheme_warnings(past)] if past else []
    if past and target and facts["capacity"] is not None and standard.strict:
        sized = varied.resized(facts["capacity"] * own.volume_size)
        time_past = past.network.timeline
        network = promising(sized, time_past, record.sites, pattern)
        flows, whole = trace_array(past.record, time_past), pattern.of_target(target)
        warnings += beyond_inflow(
            network, flows, past.pattern, whole, "With the storage that it needs, the target"
        )
    if reservoir.step != "month" and traces is not None and traces.step == "month":
        warnings.append('The traces are monthly, and hold steady. Generate them with step="day".')
    plant = None
    is_lone_run_of_river = varied.name is None and own.dead >= own.full
    has_efficiency = own.plant and not own.plant.turbine  # a hill chart cannot be resized
    if is_lone_run_of_river and has_efficiency and len(time) >= 12:
        plant = replace(size_plant(own, record, traces), traces=None)  # named above
    return Sizing(
        varied=varied,
        pattern=pattern,
        standard=standard,
        curves=curves,
        text=tuple(text),
        facts=facts,
        warnings=tuple(warnings),
        plant=plant,
    )


def _band_sentence(band: Ensemble, traces: Ensemble) -> list[str]:
    """The share of all futures that lies under the k-th lowest of n is beta(k, n + 1 - k)."""
    if band.traces == traces.traces:
        return []
    rank = 1 + _BAND["5%"] * (band.traces - 1)
    low, high = special.betaincinv(rank, band.traces + 1 - rank, [0.025, 0.975])
    return [
        f"The band is from the first {band.traces:,} traces, so its 5% line may be that of "
        f"{100 * low:.0f} to {100 * high:.0f}% of all futures. More traces would narrow that."
    ]


def _capacities(varied: Resizable, record: FlowRecord, given: Sequence[str] | None) -> list[float]:
    if given:
        return sorted(
            {to_si(text, "volume") for text in ([given] if isinstance(given, str) else given)}
        )
    full = varied.reservoir.full
    top = 2 * full
    if not top:  # no storage yet: try up to a year of the largest site's flow
        to_volume = timeline_of(varied.scheme.operation, record).to_volume.mean()
        top = 12 * to_volume * float(np.nanmean(record.values, axis=0).max())
        if varied.scheme.step != "month":  # a pond of a few days' flow gains the most
            return sorted({full, *np.minimum(top * np.array(_PONDS), varied.largest)})
    grid = np.linspace(varied.smallest, min(top, varied.largest), 9)[1:]
    grid[np.abs(grid - full).argmin()] = full
    return sorted(set(grid))
