"""Table 2.5 of the thesis: Rihand at 105 MW."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hydrostoch import plotting
from hydrostoch.io.datasets import DATASETS
from hydrostoch.io.study import load_study
from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, side_by_side
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.reservoir.description.system import require_reservoir
from hydrostoch.summary import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def reproduce() -> Reproduction:
    study, printed = load_study(DATASETS / "table-2-5"), printed_table("table-2-5/printed")
    run = simulate(require_reservoir(study.reservoir, "Table 2.5"), study.record).to_frame()
    tolerances = {"storage": 0.01, "release": 0.002, "spill": 0.002, "evaporation": 0.002}
    checks = [Check(name, run[name], printed[f"{name}_maf"], t) for name, t in tolerances.items()]
    stopped = (run["release"] == 0).sum()
    shutdowns = Check("months of shutdown", run["release"] == 0, printed["release_maf"] == 0, 0)

    def draw(ax: Axes) -> Axes:
        years = plotting.decimal_years(run.index)
        ax.plot(years, run["level"], label="Computed")
        ax.plot(years, printed["level_ft"], ".", markersize=3, label="Printed")
        return plotting.finish(
            ax, "Rihand's water level at 105 MW (Table 2.5)", "Year", "Level (ft)"
        )

    return Reproduction(
        f"Table 2.5 of {THESIS}: Rihand at 105 MW",
        [*checks, shutdowns],
        {"months": Table("Volumes (MAF)", side_by_side(run.index, checks), decimals=3)},
        [
            "Misprints: the inflows of November 1954 and January 1955 are ten times too large, and "
            "are kept because the table was computed with them. The level of August 1953 should "
            "read 860.333. Storage at 837 ft is 4.44 MAF, not 4.40. October's evaporation (3.50 "
            "in, printed 3.73) and the efficiency (0.8408, stated 0.85) are fitted to the table.",
        ],
        draw,
        outcome="reproduced",
        reproduced=f"All {len(run)} months agree, within 0.01 MAF of storage and 0.002 MAF of "
        f"release, spill and evaporation. The plant shuts down in the same {stopped} months.",
        not_reproduced="This needs two inputs that were fitted to the table, and are not as the "
        "thesis states them: the efficiency, and October's evaporation.",
    )
