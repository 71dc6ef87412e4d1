"""Stages over the spans of a run, with bands and hedging written out as stages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hydrostoch.arrays import FloatArray, ratio
from hydrostoch.errors import InputError
from hydrostoch.flows.record import site_columns
from hydrostoch.reservoir.description.fields import KeyProblem, under_key
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.operation import Band, is_supply
from hydrostoch.reservoir.description.reservoir import Reservoir
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.stages import Staged, Stages, refuse_crossing
from hydrostoch.reservoir.description.system import Scheme, nodes_of
from hydrostoch.reservoir.description.varying import Varying

# Of a band: its edge as the month begins and ends and as the span begins; and then its change.
_START, _END, _NOW, _FACTOR, _LEAST, _MOST = range(6)
NEVER = -1e300  # a height that nothing is under


@dataclass(frozen=True, eq=False)
class Lines:
    """The stage is the number of lines that the measure is under.

    A month's line of storage is judged as the month begins, and moves evenly to the next month's.
    A line that steps by date has the same height at both ends.

    Where one of the `tests` is true, the stage is at least that number. A line that is a formula is
    such a test, and has here the heights of the next line down that is not one.
    """

    name: str
    heights: FloatArray  # (span, line): m3 stored as its month begins, or flowing in a month
    next_heights: FloatArray  # as its month ends
    nodes: tuple[int, ...]  # whose storage is the measure
    site: int | None  # or else whose flow is
    month: int | None  # in which the stage is chosen for a year; 1 is January
    tests: Mapping[int, Formula] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ByStage:
    """In each stage a value is multiplied by `factor`, and then kept from `least` to `most`."""

    lines: Lines
    changes: FloatArray  # (span, stage, factor and least and most)
    usual: int = 0  # the stage that changes nothing; those before it are bands above

    @property
    def factors(self) -> FloatArray:
        return self.changes[..., 0]


def _storage_line(line: Varying, reservoirs: Sequence[Reservoir], spans: Spans) -> FloatArray:
    """(month's start and end, span) in m3; a hair low, since a pool at a line is not under it."""
    course, full = spans.line(line), sum(reservoir.full for reservoir in reservoirs)
    sizes, kind = np.array([course.start, course.end]), course.kind
    storages = sizes * full if kind == "share" else reservoirs[0].storages("below", sizes, kind)
    return np.asarray(storages - 1e-12 * full)


def _under(line: Formula, stages: Stages, full: float) -> Formula:
    """The test of whether the measure is under a line."""
    kind, pools = line.kind_among(*stages.kinds), ", ".join(map(repr, stages.storage_of))
    if kind == "share":
        return line.replace(formula=f"storage({pools}) < '{full!r} m3' * ({line.formula})")
    measure = {
        "rate": f"flow({stages.flow_of!r})",
        "volume": f"flow({stages.flow_of!r}) * step" if stages.flow_of else f"storage({pools})",
        "length": f"level({pools})",
    }[kind]
    return line.replace(formula=f"{measure} < ({line.formula})")


def lines_of(stages: Stages, scheme: Scheme, spans: Spans, sites: Sequence[str]) -> Lines:
    nodes, site = nodes_of(scheme), None
    places = [i for i, n in enumerate(nodes) if n.name in stages.storage_of or len(nodes) == 1]
    reservoirs = [nodes[i].reservoir for i in places]
    plain = {k: line for k, line in enumerate(stages.below) if not isinstance(line, Formula)}
    courses = np.full((stages.count + 1, 2, len(spans)), NEVER)
    with under_key(f"stages.{stages.name}"):
        if stages.when:
            places = []
        elif stages.flow_of:
            with under_key("flow_of"):
                site, places = site_columns(sites, [stages.flow_of])[0], []
            courses[list(plain)] = np.reshape(
                [spans.volumes(line) * (1 - 1e-12) for line in plain.values()], (-1, 1, len(spans))
            )
        elif not any("reservoir" in nodes[i].model_fields_set for i in places):
            raise KeyProblem("storage_of", "nothing is stored there. Name a reservoir.")
        else:
            for k, line in plain.items():
                courses[k] = _storage_line(line, reservoirs, spans)
        tests, full = dict(enumerate(stages.when, 1)), sum(each.full for each in reservoirs)
        for k, each in reversed(list(enumerate(stages.below))):
            if isinstance(each, Formula):
                courses[k], tests[k + 1] = courses[k + 1], _under(each, stages, full)
        heights, coming = np.swapaxes(courses[:-1], 0, 1)
        refuse_crossing(spans.on_course(heights, coming).T, spans.name)
    return Lines(stages.name, heights.T, coming.T, tuple(places), site, stages.month, tests)


def by_stage(staged: Staged, lines: Lines, spans: Spans) -> ByStage:
    """Each stage's value, as a share of the greatest."""
    values = np.transpose([spans.target(value) for value in staged.values])
    factors = ratio(values, values.max(axis=1, keepdims=True))
    return ByStage(lines, np.stack([factors, 0 * factors, np.inf + factors], axis=-1))


def bands_as_stages(reservoir: Reservoir, node: int, spans: Spans, supply: bool) -> ByStage:
    """From the highest edge down: the bands above, a stage that changes nothing, and those below."""
    rule = reservoir.operation
    if any(band.target and is_supply(band.target) != supply for band in rule.all_bands):
        raise InputError(
            "The bands' targets and the target of this run must all be power, or all flows. "
            "Give each band a factor instead."
        )
    by_date = any(spans.time.goes_by_day(band.edge) for band in rule.all_bands)
    above, below = (
        _outermost_last([b for b in rule.all_bands if b.side == side], reservoir, spans, by_date)
        for side in ("above", "below")
    )
    lowest_above = above[..., _NOW].min(axis=1, initial=np.inf)
    overlap = below[..., _NOW].max(axis=1, initial=-np.inf) - lowest_above
    spans.refuse_where(
        overlap > 1e-11 * reservoir.full, "a band above begins inside a band below. Part them."
    )
    bands = np.hstack([above[:, ::-1], below])
    unchanged = np.broadcast_to([1.0, 0.0, np.inf], (len(spans), 1, 3))
    changes = np.hstack([above[:, ::-1, _FACTOR:], unchanged, below[..., _FACTOR:]])
    coming = bands[..., _END]
    if not by_date:
        coming = np.sort(coming)[:, ::-1]  # edges that change places in a month do not cross
    lines = Lines("bands", bands[..., _START], coming, (node,), None, rule.bands_month)
    return ByStage(lines, changes, usual=above.shape[1])


def _outermost_last(
    bands: Sequence[Band], reservoir: Reservoir, spans: Spans, by_date: bool
) -> FloatArray:
    """(span, band, its edge and its change), for one side. Their order is the month's, or `by_date`."""
    found = np.empty((len(spans), len(bands), 6))
    for band, column in zip(bands, np.swapaxes(found, 0, 1), strict=True):
        start, end = _storage_line(band.edge, [reservoir], spans)
        column[:, _START], column[:, _END] = start, end
        column[:, _NOW] = spans.on_course(start, end) if by_date else start
        column[:, _FACTOR:] = 1.0 if band.factor is None else band.factor, 0.0, np.inf
        if band.target:
            column[:, _MOST if band.below else _LEAST] = spans.target(band.target)
    outward = found[..., _NOW] * [-1 if band.below else 1 for band in bands]
    return np.take_along_axis(found, np.argsort(outward, axis=1, kind="stable")[..., None], axis=1)
