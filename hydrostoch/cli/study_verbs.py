"""Verbs that take a study."""

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import Generating, LoadedStudy, target_of
from hydrostoch.cli.output import Output, progress_bar


def reliability(
    study: LoadedStudy,
    generating: Generating,
    output: Output,
    target: o.Target = None,
    reliability: o.Reliability = 0.95,
    ensemble: o.EnsembleFile = None,
) -> None:
    """Say what power or water can be promised, and how surely.

    By default from 10,000 traces of 50 years.

    Example: hydrostoch reliability rihand --target 80 --out report
    """
    if ensemble and generating != type(generating)():
        raise hs.InputError(
            "--ensemble gives the traces, so no option that generates them applies."
        )
    with progress_bar("Simulating") as progress:
        risk = hs.monte_carlo(
            study.traces_from(ensemble) if ensemble else generating.fitted(study.record),
            study.reservoir,
            target=target_of(target, study),
            confidence=reliability,
            record=study.record,
            progress=progress,
            **generating.sampling(),
        )
    output.deliver(risk, study.name)


def simulate(study: LoadedStudy, output: Output, target: o.Target = None) -> None:
    """Run the record through the reservoir, month by month.

    Example: hydrostoch simulate rihand --target 105 --out run.csv
    """
    run = hs.simulate(study.reservoir, study.record, target=target_of(target, study))
    output.deliver(run, study.name)


VERBS = (reliability, simulate)
