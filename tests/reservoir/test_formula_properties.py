"""Formulas against plain Python on the same history, and against the stages that say the same."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import column, dated, record

import hydrostoch as hs

pytestmark = pytest.mark.filterwarnings("ignore::hydrostoch.HydrostochWarning")
DAY = 86400.0
SEASON = [3.0, 4, 5, 6, 7, 8, 9, 8, 7, 6, 5, 4]
RATING = [101.0, 104, 109], [1.0, 7, 4]
VALUES = {
    "season": hs.Monthly(unit="m3/s", monthly=SEASON),
    "rating": [[f"{x} m", f"{y} m3/s"] for x, y in zip(*RATING, strict=True)],
    "smooth": hs.Formula("0.5 * last(value('smooth')) + 0.5 * flow('a')"),
}


class History:
    """A run in SI, as a reader of its tables would have it."""

    def __init__(self, run, flows, starts, lengths):
        self.starts, self.seconds, self.flow = starts, lengths, flows
        pools = {name: run.to_frame(name) for name in "AB"}
        self.storage = {name: np.r_[100e6, 1e6 * pools[name].storage] for name in "AB"}
        self.delivered = run.deliveries()["town"].to_numpy()
        self.stage = run.stages()["low"].to_numpy()
        gain = 1e-6 * (flows * lengths - np.diff(self.storage["A"]))
        self.outflow = 1e6 * gain / lengths  # all that comes to A and is not stored

    def so_far(self, f, t, month):
        total = 0.0
        while t > 0 and (self.starts[t].month, self.starts[t].day) != (month, 1):
            t -= 1
            total += f(self, t) * self.seconds[t]
        return total

    def over_last(self, f, t, seconds):
        total = 0.0
        while t > 0 and seconds > 0:
            t -= 1
            total += f(self, t) * min(self.seconds[t], seconds)
            seconds -= self.seconds[t]
        return total

    def smooth(self, t):
        return sum(0.5 ** (t - k + 1) * self.flow[k] for k in range(max(t - 60, 0), t + 1))


def random_term(rng, kind, depth, remembered=False):
    """The text of a "flow", a "volume" or a "test", and a function of a history and a step."""

    def part(kind, past=remembered):
        return random_term(rng, kind, depth - 1, past)

    def pick(options):
        return options[rng.integers(len(options))]

    size = float(rng.uniform(1, 9))
    leaves = {
        "flow": [
            (f"'{size} m3/s'", lambda h, t: size),
            ("flow('a')", lambda h, t: h.flow[t]),
            ("value('season')", lambda h, t: SEASON[h.starts[t].month - 1]),
            ("value('smooth')", lambda h, t: h.smooth(t)),
            (
                "interpolate(level('A'), 'rating')",
                lambda h, t: np.interp(100 + h.storage["A"][t] / 1e7, *RATING),
            ),
            *[("delivered('town')", lambda h, t: h.delivered[t])] * 2 * remembered,
            *[("outflow('A')", lambda h, t: h.outflow[t])] * 2 * remembered,
        ],
        "volume": [
            (f"'{10 * size} Mm3'", lambda h, t: 1e7 * size),
            ("storage('A')", lambda h, t: h.storage["A"][t]),
            ("storage('B', 'A')", lambda h, t: h.storage["A"][t] + h.storage["B"][t]),
        ],
        "test": [
            (f"(2 < month <= {size})", lambda h, t: 2 < h.starts[t].month <= size),
            ("(weekday >= 4)", lambda h, t: h.starts[t].weekday() >= 4),
            ("(day != 1)", lambda h, t: h.starts[t].day != 1),
            ("stage('low')", lambda h, t: h.stage[t]),
        ],
    }
    if depth <= 0:
        return pick(leaves[kind])
    if kind == "test":
        form = pick(["<", ">", "and", "or", "not"])
        inner = pick(["flow", "volume"]) if form in "<>" else "test"
        (a, f), (b, g) = part(inner), part(inner)
        # The offset keeps the two sides from being equal but for rounding.
        offset = f" + '0.001 {'m3/s' if inner == 'flow' else 'm3'}'"
        return {
            "<": (f"({a} < {b}{offset})", lambda h, t: f(h, t) < g(h, t) + 0.001),
            ">": (f"({a} > {b}{offset})", lambda h, t: f(h, t) > g(h, t) + 0.001),
            "and": (f"({a} and {b})", lambda h, t: f(h, t) and g(h, t)),
            "or": (f"({a} or {b})", lambda h, t: f(h, t) or g(h, t)),
            "not": (f"(not {a})", lambda h, t: not f(h, t)),
        }[form]
    (a, f), (b, g), (test, holds) = part(kind), part(kind), part("test")
    forms = [
        (f"({a} + {b})", lambda h, t: f(h, t) + g(h, t)),
        (f"({a} - 0.3 * {b})", lambda h, t: f(h, t) - 0.3 * g(h, t)),
        (f"min({a}, {b})", lambda h, t: min(f(h, t), g(h, t))),
        (f"max({a}, -{b}, 0)", lambda h, t: max(f(h, t), -g(h, t), 0)),
        (f"({a} if {test} else {b})", lambda h, t: f(h, t) if holds(h, t) else g(h, t)),
    ]
    past, earlier = part("flow", True)
    if kind == "flow":
        volume, held = part("volume")
        forms += [(f"({volume} / '200 day')", lambda h, t: held(h, t) / (200 * DAY))] * 2
        forms += [(f"last({past}, {a})", lambda h, t: earlier(h, t - 1) if t else f(h, t))] * 2
    else:
        month, days = int(rng.integers(1, 13)), 11 * size
        forms += [
            (f"so_far({past}, '{month}')", lambda h, t: h.so_far(earlier, t, month)),
            (f"over_last({past}, '{days} day')", lambda h, t: h.over_last(earlier, t, days * DAY)),
        ] * 2
    text, function = pick(forms)
    known = {}
    return text, lambda h, t: known[t] if t in known else known.setdefault(t, function(h, t))


def valley(flow, step="month", stages=None, **town):
    curve = hs.StorageCurve(storage=column("Mm3", [0, 100]), level=column("m", [100, 110]))
    pool = hs.Reservoir(full_storage="100 Mm3", curve=curve)
    return hs.System(
        nodes=[
            hs.Node(name="A", reservoir=pool, inflow="a", flows_to="B"),
            hs.Node(name="B", reservoir=pool),
        ],
        demands=[
            hs.Demand(name="town", flow=flow, taken_from="B", **town),
            hs.Demand(name="farm", flow="5 m3/s", taken_from="B", priority=2),
        ],
        stages=[stages or hs.Stages(name="low", storage_of=["A", "B"], below=["70%", "30%"])],
        step=step,
    )


@pytest.mark.parametrize("seed", range(60))
def test_a_formula_gives_what_python_gives_on_the_same_history(seed):
    rng = np.random.default_rng(seed)
    text, function = random_term(rng, "flow", 3)
    step, months = [("month", 40), ("ten days", 20), ("day", 14)][seed % 3]
    monthly = rng.gamma(1.5, 6, months)
    flows = record(monthly[:, None], "m3/s", "2003-03", ["a"])
    run = hs.simulate(valley(hs.Formula(text, VALUES), step), flows)
    starts = run.index.to_timestamp() if step == "month" else run.index
    end = pd.Timestamp("2003-03") + pd.DateOffset(months=months)
    lengths = np.diff(starts.append(pd.DatetimeIndex([end]))) / np.timedelta64(1, "s")
    by_step = monthly[12 * (starts.year - 2003) + starts.month - 3]
    history = History(run, by_step, list(starts), lengths)
    expected = [max(function(history, t), 0) for t in range(len(starts))]
    assert run.deliveries(asked=True)["town"].tolist() == pytest.approx(expected, 1e-8, 1e-8)
    # What is settled before the run rests on this bound.
    town = run.network.asked[0]
    if (town.by_span != 1).all():  # one unit stands in where there is no bound
        assert (expected <= town.by_span[run.steps["span"]] * (1 + 1e-9) + 1e-9).all()


def ensemble(seed, traces):
    flows = record(np.random.default_rng(seed).gamma(3, 3, (360, 1)), "m3/s", sites=["a"])
    return hs.fit(flows, "thomas-fiering-log").generate(traces=traces, years=6, seed=seed)


@pytest.mark.parametrize("seed", range(4))
def test_a_trace_does_not_depend_on_its_neighbours(seed):
    formula = hs.Formula(random_term(np.random.default_rng(100 + seed), "flow", 3)[0], VALUES)
    scheme, flows = valley("7 m3/s", limit=formula), ensemble(seed, 70)
    network = hs.simulate(scheme, flows).network
    together = network.history(flows.values, network.pattern).uses
    for k in (0, 13, 63, 69):
        alone = network.history(flows.values[k : k + 1], network.pattern).uses
        assert (alone[0] == together[k]).all()


@pytest.mark.parametrize("seed", range(6))
def test_a_staged_value_equals_the_formulas_that_say_the_same(seed):
    rng = np.random.default_rng(seed)
    high, low = sorted(rng.uniform(20, 180, 2), reverse=True)
    first, second, third = (f"{size} m3/s" for size in sorted(rng.uniform(1, 9, 3), reverse=True))
    month = [None, "May"][seed % 2]
    lines = hs.Stages(
        name="low", storage_of=["A", "B"], below=[f"{high} Mm3", f"{low} Mm3"], month=month
    )
    mixed = lines.replace(below=[hs.Formula(f"'{high / 2}%'"), f"{low} Mm3"])
    tests = [f"storage('A', 'B') < '{line} Mm3'" for line in (high, low)]
    tested = hs.Stages(name="low", when=tests, month=month)
    choice = f"'{third}' if stage('low') == 2 else '{second}' if stage('low') else '{first}'"
    plain = [first, second, third]
    alike = [
        (hs.Formula(choice), lines),
        (hs.Staged(by=tested, values=plain), tested),
        (hs.Staged(by=mixed, values=[first, hs.Formula(f"'{second}'"), third]), mixed),
    ]
    if not month:
        direct = f"'{third}' if {tests[1]} else '{second}' if {tests[0]} else '{first}'"
        alike.append((hs.Formula(direct), lines))
    flows, step = ensemble(seed, 9), ["month", "ten days"][seed % 3 == 0]
    usual = hs.simulate(valley(hs.Staged(by=lines, values=plain), step, lines), flows)
    assert usual.stages().to_numpy().any()
    for flow, stages in alike:
        run = hs.simulate(valley(flow, step, stages), flows)
        assert run.stages().equals(usual.stages())
        assert run.deliveries().to_numpy() == pytest.approx(usual.deliveries().to_numpy(), abs=1e-9)
        assert run.performance().tolist() == pytest.approx(
            usual.performance().tolist(), nan_ok=True
        )


# A key, its value while the river is high, and while it is low
CONDITIONS = [
    ("max_release", "9 m3/s", "4 m3/s"),
    ("flood_release", "30 m3/s", "12 m3/s"),
    ("upper_curve", "60 Mm3", "90 Mm3"),
    ("upper_curve", "60%", "90%"),
    ("lower_curve", "102 m", "107 m"),
    ("availability", "100%", "35%"),
    ("evaporation", "-1 mm/day", "9 mm/day"),
]


def power_dam(alone, **given):
    curve = hs.StorageCurve(
        storage=column("Mm3", [0, 40, 100]),
        level=column("m", [100, 106, 110]),
        area=column("km2", [2, 9, 20]),
    )
    of_plant = {"availability": given.pop("availability", None)}
    dam = hs.Reservoir(
        full_storage="100 Mm3",
        curve=curve,
        evaporation=given.pop("evaporation", "3 mm/day"),
        plant=hs.Plant(efficiency=0.9, tailwater="20 m", capacity="8 MW", **of_plant),
        operation={"upper_curve": "80 Mm3", "max_release": "11 m3/s"} | given,
    )
    if alone:
        return dam.operated(target="5 MW")
    nodes = [hs.Node(name=name, reservoir=dam, inflow="a") for name in "AB"]
    town = hs.Demand(name="town", flow="2 m3/s", taken_from=["A", "B"])
    return hs.System(nodes=nodes, demands=[town], operation={"target": "9 MW"})


@pytest.mark.parametrize("alone", [True, False])
@pytest.mark.parametrize(("key", "high", "low"), CONDITIONS)
def test_a_condition_by_formula_equals_the_dated_series_of_each_trace(key, high, low, alone):
    traces = ensemble(1, 5).values[:, :36]
    formula = hs.Formula(f"'{high}' if flow('a') > '8 m3/s' else '{low}'")
    flows = record(traces[0], "m3/s", sites=["a"])
    network = hs.simulate(power_dam(alone, **{key: formula}), flows).network
    together = network.history(traces, network.pattern).nodes
    unit = re.sub(r"^[-\d]+ ?", "", high)
    sizes = [float(text.removesuffix(unit)) for text in (high, low)]
    for k, own in enumerate(traces):
        series = dated(np.where(own[:, 0] > 8, *sizes), unit)
        run = hs.simulate(power_dam(alone, **{key: series}), record(own, "m3/s", sites=["a"]))
        assert together[k] == pytest.approx(run.recorded.nodes[0], rel=1e-9, abs=1e-3)
