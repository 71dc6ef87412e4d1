"""NumPy's standard normals, to the last bit, in a third of the time.

Half of a trace's cost is its normals. NumPy and Numba both use the ziggurat of Marsaglia and Tsang,
and both give the result its sign by a branch, which the processor guesses wrong every other time.
This is that method, on Numba's copy of NumPy's tables, with a product in the place of the branch.
"""

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.compiled import kernel
from hydrostoch.numba_internals import next_double, next_uint64, ziggurat

# For each of the 256 layers: its width per unit of a 52-bit number, the number under which a point
# lies within the curve for sure, and the curve's height at its edge. The lowest layer has the tail.
_WIDTHS, _SURE, _HEIGHTS = ziggurat.wi_double, ziggurat.ki_double.astype(int), ziggurat.fi_double
_TAIL, _PER_TAIL = ziggurat.ziggurat_nor_r, ziggurat.ziggurat_nor_inv_r


@kernel
def fill_normals(rng: np.random.Generator, out: FloatArray) -> None:
    source, done = rng.bit_generator, 0
    while done < len(out):
        bits = np.int64(next_uint64(source))
        layer, sign, size = bits & 0xFF, 1 - (bits >> 7 & 2), bits >> 9 & (1 << 52) - 1
        out[done] = x = size * _WIDTHS[layer] * sign
        if size < _SURE[layer]:
            done += 1
        elif layer:
            rise = _HEIGHTS[layer - 1] - _HEIGHTS[layer]
            done += rise * next_double(source) + _HEIGHTS[layer] < np.exp(-0.5 * x * x)
        else:
            beyond = height = 0.0
            while not height + height > beyond * beyond:
                beyond = -_PER_TAIL * np.log1p(-next_double(source))
                height = -np.log1p(-next_double(source))
            out[done] = -(_TAIL + beyond) if size >> 8 & 1 else _TAIL + beyond
            done += 1
