"""Table 3.2 of the thesis: the schedule with a uniform deficit."""

from hydrostoch.published.comparison import THESIS, Check, Reproduction, printed_table, side_by_side
from hydrostoch.published.rihand_plans import from_october, inflows, reservoir
from hydrostoch.scheduling.load_following import follow_load
from hydrostoch.summary import Table


def reproduce() -> Reproduction:
    printed = printed_table("rihand/table_3_2")
    problem = (
        reservoir(31.5),
        inflows(printed["inflow_maf"]),
        from_october("MW", printed["load_mw"]),
    )
    uniform = follow_load(*problem, uniform=True)
    checks = [
        Check("power", uniform.power, printed["power_mw"], 0.09),
        Check("storage", uniform.to_frame()["storage"], printed["end_storage_maf"], 0.001),
        Check("level", uniform.to_frame()["level"], printed["end_level_ft"], 0.004),
    ]
    return Reproduction(
        f"Table 3.2 of {THESIS}: a uniform deficit",
        [
            *checks,
            Check(
                "uniform deficit (MW)",
                uniform.facts["deficit_mw"],
                20.232,
                0.001,
                against="recalculated",
            ),
            Check("its objective (MW2)", uniform.objective, 4912.06, 0.1, against="recalculated"),
            Check(
                "optimum for the same months (MW2)",
                follow_load(*problem).objective,
                4901.42,
                0.1,
                against="recalculated",
            ),
        ],
        {
            "months": Table(
                "Power (MW), storage (MAF), level (ft)",
                side_by_side(printed.index, checks),
                decimals=3,
            )
        },
        [
            "This table needs months of 31.5 days, and Table 3.1 of 30.5. That, and not the "
            "optimisation, is nearly all of Table 3.1's 26% advantage: like for like it is 0.2%.",
            "Misprint: the shortfall is 20.15 MW, not 21.15.",
        ],
        uniform.plot,
        outcome="reproduced",
        reproduced="The schedule agrees with the printed one, within 0.09 MW, 0.001 MAF and "
        "0.004 ft.",
        not_reproduced="This needs an efficiency of 0.84, which was inferred from the tables.",
    )
