"""Why nothing can be promised, and the weaker standards that may still give something."""

from dataclasses import dataclass

import numpy as np

from hydrostoch.arrays import FloatArray
from hydrostoch.reservoir.analysis.firm.criteria import Criterion
from hydrostoch.reservoir.analysis.firm.trials import Trials
from hydrostoch.reservoir.description.standard import Standard
from hydrostoch.risk.firm import FirmOutput

NEXT_TO_NOTHING = 1e-6  # of the output that the mean flow would give
WORTHWHILE = 0.25  # of the median future's firm output
# In the order in which they are tried. Irrigation is commonly planned on 75% of years.
WEAKER_STANDARDS = (
    Standard(0.9, "annual"),
    Standard(0.75, "annual"),
    Standard(0.9, "time"),
    Standard(0.75, "time"),
    Standard(0.5, "time"),
)


@dataclass(frozen=True)
class Obstacle:
    """What stands in the way in the futures in which even the least draft fails."""

    senior: str | None  # the demand ranked above it that is most often short there anyway
    harms: bool  # the draft itself is mostly met, but at a senior's cost
    bands: bool  # the scheme's own rules cut it


def least_draft(firm: FirmOutput, flows: FloatArray) -> float:
    network = firm.network
    usable = network.sustainable(flows).mean() / network.pattern.mean()
    return float(NEXT_TO_NOTHING * (min(usable, firm.ceiling) or 1.0))


def weaker_standards(firm: FirmOutput, flows: FloatArray, confidence: float) -> list[Standard]:
    """Those by which these traces can promise something, strictest first.

    Those by which they can promise a worthwhile amount come before the others.
    """
    network, least = firm.network, least_draft(firm, flows)
    # A standard only judges a run, so the same two runs serve them all.
    trials, worth = Trials(network, flows), WORTHWHILE * float(np.median(firm.searched))
    runs = [trials.simulated(draft) for draft in (max(worth, least), least)]
    worthwhile, others = [], []
    for standard in WEAKER_STANDARDS:
        shares = [Criterion(standard).met(network, totals).mean() for totals in runs]
        if shares[0] >= confidence:
            worthwhile.append(standard)
        elif shares[1] >= confidence:
            others.append(standard)
    return worthwhile + others


def obstacle_of(firm: FirmOutput, flows: FloatArray) -> Obstacle:
    """From some of the run's traces."""
    network = firm.network
    totals = Trials(network, flows).simulated(least_draft(firm, flows))
    failed = totals["failed_months"][~firm.criterion.met(network, totals)] > 0
    short = {use.name: failed[:, network.of(use).column].sum() for use in network.uses.seniors}
    senior = max(sorted(short), key=short.__getitem__, default=None)
    return Obstacle(
        senior=senior if senior and 2 * short[senior] > len(failed) else None,
        harms=bool(2 * failed[:, 0].sum() < len(failed)),
        bands=any(each.use.promised and each.bands for each in network.asked),
    )
