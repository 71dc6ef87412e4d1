"""Verbs that take a flow record."""

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.inputs import given, record_of
from hydrostoch.cli.output import deliver


def generate(
    flows: o.FlowsName,
    traces: o.Traces = None,
    years: o.Years = None,
    generator: o.Generator = None,
    seed: o.Seed = None,
    unit: o.Unit = None,
    site: o.Site = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Generate synthetic flows.

    Example: hydrostoch generate rihand --traces 100 --seed 1 --out traces.csv
    """
    model = hs.fit(record_of(flows, unit=unit, site=site), generator)
    deliver(model.generate(**given(traces=traces, years=years, seed=seed)), as_json, out)


def forecast(
    flows: o.FlowsName,
    method: o.Method = None,
    horizon: o.Horizon = 12,
    unit: o.Unit = None,
    site: o.Site = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Forecast the coming months. --out draws the fan chart.

    Example: hydrostoch forecast rihand --out fan.png
    """
    deliver(hs.forecast(record_of(flows, unit=unit, site=site), method, horizon), as_json, out)


def hindcast(
    flows: o.FlowsName,
    horizon: o.Horizon = 12,
    unit: o.Unit = None,
    site: o.Site = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Compare the forecasters on the record's own past.

    Example: hydrostoch hindcast rihand
    """
    deliver(hs.hindcast(record_of(flows, unit=unit, site=site), None, horizon), as_json, out)


def validate(
    flows: o.FlowsName,
    seed: o.Seed = None,
    unit: o.Unit = None,
    site: o.Site = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Rank the generators on a record.

    Example: hydrostoch validate rihand
    """
    deliver(hs.validate(record_of(flows, unit=unit, site=site), seed=seed), as_json, out)


VERBS = (generate, validate, forecast, hindcast)
