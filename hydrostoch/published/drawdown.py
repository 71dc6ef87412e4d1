"""Section 2.4 of the thesis: the energy lost under seven drawdown policies."""

import pandas as pd

from hydrostoch.published.comparison import THESIS, Check, Reproduction
from hydrostoch.reservoir.analysis.rules.drawdown import POLICIES, mean_share_drawn
from hydrostoch.summary import Table

_PRINTED = {
    "A": (3, 9),
    "B": (6, 6),
    "C": (3, 3),
    "D": (4, 4),
    "E": (4, 3),
    "F": (8, 4),
    "G": (8, 8),
}
_RECALCULATED = {"A": (9, 3), "E": (4, 8)}


def reproduce() -> Reproduction:
    weights = {
        name: [12 * mean_share_drawn(shape) for shape in pair] for name, pair in POLICIES.items()
    }
    rows = [
        (*POLICIES[name], "{:g} + {:g}K".format(*pair), "{} + {}K".format(*_PRINTED[name]))
        for name, pair in weights.items()
    ]
    columns = ["reservoir 1", "reservoir 2", "computed", "printed"]
    frame = pd.DataFrame(rows, pd.Index(list(weights), name="policy"), columns)
    checks = [
        Check(f"policy {name}", pair, _RECALCULATED[name], 1e-12, against="recalculated")
        if name in _RECALCULATED
        else Check(f"policy {name}", pair, _PRINTED[name], 1e-12)
        for name, pair in weights.items()
    ]
    return Reproduction(
        f"Section 2.4 of {THESIS}: drawdown of two reservoirs",
        checks,
        {
            "weights": Table(
                "Energy lost, in twelfths of dH1 F1 T, with K = dH2 F2 / (dH1 F1)", frame
            )
        },
        [
            "Misprints: A's weight is that of the reverse order, and E's 3K should be 8K. The "
            "divisor is printed as 12 dH2 F2 T."
        ],
        outcome="partly reproduced",
        reproduced="The weights of five policies of the seven agree exactly.",
        not_reproduced="Those of A and E do not: they are 9 + 3K and 4 + 8K, and are printed as "
        "3 + 9K and 4 + 3K.",
    )
