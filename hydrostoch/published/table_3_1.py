"""Table 3.1 of the thesis: the load-following schedule."""

from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, side_by_side
from hydrostoch.published.rihand_plans import from_october, inflows, reservoir
from hydrostoch.reservoir.analysis.simulating.simulation import simulate
from hydrostoch.scheduling.load_following import follow_load
from hydrostoch.summary import Table


def reproduce() -> Reproduction:
    printed = printed_table("rihand/table_3_1")
    dam = reservoir(30.5)
    flows = inflows(printed["inflow_maf"])
    load = from_october("MW", printed["load_mw"])
    best, uniform = (follow_load(dam, flows, load, uniform=u) for u in (False, True))
    replayed = simulate(dam, flows, target=from_october("MW", printed["power_mw"])).to_frame()
    checks = [
        Check("power", best.power, printed["power_mw"], 0.06),
        Check("storage", best.to_frame()["storage"], printed["end_storage_maf"], 0.003),
    ]
    return Reproduction(
        f"Table 3.1 of {THESIS}: load following",
        [
            *checks,
            Check("objective (MW2)", best.objective, 3621.48, 0.1, against="recalculated"),
            Check(
                "uniform deficit (MW)",
                uniform.facts["deficit_mw"],
                17.391,
                0.001,
                against="recalculated",
            ),
            Check("its objective (MW2)", uniform.objective, 3629.34, 0.1, against="recalculated"),
            Check(
                "storage under the printed powers",
                replayed["storage"],
                printed["end_storage_maf"],
                0.002,
            ),
            Check(
                "level under the printed powers", replayed["level"], printed["end_level_ft"], 0.04
            ),
        ],
        {
            "months": Table(
                "Power (MW), storage (MAF)", side_by_side(printed.index, checks), decimals=3
            )
        },
        [
            "The printed powers score 3613.18, which is under the optimum, only by leaving the "
            "reservoir slightly short of full.",
            "Misprints: June's shortfall is 17.5, not 17.3. The inflows are those of November 1946 "
            "to October 1947, labelled a month early, and are kept as printed.",
        ],
        best.plot,
        outcome="reproduced",
        reproduced="The optimum agrees with the printed schedule, within 0.06 MW and 0.003 MAF.",
        not_reproduced="This needs two inputs that were inferred from the table: months of 30.5 "
        "days, where the text says 31.5, and an efficiency of 0.84.",
    )
