"""Table 5.3 of the thesis: the trend, and the randomness component."""

from hydrostoch.forecasting.decomposition import decompose
from hydrostoch.published.comparison import (
    THESIS,
    Check,
    Reproduction,
    printed_table,
    rihand,
    side_by_side,
)
from hydrostoch.summary import Table


def reproduce() -> Reproduction:
    parts, printed = decompose(rihand().record), printed_table("rihand/table_5_3")
    u, (intercept, slope) = parts.randomness, parts.trend.coefficients
    values = Check("randomness", u.rename(index=str)[printed.index], printed["randomness"], 0.003)
    return Reproduction(
        f"Table 5.3 of {THESIS}: trend and randomness",
        [
            Check("trend at t = 0 (cusec)", intercept, 7617.16, 2),
            Check("trend a month (cusec)", slope, -9.73, 0.02),
            values,
            Check("least randomness", u.min(), 0.399, 0.003, against="recalculated"),
            Check("greatest randomness", u.max(), 1.839, 0.003, against="recalculated"),
        ],
        {
            "months": Table(
                "Moving average / trend", side_by_side(printed.index, [values]), decimals=4
            )
        },
        [
            "Misprint: the text gives the greatest value as 1.54; it is 1.84. The slope is not "
            f"significant: its standard error is {parts.trend.standard_errors[1]:.3g}."
        ],
        parts.plot_randomness,
        outcome="reproduced",
        reproduced=f"The trend agrees within 2 cusec, and the {len(printed)} printed values "
        "of randomness within 0.003.",
    )
