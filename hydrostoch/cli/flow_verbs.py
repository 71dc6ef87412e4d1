"""Verbs that take a flow record."""

from pathlib import Path
from typing import Annotated

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import AnyStudy, Generating, Predicting, Record, Study, given
from hydrostoch.cli.output import Output, show_warning


def check_sites(generating: Generating, record: "hs.FlowRecord", uncertain: bool) -> None:
    """Refuse too many sites before the fit. `uncertain` is the verb's own default."""
    from hydrostoch.generators import fitting

    if not generating.model:
        asked = generating.sampling().get("parameter_uncertainty", uncertain)
        fitting.check_sites(record, generating.generator, asked)


def inspect(record: Record, output: Output) -> None:
    """Show what was understood of a flow file, and what looks wrong.

    Example: hydrostoch inspect gauge.xlsx --out check
    """
    output.deliver(hs.inspect_flows(record))


def generate(
    record: Record,
    generating: Generating,
    output: Output,
    start_month: Annotated[
        str | None, o.option("--start-month", "By default, the record's first.", "MONTH")
    ] = None,
    save_model: Annotated[
        Path | None, o.option("--save-model", "Keep the fitted model, as JSON.", "FILE")
    ] = None,
    step: Annotated[
        str, o.option("--step", "month, or day from a daily record.", "STEP")
    ] = "month",
) -> None:
    """Generate synthetic flows: by default, 1,000 traces of 50 years.

    Example: hydrostoch generate rihand --traces 100 --seed 1 --out traces.csv
    """
    from hydrostoch.report.saving import check_destination

    if save_model and save_model.suffix.lower() != ".json":
        raise hs.InputError(f"A model is saved as JSON: name it {save_model.stem}.json.")
    if save_model:
        check_destination(save_model, overwrite=output.overwrite)
    output.check()
    check_sites(generating, record, uncertain=False)
    model = generating.fitted(record)
    for note in model.record.estimate_notes():
        show_warning(note)
    output.deliver(model.generate(start_month=start_month, step=step, **generating.sampling()))
    if save_model:
        hs.save(model, save_model, overwrite=output.overwrite)


def validate(
    record: Record,
    output: Output,
    generator: Annotated[
        list[str] | None, o.option("--generator", "One to check; by default, all.", "NAME")
    ] = None,
    traces: o.Traces = None,
    seed: o.Seed = None,
) -> None:
    """Rank the generators by how well they keep a record.

    Example: hydrostoch validate rihand --out report
    """
    output.deliver(hs.validate(record, generator, **given(traces=traces, seed=seed)))


def _seasons(asked: list[str] | None, study: Study | None) -> list[str] | str | None:
    return asked or (study.forecast.season if study else None)


def forecast(
    record: Record,
    study: AnyStudy,
    predicting: Predicting,
    output: Output,
    method: o.Method = None,
    horizon: o.Horizon = 12,
    season: o.Season = None,
    option: o.GeneratorOption = None,
) -> None:
    """Forecast the coming months, and a season's volume. --out draws the fan chart.

    Example: hydrostoch forecast rihand --out fan.png
    """
    method = method or (study.forecast.method if study else None)
    keys = given(predictors=predicting.read(study, method), season=_seasons(season, study))
    output.deliver(hs.forecast(record, method, horizon, **keys | o.named_values(option)))


def hindcast(
    record: Record,
    study: AnyStudy,
    predicting: Predicting,
    output: Output,
    method: Annotated[
        list[str] | None, o.option("--method", "A forecaster to score; by default, all.", "NAME")
    ] = None,
    horizon: o.Horizon = 12,
    origins: Annotated[
        int, o.option("--origins", "How many past months to start from.", "N")
    ] = 120,
    season: o.Season = None,
) -> None:
    """Compare the forecasters on the record's own past.

    Example: hydrostoch hindcast rihand --horizon 6
    """
    seasons = _seasons(season, study)
    predictors = predicting.read(study, method[0] if method and len(method) == 1 else None)
    result = hs.hindcast(record, method, horizon, origins, predictors=predictors, season=seasons)
    output.deliver(result)


VERBS = (inspect, generate, validate, forecast, hindcast)
