"""Turn formulas into a list of passes. A term that several of them share is worked out once."""

from collections.abc import Callable, Mapping

import numpy as np

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.reservoir.description.formulas.dimensions import DIMENSIONS
from hydrostoch.reservoir.description.formulas.formula import Formula
from hydrostoch.reservoir.description.formulas.terms import COMPARISONS, MEMORIES, Term, number
from hydrostoch.reservoir.description.stages import Staged
from hydrostoch.reservoir.description.varying import Varying
from hydrostoch.reservoir.engine.formulas import operations
from hydrostoch.reservoir.engine.formulas.memory import Memory
from hydrostoch.reservoir.engine.formulas.operations import Ending
from hydrostoch.reservoir.engine.formulas.resolving import Formulas
from hydrostoch.reservoir.engine.runtime.passes import Passes
from hydrostoch.reservoir.engine.runtime.states import Workspace
from hydrostoch.reservoir.engine.steps import Step
from hydrostoch.reservoir.engine.volumes import Volume, copy

# Gives the lanes of a storage, a flow, a delivery and so on, with any passes that fill them.
Reader = Callable[[str, list[int]], tuple[FloatArray, Passes]]
_BINARY = {
    "+": operations.plus,
    "-": operations.minus,
    "*": operations.times,
    "/": operations.over,
    "min": operations.lesser,
    "max": operations.greater,
}


class Calculator:
    """Each method gives lanes, and adds to `passes` whatever is still needed to fill them."""

    def __init__(
        self,
        formulas: Formulas,
        reader: Reader,
        past: Mapping[Term, FloatArray],
        steps: RecordArray,
        step: Step,
        work: Workspace,
        passes: Passes,
    ) -> None:
        """`past` has, by step, what each memory still holds from before the run."""
        self.formulas, self.reader, self.past = formulas, reader, past
        self.steps, self.step, self.work, self.passes = steps, step, work, passes
        self.endings: list[tuple[Formula | Staged, Ending]] = []
        self.memories: list[Memory] = []
        self._found: dict[Term, FloatArray] = {}
        self._used: list[Formula] = []

    def _new(self, value: float = 0.0) -> FloatArray:
        return self.work.new(Volume, m3=value).m3

    def rate(self, value: Varying, stage: FloatArray | None = None) -> FloatArray:
        """A flow or a power, in m3/s or W and never negative. One by stages needs its `stage`."""
        if isinstance(value, Formula):
            return self.result(value, least=0.0, per_step=value.measure == DIMENSIONS["volume"])
        if not isinstance(value, Staged):
            return self._by_step(self.formulas.rates[value])
        assert stage is not None
        chosen = self._new()
        for place, each in enumerate(value.values):  # a fault counts only in its own stage
            own = self._unchecked_rate(each)
            self.passes.append(operations.take_in_stage(stage, place, own, chosen))
        return self._finished(value, chosen, Ending(least=0.0, most=np.inf))

    def _unchecked_rate(self, value: Varying) -> FloatArray:
        if not isinstance(value, Formula):
            return self._by_step(self.formulas.rates[value])  # type: ignore[index]
        lanes = self._whole(value)
        if value.measure != DIMENSIONS["volume"]:
            return lanes
        self.passes.append(operations.as_rate(self.step, lanes, rate := self._new()))
        return rate

    def result(
        self, formula: Formula, least: float = -np.inf, most: float = np.inf, per_step: bool = False
    ) -> FloatArray:
        """In SI, and held within bounds. If `per_step`, an amount in the step becomes a rate."""
        ending = Ending(least=least, most=most, per_step=per_step)
        return self._finished(formula, self._whole(formula), ending)

    def _finished(self, value: Formula | Staged, lanes: FloatArray, ending: Ending) -> FloatArray:
        ending.faulty_step = -1
        self.endings.append((value, ending))
        self.passes.append(operations.finish(self.step, lanes, ending, result := self._new()))
        return result

    def _whole(self, formula: Formula) -> FloatArray:
        self._used.append(formula)
        now = {term.detail for term in formula.needed_now() if term.op == "value"}
        self._define({name: term for name, term in formula.definitions.items() if name in now})
        return self._lanes(formula.term)

    def _define(self, definitions: Mapping[str, Term]) -> None:
        for name, term in definitions.items():
            self._found[Term("value", detail=name)] = self._lanes(term)

    def _lanes(self, term: Term) -> FloatArray:
        if term not in self._found:
            self._found[term] = self._working_out(term)
        return self._found[term]

    def _by_step(self, values: FloatArray) -> FloatArray:
        self.passes.append(operations.of_step(self.step, values, result := self._new()))
        return result

    def _working_out(self, term: Term) -> FloatArray:
        if term.op == "quantity":
            return self._new(term.detail.size)
        if term in self.formulas.constants:
            return self._new(self.formulas.constants[term])
        if term in self.formulas.by_step:
            return self._by_step(self.formulas.by_step[term])
        if term in self.formulas.places:
            lanes, passes = self.reader(term.op, self.formulas.places[term])
            self.passes += passes
            return lanes
        if term.op in MEMORIES:
            return self._recalling(term)
        order = {"and": (0, 1, 0), "or": (0, 0, 1)}.get(term.op, range(len(term.parts)))
        parts, result = self._apart([self._lanes(term.parts[k]) for k in order]), self._new()
        if term.op == "interpolate":
            x, y = self.formulas.ratings[term.detail][:2]
            slopes = np.append(np.diff(y) / np.diff(x), 0.0)
            call = operations.interpolate(parts[0], x, y, slopes, len(x), result)
        elif term.op in COMPARISONS:
            call = operations.compare(operations.VERDICTS[term.op], parts[0], parts[1], result)
        elif term.op in _BINARY:
            call = _BINARY[term.op](parts[0], parts[1], result)
        else:
            call = operations.choose(parts[0], parts[1], parts[2], result)
        self.passes.append(call)
        return result

    def _apart(self, parts: list[FloatArray]) -> list[FloatArray]:
        """The arguments of a pass may not share memory, as those of x * x would."""
        for k, lanes in enumerate(parts):
            if any(np.shares_memory(lanes, earlier) for earlier in parts[:k]):
                parts[k] = self._new()
                self.passes.append(copy(parts[k], lanes))
        return parts

    def _recalling(self, term: Term) -> FloatArray:
        memory, before = Memory(term, self._new(), self._new()), self.past.get(term)
        self.memories.append(memory)
        if term.op != "last":
            before = np.zeros(len(self.steps)) if before is None else before
            self.passes.append(memory.recalling_sum(before, self.steps, self.step, self.work))
            return memory.result
        # Before the run, the pools stood as they begin, and all else was zero.
        has_first = len(term.parts) > 1 or term.parts[0].op in ("storage", "level")
        first = term.parts[-1] if has_first else number(0)
        at_first = self._lanes(first if before is None else number(before[0]))
        self.passes.append(memory.recalling_last(at_first, self.step))
        return memory.result

    def closing(self) -> Passes:
        """Once the step's deliveries have been measured: note all that is to be remembered."""
        self.passes, notes = [], []
        for formula in self._used:
            self._define(formula.definitions)
        for memory in self.memories:  # which grow in number, if one remembers another
            notes.append(memory.noting(self.remembered(memory), self.step))
        return self.passes + notes

    def remembered(self, memory: Memory) -> FloatArray:
        return self._lanes(memory.term.parts[0])
