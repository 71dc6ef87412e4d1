"""A network's routes and demands, as the matrices of a linear programme over some months.

A *share* is an unknown m3 in each month: what a demand has at one of its places, or what a node
sends by its spill's own route. Matrices have a row for each (node, month), unless they say otherwise.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.uses import Use, Way
from hydrostoch.reservoir.engine.network import Network

Entries = Iterable[tuple[int, int, float]]  # row, column and value


@dataclass(frozen=True, eq=False)
class Waterways:
    network: Network
    steps: RecordArray

    @cached_property
    def claims(self) -> list[tuple[int, Use, int]]:
        """The first shares: each demand, with its number, at each of its nodes."""
        return [(k, use, i) for k, use in enumerate(self.network.uses.demands) for i in use.places]

    @cached_property
    def apart(self) -> list[int]:
        """The other shares: the nodes whose spill has a route of its own."""
        return np.flatnonzero(self.network.spills_apart).tolist()

    @property
    def count(self) -> int:
        return len(self.claims) + len(self.apart)

    def _monthly(
        self, entries: Entries, rows: int | None = None, columns: int | None = None
    ) -> sparse.sparray:
        """The same in every month; by default from the shares to the nodes."""
        shape = (
            len(self.network.names) if rows is None else rows,
            self.count if columns is None else columns,
        )
        one_month = sparse.dok_array(shape)
        for row, column, value in entries:
            one_month[row, column] += value
        return sparse.kron(one_month, sparse.eye_array(len(self.steps)), format="csr")

    def _routing(self, route: str) -> sparse.sparray:
        links, starts, seconds = self.network.links, self.steps["start"], self.steps["seconds"]
        count, ends = len(links), starts + seconds
        matrix = sparse.csr_array((count * len(starts),) * 2)
        for i in np.flatnonzero(links[route] < count):
            delay, arrives = links["delay"][i], sparse.eye_array(len(starts))
            if delay:
                overlap = np.minimum.outer(ends, ends + delay) - np.maximum.outer(
                    starts, starts + delay
                )
                arrives = sparse.coo_array(np.maximum(overlap, 0) / seconds)
            matrix += sparse.kron(
                sparse.coo_array(([1.0], ([links[route][i]], [i])), shape=(count, count)), arrives
            )
        return matrix

    @cached_property
    def main(self) -> sparse.sparray:
        """From the outflows to the inflows below."""
        return self._routing("below")

    @cached_property
    def detour(self) -> sparse.sparray:
        """From the diverted flows to the changes that they make in those inflows."""
        return self._routing("spills_to") - self.main

    def routed(self, outflow: FloatArray, diverted: FloatArray) -> FloatArray:
        return np.asarray(self.main @ outflow.ravel() + self.detour @ diverted.ravel()).reshape(
            outflow.shape
        )

    @cached_property
    def diverted(self) -> sparse.sparray:
        return self._monthly(
            (i, share, 1.0) for share, i in enumerate(self.apart, len(self.claims))
        )

    def _of_claims(self, chosen: Callable[[Use], bool]) -> sparse.sparray:
        return self._monthly(
            (i, share, 1.0) for share, (_, use, i) in enumerate(self.claims) if chosen(use)
        )

    @cached_property
    def gained(self) -> sparse.sparray:
        uses = [use for _, use, _ in self.claims]
        returns = [
            (use.returns_to, share, use.returned)
            for share, use in enumerate(uses)
            if use.returns_to is not None
        ]
        return self._monthly(returns) - self._of_claims(lambda use: use.way == Way.TAKEN)

    @cached_property
    def bypassed(self) -> sparse.sparray:
        return self._of_claims(lambda use: use.way == Way.BYPASS)

    @cached_property
    def supplied(self) -> sparse.sparray:
        return self._of_claims(lambda use: use.way == Way.SUPPLIED)

    @cached_property
    def promised(self) -> sparse.sparray:
        return self._of_claims(lambda use: use.promised)

    @cached_property
    def delivered(self) -> sparse.sparray:
        """With a row for each (demand, month)."""
        entries = [(k, share, 1.0) for share, (k, _, _) in enumerate(self.claims)]
        return self._monthly(entries, len(self.network.uses.demands))

    def by_spillway(self, use: Use) -> bool:
        return use.way == Way.KEPT and use.places[0] in self.apart

    def kept(self, needs: FloatArray, ways: Sequence[Way] = (Way.KEPT, Way.BYPASS)) -> FloatArray:
        """(node, month): the most of `needs[demand, month]` that is kept on the way down."""
        found = np.zeros((len(self.network.names), needs.shape[1]))
        for k, use, i in self.claims:
            if use.way in ways and not self.by_spillway(use):
                found[i] = np.maximum(found[i], needs[k])
        return found

    def room(self, conditions: RecordArray) -> tuple[sparse.sparray, sparse.sparray, FloatArray]:
        """Rows by the outflows and by the shares, and the m3 that their sum may not pass.

        A supply, and beside it each kept flow, must fit in its route. A canal has a capacity.
        """
        count, months = len(self.network.names), len(self.steps)
        riding = [
            (share, use, i) for share, (_, use, i) in enumerate(self.claims) if use.way != Way.TAKEN
        ]
        main = self._monthly(
            [(n, i, 1.0) for n, (_, use, i) in enumerate(riding) if not self.by_spillway(use)],
            len(riding),
            count,
        )
        side = self._monthly(
            [(n, i, 1.0) for n, (_, use, i) in enumerate(riding) if self.by_spillway(use)],
            len(riding),
            count,
        )
        own = self._monthly(
            [(n, share, 1.0) for n, (share, use, _) in enumerate(riding) if use.stays_in_river],
            len(riding),
        )
        canals = self._monthly(
            [(n, i, 1.0) for n, i in enumerate(self.apart)], len(self.apart), count
        )
        turbines = np.where(
            self.network.plants["exists"][:, None], conditions["widest_flow"], np.inf
        )
        capacity = np.minimum(conditions["max_release"], turbines) * self.steps["seconds"]
        return (
            sparse.vstack([-main, canals]),
            sparse.vstack(
                [
                    own + main @ (self.diverted + self.supplied) - side @ self.diverted,
                    -canals @ self.diverted - canals @ self.bypassed,
                ]
            ),
            np.r_[np.zeros(len(riding) * months), capacity[self.apart].ravel()],
        )
