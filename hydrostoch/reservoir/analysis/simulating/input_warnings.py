"""Inputs that are possible, but more likely a mistake, or that limit the answer unnoticed."""

from collections.abc import Collection

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import listing
from hydrostoch.flows import months, nesting
from hydrostoch.flows.ensemble import Flows
from hydrostoch.flows.record import FlowRecord
from hydrostoch.reservoir.analysis.simulating.formula_warnings import formula_warnings
from hydrostoch.reservoir.description.fields import parts_of
from hydrostoch.reservoir.description.operation import RELEASE_RULES, Operation
from hydrostoch.reservoir.description.series import Gathering, changes_by_day, some_months
from hydrostoch.reservoir.description.stages import Stages, stages_in
from hydrostoch.reservoir.description.system import Scheme, dated_series, named, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline, describe_target, trace_array
from hydrostoch.reservoir.description.uses import Way
from hydrostoch.reservoir.description.varying import has_formula
from hydrostoch.reservoir.engine.conditions import LEAST_SHARE
from hydrostoch.reservoir.engine.network import Network
from hydrostoch.reservoir.programme.river import upstream_of
from hydrostoch.summary import counted, percent, short
from hydrostoch.units import MW

_SAMPLE_STEPS = 40_000  # of traces, that are looked through for floods


def input_warnings(network: Network, flows: Flows | FloatArray) -> list[str]:
    """`flows` may be an array (trace, step, site) of flows that vary within the month."""
    scheme, target, demand = network.scheme, network.target, network.pattern
    found = [*beyond_capacity(network, demand), *scheme.warnings()]
    if scheme.initial < scheme.dead:
        found.append("Storage starts below dead storage. Was a level given as a storage?")
    if any(network.of(use).amounts.any() for use in network.uses.measured):
        found.append(
            "The reservoirs work for the joint target. Their own targets are measured, but no "
            "water is released for them."
        )
    if len(network.names) > 1:
        means = np.nanmean(_traces(network, flows), axis=(0, 1))
        for node, inflow in zip(nodes_of(scheme), network.weights @ means, strict=True):
            if inflow < 0:
                found.append(
                    f"The local inflow of {node.name} is negative on average. Check its weights."
                )
    for node, kept in zip(nodes_of(scheme), network.conditions["kept"].T, strict=True):
        if kept[-1] <= LEAST_SHARE:
            found.append(
                f"Sediment fills {node.name} after {short(kept.argmin() / 12, 2)} years. From then "
                "on it is run-of-river."
            )
    if not network.spans.are_months:
        found += _held_by_month(network)
    found += (
        formula_warnings(network) + _idle_links(network) + nested_gauge_warnings(network, flows)
    )
    found += beyond_dates(network.timeline, scheme, target) + _policy_warnings(network, demand)
    return found + _counted_twice(network) + above_upper_curve(network, demand, flows)


def nested_gauge_warnings(network: Network, record: object) -> list[str]:
    """A gauge is given as a node's own inflow, although it seems to hold one that comes from above."""
    if len(network.names) == 1 or not isinstance(record, FlowRecord) or len(record) < 2 * 12:
        return []
    places, weights, sites = network.places(network.plants["exists"]), network.weights, record.sites
    for difference in nesting.detected(record.values):
        lower = int(difference.argmax())
        for i in np.flatnonzero(weights[:, lower] > 0).tolist():
            from_above = weights[sorted(upstream_of([i], places) - {i})].sum(axis=0)
            twice = (difference < 0) & (from_above > 0) & (from_above + weights[i] > 0)
            if twice.any():
                upper = sites[int(twice.argmax())]
                return [
                    f'The flow at "{sites[lower]}" seems to include that at "{upper}", which '
                    f"already comes down to {network.names[i]}. If so, it is counted twice. Give "
                    f'the difference: inflow = {{ "{sites[lower]}" = 1, "{upper}" = -1 }}, and '
                    "likewise at the other nodes."
                ]
    return []


def _held_by_month(network: Network) -> list[str]:
    """What goes by month even in a run by days."""
    found = []
    if changes_by_day(network.scheme.operation.price):
        found.append("Each month's energy is valued at the mean of that month's prices.")
    use, aims = network.policy_use, network.policy and network.policy.aims
    if use and aims and changes_by_day(use.amount) and not changes_by_day(aims.basis):
        found.append(
            "This policy chooses one steady aim for each month, whatever the days of the target."
        )
    return found


