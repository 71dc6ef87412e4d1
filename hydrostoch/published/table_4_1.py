"""Table 4.1 of the thesis: the hydro-thermal schedule."""

import numpy as np

from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, side_by_side
from hydrostoch.published.rihand_plans import from_october, inflows, reservoir
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.scheduling.demand import Thermal
from hydrostoch.scheduling.hydro_thermal import ThermalCosts, hydro_thermal
from hydrostoch.summary import Table
from hydrostoch.units import MW


def reproduce() -> Reproduction:
    printed = printed_table("rihand/table_4_1")
    inputs = printed_table("rihand/chapter_4_recomputed")
    thermal = Thermal(
        peak=from_october("MW", printed_table("rihand/thermal_load")["peak_demand_mw"]),
        time=(0, 0.4, 1),
        load=(1, 0.65, 0.45),
        cost=(0, 3.75, 0.075),
        currency="Rs",
        hydro_capacity="250 MW",
    )
    dam = reservoir(30.5, from_october("in", inputs["inferred_evaporation_in"]))
    flows, planned = inflows(inputs["inferred_inflow_maf"]), inputs["schedule_mw"].to_numpy()
    best = hydro_thermal(dam, flows, thermal)
    run = simulate(dam, flows, target=from_october("MW", planned)).to_frame()
    costs = ThermalCosts(thermal, dam).exact(best.horizon, planned * MW)[0]
    printed_costs = printed["thermal_cost_rs"]
    march = printed.index == "March"
    storage = Check("storage", run["storage"], printed["end_storage_maf"], 0.01)
    table = side_by_side(printed.index, [Check("cost", costs, printed_costs, 80), storage])
    table = table.assign(**{"printed MW": planned, "optimal MW": best.power.to_numpy()})
    excess = costs.sum() / best.objective - 1
    apart = np.abs(best.power.to_numpy() - planned).max()
    return Reproduction(
        f"Table 4.1 of {THESIS}: hydro-thermal schedule",
        [
            Check("monthly costs but March (Rs)", costs[~march], printed_costs[~march], 20),
            Check("cost in March (Rs)", costs[march], printed_costs[march], 80),
            Check(
                "cost of the printed schedule (Rs)",
                costs.sum(),
                41_869_590,
                5,
                against="recalculated",
            ),
            storage,
            Check("level", run["level"], printed["end_level_ft"], 0.07),
            Check(
                "least cost (Rs)",
                best.objective,
                41_791_475,
                5e-5,
                relative=True,
                against="recalculated",
            ),
        ],
        {
            "months": Table(
                "The printed schedule's cost (Rs) and storage (MAF), and the optimum", table, 3
            )
        },
        [
            "The inflows are not stated. They are reconstructed as those of November 1945 to "
            "October 1946, with each row taking the month before's evaporation, and an efficiency "
            "of 0.84.",
            "Misprints: April's hydro energy is 98.088 GWh, not 98.488; a demand of 289.878 is "
            "289.872; March's cost equals December's; and the average cost of 14.43 is 13.95.",
        ],
        best.plot,
        outcome="partly reproduced",
        reproduced="The printed schedule gives the printed costs. It also gives the printed "
        "storages and levels, but only with inputs that were fitted to them.",
        not_reproduced="The schedule itself is not reproduced, because it is not the optimum: it "
        f"costs {excess:.2%} more, and differs by up to {apart:.0f} MW in a month.",
    )
