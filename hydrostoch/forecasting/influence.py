"""Which predictors helped a forecast, and by how much, in words and in a table."""

import numpy as np
import pandas as pd

from hydrostoch.errors import listing
from hydrostoch.forecasting.evidence import Help
from hydrostoch.forecasting.hindcasting import lead_list
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.summary import Table

LEAST_EVIDENCE = 0.5  # a predictor is said to help if that is likelier than not
LEAST_GAIN = 0.05  # of the variance


def influence(predictors: Predictors, helps: dict[str, Help]) -> pd.DataFrame:
    """By predictor: its latest value, the leads that it helps, and what it does at the best."""
    rows = {}
    for name, own in helps.items():
        helped = (own.evidence >= LEAST_EVIDENCE) & (own.gain >= LEAST_GAIN)
        best = int(np.argmax(own.gain * own.evidence))
        rows[name] = {
            "leads helped": lead_list(np.flatnonzero(helped) + 1) if helped.any() else "none",
            "best lead": best + 1,
            "error variance removed [%]": 100 * max(own.gain[best], 0),
            "evidence": own.evidence[best],
        }
    columns = ["leads helped", "best lead", "error variance removed [%]", "evidence"]
    found = pd.DataFrame.from_dict(rows, "index").reindex(columns=columns)
    return found.join(predictors.latest()).rename_axis("predictor")


def influence_table(frame: pd.DataFrame) -> Table:
    caption = (
        "Predictors: what each alone removes from the error of the flow-only fit at its best lead, "
        "and the chance that this is real"
    )
    texts = {
        "error variance removed [%]": [f"{v:.0f}" for v in frame["error variance removed [%]"]],
        "evidence": [f"{v:.2f}" for v in frame["evidence"]],
    }
    texts |= {c: ["-" if pd.isna(v) else f"{v:.4g}" for v in frame[c]] for c in ("latest", "usual")}
    return Table(caption, frame, detail=frame.index.nlevels > 1, texts=texts)


def influence_sentence(frame: pd.DataFrame) -> str:
    """With several sites, a predictor helps if it does so at any."""
    gains = frame["error variance removed [%]"].where(frame["leads helped"] != "none", 0)
    gains = gains.groupby("predictor").max().sort_values(ascending=False)
    helpful = gains > 0
    if not helpful.any():
        return (
            "No predictor helps from this month, so the forecast is close to that from flows alone."
        )
    said = f"The predictors that help, best first: {listing(gains.index[helpful])}."
    return said + (f" Of no help: {listing(gains.index[~helpful])}." if not helpful.all() else "")
