"""Array types shared by the package."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]
RecordArray = NDArray[Any]  # a structured array, as the compiled kernels read and write


def frozen(values: ArrayLike) -> FloatArray:
    """A read-only copy, so that neither we nor the caller can change the other's data."""
    copy = np.array(values, dtype=float, order="C")
    copy.flags.writeable = False
    return copy


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> FloatArray:
    """`top / bottom`, and `otherwise` where `bottom` is zero."""
    a, b = np.asarray(top, dtype=float), np.asarray(bottom, dtype=float)
    quotient = np.full(np.broadcast(a, b).shape, float(otherwise))
    np.divide(a, b, out=quotient, where=b != 0)
    return quotient
