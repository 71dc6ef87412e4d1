"""Verbs that take a study."""

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import given, target_of
from hydrostoch.cli.output import deliver, progress_bar


def reliability(
    study: o.StudyName,
    target: o.Target = None,
    traces: o.Traces = None,
    years: o.Years = None,
    generator: o.Generator = None,
    seed: o.Seed = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """What power or water can be promised, and how surely.

    Example: hydrostoch reliability rihand --target 80 --out report
    """
    loaded = hs.load_study(study)
    with progress_bar("Simulating") as progress:
        risk = hs.monte_carlo(
            hs.fit(loaded.record, generator),
            loaded.reservoir,
            target=target_of(target, loaded.reservoir),
            progress=progress,
            **given(traces=traces, years=years, seed=seed),
        )
    deliver(risk, as_json, out, loaded.name)


def simulate(
    study: o.StudyName, target: o.Target = None, out: o.Out = None, as_json: o.Json = False
) -> None:
    """Run the record through the reservoir, month by month.

    Example: hydrostoch simulate rihand --target 105 --out run.csv
    """
    loaded = hs.load_study(study)
    run = hs.simulate(loaded.reservoir, loaded.record, target=target_of(target, loaded.reservoir))
    deliver(run, as_json, out, loaded.name)


VERBS = (reliability, simulate)
