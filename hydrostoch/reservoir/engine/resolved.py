"""A description, resolved once into SI arrays over the months of a run."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray, RecordArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.reservoir.description.fields import under_key
from hydrostoch.reservoir.description.formulas.bounds import bounds_of
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import is_supply
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.description.series import changes_by_day
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stage_lines import (
    ByStage,
    Lines,
    bands_as_stages,
    by_stage,
    lines_of,
)
from hydrostoch.reservoir.description.stages import Staged, in_order_of_choice, stages_in
from hydrostoch.reservoir.description.system import Node, Scheme, named, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.uses import TARGET, Use, Uses, Way
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.aims.own_rule import OwnRule
from hydrostoch.reservoir.engine.aims.policies import Lookup
from hydrostoch.reservoir.engine.conditions import canal_flows, conditions_of
from hydrostoch.reservoir.engine.formulas.memory import Past
from hydrostoch.reservoir.engine.formulas.resolving import Formulas
from hydrostoch.reservoir.engine.layout import (
    Basin,
    Powerhouse,
    Rules,
    enter_basin,
    enter_plant,
    follow_pool,
    level_of,
    reaches_of,
    rules_of,
)
from hydrostoch.reservoir.engine.runtime.states import StateTable
from hydrostoch.reservoir.programme.river import Place, upstream_of

SHORT_DELAY = 0.05  # of a step: under it, releases need no look-ahead


def _node_columns(count: int) -> range:
    """Of the totals. A single node is the whole, and needs none of its own."""
    return range(1, count + 1) if count > 1 else range(1)


@dataclass(frozen=True, eq=False)
class Asked:
    """A demand or a target, through the run."""

    use: Use
    amounts: FloatArray  # W or m3/s in each month; the greatest of any stages, or of a formula
    by_span: FloatArray  # the same in each span, which is what a step asks for
    staged: ByStage | None
    bands: Mapping[int, ByStage]  # of each node that rules it
    own_rules: Mapping[int, OwnRule]
    column: int  # of the totals
    always_asks: bool = False  # by a formula that can never give nothing
    stops_when_full: bool = False  # a link's duty, that asks only for what its far pool can take

    @property
    def may_lapse(self) -> bool:
        """Whether it may ask for nothing in some steps, beyond the months that never ask."""
        if self.stops_when_full:
            return True
        if has_formula(self.use.amount):
            return not self.always_asks
        by_days = len(self.by_span) > len(self.amounts) and not self.by_span.all()
        return bool(by_days or (self.staged and not self.staged.factors.all()))


@dataclass(frozen=True, eq=False)
class Resolved:
    """One reservoir is a network of one. Arrays by node are in downstream order.

    The columns of a run's totals are: the whole, which stands for what is promised; each node of
    several, with any target of its own; every other demand; each line of each set of stages; and
    last, where it differs from all of those, the `all_uses_column`.
    """

    scheme: Scheme  # for the wording of results; the engine reads only the arrays
    names: tuple[str, ...]
    timeline: Timeline
    spans: Spans
    steps: RecordArray  # of Step
    basins: RecordArray  # of Basin, by node; and likewise the next three
    plants: RecordArray
    reaches: RecordArray
    rules: RecordArray
    conditions: RecordArray  # (month, node)
    span_conditions: Mapping[int, RecordArray]  # of the nodes in which they change within a month
    sites: tuple[str, ...]
    weights: FloatArray  # (node, site): its local inflow as a sum of the sites' flows
    stages: tuple[Lines, ...]
    uses: Uses
    asked: tuple[Asked, ...]  # in the order of `uses.all`
    formulas: Formulas
    target: Varying  # that the run asks about
    joint: bool  # or else that is the sum of the nodes' own
    sharing: str
    policy: PolicyRule | None
    lookup: Lookup | None  # of the policy's aims
    starts: FloatArray | None = None  # m3 in each of LANES, in place of the initial storage
    past: Past = field(default_factory=lambda: Past({}, {}))

    @property
    def supply(self) -> bool:
        return is_supply(self.target)

    @property
    def node_columns(self) -> range:
        return _node_columns(len(self.names))

    @property
    def has_policy(self) -> bool:
        return self.lookup is not None

    def conditions_at(self, i: int) -> RecordArray:
        """Those that a node's steps follow: by span if it has such, and else by month."""
        return self.span_conditions.get(i, self.conditions[:, i])

    def condition_by_span(self, name: str, i: int) -> FloatArray:
        values = self.conditions_at(i)[name]
        return np.asarray(values if i in self.span_conditions else values[self.spans.place])

    def spread(self, pattern: FloatArray) -> FloatArray:
        """From the mean of each month to each span. Within a month it varies as the `target` does."""
        if self.spans.are_months:
            return np.array(pattern, dtype=float)
        (means, by_span), place = self._target_in_time, self.spans.place
        return np.where(means[place] > 0, by_span * ratio(pattern, means)[place], pattern[place])

    @cached_property
    def _target_in_time(self) -> tuple[FloatArray, FloatArray]:
        return self.timeline.target(self.target), self.spans.target(self.target)

    @property
    def outlets(self) -> IntArray:
        return np.flatnonzero(self.reaches["below"] == len(self.reaches))

    @property
    def spills_apart(self) -> BoolArray:
        """Whether each node's spill has a route of its own."""
        return np.asarray(self.reaches["spills_to"] != self.reaches["below"])

    @property
    def are_links(self) -> BoolArray:
        return np.asarray(self.reaches["intake"] >= 0)

    @property
    def dams(self) -> BoolArray:
        """Whether each node has storage or a plant."""
        return np.asarray((self.basins["full"] > 0) | self.plants["exists"])

    @property
    def last_dams(self) -> IntArray:
        """The dams whose spill reaches no other dam. Theirs is the spill of the whole system.

        So water that spills at three dams in a row counts once.
        """
        dams, routes = self.dams & ~self.are_links, self.reaches["spills_to"]
        dam_below = np.zeros(len(dams), bool)
        for i in reversed(range(len(dams))):
            if (lower := routes[i]) < len(dams):
                dam_below[i] = dams[lower] or dam_below[lower]
        return np.flatnonzero(dams & ~dam_below)

    @property
    def live(self) -> FloatArray:
        """The m3 of each node between dead and full storage."""
        return np.asarray(self.basins["full"] - self.basins["dead"])

    @cached_property
    def best_water_values(self) -> FloatArray:
        """The W that each m3/s gives at each plant, at its greatest head and efficiency."""
        basins, plants = self.basins, self.plants
        full = basins["level"][np.arange(len(basins)), basins["rows"] - 1]
        heads = plants["level_weight"] * (full - plants["tailwater"][:, 0]) + plants["head_offset"]
        return np.asarray(plants["best_weight"] * heads)

    def places(self, with_turbines: BoolArray) -> tuple[Place, ...]:
        """The nodes, as a programme sees them. It counts the power of those `with_turbines`."""
        sea, months = len(self.reaches), self.conditions
        has_outlet = np.isfinite(months["max_release"]).all(axis=0)
        has_canal = has_outlet | (
            self.plants["exists"] & np.isfinite(months["widest_flow"]).all(axis=0)
        )
        ways = self.reaches[["below", "spills_to", "intake", "gain", "seeps_to"]].tolist()
        limited = np.where(self.spills_apart, has_canal, has_outlet & (self.live > 0))
        return tuple(
            Place(
                below=None if below == sea else below,
                spillway=None if spills_to == below else spills_to,
                has_turbines=bool(with_turbines[i]),
                is_limited=bool(limited[i]),
                intake=None if intake < 0 else intake,
                gain=gain,
                seeps_to=None if seeps_to < 0 else seeps_to,
            )
            for i, (below, spills_to, intake, gain, seeps_to) in enumerate(ways)
        )

    @cached_property
    def exposed_seniors(self) -> list[Use]:
        """Those ranked above what is promised, that it could harm.

        Within a step it yields to them, so it can only do harm through the state that it leaves. A
        hands-off flow above all storage is safe, unless one that ranks as high has other sources.
        """
        seniors = self.uses.seniors
        returns_water = any(use.returns_to is not None for use in self.uses.all)
        has_side_ways = returns_water or (self.reaches["seeps_to"] >= 0).any()
        reads_state = any(term.op != "flow" for term in self.formulas.places)
        if has_side_ways or reads_state or self.reaches["delay"].any():
            return seniors
        places = self.places(self.plants["exists"])

        def goes_by_storage(asked: Asked) -> bool:
            use, by_stage = asked.use, asked.staged and asked.staged.lines.nodes
            has_rules = by_stage or use.limit or use.ruled_by or use is self.policy_use
            has_pools = self.live[list(upstream_of(use.places, places))].any()
            return bool(has_rules or has_pools or asked.stops_when_full or not use.is_water)

        ranks = [use.rank for use in seniors if goes_by_storage(self.of(use))]
        return [use for use in seniors if use.rank >= min(ranks, default=np.inf)]

    def least_water_value(self, use: Use) -> float:
        """How much of a use 1 m3/s gives at least: 1 of water, or the W of its weakest plant.

        The head is taken at dead storage, and as no less than half of the full head.
        """
        plants = [i for i in use.places if self.plants["exists"][i]]
        if use.is_water or not plants:
            return 1.0
        water_values = []
        for i in plants:
            basin, house = StateTable(Basin, self.basins)[i], StateTable(Powerhouse, self.plants)[i]
            low, full = level_of(basin, np.array([basin.dead, basin.full])) - house.tailwater[0]
            water_values.append(house.best_weight * (house.fixed_head or max(low, full / 2)))
        return float(max(min(water_values), 1.0))

    @property
    def demand(self) -> Use | None:
        """The demand that is promised, where that is not a target."""
        return next((use for use in self.uses.promised if use.key != TARGET), None)

    @property
    def supplies_a_demand(self) -> bool:
        """Whether what is promised is a demand's water, and so not the release at the outlets."""
        return self.supply and self.demand is not None

    @property
    def demands(self) -> tuple[Asked, ...]:
        """Those of water."""
        return self.asked[: len(self.uses.demands)]

    def of(self, use: Use) -> Asked:
        return self.asked[self.uses.all.index(use)]

    @property
    def line_columns(self) -> list[range]:
        """Of each set of stages."""
        first = max([self.node_columns[-1], *(each.column for each in self.asked)]) + 1
        edges = np.cumsum([first, *(lines.heights.shape[1] for lines in self.stages)])
        return [range(*pair) for pair in itertools.pairwise(edges)]

    @property
    def served(self) -> list[Asked]:
        """The demands and targets that ask for something, and for which water is released."""
        return [
            each for each in self.asked if each.use not in self.uses.measured and each.amounts.any()
        ]

    @property
    def judged_together(self) -> list[Asked]:
        """All that are served, or none if another column of the totals is already that of them all."""
        served = self.served
        if len(served) == 1 or all(each.use.promised for each in served):
            return []
        return served

    @property
    def all_uses_column(self) -> int:
        """The column of the totals in which a period fails if any demand or target does."""
        if self.judged_together:
            return self.columns - 1
        return next((each.column for each in self.served if not each.use.promised), 0)

    @property
    def columns(self) -> int:
        own = max([self.node_columns[-1], *(each.column for each in self.asked)])
        stage_lines = sum(lines.heights.shape[1] for lines in self.stages)
        return 1 + own + stage_lines + bool(self.judged_together)

    @property
    def policy_use(self) -> Use | None:
        """Whose aim a policy chooses: the target that it was made for, or else what is promised."""
        if not (aims := self.policy and self.policy.aims):
            return None
        alike = [use for use in self.uses.all if use.is_water == is_supply(aims.basis)]
        fit = [use for use in alike if use.name == TARGET or (use.promised and self.joint)]
        if not fit:
            own, asked = ("power", "a flow") if self.supply else ("a release", "power")
            raise InputError(
                f"The policy chooses {own}, and this asks about {asked}. Optimize again with such a "
                "target, or run without the policy."
            )
        return max(fit, key=lambda use: (use.amount == aims.target, use.promised))


