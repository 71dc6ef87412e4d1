"""Whether a scheme's formulas could let a draft fail although a larger one holds.

A formula of the calendar and the inflows is the same at every draft, so it cannot. One that reads
what the draft changes, such as a storage, can do anything, and every smaller draft must be tried.

There are two common exceptions.

1. A licence, or a low intake, as the limit of the promised demand itself. Until that demand first
   fails, its limit has changed nothing. A smaller draft has then used less of the licence, and has
   left more in the pool. If the limit can only rise with those, the smaller draft holds.
2. A licence on the link that fills the only pool. With a storage S, a draft d, a flow a that may be
   taken, and a licence L for the n steps since the storage was S0,

       next S = min(S + a - d, full, S0 + L - n d)

   and each of those terms is greater for a smaller draft.
"""

import numpy as np

from hydrostoch.reservoir.description.formulas.bounds import bounds_of
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.terms import MEMORIES, OUTCOMES, Term
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.reservoir.engine.network import Network

# The ways in which a term may move as the draft falls
Moves = frozenset[int]
STAYS, RISES, FALLS, EITHER = Moves(), Moves({1}), Moves({-1}), Moves({1, -1})


def _reversed(moves: Moves) -> Moves:
    return Moves(-way for way in moves)


def _reads_the_draft(network: Network, term: Term) -> bool:
    if term.op == "stage":  # one that is chosen by formulas is judged by those
        return bool(network.stages[network.formulas.places[term][0]].nodes)
    return term.op in ("storage", "level", *OUTCOMES)


def _of_reading(network: Network, term: Term) -> Moves:
    if not _reads_the_draft(network, term):
        return STAYS
    if term.op == "delivered":
        use = network.uses.all[network.formulas.places[term][0]]
        takes_its_promise = use.promised and use.key == "demands" and use.is_water
        return FALLS if takes_its_promise and not use.stays_in_river else EITHER
    has_one_pool = np.count_nonzero(network.live) == 1  # of several, each may go either way
    return RISES if term.op in ("storage", "level") and has_one_pool else EITHER


def _moves(network: Network, formula: Formula, part: Term | None = None) -> Moves:
    """Of the whole formula, or of a `part` of it."""
    values: dict[str, Moves] = {}

    def is_steady_and_positive(term: Term) -> bool:
        return not of(term) and is_positive(term)

    def is_positive(term: Term) -> bool:
        return bool((bounds_of(formula, network.spans.foreknown, term).least >= 0).all())

    found: dict[Term, Moves] = {}

    def of(term: Term) -> Moves:
        if term not in found:
            found[term] = worked_out(term, term.op, [of(part) for part in term.parts])
        return found[term]

    def worked_out(term: Term, op: str, parts: list[Moves]) -> Moves:
        if op == "value":
            return values.get(term.detail, EITHER)  # it may be a memory of one that comes later
        if not any(parts):
            return _of_reading(network, term)
        together = Moves().union(*parts)
        if op in ("+", "min", "max", *MEMORIES):
            return together
        if op == "-":
            return parts[0] | _reversed(parts[1])
        if op in ("<", "<="):
            return _reversed(parts[0]) | parts[1]
        if op == "*" and all(map(is_positive, term.parts)):
            return together
        if op in ("*", "/") and is_steady_and_positive(term.parts[1]):
            return together
        if op == "interpolate" and (np.diff(formula.ratings[term.detail].y) >= 0).all():
            return together
        if op == "if" and is_positive(term.parts[0]):
            gain = Term("-", term.parts[1:])
            if not parts[0] or is_positive(gain):
                return together
            if is_positive(Term("-", gain.parts[::-1])):
                return _reversed(parts[0]) | parts[1] | parts[2]
        return EITHER

    for name, term in formula.definitions.items():
        values[name] = of(term)
    return of(part or formula.term)


def _is_licence(network: Network, formula: Formula, link: int) -> bool:
    """Whether it is the least of some steady amounts, and of what the link has left of others."""

    def written(term: Term) -> Term:
        return written(formula.definitions[term.detail]) if term.op == "value" else term

    def is_steady(term: Term) -> bool:
        return not _moves(network, formula, term)

    def is_used_so_far(term: Term) -> bool:
        if term.op not in ("so_far", "over_last"):
            return False
        summed, *span = map(written, term.parts)
        is_own = summed.op == "carried" and network.formulas.places[summed] == [link]
        return is_own and all(map(is_steady, span))

    def is_licence(term: Term, per_step: bool = False) -> bool:
        parts = [written(part) for part in term.parts]
        if term.op == "min":
            return all(is_licence(part, per_step) for part in parts)
        if term.op == "/" and parts[1].op == "step" and not per_step:
            return is_licence(parts[0], per_step=True)
        if term.op == "-" and is_steady(parts[0]) and is_used_so_far(parts[1]):
            return True
        return is_steady(term)

    return is_licence(written(formula.term))


def _licences_the_only_pool(network: Network, key: str, formula: Formula) -> bool:
    """Whether the formula is a licence on the one link, which fills the pool of all the demands."""
    links, pools = np.flatnonzero(network.are_links), np.flatnonzero(network.live)
    if len(links) != 1 or len(pools) != 1 or network.reaches["delay"].any():
        return False
    link, pool, reach = int(links[0]), int(pools[0]), network.reaches[links[0]]
    fills_it = reach["below"] == pool and reach["intake"] < link
    serves_all = all(use.is_water and use.places == (pool,) for use in network.uses.all)
    is_capacity = key == f"links.{network.names[link]}.capacity"
    return bool(fills_it and serves_all and is_capacity and _is_licence(network, formula, link))


def _by_storage(network: Network, value: Varying | None) -> bool:
    return isinstance(value, Staged) and any(
        lines.nodes for lines in network.stages if lines.name == value.by.name
    )


def formulas_may_hide_failures(network: Network, is_strict: bool, has_other_gaps: bool) -> bool:
    """A standard `is_strict` if it allows no failure. Other rules may leave gaps of their own."""
    uses = network.uses.all
    for use in uses:  # late cuts know only the plain values of what is asked
        is_cut = has_formula(use.amount) and (use.ruled_by or _by_storage(network, use.amount))
        if is_cut or _by_storage(network, use.limit):
            return True
    reading = [
        (key, formula)
        for key, formula in network.formulas.listed
        if any(_reads_the_draft(network, term) for term in formula.walk())
    ]
    own_limits = {f"demands.{use.name}.limit" for use in uses if use.promised}

    def is_harmless(key: str, formula: Formula) -> bool:
        if key in own_limits:
            return not has_other_gaps and _moves(network, formula) <= RISES
        return _licences_the_only_pool(network, key, formula)

    return any(not (is_strict and is_harmless(key, formula)) for key, formula in reading)
