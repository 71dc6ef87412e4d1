"""Stages over the months of a run, with bands and hedging written out as stages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray, IntArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows.record import site_columns
from hydrostoch.reservoir.description.fields import KeyProblem, under_key
from hydrostoch.reservoir.description.operation import Band, is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.stages import STORAGE_KINDS, Staged, Stages, refuse_crossing
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.description.varying import Varying


@dataclass(frozen=True, eq=False)
class Lines:
    """The stage is the number of lines that the measure is under.

    A month's line of storage is judged as the month begins, and moves evenly to the next month's.
    """

    name: str
    heights: FloatArray  # (month, line): m3 stored, or m3 of flow in the month
    next_heights: FloatArray
    nodes: tuple[int, ...]  # whose storage is the measure
    site: int | None  # or else whose flow is
    month: int | None  # in which the stage is chosen for a year; 1 is January

    def stage_at(self, place: IntArray | int, measure: FloatArray) -> IntArray:
        """In months of the run, which broadcast against the measure."""
        return np.asarray((measure[..., None] < self.heights[place]).sum(axis=-1))

    def chosen_in(self, first: int) -> IntArray:
        """For each month of a run from the serial month `first`, that in which its stage is chosen."""
        place = np.arange(len(self.heights))
        return np.maximum(place - (first + place + 1 - self.month) % 12, 0) if self.month else place


@dataclass(frozen=True, eq=False)
class ByStage:
    """In each stage a value is multiplied by `factor`, and then kept from `least` to `most`."""

    lines: Lines
    changes: FloatArray  # (month, stage, factor and least and most)
    usual: int = 0  # the stage that changes nothing; those before it are bands above

    @property
    def factors(self) -> FloatArray:
        return self.changes[..., 0]


def _storage_line(
    line: Varying, reservoirs: Sequence[Reservoir], time: Timeline, later: int = 0
) -> FloatArray:
    """In m3, and a hair low, since a pool that stands at a line is not under it."""
    sizes, kind = time.states(line, *STORAGE_KINDS, later=later)
    full = sum(reservoir.full for reservoir in reservoirs)
    storages = sizes * full if kind == "share" else reservoirs[0].storages("below", sizes, kind)
    return np.asarray(storages - 1e-12 * full)


def lines_of(stages: Stages, scheme: Scheme, time: Timeline, sites: Sequence[str]) -> Lines:
    nodes, site = nodes_of(scheme), None
    places = [i for i, n in enumerate(nodes) if n.name in stages.storage_of or len(nodes) == 1]
    reservoirs = [nodes[i].reservoir for i in places]
    with under_key(f"stages.{stages.name}"):
        if stages.flow_of:
            with under_key("flow_of"):
                site, places = site_columns(sites, [stages.flow_of])[0], []
            heights = coming = [time.volumes(line) * (1 - 1e-12) for line in stages.below]
        elif not any("reservoir" in nodes[i].model_fields_set for i in places):
            raise KeyProblem("storage_of", "nothing is stored there. Name a reservoir.")
        else:
            heights = [_storage_line(line, reservoirs, time) for line in stages.below]
            coming = [_storage_line(line, reservoirs, time, later=1) for line in stages.below]
        refuse_crossing(np.transpose(heights), time.name_month)
    return Lines(
        stages.name, np.transpose(heights), np.transpose(coming), tuple(places), site, stages.month
    )


def by_stage(staged: Staged, lines: Lines, time: Timeline) -> ByStage:
    """Each stage's value, as a share of the greatest."""
    values = np.transpose([time.target(value) for value in staged.values])
    factors = ratio(values, values.max(axis=1, keepdims=True))
    return ByStage(lines, np.stack([factors, 0 * factors, np.inf + factors], axis=-1))


def bands_as_stages(reservoir: Reservoir, node: int, time: Timeline, supply: bool) -> ByStage:
    """From the highest edge down: the bands above, a stage that changes nothing, and those below."""
    rule = reservoir.operation
    if any(band.target and is_supply(band.target) != supply for band in rule.all_bands):
        raise InputError(
            "The bands' targets and the target of this run must all be power, or all flows. "
            "Give each band a factor instead."
        )
    above, below = (
        _outermost_last([band for band in rule.all_bands if band.side == side], reservoir, time)
        for side in ("above", "below")
    )
    overlap = below[..., 0].max(axis=1, initial=-np.inf) - above[..., 0].min(axis=1, initial=np.inf)
    time.refuse_where(
        overlap > 1e-11 * reservoir.full, "a band above begins inside a band below. Part them."
    )
    unchanged = np.broadcast_to([1.0, 0.0, np.inf], (len(time), 1, 3))
    edges = np.hstack([above[:, ::-1, 0], below[..., 0]])
    changes = np.hstack([above[:, ::-1, 1:], unchanged, below[..., 1:]])
    coming = np.sort([_storage_line(b.edge, [reservoir], time, 1) for b in rule.all_bands], axis=0)
    lines = Lines("bands", edges, coming[::-1].T, (node,), None, rule.bands_month)
    return ByStage(lines, changes, usual=above.shape[1])


def _outermost_last(bands: Sequence[Band], reservoir: Reservoir, time: Timeline) -> FloatArray:
    """(month, band, edge and factor and least and most), for the bands of one side."""
    found = np.empty((len(time), len(bands), 4))
    for band, column in zip(bands, np.swapaxes(found, 0, 1), strict=True):
        column[:] = 0.0, 1.0 if band.factor is None else band.factor, 0.0, np.inf
        column[:, 0] = _storage_line(band.edge, [reservoir], time)
        if band.target:
            column[:, 3 if band.below else 2] = time.target(band.target)
    outward = found[..., 0] * [-1 if band.below else 1 for band in bands]
    return np.take_along_axis(found, np.argsort(outward, axis=1, kind="stable")[..., None], axis=1)
