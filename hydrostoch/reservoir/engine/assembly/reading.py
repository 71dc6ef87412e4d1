"""Where formulas find the state of the river."""

from collections.abc import Sequence
from dataclasses import dataclass

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.aims.stages import Stage
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.formulas.operations import as_rate, of_step
from hydrostoch.reservoir.engine.physics.site import Aim
from hydrostoch.reservoir.engine.physics.travel import WHOLE, send_down
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Volume, fill, total


@dataclass(frozen=True, eq=False)
class RiverReadings:
    """In the order of the river's own `stages` and `uses.all`."""

    setup: Setup
    stages: Sequence[Stage]
    aims: Sequence[Aim]
    sent: FloatArray | None  # m3 as (node, step), where a plan has decided it

    def __call__(self, op: str, places: list[int]) -> tuple[FloatArray, Passes]:
        """The lanes of one reading, in SI, and any passes that fill them."""
        setup, first = self.setup, places[0]
        if op == "stage":
            return self.stages[first].number, []
        if op == "delivered":
            return self.aims[first].got, []
        if op == "level":
            return setup.sites[first].pool.start_level, []
        if op == "storage" and len(places) == 1:
            return setup.sites[first].pool.start, []
        result = setup.work.new(Volume).m3
        if op == "storage":
            return result, total(result, [setup.sites[i].pool.start for i in places])
        if op == "flow":
            return result, [as_rate(setup.step, setup.gauge(first).m3, result)]
        if self.sent is not None:
            rates = self.sent[first] / setup.river.steps["seconds"]
            return result, [of_step(setup.step, rates, result)]
        if op == "carried":
            return result, [as_rate(setup.step, setup.sites[first].inflow.m3, result)]
        site, sent = setup.sites[first], setup.work.new(Volume)
        passes = [fill(sent.m3, ZERO), send_down(WHOLE, ONE, site.outflow, site.offtakes, sent)]
        return result, [*passes, as_rate(setup.step, sent.m3, result)]
