"""What limits an output that more storage no longer raises."""

from collections.abc import Callable, Iterator
from functools import partial

from hydrostoch.errors import InputError
from hydrostoch.reservoir.analysis.sizing.resizing import Resizable
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.varying import is_share

GAIN = 1e-3  # a relative rise of output under this is none


def _eased(reservoir: Reservoir) -> Iterator[tuple[str, Reservoir]]:
    """The reservoir without each of its limits in turn."""
    rule, plant = reservoir.operation, reservoir.plant
    if rule.upper_curve:
        name = "the upper rule curve, which does not rise with the capacity"
        yield name, reservoir.operated(upper_curve=None, flood_release=None)
    if rule.max_release:
        yield "the greatest release (max_release)", reservoir.operated(max_release=None)
    if rule.all_bands or rule.rule:
        cuts = dict.fromkeys(("hedging", "bands", "bands_month", "rule"))
        yield "the rules that cut the release", reservoir.operated(**cuts)
    if reservoir.initial < reservoir.full:
        yield "the storage at the start", reservoir.replace(initial_storage="full")
    if plant and (plant.capacity or plant.max_discharge):
        larger = plant.replace(capacity=None, max_discharge=None, availability=None)
        yield "the size of the plant", reservoir.replace(plant=larger)


def _suspects(
    varied: Resizable, reservoir: Reservoir
) -> Iterator[tuple[str, Callable[[], Scheme]]]:
    """The limits of the reservoir, of the demands and of the links, each with a way to remove it."""
    scheme = varied.holding(reservoir)
    for name, eased in _eased(reservoir):
        yield name, partial(varied.holding, eased)

    def without(section: str, name: str, key: str) -> Scheme:
        rows = getattr(scheme, section)
        eased = [each.replace(**{key: None}) if each.name == name else each for each in rows]
        return scheme.replace(**{section: eased})

    for section, key in (("demands", "limit"), ("links", "capacity")):
        for each in getattr(scheme, section, ()):
            if getattr(each, key):
                yield f'the {key} of "{each.name}"', partial(without, section, each.name, key)


def bottleneck(varied: Resizable, full: float, output: Callable[[Scheme], float]) -> str:
    """What limits the `output` at a capacity of `full` m3. Each suspect is removed, to see."""
    reservoir = varied.reservoir.resized(full)
    least, gains = output(varied.holding(reservoir)) * (1 + GAIN), {}
    for name, eased in _suspects(varied, reservoir):
        try:
            gains[name] = output(eased()) - least
        except InputError:  # that limit cannot be removed alone
            continue
    if limits := [name for name in sorted(gains, key=gains.__getitem__)[::-1] if gains[name] > 0]:
        return ", and ".join(limits)
    if len(nodes_of(varied.scheme)) > 1:
        return "the rest of the system, or the inflow"
    return "the inflow, less its losses"


def rules_sentence(reservoir: Reservoir) -> list[str]:
    """What becomes of the rules when the capacity is varied."""
    shares = [is_share(pool) for pool in reservoir.operation.pools().values()]
    if not shares:
        return []
    if all(shares):
        return ["As the capacity varies, the rule curves and bands keep their percentages of it."]
    text = (
        "As the capacity varies, the rule curves and bands stay at their storages, and are cut off "
        "where they would stand above it."
    )
    if any(shares):
        text += " Those in percentages keep their percentages of it."
    if (upper := reservoir.operation.upper_curve) and not is_share(upper):
        top = reservoir.show(reservoir.pool("upper_curve").max())
        text += f" So room above {top}, the top of the upper curve, only holds floods."
    return [text]