def _feeding(reaches: RecordArray, uses: Sequence[Use]) -> set[int]:
    """The nodes whose water could serve any of some uses."""
    found = {i for use in uses for i in use.places}
    for i in reversed(range(len(reaches))):
        if reaches["below"][i] in found or reaches["spills_to"][i] in found:
            found.add(i)
    return found


def nodes_over(
    nodes: Sequence[Node],
    time: Timeline,
    steps: RecordArray,
    uses: Sequence[Use] = (),
    step: str = "month",
) -> dict[str, Any]:
    """The fields of `Resolved` that describe the nodes."""
    basins, plants = StateTable(Basin, len(nodes)), StateTable(Powerhouse, len(nodes))
    reaches = reaches_of(nodes, {i for use in uses if use.way == Way.TAKEN for i in use.places})
    reaches.rows["distant"] &= reaches.rows["lead"].max() > SHORT_DELAY * steps["seconds"].min()
    for_power = _feeding(reaches.rows, [use for use in uses if not use.is_water])
    rules, months = StateTable(Rules, len(nodes)), []
    for i, node in enumerate(nodes):
        reservoir = node.reservoir
        enter_basin(basins[i], reservoir)
        if reservoir.plant:
            enter_plant(plants[i], reservoir.plant, basins[i])
            plants[i].spill_share = float(not node.spills_apart)
            if 0 <= reaches[i].intake < i:
                follow_pool(plants[i], basins[reaches[i].intake])
            elif reaches[i].intake > i:
                raise InputError(
                    f'The link "{node.name}" has a plant, but leads back up the river. Give it a pump.'
                )
        rules.rows[i] = rules_of(reservoir, i in for_power).record[0]
        months.append(
            conditions_of(
                reservoir, basins[i], plants[i], Spans(time, step=step), rules[i].keeps_pool
            )
        )
    conditions = np.stack(months)
    for i, node in enumerate(nodes):
        if node.spills_apart and not node.reservoir.plant:
            conditions["canal"][i] = canal_flows(nodes, conditions.__getitem__, i)
    tables = {"basins": basins.rows, "plants": plants.rows, "reaches": reaches.rows}
    return tables | {"rules": rules.rows, "conditions": conditions.T}


