"""Seeded, invented rivers with demands, and a linear programme that judges one step of a run.

The programme uses none of the engine's code. Volumes are Mm3 in months of 30 days.
"""

from dataclasses import dataclass

import numpy as np
from helpers import PER_MM3, column, record
from scipy import optimize

import hydrostoch as hs
from hydrostoch.units import to_si


def _reservoir(rng, size, plants):
    keys = {"full_storage": f"{size} Mm3", "operation": {"head_at": "start"}}
    if size and rng.random() < 0.6:
        keys["curve"] = hs.StorageCurve(
            storage=column("Mm3", [0, size / 3, size]),
            level=column("m", [100, 115, 130]),
            area=column("km2", [0, size / 30, size / 18]),
        )
        keys |= {"evaporation": f"{rng.uniform(-50, 250)} mm", "dead_storage": f"{size / 10} Mm3"}
    if plants and rng.random() < 0.6:
        head = {"tailwater": "60 m"} if "curve" in keys else {"head": f"{rng.uniform(20, 90)} m"}
        keys["plant"] = hs.Plant(efficiency=0.9, capacity=f"{rng.uniform(3, 30)} MW", **head)
    return hs.Reservoir(**keys)


def _below(nodes, i):
    """All the nodes downstream."""
    lower = {int(name) for name in (nodes[i].flows_to, nodes[i].spills_to) if name}
    return lower.union(*(_below(nodes, k) for k in lower))


def _demand(rng, name, nodes):
    flow = hs.Monthly(unit="Mm3", monthly=rng.uniform(2, 25) * rng.uniform(0.5, 1.5, 12))
    keys = {"name": name, "flow": flow, "priority": int(rng.integers(1, 4))}
    places = rng.choice(len(nodes), rng.choice([1, 1, 2]), replace=False)
    if rng.random() < 0.35:
        return hs.Demand(kept_at=str(places[0]), **keys)
    lower = set.intersection(*(_below(nodes, i) for i in places))
    if lower and rng.random() < 0.5:
        keys |= {"returns_to": str(rng.choice(sorted(lower))), "returned": rng.uniform(0.1, 0.8)}
    return hs.Demand(taken_from=[str(i) for i in places], **keys)


def random_river(seed, plants=True, delays=False, routes=True, months=36):
    """A system whose nodes are named by their number, and its flows."""
    rng = np.random.default_rng(seed)
    count, nodes = int(rng.integers(2, 7)), []
    for i in range(count):
        lower = rng.permutation(np.arange(i + 1, count)).astype(str).tolist()
        size = rng.uniform(20, 150) * (i == 0 or rng.random() < 0.5)
        keys = {"reservoir": _reservoir(rng, size, plants), "flows_to": (lower or [None])[0]}
        if routes and len(lower) > 1 and rng.random() < 0.3:
            keys["spills_to"] = lower[1]
            if rng.random() < 0.7:
                most = f"{rng.uniform(10, 40)} Mm3"
                keys["reservoir"] = keys["reservoir"].operated(max_release=most)
        if delays and lower and rng.random() < 0.6:
            keys["travel_time"] = f"{rng.choice([0.5, 3, 12, 40])} day"
        nodes.append(hs.Node(name=str(i), inflow=str(i), **keys))
    demands = [_demand(rng, f"use {k}", nodes) for k in range(rng.integers(2, 7))]
    season = np.sin(np.arange(months) * np.pi / 6)[:, None]
    flows = rng.uniform(2, 15, count) * np.exp(season + 0.6 * rng.standard_normal((months, count)))
    system = hs.System(nodes=nodes, demands=demands, operation={"month_length": "30 day"})
    return system, record(flows, sites=[node.name for node in nodes])


def hard_river(seed, months=18):
    """As `random_river`, with everything: travel, power in any rank, rule curves and narrow outlets."""
    rng = np.random.default_rng([seed, 1])
    system, flows = random_river(seed, delays=seed % 2 == 1, months=months)
    nodes = []
    for node in system.nodes:
        size, rule = node.reservoir.full / 1e6, {}
        if size and rng.random() < 0.3:
            rule["lower_curve"] = hs.Monthly(unit="Mm3", monthly=size * rng.uniform(0.1, 0.5, 12))
        if size and rng.random() < 0.3:
            rule["upper_curve"] = hs.Monthly(unit="Mm3", monthly=size * rng.uniform(0.6, 1, 12))
        if size and not node.spills_to and rng.random() < 0.2:
            rule["max_release"] = f"{rng.uniform(10, 40)} Mm3"
        if node.reservoir.plant and seed % 3 == 1:
            rule["target"] = f"{rng.uniform(0.5, 3)} MW"
        nodes.append(node.replace(reservoir=node.reservoir.operated(**rule)))
    system = system.replace(nodes=nodes)
    if system.has_plant and seed % 3 == 2:
        system = system.operated(target=f"{rng.uniform(1, 8)} MW")
    return system.operated(priority=int(rng.integers(1, 5))), flows


