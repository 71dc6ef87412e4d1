"""The loop that runs a list of passes over the steps, for LANES traces at a time."""

from typing import NamedTuple

from hydrostoch import parallel
from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.engine.runtime.lanes import Span
from hydrostoch.reservoir.engine.runtime.passes import Passes, call_once, engine_pass, run, sized
from hydrostoch.reservoir.engine.runtime.states import State, StateTable, Workspace, overwrite, row
from hydrostoch.reservoir.engine.steps import Step

PASSES_AT_ONCE = 200_000  # passes, between two looks at whether the user has asked to stop


class Clock(State):
    first: int  # trace of this batch
    traces: int
    lanes: int  # the most in a batch
    step: int
    steps: int  # of this batch
    steps_at_once: int  # before the loop returns to Python


@sized(memory=lambda size: size, fresh=lambda size: size)
@engine_pass
def _restore(_: Span, memory: FloatArray, fresh: FloatArray, size: int) -> None:
    for place in range(size):
        memory[place] = fresh[place]


@sized(steps=lambda step: step.number + 1)
@engine_pass
def _advance(
    _: Span,
    clock: Clock,
    steps: StateTable[Step],
    step: Step,
    opening: Passes,
    stepping: Passes,
    annual: Passes,
    closing: Passes,
) -> None:
    for _step in range(clock.steps_at_once):
        span = min(clock.traces - clock.first, clock.lanes)
        if span <= 0:
            break
        if clock.step == 0:
            run(span, opening)
        overwrite(step, row(steps, clock.step))
        step.number = clock.step
        run(span, stepping)
        if step.closes_years:
            run(span, annual)
        clock.step += 1
        if clock.step == clock.steps:
            run(span, closing)
            clock.first, clock.step = clock.first + clock.lanes, 0


class Program(NamedTuple):
    """What is done before a batch, in each step, after its last whole year, and after its last step."""

    opening: Passes
    stepping: Passes
    annual: Passes
    closing: Passes


class Loop:
    """Each batch begins with the workspace as it is now. `step` is where passes find the step."""

    def __init__(
        self, program: Program, work: Workspace, clock: Clock, steps: StateTable[Step], step: Step
    ) -> None:
        afresh = [_restore(memory, memory.copy(), len(memory)) for memory in work.in_use()]
        clock.steps_at_once = max(PASSES_AT_ONCE // len(program.stepping), 1)
        self.clock = clock
        self.call = _advance(clock, steps, step, afresh + program.opening, *program[1:])

    def run(self, traces: int) -> None:
        clock = self.clock
        clock.first, clock.step, clock.traces = 0, 0, traces
        while clock.first < traces:
            parallel.stop_if_asked()
            call_once(self.call, 0)
