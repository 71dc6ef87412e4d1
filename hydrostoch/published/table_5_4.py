"""Tables 5.4 to 5.15 of the thesis: the transition matrix and its powers."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.forecasting.decomposition import decompose
from hydrostoch.forecasting.independence import anderson_goodman
from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, rihand
from hydrostoch.summary import Table

# Recounted independently from the 169 values of randomness.
_COUNTS = [
    [12, 1, 0, 0, 0, 0, 0, 0, 0, 0],
    [1, 8, 2, 0, 0, 0, 0, 0, 0, 0],
    [0, 2, 29, 3, 1, 0, 0, 0, 0, 0],
    [0, 0, 3, 12, 2, 1, 0, 0, 0, 0],
    [0, 0, 1, 2, 27, 4, 0, 0, 0, 0],
    [0, 0, 0, 0, 3, 11, 4, 0, 1, 0],
    [0, 0, 0, 0, 1, 3, 22, 0, 0, 0],
    [0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
    [0, 0, 0, 0, 0, 0, 1, 0, 5, 1],
    [0, 0, 0, 0, 0, 0, 0, 0, 1, 4],
]


def printed_matrices() -> FloatArray:
    """(steps - 1, from, to), as printed."""
    return np.array(printed_table("rihand/tables_5_4_to_5_15").iloc[:, 1:]).reshape(12, 10, 10)


def matrix_powers() -> FloatArray:
    """Powers 1 to 12 of Table 5.4, with its one misprint mended."""
    matrix = printed_matrices()[0]
    matrix[2, 1] = 0.054
    return np.array([np.linalg.matrix_power(matrix, n) for n in range(1, 13)])


def reproduce() -> Reproduction:
    record, printed, powers = rihand().record, printed_matrices(), matrix_powers()
    chain, test = decompose(record).chain(), anderson_goodman(record, shuffles=4000, seed=1)
    index = pd.MultiIndex.from_product(
        [range(1, 13), range(1, 11), range(1, 11)], names=["steps", "from", "to"]
    )
    cells = pd.DataFrame({"computed": powers.ravel(), "printed": printed.ravel()}, index)
    cells["diff"] = cells["computed"] - cells["printed"]
    misprints = cells[cells["diff"].abs() > 0.0005]
    first = pd.DataFrame(printed[0], pd.RangeIndex(1, 11, name="state")).rename(
        columns=lambda state: f"to {state + 1}"
    )
    apart = np.abs(chain.transitions - powers[0])[chain.visited].max()
    return Reproduction(
        f"Tables 5.4 to 5.15 of {THESIS}: transition matrices",
        [
            Check("transition counts", chain.counts, _COUNTS, 0, against="recalculated"),
            Check(
                "Anderson-Goodman statistic", test.statistic, 448.61, 0.01, against="recalculated"
            ),
            Check(
                "degrees of freedom, visited states", test.freedom, 64, 0, against="recalculated"
            ),
            Check("median of shuffles", np.median(test.shuffled), 377, 3, against="recalculated"),
            Check("p against shuffles", test.p_shuffle, 0.015, 0.007, against="recalculated"),
        ],
        {
            "counted": Table("From the record", chain.summary().tables["chain"].frame, decimals=3),
            "printed": Table("Table 5.4, as printed", first, decimals=3),
            "misprints": Table("Misprinted cells", misprints, decimals=4),
            "cells": Table("Every cell", cells, detail=True, decimals=4),
        },
        [
            "The thesis counts 81 degrees of freedom for its test, over all ten states.",
            *test.summary().text,
        ],
        chain.plot,
        outcome="not reproduced",
        reproduced="Tables 5.5 to 5.15 do follow from the printed Table 5.4: they are its "
        f"powers, but for {len(misprints.loc[2:])} misprinted cells of 1,100, once its row 3, "
        "column 2 is corrected from 0.081 to 0.054.",
        not_reproduced="The record does not give Table 5.4. A probability differs by up to "
        f"{apart:.2f}, and state 8 has a printed row although it is never visited.",
    )