def linked_river(seed):
    """A `hard_river` with two links between any nodes, a leaking dam, and a return to anywhere."""
    rng = np.random.default_rng([seed, 2])
    system, flows = hard_river(seed)
    names, links = [node.name for node in system.nodes], []
    for name in ("one link", "another"):
        start, end = map(str, rng.choice(names, 2, replace=False))
        keys = {"capacity": f"{rng.uniform(3, 30)} Mm3", "loss": rng.choice([0, 0.1])}
        keys["travel_time"] = f"{rng.choice([0, 0, 0, 10, 40]) * (seed % 2)} day"
        if rng.random() < 0.3:
            keys |= {"flow": f"{rng.uniform(1, 10)} Mm3", "priority": int(rng.integers(1, 4))}
        if start < end and rng.random() < 0.4:
            keys["plant"] = hs.Plant(efficiency=0.9, head="40 m")
        elif start > end:
            keys["pump"] = hs.Pump(efficiency=0.8, head="50 m")
        links.append(hs.Link(name=name, taken_from=start, flows_to=end, **keys))
    dam, *others = system.nodes
    if rng.random() < 0.5:
        leaking = dam.reservoir.replace(seepage="0.5 m3/s", seepage_share=0.02)
        dam = dam.replace(reservoir=leaking, seeps_to=str(rng.choice(names[1:])))
    *demands, last = system.demands
    if last.taken_from:
        last = last.replace(returns_to=str(rng.choice(names)), returned=0.4)
    return system.replace(nodes=[dam, *others], demands=[*demands, last], links=links), flows


def travel_months(node):
    return to_si(node.travel_time, "time") / (30 * 86400)


@dataclass
class Month:
    """What was at hand in one month of a run, whatever was done with it."""

    system: hs.System
    at_hand: np.ndarray  # by node, above dead storage
    asked: np.ndarray  # by demand
    sent: np.ndarray  # (node, route)

    def _sent_ahead(self, k):
        """What was sent on a way that takes time, towards a demand that does not rank under `k`."""
        nodes, demands = self.system.nodes, self.system.demands
        needy = {int(i) for d in demands if d.priority <= demands[k].priority for i in d.places}
        slow = {
            i for i, node in enumerate(nodes) if travel_months(node) and _below(nodes, i) & needy
        }
        binds = [bool(slow & {i, *_below(nodes, i)}) for i in range(len(nodes))]
        return np.maximum(self.sent.T * binds - 1e-7, 0).ravel()

    def most_for(self, k, floors):
        """The most that demand `k` could get, while each gets at least its floor.

        The unknowns are each node's end storage and two outflows, and each (demand, node)'s share.
        """
        nodes, demands, n = self.system.nodes, self.system.demands, len(self.system.nodes)
        size = (3 + len(demands)) * n
        balance, kept, got = np.zeros((n, size)), [], np.zeros((len(demands), size))
        most = np.zeros(size)
        for i, node in enumerate(nodes):
            balance[i, [i, n + i, 2 * n + i]] = 1
            most[[i, n + i, 2 * n + i]] = np.inf, self._canal(node), np.inf if node.spills_to else 0
            for route, name in ((n, node.flows_to), (2 * n, node.spills_to)):
                if name:
                    balance[int(name), route + i] -= max(1 - travel_months(node), 0)
        for m, demand in enumerate(demands):
            for i in map(int, demand.places):
                share = (3 + m) * n + i
                got[m, share], most[share] = 1, np.inf
                if demand.kept_at:
                    kept.append(
                        np.eye(size)[share] - np.eye(size)[(2 if nodes[i].spills_to else 1) * n + i]
                    )
                    continue
                balance[i, share] = 1
                if demand.returns_to:
                    balance[int(demand.returns_to), share] = -demand.returned
        rows = [(balance, self.at_hand, self.at_hand), (got, floors, self.asked)]
        rows += [(np.array(kept), -np.inf, 0)] if kept else []
        least = np.r_[np.zeros(n), self._sent_ahead(k), np.zeros(size - 3 * n)]
        answer = optimize.milp(-got[k], constraints=rows, bounds=(least, most))
        return -answer.fun if answer.success else None

    @staticmethod
    def _canal(node):
        """Its turbines take least at the lowest head."""
        reservoir, most = node.reservoir, np.inf
        if not node.spills_to:
            return most
        if limit := reservoir.operation.max_release:
            most = float(limit.split()[0])
        if plant := reservoir.plant:
            head = float((plant.head or "70 m").split()[0])
            most = min(most, float(plant.capacity.split()[0]) * 1e6 / (9810 * 0.9 * head) / PER_MM3)
        return most


def outflows(run, node):
    """The Mm3 on the way to `flows_to`, and those on the way to `spills_to`."""
    frame = run.to_frame(node.name)
    apart = frame["diverted"].to_numpy() if node.spills_to else np.zeros(len(frame))
    return frame.filter(["release", "outlet", "spill"]).sum(axis=1).to_numpy() - apart, apart


def arriving(run, system):
    """(node, month): what left the nodes above in earlier months, and what left them in this one."""
    earlier, now = np.zeros((2, len(system.nodes), len(run.index)))
    for node in system.nodes:
        whole, part = divmod(travel_months(node), 1)
        for name, sent in zip((node.flows_to, node.spills_to), outflows(run, node), strict=True):
            for lag, share in ((int(whole), 1 - part), (int(whole) + 1, part)) if name else ():
                (earlier if lag else now)[int(name), lag:] += share * sent[: len(sent) - lag]
                earlier[int(name), :lag] += share * sent[0]  # the river starts in a steady state
    return earlier, now


def months_of(run, system, flows):
    """Each month by its number, but for those in which losses take a pool under dead storage."""
    frames = [run.to_frame(node.name) for node in system.nodes]
    at_hand = flows.values.T + arriving(run, system)[0]
    for own, node, frame in zip(at_hand, system.nodes, frames, strict=True):
        starts = np.r_[node.reservoir.initial / 1e6, frame.storage.iloc[:-1]]
        own += starts - node.reservoir.dead / 1e6 - np.asarray(frame.get("evaporation", 0))
    asked = run.deliveries(asked=True)[[demand.name for demand in system.demands]].to_numpy()
    sent = np.array([outflows(run, node) for node in system.nodes])
    return {
        t: Month(system, own, asked[t], sent[..., t])
        for t, own in enumerate(at_hand.T)
        if own.min() >= 0
    }