def conditions_by_span(river: Resolved) -> dict[int, RecordArray]:
    """Of the nodes whose conditions change within a month. The others need no more memory."""
    nodes, spans, found = nodes_of(river.scheme), river.spans, {}
    if spans.are_months:
        return {}
    for i, node in enumerate(nodes):
        reservoir = node.reservoir
        rule = reservoir.operation
        limits = [rule.upper_curve, rule.lower_curve, rule.max_release, rule.flood_release]
        if changes_by_day([reservoir.evaporation, reservoir.plant, *limits]):
            basin, house = (
                StateTable(Basin, river.basins)[i],
                StateTable(Powerhouse, river.plants)[i],
            )
            found[i] = conditions_of(reservoir, basin, house, spans, river.rules["keeps_pool"][i])

    def by_span(i: int) -> RecordArray:
        return found[i] if i in found else river.conditions[spans.place, i]

    for i, node in enumerate(nodes):
        if found and node.spills_apart and not node.reservoir.plant:
            found[i] = by_span(i)
            found[i]["canal"] = canal_flows(nodes, by_span, i)
    return found


def stages_over(
    scheme: Scheme, target: Varying, spans: Spans, sites: Sequence[str]
) -> tuple[Lines, ...]:
    """In the study's order, but each after any whose stage it reads."""
    every = stages_in(scheme, target)
    return tuple(lines_of(stages, scheme, spans, sites) for stages in in_order_of_choice(every))


