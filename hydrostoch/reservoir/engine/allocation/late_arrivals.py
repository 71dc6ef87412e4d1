"""Returns and seepage that close a loop. They arrive in the next step, so that no water goes round."""

from hydrostoch.reservoir.engine.allocation.deliveries import returning, seeping
from hydrostoch.reservoir.engine.allocation.ledger import Ledger
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.volumes import ONE, ZERO, Volume, add, fill


class LateArrivals:
    """`returned` and `seeped` have, by node, what came in this step. The `closing` passes run last."""

    def __init__(self, ledger: Ledger, work: Workspace) -> None:
        self.opening: Passes = []
        self.closing: Passes = []
        self.returned: dict[int, Volume] = {}
        self.seeped: dict[int, Volume] = {}
        ends = {use.returns_to for use in ledger.demands if use.returns_late}
        ends |= {
            site.reach.seeps_to
            for i, site in enumerate(ledger.sites)
            if 0 <= site.reach.seeps_to < i
        }
        for i in sorted(end for end in ends if end is not None):
            for came, sending in ((self.returned, returning), (self.seeped, seeping)):
                came[i] = work.new(Volume)
                self.opening.append(add(ledger.sites[i].outside.m3, came[i].m3, ONE))
                self.closing += [fill(came[i].m3, ZERO), *sending(ledger, i, came[i], late=True)]
