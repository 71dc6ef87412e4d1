"""From the demands' aims to what each node owes: the passes before any node is operated."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.description.uses import Use
from hydrostoch.reservoir.engine.assembly.aiming import Aiming
from hydrostoch.reservoir.engine.assembly.setup import Setup
from hydrostoch.reservoir.engine.demands.ahead import Ahead
from hydrostoch.reservoir.engine.demands.allotting import Allotting
from hydrostoch.reservoir.engine.demands.deliveries import returning
from hydrostoch.reservoir.engine.demands.ledger import Ledger
from hydrostoch.reservoir.engine.demands.owing import owing_offtakes
from hydrostoch.reservoir.engine.demands.stocks import reach_of, reserves_of
from hydrostoch.reservoir.engine.orders import (
    Orders,
    commit_observed,
    owe_as_ordered,
    read_step,
)
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.runtime.states import Table
from hydrostoch.reservoir.engine.sharing.order import (
    Catchment,
    Order,
    as_tuned,
    by_effectiveness,
    by_space,
)
from hydrostoch.reservoir.engine.volumes import Factor, Volume
from hydrostoch.reservoir.engine.water.river import River
from hydrostoch.reservoir.engine.water.site import Aim


class Duties:
    """`plants` are the nodes whose turbines are run."""

    def __init__(
        self, setup: Setup, aiming: Aiming, orders: Orders | None, plants: Collection[int]
    ) -> None:
        self.setup, self.aiming, self.orders = setup, aiming, orders
        self.sites, self.uses, work = setup.sites, setup.river.uses, setup.work
        self.as_ordered = bool(orders and orders.takes is not None)  # so nothing is allotted
        self.plans = any(site.link.distant for site in self.sites) and not self.as_ordered
        self.ahead = Ahead(self.uses.demands if self.plans else (), self.sites, work)
        ledger = self.ledger = Ledger([*self.uses.demands, *self.ahead.aims], self.sites, work)
        self.allotting = self._allotting(plants)
        # Water that is released for power may save a demand from drawing another pool.
        self.counts_releases = (
            bool(self.uses.powers) and self.allotting.has_choice and not self.as_ordered
        )
        self.observed = sorted(ledger.owing & set(orders.tables if orders else ()))
        ledger.committed |= set(self.observed)
        if self.counts_releases:
            ledger.committed |= ledger.owing & {*plants, *ledger.feeding}

    def _allotting(self, plants: Collection[int]) -> Allotting:
        setup, amounts = self.setup, self.aiming.amounts
        orders = setup.work.table(Order, len(self.sites) + 1)
        orders.rows["pace"] = 1.0
        demands, powers = self.uses.demands, [use for use in self.uses.powers if amounts(use).any()]
        for_power = [i for use in powers for i in use.places if i in plants]
        rivals = [use.places for use in demands]
        reserves = reserves_of(demands, list(map(amounts, demands)), rivals, self.sites)
        reserves[list(reach_of(for_power, self.sites)), :, 0] = np.inf
        return Allotting(self.ledger, orders, reserves, setup.step, setup.traces, setup.work)

    def reserves_against(self, power: Use) -> FloatArray:
        """As `reserves_of`: what the pools keep from a joint target, for the demands above it."""
        seniors = [use for use in self.uses.demands if use.rank < power.rank]
        plants = [i for i in power.places if self.sites[i].house.exists]
        return reserves_of(seniors, list(map(self.aiming.amounts, seniors)), [plants], self.sites)

    def river(
        self, outside: Sequence[Volume], prompts: Sequence[Factor], planning: bool = False
    ) -> River:
        returns = [partial(returning, self.ledger, i) for i in range(len(self.sites))]
        return River(self.sites, outside, prompts, returns, self.ledger.owing, planning)

    @property
    def pools_compete(self) -> bool:
        pools = sum(self.sites[i].stores for i in self.ledger.owing)
        return pools > 1 and not self.allotting.is_plain

    def ordering_pools(self, catchments: Table[Catchment], policy: PolicyRule | None) -> Passes:
        """The order in which the demands draw on them."""
        order = by_effectiveness if self.setup.river.sharing == "effectiveness" else by_space
        orders = self.allotting.orders
        return order(self.sites, catchments, orders) + as_tuned(policy, orders)

    def planning(self, river: River) -> Passes:
        """As ahead.py tells, on a river without travel times."""
        coming = {use: self.setup.work.new(Aim) for use in self.uses.demands}
        passes = [self.aiming.looking_ahead(use, aim) for use, aim in coming.items()]
        passes += (
            self._owed(river, coming) + self.ahead.noting() + self.ahead.aiming(self.setup.step)
        )
        return passes + self._owed(river, coming, cautious=True) + self.ahead.noting()

    def now(self, river: River) -> Passes:
        return self._owed(river, self.aiming.aims | self.ahead.aims) if self.uses.demands else []

    def again(self, river: River) -> Passes:
        """Once it is known what the plants released."""
        return self.allotting.committing_releases() + self._allotted(river)

    def _owed(self, river: River, aims: Mapping[Use, Aim], cautious: bool = False) -> Passes:
        allotting = self.allotting
        if self.as_ordered:
            return allotting.wanting(aims) + self._owed_as_ordered()
        passes = allotting.wanting(aims) + allotting.taking_stock(river, cautious)
        return passes + allotting.uncommitting() + self._allotted(river)

    def _allotted(self, river: River) -> Passes:
        ledger, step, tables = (
            self.ledger,
            self.setup.step,
            self.orders.tables if self.orders else {},
        )
        passes = [
            commit_observed(
                step, tables[i], self.sites[i].link, ledger.stocks[i], ledger.commitments[i]
            )
            for i in self.observed
        ]
        passes += self.allotting.allotting(river)
        return passes if river.planning else passes + self.ahead.adding_spare(ledger)

    def _owed_as_ordered(self) -> Passes:
        ledger, step, orders = self.ledger, self.setup.step, self.orders
        assert orders and orders.takes is not None
        passes = [
            read_step(step, np.array(orders.takes[k, i]), ledger.offtake(k, i))
            for k, i in ledger.intakes
        ]
        for i in ledger.owing:
            passes.append(owe_as_ordered(step, orders.tables[i], self.sites[i].owed))
            passes += owing_offtakes(ledger, i)
        return passes
