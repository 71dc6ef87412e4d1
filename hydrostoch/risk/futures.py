"""Where a Monte Carlo run gets its traces: from a model, or from an ensemble as it is."""

from dataclasses import dataclass, replace
from typing import Any

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, whole_number
from hydrostoch.flows import days
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord
from hydrostoch.flows.seeds import chosen_seed
from hydrostoch.flows.shifts import shift_warnings
from hydrostoch.generators.base import GROUP
from hydrostoch.generators.fidelity import drought_warnings, local_inflow_warnings
from hydrostoch.generators.model import Model, clipping
from hydrostoch.reservoir.analysis.firm.bracketing import TOLERANCE
from hydrostoch.reservoir.analysis.firm.criteria import Criterion
from hydrostoch.reservoir.description.system import Scheme, inflow_weights
from hydrostoch.reservoir.description.timeline import Timeline, timeline_for
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.risk.checkpoint import digest
from hydrostoch.risk.percentiles import Search
from hydrostoch.risk.sources import CutShort, FirstKept, StoredTraces, TraceSource

USUAL_TRACES = 10_000
USUAL_DAILY_TRACES = 2_000
_SAMPLE_STEPS = {"month": 300_000, "day": 1_170_000}
_BLOCK_FLOWS = 4_000_000
_KEPT_FLOWS = 8_000_000
MAX_TRACES = 20_000_000  # each keeps about 200 bytes


@dataclass(frozen=True, eq=False)
class Futures:
    source: TraceSource
    traces: int
    sample: Ensemble  # the first few hundred
    facts: dict[str, Any]
    model: Model | None

    @classmethod
    def of(
        cls,
        model: Model | Ensemble,
        start_month: int | None,
        traces: int | None,
        years: int | None,
        seed: int | None,
        uncertain: bool,
        step: str = "month",
    ) -> "Futures":
        """With steps shorter than a month, the traces are daily wherever there are days."""
        if isinstance(model, Ensemble):
            if (traces, years, seed) != (None, None, None):
                raise InputError("An ensemble is used as it is: leave out traces, years and seed.")
            model = model.monthly() if step == "month" else model
            some = max(_SAMPLE_STEPS[model.step] // model.values.shape[1], 2)
            sample, facts = model.with_values(model.values[:some]), model.metadata
            return cls(StoredTraces(model.values), model.traces, sample, facts, None)
        if not isinstance(model, Model):
            raise InputError("This needs a fitted model, from fit(record), or an Ensemble.")
        step = "month" if step == "month" or model.record.days is None else "day"
        usual = USUAL_DAILY_TRACES if step == "day" else USUAL_TRACES
        traces = whole_number("traces", usual if traces is None else traces, 1, MAX_TRACES)
        months = 12 * whole_number("years", 50 if years is None else years)
        record, seed = model.fitted_record, chosen_seed(seed)
        start = start_month or record.start_month
        sampler = model.sampler(seed, start, months, uncertain, step)
        in_sample = max(_SAMPLE_STEPS[step] // sampler.steps, 2)
        affordable = _KEPT_FLOWS // (sampler.steps * len(record.sites))
        source = FirstKept(sampler, min(traces, max(in_sample, affordable)))
        some = source.draw(range(min(traces, in_sample)))[0].copy()
        sample = Ensemble(some, record.unit, start_month=start, sites=record.sites, step=step)
        return cls(source, traces, sample, model.provenance(seed, uncertain), model)

    @property
    def record(self) -> FlowRecord | None:
        return self.model.record if self.model else None

    @property
    def uncertain(self) -> bool:
        return bool(self.facts.get("parameter_uncertainty"))

    def draw(self, traces: range) -> FloatArray:
        return self.source.draw(traces)[0]

    def drawn_again(
        self, model: Model | None = None, months: int | None = None, uncertain: bool | None = None
    ) -> "Futures":
        """Traces from the same seed and start, with something changed. The sample holds one."""
        model, seed, start = model or self.model, self.facts["seed"], self.sample.start_month
        assert model is not None
        uncertain = self.uncertain if uncertain is None else uncertain
        sampler = model.sampler(
            seed, start, months or self.sample.month_count, uncertain, self.sample.step
        )
        sample = self.sample.with_values(sampler.draw(range(1))[0])
        return Futures(sampler, self.traces, sample, model.provenance(seed, uncertain), model)

    def lasting(self, years: int, network: Network) -> "Futures":
        """The same traces, cut short or drawn further, to give so many years of operation."""
        months = network.timeline.skip + 12 * years
        source = self.source
        if self.model:
            all_kept = isinstance(source, FirstKept) and source.count == self.traces
            if months > self.sample.month_count or not all_kept:
                return self.drawn_again(months=months)
        steps = days.edges(self.sample.first, months)[-1] if self.sample.step == "day" else months
        sample = self.sample.with_values(self.sample.values[:1, :steps])
        return replace(self, source=CutShort(source, int(steps)), sample=sample)

    @property
    def block_limit(self) -> int:
        """The most traces in a block, so that long traces at many sites stay within memory."""
        return max(_BLOCK_FLOWS // self.sample.values[0].size // GROUP, 1) * GROUP

    def search(
        self, network: Network, criterion: Criterion, tolerance: float = TOLERANCE
    ) -> Search:
        """For their firm outputs."""
        return Search(network, self.source, self.block_limit, criterion, tolerance)

    def identity(self) -> dict[str, Any]:
        """What decides the traces, for a checkpoint to compare."""
        sample, source = self.sample, self.source
        flows = (
            source.values
            if isinstance(source, StoredTraces)
            else self.record and self.record.values
        )
        start = self.record.first if self.record else sample.first
        settings = {name: value for name, value in self.facts.items() if name != "seed"}
        return {
            "flows": digest([digest(flows), sample.unit, start]),
            "generator": digest(settings),
            "seed": self.facts.get("seed"),
            "years": sample.month_count / 12,
        } | ({"days": digest(self.record.days)} if self.record and sample.step == "day" else {})

    def timeline(self, scheme: Scheme) -> Timeline:
        return timeline_for(scheme, self.sample)

    def provenance(self, tally: FloatArray) -> dict[str, Any]:
        return self.facts | (clipping(tally.sum(axis=0)) if self.model else {})

    def warnings(self, scheme: Scheme) -> list[str]:
        model = self.model
        if model is None:
            return []
        weights = inflow_weights(scheme, model.record.sites)
        return [
            *model.cautions,
            *drought_warnings(model, self.uncertain, weights.sum(axis=0)),
            *local_inflow_warnings(model, self.sample.monthly().values, weights),
            *shift_warnings(model.fitted_record, weights.sum(axis=0)),
        ]
