"""The verb that finds an operating policy."""

import dataclasses
from typing import Annotated

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.flow_verbs import check_sites
from hydrostoch.cli.inputs import Generating, NamedStudy, Predicting, target_of
from hydrostoch.cli.output import Output


def optimize(
    named: NamedStudy,
    generating: Generating,
    predicting: Predicting,
    output: Output,
    objective: Annotated[
        str, o.option("--objective", "supply, energy, revenue or, for a system, firm.", "KIND")
    ] = "supply",
    target: o.Target = None,
    reliability: Annotated[
        float | None,
        o.option("--reliability", "Still meet the target in this share of months.", "P"),
    ] = None,
    confidence: Annotated[float, o.option("--confidence", "Of a firm output, 0 to 1.", "P")] = 0.95,
    sees_inflow: Annotated[
        bool, o.option("--sees-inflow", "Let the policy know the month's own inflow.")
    ] = False,
) -> None:
    """Find the best way to operate, by default on 320 traces of 40 years.

    --out policy.json saves the policy, which a study names as operation.policy.
    A folder gets that file and a report.

    Example: hydrostoch optimize rihand --objective energy --reliability 0.9 --out policy.json
    """
    if named.policy:
        raise hs.InputError("optimize makes a new policy. Leave out --policy.")
    study = dataclasses.replace(named, policy="none").load()
    output.check()
    check_sites(generating, study.record, uncertain=True)
    policy = hs.optimize(
        generating.fitted(study.record),
        study.reservoir,
        objective,
        target=target_of(target, study),
        reliability=reliability,
        confidence=confidence,
        sees_inflow=sees_inflow,
        predictors=predicting.read(study),
        **generating.sampling(),
    )
    output.deliver(policy, study)


VERBS = (optimize,)
