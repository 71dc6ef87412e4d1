"""What a compiled pass is given is checked, and what it raises is heard."""

import numpy as np
import pytest
from helpers import record, tank

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.description.timeline import timeline_for
from hydrostoch.reservoir.engine.network import resolve
from hydrostoch.reservoir.engine.runtime.binding import BindingError
from hydrostoch.reservoir.engine.runtime.lanes import LANES, LaneSet, Span, each
from hydrostoch.reservoir.engine.runtime.passes import Pass, call_once, repeat, sized
from hydrostoch.reservoir.engine.runtime.states import StateTable, row
from hydrostoch.reservoir.engine.volumes import ONE, Factor, Volume, add, copy, fill


def uncached(function):
    return Pass(function, kept=False)


@sized(parts=lambda count: count)
@uncached
def add_up(span: Span, parts: StateTable[Volume], count: int, whole: Volume) -> None:
    for k in range(count):
        for j in each(span):
            whole.m3[j] += row(parts, k).m3[j]


@uncached
def refuse_negative(span: Span, lanes: FloatArray) -> LaneSet:
    for j in each(span):
        if lanes[j] < 0:
            raise ValueError("a negative volume")
    return 0


def test_a_pass_works_on_the_lanes_of_its_span():
    parts, whole = StateTable(Volume, 3), Volume()
    parts.rows["m3"] = [[1], [2], [4]]
    call_once(add_up(parts, 3, whole), 5)
    assert whole.m3.tolist() == [7] * 5 + [0] * (LANES - 5)


@pytest.mark.parametrize(
    ("bind", "cause"),
    [
        (lambda: fill(np.zeros(8), ONE), "lanes has 8 values, and needs 64"),
        (lambda: fill(np.zeros(LANES, np.float32), ONE), "float64, not one of float32"),
        (lambda: fill(np.zeros(LANES, np.int64), ONE), "float64, not one of int64"),
        (lambda: fill([0.0] * LANES, ONE), "float64, not list"),
        (lambda: fill(np.zeros(2 * LANES)[::2], ONE), "contiguous"),
        (lambda: fill(np.zeros(LANES), Volume()), "must be a Factor, not Volume"),
        (lambda: fill(np.zeros(LANES), Factor(np.zeros(1, Volume.dtype))), "one record of Factor"),
        (lambda: fill(np.zeros(LANES)), "takes lanes, constant"),
        (lambda: add_up(StateTable(Volume, 2), 3, Volume()), "parts has 2 values, and needs 3"),
        (lambda: add_up(StateTable(Factor, 3), 3, Volume()), "a table of Volume"),
        (lambda: add_up(StateTable(Volume, 3), 2.5, Volume()), "whole number"),
        (lambda: repeat(2, 1, [fill]), "list of passes"),
    ],
)
def test_an_argument_of_the_wrong_kind_or_length_is_refused(bind, cause):
    with pytest.raises(BindingError, match=cause):
        bind()


def test_arguments_that_share_memory_are_refused():
    parts, lanes = StateTable(Volume, 3), np.zeros(2 * LANES)
    for bind in (
        lambda: add(lanes, lanes, ONE),
        lambda: copy(lanes[1:], lanes[:LANES]),
        lambda: add_up(parts, 3, parts[2]),
    ):
        with pytest.raises(BindingError, match="share memory"):
            bind()
    assert copy(lanes[LANES:], lanes[:LANES]).of is copy


def test_an_exception_in_a_pass_ends_the_run_and_reaches_python():
    lanes, later = np.zeros(LANES), np.zeros(LANES)
    program = repeat(1, 1, [repeat(1, 1, [refuse_negative(lanes)]), fill(later, ONE)])
    lanes[3] = -1
    with pytest.raises(ValueError, match="a negative volume"):
        call_once(program, LANES)
    assert not later.any()


def test_a_run_refuses_flows_and_traces_that_it_does_not_have():
    scheme, flows = tank(10, target="1 Mm3"), record([5] * 24)
    network = resolve(scheme, timeline_for(scheme, flows), flows.sites, "1 Mm3")
    with pytest.raises(BindingError, match="do not fit"):
        network.run(np.ones((3, 23, 1)), network.pattern)
    with pytest.raises(BindingError, match="amounts has 23 values, and needs 24"):
        network.run(np.ones((3, 24, 1)), network.pattern[1:])
    with pytest.raises(BindingError, match="of the 3 traces"):
        network.run(np.ones((3, 24, 1)), network.pattern, rows=np.array([3]))


def test_a_pass_that_takes_a_bare_float_is_told_what_to_take():
    def scale(span: int, rate: float) -> None: ...

    with pytest.raises(BindingError, match="rate as a Factor"):
        Pass(scale)