def _fills_a_pool(link: Node, nodes: Sequence[Node]) -> bool:
    """A link with a plant has a purpose of its own, and goes on when the pool is full."""
    pool = next(node.reservoir for node in nodes if node.name == link.flows_to)
    return pool.full > pool.dead and not link.reservoir.plant


def asked_over(
    scheme: Scheme, uses: Uses, spans: Spans, stages: Sequence[Lines], supply: bool
) -> tuple[Asked, ...]:
    nodes, found = nodes_of(scheme), []
    lines = {each.name: each for each in stages}
    free = itertools.count(_node_columns(len(nodes)).stop)
    for use in uses.all:
        key = f"demands.{use.name}.{'flow' if use.is_water else 'power'}"
        with under_key(key) if use.key == "demands" else nullcontext():
            amounts = spans.time.target(use.amount)
            by_span = amounts if spans.are_months else spans.target(use.amount)
            if has_formula(use.amount):  # its bounds go by the length of the step
                by_span = spans.target(use.amount)
                amounts = spans.monthly_means(by_span)
        staged = use.amount if isinstance(use.amount, Staged) else None
        rulers = {i: nodes[i].reservoir for i in use.ruled_by if use not in uses.measured}
        shared = scheme.operation.target if use.key == TARGET else use.amount
        at_node = len(nodes) > 1 and use.is_own_target and use.is_water == supply
        found.append(
            Asked(
                use=use,
                amounts=amounts,
                by_span=by_span,
                always_asks=isinstance(use.amount, Formula)
                and bool(bounds_of(use.amount, spans.foreknown).least.min() > 0),
                stops_when_full=use.key == "links" and _fills_a_pool(nodes[use.places[0]], nodes),
                staged=by_stage(staged, lines[staged.by.name], spans) if staged else None,
                bands={
                    i: bands_as_stages(each, i, spans, use.is_water)
                    for i, each in rulers.items()
                    if each.operation.all_bands
                },
                own_rules={
                    i: rule
                    for i, each in rulers.items()
                    if (rule := OwnRule.of(each, shared, use.is_water))
                },
                column=1 + use.places[0] if at_node else 0 if use.promised else next(free),
            )
        )
    return tuple(found)


def refuse_supply_held_by_a_junior(river: Resolved) -> None:
    """A pool that serves a power stays at its plant's least level, for a supply target too."""
    first_power = min((use.rank for use in river.uses.powers), default=0)
    seniors = [u for u in river.uses.demands if u.way == Way.SUPPLIED and u.rank < first_power]
    for i in sorted(_feeding(river.reaches, seniors)):
        if river.rules["keeps_pool"][i]:
            raise InputError(
                f'The supply target ranks above "{river.uses.powers[0].name}", but could not draw '
                f"the pool{named('of', river.names[i])} under plant.min_level. Give the supply in "
                "[[demands]], which can."
            )


def refuse_flows_beyond_outlets(river: Resolved) -> None:
    for asked in river.demands:
        i = asked.use.places[0]
        is_known = asked.use.key == "minimum_flow" and not has_formula(asked.use.amount)
        if is_known and not river.spills_apart[i]:
            river.spans.refuse_where(
                asked.by_span > river.condition_by_span("max_release", i) * (1 + 1e-12),
                "minimum_flow is above max_release. Lower the one or raise the other.",
            )
