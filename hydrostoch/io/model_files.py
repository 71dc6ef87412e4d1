"""Fitted models as versioned JSON: the method, its parameters, and the record behind them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.errors import InputError
from hydrostoch.files import PathLike, damaged, read_bytes
from hydrostoch.flows import days, months
from hydrostoch.flows.estimates import restored_estimates
from hydrostoch.flows.nesting import Nesting
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.fitting import at_revision, fit_generator, make_generator
from hydrostoch.generators.model import NO_CHANGE, Model
from hydrostoch.io import frames


def record_facts(record: FlowRecord) -> dict[str, Any]:
    names = ["unit", "sites", "year_start", "values"] + ["days", "by_day"] * (
        record.days is not None
    )
    facts = {"first_month": months.label(record.first)} | {n: getattr(record, n) for n in names}
    return facts | record.stored_estimates()


def model_text(model: Model) -> str:
    facts = {
        "method": model.method,
        "revision": model.generator.revision,
        "options": model.options,
        "mean_scale": model.mean_scale,
        "variability_scale": model.variability_scale,
        "monthly_factors": model.monthly_factors,
        "linear_variability": model.linear_variability,
        "nesting": model.nesting.weights if model.nesting and model.nesting.any else None,
        "record": record_facts(model.record),
        "parameters": model.parameters,
    }
    return json.dumps(frames.stamped("model", facts))


def _nesting(weights: Any, record: FlowRecord) -> Nesting:
    if weights is None:
        return Nesting.none(record)
    nesting = Nesting(np.array(weights, dtype=float).reshape(len(record.sites), len(record.sites)))
    if not np.isclose(np.linalg.det(nesting.weights), 1):
        raise ValueError("its gauges are not nested")
    return nesting


def load_model(path: PathLike) -> Model:
    """A model that `save` wrote. It generates the same traces as before."""
    content = read_bytes(path)
    with damaged(path):
        facts = json.loads(content)
        frames.check_stamp(facts, "model", path)
        stored = facts["record"]
        values = np.array(stored["values"], dtype=float)
        index = months.periods(
            months.serial(*map(int, stored["first_month"].split("-"))), len(values)
        )
        frame = pd.DataFrame(values, index, stored["sites"])
        record = FlowRecord(frame, stored["unit"], year_start=stored["year_start"])
        record.estimates = restored_estimates(stored)
        if "days" in stored:
            shape = days.edges(record.first, len(record))[-1], len(record.sites)
            record = record.holding_days(np.array(stored["days"], dtype=float).reshape(shape))
            record.by_day = bool(stored["by_day"])
        # The compiled loops trust the shapes that they are given, so a refit vouches for them.
        revision = 1 if facts["hydrostoch_format"] == 1 else facts["revision"]
        generator = at_revision(make_generator(facts["method"], facts["options"]), revision)
        refit = fit_generator(generator, record, _nesting(facts.get("nesting"), record))
        # Before format 3 the prior was not stored, and the revision says what it was.
        stored = {"prior": refit.parameters.get("prior")} | facts["parameters"]
        parameters = {k: np.array(stored[k], dtype=float) for k in refit.parameters}
        for name, array in parameters.items():
            if array.shape != refit.parameters[name].shape or not np.isfinite(array).all():
                raise InputError(
                    f'{path} is damaged: "{name}" does not suit its record. Fit again.'
                )
        linear = bool(facts.get("linear_variability", facts["variability_scale"] != 1))
        model = replace(refit, parameters=parameters, linear_variability=linear)
        return model.stressed(
            facts["mean_scale"], facts["variability_scale"], facts.get("monthly_factors", NO_CHANGE)
        )
