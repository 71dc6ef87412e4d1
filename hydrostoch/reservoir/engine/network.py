"""A reservoir or a system, resolved once into SI arrays over its steps, and run on the engine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from hydrostoch.arrays import FloatArray, IntArray, RecordArray, frozen
from hydrostoch.errors import InputError, listing
from hydrostoch.parallel import blocks
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, System, nodes_of
from hydrostoch.reservoir.engine.conditions import bands_of, conditions_of
from hydrostoch.reservoir.engine.kernel import Batch, Demands, Workspace, run_traces
from hydrostoch.reservoir.engine.lanes import LANES, POOL, WHOLE, aligned_zeros
from hydrostoch.reservoir.engine.layout import SHARING, SPACE, Rule, pack_system
from hydrostoch.reservoir.engine.own_rule import OwnRule
from hydrostoch.reservoir.engine.policies import NO_LOOKUP, Lookup, enter_policy, lookup_of
from hydrostoch.reservoir.engine.sharing import LOWEST
from hydrostoch.reservoir.engine.steps import steps_of
from hydrostoch.reservoir.engine.timeline import Timeline, horizon_month
from hydrostoch.reservoir.engine.totals import HISTORY, new_totals
from hydrostoch.units import WATER_WEIGHT

SHORT_DELAY = 0.05  # of a step: under it, releases need no plan
HISTORY_VALUES = 20_000_000  # that are held at once; an hourly history is long
_LOST = ("evaporation", "seepage", "withdrawal", "outlet", "bank")
VECTOR = 8  # lanes
MOST_GUESSES = 40_000  # steps; a block of them takes 40 MB


@dataclass(frozen=True, eq=False)
class Network:
    """Runs blocks of traces, `flows[trace, month or day, site]`, over one timeline.

    A target is `scales[trace] * pattern[month]`, in W or, for `supply`, in m3/s. One reservoir is a
    network of one. Arrays by reservoir are in downstream order.
    """

    scheme: Scheme  # for the wording of results; the engine reads only the arrays
    timeline: Timeline
    steps: RecordArray
    packed: RecordArray
    conditions: RecordArray  # (month, reservoir)
    bands: RecordArray  # (month, reservoir, band)
    own_rules: tuple[OwnRule | None, ...]
    weights: FloatArray  # (reservoir, site): its local inflow as a sum of the sites' flows
    own_targets: FloatArray  # (reservoir, month)
    supply: bool
    joint: bool  # or else each reservoir follows its own target
    sharing: int
    shutdown: bool
    policy: Lookup = NO_LOOKUP
    memory: FloatArray | float = 0.0  # a policy's, of the flows before the run
    starts: FloatArray | None = None  # m3 in each of LANES, in place of the initial storage

    @property
    def has_policy(self) -> bool:
        return bool(len(self.policy.months))

    @property
    def capacities(self) -> FloatArray:
        """The greatest target that the plants in service, or the outlets, allow in each month."""
        if self.supply:
            return np.asarray(self.conditions["max_release"][:, self.outlets].sum(axis=1))
        return np.asarray(self.conditions["capacity"].sum(axis=1))

    def ceiling(self, pattern: FloatArray) -> float:
        """The greatest multiple of `pattern` that they allow."""
        asks = pattern > 0
        return float((self.capacities[asks] / pattern[asks]).min(initial=np.inf))

    @property
    def outlets(self) -> IntArray:
        return np.flatnonzero(self.packed["below"] == len(self.packed))

    @property
    def monotone(self) -> bool:
        """Whether a higher target can only fail more. Shutdown and bands save water by failing."""
        has_aims = self.packed["has_aims"] & (not self.has_policy)
        return not (self.shutdown or (self.packed["shutdown"] | has_aims).any())

    @property
    def block(self) -> int:
        """Traces that are a fair piece of work for one thread."""
        return LANES * int(np.clip(40_000 // (len(self.packed) * len(self.steps)), 1, 16))

    def over(self, time: Timeline, initial: float) -> "Network":
        """One reservoir's network again, for other months and from another storage."""
        packed = self.packed.copy()
        packed["initial"] = initial
        steps, targets = steps_of(time, self.scheme.step), np.zeros((1, len(time)))
        reservoir = nodes_of(self.scheme)[0].reservoir
        return replace(
            self,
            timeline=time,
            steps=steps,
            packed=packed,
            conditions=conditions_of(reservoir, packed[0], time)[:, None],
            bands=bands_of(reservoir, time, self.supply, self.bands.shape[-1])[:, None],
            own_targets=targets,
        )

    def history_shape(self, traces: int) -> tuple[int, ...]:
        """Of the array that `run` fills with every step."""
        return traces, len(self.steps), len(self.packed), len(HISTORY)

    def new_guesses(self, traces: int) -> FloatArray | None:
        """Where a search keeps each step's sharing, so that its next run starts near the answer.

        A step that is solved twice, once as a plan for travel times, keeps none.
        """
        shares = self.joint and len(self.packed) > 1 and len(self.steps) <= MOST_GUESSES
        plans = self.packed["distant"].any()
        return np.zeros((len(self.steps), traces, 2)) if shares and not plans else None

    def run(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
        *,
        searching: bool = False,
        excess: float = 0.0,
        history: FloatArray | None = None,
        orders: FloatArray | None = None,
        guesses: FloatArray | None = None,
    ) -> RecordArray:
        """TOTALS as (trace of `rows`, the whole and then each reservoir of a system).

        When `searching`, they tell only whether the target fails, and estimate its headroom.
        A joint target is solved sooner if it may be exceeded by a share `excess`.
        `orders[step, release or river flow, reservoir]`, in m3, take the place of the rules.
        """
        rows = np.arange(len(flows), dtype=np.int64) if rows is None else rows
        scales, count = np.ones(len(rows)) if scales is None else scales, len(rows)
        if history is None and count % VECTOR > 1:  # lanes that fill no vector would go one by one
            again = np.minimum(np.arange(count + -count % VECTOR), count - 1)
            rows, scales = rows[again], scales[again]
        flows = np.ascontiguousarray(flows).view()
        flows.flags.writeable = False  # one signature, so one compilation
        rule, demands = self._rule(searching, excess, orders), self._demands(pattern, orders)
        totals = new_totals(len(rows), len(self.packed) + isinstance(self.scheme, System))
        history = np.empty((0, 0, 0, 0)) if history is None else history
        batch, work, own = Batch(flows, rows, scales, totals, history), self._workspace(), None
        if rule.joint:
            own = np.empty((1, 0, 2)) if guesses is None else np.take(guesses, rows, axis=1)
        run_traces(self.packed, self.weights, self.steps, rule, demands, batch, work, own)
        self._refuse_faults(work.faults)
        if guesses is not None:
            guesses[:, rows] = own
        return totals[:count]

    def _refuse_faults(self, faults: IntArray) -> None:
        for rule, t in zip(self.own_rules, faults, strict=True):
            if rule and t >= 0:
                raise InputError(
                    f"The rule {rule.function.__name__} raised an error, or gave a negative or "
                    f"undefined answer, in {self.timeline.name_month(self.steps['place'][t])}. It "
                    "must return a number of at least zero in every step."
                )

    def _rule(self, searching: bool, excess: float, orders: FloatArray | None) -> Rule:
        joint = self.joint and len(self.packed) > 1 and orders is None
        # Under zero, a setting only parts a surplus between the turbines and the spillway.
        takes_surplus = self.packed["secondary"] | self.packed["has_upper"]
        parting_matters = self.supply or self.has_policy or not (searching or takes_surplus.all())
        return Rule(
            joint=joint,
            supply=self.supply,
            sharing=self.sharing,
            shutdown=self.shutdown,
            plans=bool(self.packed["distant"].any()),
            ordered=orders is not None,
            has_policy=self.has_policy and orders is None,
            searching=searching,
            excess=0.0 if self.packed["distant"].any() else excess,
            lowest=LOWEST if parting_matters or self.packed["distant"].any() else 0.0,
        )

    def _demands(self, pattern: FloatArray, orders: FloatArray | None) -> Demands:
        place, alone = self.steps["place"], self.joint and len(self.packed) == 1
        whole = pattern[place]
        lead = int(np.ceil(self.packed["lead"].max() / self.steps["seconds"].min() - 0.5))
        ahead = ndimage.maximum_filter1d(whole, lead + 1, mode="nearest", origin=-((lead + 1) // 2))
        return Demands(
            whole=frozen(whole),
            ahead=frozen(ahead),
            own=frozen(whole[None] if alone else self.own_targets[:, place]),
            orders=frozen(np.empty((1, 0, 0)) if orders is None else orders),
            conditions=np.ascontiguousarray(self.conditions),
            bands=np.ascontiguousarray(self.bands),
            own_rules=np.array([rule.address if rule else 0 for rule in self.own_rules], np.int64),
            policy=self.policy,
        )

    def _workspace(self) -> Workspace:
        """The lanes as every trace begins."""
        size = (len(self.packed) + 1) * POOL.itemsize // 8
        memory = aligned_zeros(size + WHOLE.itemsize // 8)
        pools, whole = memory[:size].view(POOL), memory[size:].view(WHOLE)
        for r, p in zip(self.packed, pools, strict=False):
            p["end"] = r["initial"] if self.starts is None else self.starts
            for name in ("level", "area"):
                p[name] = np.interp(p["end"], r["storage"][: r["rows"]], r[name][: r["rows"]])
            p["tailwater"], p["backwater"] = r["tailwater"][0], -np.inf
            p["tail_top"] = np.inf if r["tailwater_rows"] == 1 else 0.0
        pools["room"][-1] = pools["pace"][-1] = np.inf
        whole["headroom"], whole["memory"] = 1e3, np.reshape(self.memory, (-1, 1))
        delayed_steps = int(self.packed["delay"].max() / self.steps["seconds"].min())
        ring = min(delayed_steps, len(self.steps)) + 3
        return Workspace(
            pools=pools,
            whole=whole,
            pending=np.empty((len(pools), ring, LANES)),
            memory=memory,
            fresh=memory.copy(),
            faults=np.full(len(self.packed), -1, np.int64),
        )

    def totals(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        rows: IntArray | None = None,
    ) -> RecordArray:
        """TOTALS of the whole."""
        return self.run(flows, pattern, scales, rows)[:, 0]

    def monthly(
        self,
        flows: FloatArray,
        pattern: FloatArray,
        scales: FloatArray | None = None,
        pools: bool = False,
    ) -> dict[str, FloatArray]:
        """The whole's HISTORY but for inflow, level, head and transit, as (trace, month) in SI.

        Here "end" is the water that is stored, and "surveyed" includes the sediment. With
        `pools`, "ends" and "lowest" are each reservoir's surveyed storage at the month's end and
        at its lowest step, and "powers" its mean power, as (trace, month, reservoir).
        """
        scales = np.ones(len(flows)) if scales is None else scales
        at_once = np.clip(HISTORY_VALUES // np.prod(self.history_shape(1)), 1, LANES)
        parts = []
        for block in blocks(len(flows), int(at_once)):
            history = np.empty(self.history_shape(len(block)))
            self.run(
                flows, pattern, scales[block], np.array(block, dtype=np.int64), history=history
            )
            columns = dict(zip(HISTORY, np.moveaxis(history, -1, 0), strict=True))
            parts.append(self._by_month(columns) | (self._pools(columns) if pools else {}))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _pools(self, history: dict[str, FloatArray]) -> dict[str, FloatArray]:
        starts, share = np.flatnonzero(self.steps["opens_month"]), self.steps["share"][:, None]
        return {
            "ends": history["end"][:, self.steps["closes_month"]],
            "lowest": np.minimum.reduceat(history["end"], starts, axis=1),
            "powers": np.add.reduceat(history["power"] * share, starts, axis=1),
        }

    def _by_month(self, history: dict[str, FloatArray]) -> dict[str, FloatArray]:
        share, starts = self.steps["share"], np.flatnonzero(self.steps["opens_month"])
        sums = {name: history[name][..., self.outlets].sum(axis=2) for name in ("release", "spill")}
        sums |= {name: history[name].sum(axis=2) for name in _LOST}
        sums["power"] = history["power"].sum(axis=2) * share
        sums |= {name: history[name][..., 0] * share for name in ("target", "delivered")}
        months = {name: np.add.reduceat(values, starts, axis=1) for name, values in sums.items()}
        surveyed, sediment = (
            history[name][:, self.steps["closes_month"]].sum(axis=2) for name in ("end", "sediment")
        )
        return months | {"end": surveyed - sediment, "surveyed": surveyed}

    def sustainable(self, flows: FloatArray) -> FloatArray:
        """A first guess at the constant target of each trace: its mean flow and storage, used up."""
        time, total = self.timeline, np.zeros(len(flows))
        to_volume = (
            np.full(flows.shape[1] - time.skipped_columns, time.day_volume)
            if time.daily
            else time.to_volume
        )
        volumes = np.einsum("tms,m->ts", flows[:, time.skipped_columns :], to_volume)
        natural = np.einsum("ts,js->jt", volumes, np.r_[self.weights, 0 * self.weights[:1]])
        for i, r in enumerate(self.packed):
            if r["supply"] if self.supply else r["has_plant"]:
                total += usable(r, natural[i], time.seconds.sum(), self.supply)
            natural[r["below"]] += natural[i] + r["full"] - r["dead"]
        return total


def usable(r: RecordArray, inflow: FloatArray, seconds: float, supply: bool) -> FloatArray:
    """Roughly the target (W or m3/s) that `inflow` m3 to one reservoir could sustain for `seconds`."""
    flow = (np.maximum(inflow, 0) + r["full"] - r["dead"]) / seconds
    if supply:
        return np.asarray(flow)
    head = r["fixed_head"] or r["level"][r["rows"] - 1] - r["tailwater"][0]
    return np.asarray(flow * WATER_WEIGHT * r["efficiency"].max() * head)


def resolve(
    scheme: Scheme,
    time: Timeline,
    sites: Sequence[str],
    supply: bool,
    joint: bool = True,
    steps: RecordArray | None = None,
) -> Network:
    """The network of a description, for a water-`supply` target or a power target."""
    system = scheme if isinstance(scheme, System) else _system_of_one(scheme, sites, supply)
    if not (supply or system.has_plant):
        raise InputError("A power target needs a plant, and the system has none. Describe one.")
    if time.basis == "synthetic":
        horizon_month(system)  # refuses horizons that disagree
    steps = steps_of(time, system.step) if steps is None else steps
    nodes, packed = system.downstream_order(), pack_system(system, supply, joint)
    packed["distant"] &= packed["lead"].max() > SHORT_DELAY * steps["seconds"].min()
    aims = None
    if policy := system.operation.policy:
        enter_policy(packed, policy, system, supply)
        aims = policy.aims
        packed["has_aims"] |= bool(aims) and len(nodes) == 1
    own_targets = np.zeros((len(nodes), len(time)))
    for row, node in zip(own_targets, nodes, strict=True):
        target = node.reservoir.operation.target
        if target and is_supply(target) == supply:
            row[:] = time.target(target)
    packed["has_target"] = own_targets.any(axis=1)
    sharing = SHARING.index(system.sharing or "balanced")
    reservoirs = [node.reservoir for node in nodes]
    most_bands = max(len(each.operation.all_bands) for each in reservoirs)
    conditions = [conditions_of(each, r, time) for each, r in zip(reservoirs, packed, strict=True)]
    return Network(
        scheme=scheme,
        timeline=time,
        steps=steps,
        packed=packed,
        conditions=np.stack(conditions, axis=1),
        bands=np.stack([bands_of(each, time, supply, most_bands) for each in reservoirs], axis=1),
        own_rules=tuple(OwnRule.of(each, system.operation.target, supply) for each in reservoirs),
        weights=system.inflow_weights(sites),
        own_targets=own_targets,
        supply=supply,
        joint=joint,
        sharing=SPACE if supply and system.sharing != "effectiveness" else sharing,
        shutdown=system.operation.shortage == "shutdown",
        policy=lookup_of(aims, time) if aims else NO_LOOKUP,
    )


def _system_of_one(reservoir: Reservoir, sites: Sequence[str], supply: bool) -> System:
    if len(sites) > 1:
        raise InputError(
            f"One reservoir takes one site's flows, and these have {len(sites)}: "
            f"{listing(sites)}. Choose one with select(name), --site or inflow.site."
        )
    if not supply:
        reservoir.require_plant("A power target")
    return System(nodes=nodes_of(reservoir), step=reservoir.step)