def _idle_links(network: Network) -> list[str]:
    """Unlike a canal, a link is not filled merely because a plant below could use the water."""
    plain_links = np.flatnonzero(network.are_links & ~network.plants["exists"]).tolist()
    if not plain_links:
        return []
    uses = [use for use in network.uses.all if network.of(use).amounts.any()]
    wanting = [*np.flatnonzero(network.live > 0).tolist(), *(i for u in uses for i in u.places)]
    of_use = upstream_of(wanting, network.places(network.plants["exists"]))
    return [
        f'The link "{network.names[i]}" carries nothing, since it leads to no storage, demand or '
        "target. To fill it all the same, give it a duty as flow."
        for i in plain_links
        if i not in of_use
    ]


def _counted_twice(network: Network) -> list[str]:
    """A supply target leaves its water in the river."""
    supplied = {
        i
        for use in network.uses.demands
        if use.way == Way.SUPPLIED
        for i in use.places
        if network.of(use).amounts.any()
    }
    found = []
    for i in sorted(supplied):
        lower = network.reaches["below"][i]
        while lower < len(network.names) and lower not in supplied:
            lower = network.reaches["below"][lower]
        if lower in supplied:
            found.append(
                f"The same water serves the targets of {network.names[i]} and {network.names[lower]}"
                ", and is counted twice: a target is released down the river. For water that is "
                "taken out, give [[demands]] with taken_from."
            )
    return found


def firm_warnings(network: Network) -> list[str]:
    """Rules that cut the output on purpose lower a firm output, since every cut is a failure."""
    if network.policy_use in network.uses.promised:
        return [
            "Under a policy, a firm output or a commitment is the least that the policy gives. For "
            "the most that could be promised, run with --policy none."
        ]
    rules = [node.reservoir.operation for node in nodes_of(network.scheme)]
    return [
        "A cut by hedging or by a band counts as a failure, and so limits a firm output or a "
        "commitment. Without those rules, more might be promised."
    ] * any(rule.hedging or rule.bands for rule in rules)


def _policy_warnings(network: Network, demand: FloatArray) -> list[str]:
    scheme, found = network.scheme, []
    if not (
        network.lookup and scheme.operation.policy and network.policy_use in network.uses.promised
    ):
        return []
    if demand.any() and not np.allclose(network.lookup.months["target"], demand, rtol=1e-6):
        own = describe_target(scheme.operation.policy.aims.target)
        found.append(
            f"The policy was made for a target of {own}, and still operates for that. Another "
            "target only changes which months count as failed."
        )
    if len(network.names) == 1 and nodes_of(scheme)[0].reservoir.operation.hedging:
        found.append("The policy takes the place of the study's hedging.")
    if informed := scheme.operation.policy.informed:
        time = network.timeline
        read = np.isfinite(informed.news_of(time.first, time.dated_months)).sum()
        if read < len(time):
            when = f"in {len(time) - read} of the {len(time)} months" if read else "here"
            found.append(
                f"The policy has no reading of {listing(informed.names)} {when}, and then decides "
                "from the flows alone."
            )
    return found


def _traces(network: Network, flows: Flows | FloatArray) -> FloatArray:
    values = flows if isinstance(flows, np.ndarray) else trace_array(flows, network.timeline)
    return values if values.ndim == 3 else values[None]


def beyond_dates(time: Timeline, *parts: object) -> list[str]:
    """A warning for each dated series that lacks months, and has something else stand in for them."""
    states = [pool for rule in parts_of(parts, Operation) for pool in rule.pools().values()]
    states += [line for own in parts_of(parts, Stages) if not own.flow_of for line in own.below]
    found = []
    for dated in dated_series(parts):
        gathering: Gathering = "last" if dated in states else "mean"
        known = dated.by_months(gathering).reindex(time.first + np.arange(len(time)))
        by_means = dated.on_traces == "monthly means" and time.basis != "past"
        if by_means and time.basis == "coming" and known.isna().any():
            found.append(
                f"The monthly means of {dated.name} stand in for the "
                f"{counted(known.isna().sum(), 'month')} that it lacks, from "
                f"{months.label(known.isna().idxmax())}."
            )
        if len(lacking := dated.lacking(gathering)) and (dated.gaps or by_means):
            they_are, them = ("It is", "it") if len(lacking) == 1 else ("They are", "them")
            fate = {
                None: f"Its monthly means are made without {them}. To use {them}, {dated.cure}",
                "longest": "Only its longest stretch is used",
            }.get(dated.gaps, f'{they_are} filled by "{dated.gaps}"')
            found.append(f"There is no value in {dated.name} for {some_months(lacking)}. {fate}.")
    return list(dict.fromkeys(found))


