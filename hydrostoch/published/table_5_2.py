"""Table 5.2 of the thesis: seasonal indices."""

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
    parts, printed = decompose(rihand().record), printed_table("rihand/table_5_2")
    checks = [
        Check(
            "medial average", parts.medial_average, printed["medial_average"], 0.01, relative=True
        ),
        Check("index", parts.seasonal_index, printed["seasonal_index"], 0.01, relative=True),
    ]
    return Reproduction(
        f"Table 5.2 of {THESIS}: seasonal indices",
        checks,
        {"months": Table("Per cent", side_by_side(parts.seasonal_index.index, checks), decimals=2)},
        ["Misprint: equation 5.1 is off by one month. The window runs from t - 6 to t + 5."],
        parts.plot,
        outcome="reproduced",
        reproduced="The twelve medial averages and seasonal indices agree within 1%.",
    )
