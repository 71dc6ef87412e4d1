"""What each reservoir aims at in a step: its target, as its bands and the user's own rule change it.

Success is still judged against the target. Under a joint target, a reservoir with no target of its
own applies its rules to the joint one.
"""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hydrostoch.arrays import RecordArray
from hydrostoch.compiled import subroutine
from hydrostoch.reservoir.engine.lanes import Pool, Span, Whole, each
from hydrostoch.reservoir.engine.layout import Packed


@subroutine
def apply_bands(r: Packed, p: Pool, bands: RecordArray, step: Packed, span: Span) -> None:
    """Set `p.aim` from `p.basis`."""
    if r.bands_month < 0 or step.start == 0 or (step.opens_month and step.month == r.bands_month):
        for j in each(span):
            p.judged[j] = p.start[j]
    for band in bands:
        side, edge, factor, amount = band.side, band.edge, band.factor, band.amount
        for j in each(span):
            aim = side * min(side * factor * p.basis[j], side * amount)
            p.aim[j] = aim if side * (p.judged[j] - edge) < 0 else p.aim[j]


@intrinsic  # type: ignore[untyped-decorator]
def _call(_: Any, address: Any, pool: Any, step: Any, lanes: Any) -> Any:
    """Call the machine code at `address`. The engine then need not be compiled anew for each rule."""

    def emit(_: Any, builder: Any, __: Any, arguments: list[Any]) -> None:
        code = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments[1:]])
        builder.call(builder.inttoptr(arguments[0], code.as_pointer()), arguments[1:])

    return types.none(address, pool, step, lanes), emit


@subroutine
def apply_own_rule(address: int, p: Pool, step: Packed, span: Span) -> bool:
    """Let the rule of own_rule.py change `p.aim`. Returns whether every answer could be used."""
    _call(address, p, step, span.stop)
    usable = True
    for j in each(span):
        if not 0 <= p.aim[j] < math.inf:
            p.aim[j], usable = 0.0, False
    return usable


@subroutine
def join_aims(packed: RecordArray, pools: RecordArray, whole: Whole, span: Span) -> None:
    """Change `whole.aim` as the reservoirs change theirs: by the deepest cut, or else the most rise."""
    for j in each(span):
        whole.cut[j] = whole.boost[j] = 1.0
    for i in range(len(packed)):
        if packed[i].has_aims:
            p = pools[i]
            for j in each(span):
                ratio = p.aim[j] / p.basis[j] if p.basis[j] > 0 else 1.0
                whole.cut[j], whole.boost[j] = min(whole.cut[j], ratio), max(whole.boost[j], ratio)
    for j in each(span):
        whole.aim[j] *= whole.cut[j] if whole.cut[j] < 1 else whole.boost[j]