def set_aside(scheme: Scheme, reason: str) -> list[str]:
    """A warning for each reservoir whose rules are not followed, for the `reason` given."""
    found = []
    own_policies = [node.reservoir.operation.policy for node in nodes_of(scheme)]
    if scheme.operation.policy and not any(own_policies):
        found.append(f"{reason}, so the policy is set aside.")
    for node in nodes_of(scheme):
        rule = node.reservoir.operation
        if keys := [key for key in RELEASE_RULES if key != "bands_month" and getattr(rule, key)]:
            found.append(
                f"{reason}, so these rules{named('of', node.name)} are set aside: {listing(keys)}."
            )
    return found


def unknown_past(scheme: Scheme, time: Timeline, known_stages: Collection[str]) -> list[str]:
    """Warnings for rules that look back to before a run that starts from today's storage."""
    found = []
    for node in nodes_of(scheme):
        rule, of = node.reservoir.operation, named("of", node.name)
        if rule.bands_month and rule.bands_month != time.first % 12 + 1:
            month = months.MONTH_NAMES[rule.bands_month - 1]
            found.append(
                f"Until {month}, the bands{of} are judged by today's storage, not by last {month}'s."
            )
        if rule.rule:
            found.append(
                f"The rule {rule.rule.__name__}{of} is not told the record's inflows. For the months "
                "before today, it is given the first inflow of each path."
            )
    for stages in stages_in(scheme):
        if stages.month and stages.month != time.first % 12 + 1 and stages.name not in known_stages:
            month = months.MONTH_NAMES[stages.month - 1]
            found.append(
                f'Until {month}, the stage of "{stages.name}" is chosen as of today, '
                f"not of last {month}. Give that one with --stage (stages=)."
            )
    return found


def beyond_capacity(network: Network, demand: FloatArray) -> list[str]:
    demand = network.spread(demand)
    beyond = demand > network.capacities * (1 + 1e-9)
    if not beyond.any() or any(has_formula(use.amount) for use in network.uses.promised):
        return []  # of a formula, the demand is only a bound
    use = network.demand
    installed = network.plants["capacity"][list(use.places) if use else slice(None)].sum()
    what = f'The demand "{use.name}"' if use else "The target"
    if not network.supply and demand.max() > installed:
        return [
            f"{what} is above the installed capacity of {installed / MW:g} MW, so no flow can meet it."
        ]
    limit = "max_release" if network.supply else "the capacity that is in service"
    failing = len(np.unique(network.spans.place[beyond]))
    return [f"{what} is above {limit} in {counted(failing, 'month')}, which must fail."]


def above_upper_curve(
    network: Network, demand: FloatArray, flows: Flows | FloatArray, when: str = ""
) -> list[str]:
    """A warning for each pool that ends some months above its upper curve."""
    limited = network.rules["has_upper"] & np.isfinite(network.conditions["gates"]).any(axis=0)
    if not limited.any():
        return []
    values = _traces(network, flows)[: max(_SAMPLE_STEPS // len(network.steps), 1)]
    ends = network.pools(values, demand)["ends"]
    found = []
    for node, excess in zip(
        nodes_of(network.scheme),
        np.moveaxis(ends - network.conditions["upper"], -1, 0),
        strict=True,
    ):
        reservoir = node.reservoir
        if not (above := excess > 1e-9 * reservoir.full).any():
            continue
        often = counted(above.sum(), "month")
        if len(values) > 1:
            often = f"{percent(above.mean())} of the traces' months"
        cure = (
            "If it has gates that draw it down, give their total flow as operation.flood_release."
        )
        if reservoir.operation.flood_release:
            cure = "Its flood_release is too small for those floods."
        found.append(
            f"The pool{named('of', node.name)} stands above its upper curve in {often}, by up to "
            f"{short(excess.max() / reservoir.volume_size, 3)} {reservoir.volume_unit}{when}. {cure}"
        )
    return found
