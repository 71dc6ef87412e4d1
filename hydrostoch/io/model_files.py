"""Fitted models as versioned JSON: the method, its parameters, and the record behind them."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray
from hydrostoch.errors import InputError, listing, warn
from hydrostoch.files import PathLike, damaged, read_bytes
from hydrostoch.flows import days, months
from hydrostoch.flows.estimates import restored_estimates
from hydrostoch.flows.nesting import Nesting, difference_name, never_negative, weighed
from hydrostoch.flows.record import FlowRecord
from hydrostoch.generators.base import Generator
from hydrostoch.generators.fitting import fit_generator, make_generator
from hydrostoch.generators.model import NO_CHANGE, Model
from hydrostoch.io import frames


def record_facts(record: FlowRecord) -> dict[str, Any]:
    names = ["unit", "sites", "year_start", "values"]
    names += [] if record.days is None else ["days", "by_day"]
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
        "nesting": model.nesting.weights if model.nesting and model.nesting.any else None,
        "local_inflows": model.record.local_inflows,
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
    """Read back a fitted generator that `save` wrote. It generates the same traces as before.

    If its method has been corrected since, it is fitted again to the record that it holds, with the
    same options and change of climate, and a warning says so.

    Parameters
    ----------
    path : str or pathlib.Path
        A .json file.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = hs.fit(hs.load_study("rihand").record, "thomas-fiering")
    >>> hs.save(model, "model.json")
    >>> again = hs.load_model("model.json")
    >>> np.array_equal(again.generate(5, 10, seed=1).values, model.generate(5, 10, seed=1).values)
    True
    """
    content = read_bytes(path)
    with damaged(path):
        facts = json.loads(content)
        frames.check_stamp(facts, "model", path)
        generator, record = make_generator(facts["method"], facts["options"]), _record(facts)
        if _revision(facts) > generator.revision:
            raise InputError(
                f"{path} holds revision {_revision(facts)} of {generator.name}, and this release "
                f"has revision {generator.revision}. Upgrade hydrostoch."
            )
        corrections = _corrections(facts, generator, record)
        if corrections:
            record, doubtful = _with_sure_nesting(record, facts.get("nesting"))
            model = fit_generator(generator, record)
            warn(_refit_warning(path, corrections, doubtful))
        else:
            model = _as_stored(facts, generator, record, path)
        return model.stressed(
            facts["mean_scale"], facts["variability_scale"], facts.get("monthly_factors", NO_CHANGE)
        )


def _record(facts: dict[str, Any]) -> FlowRecord:
    stored = facts["record"]
    values = np.array(stored["values"], dtype=float)
    index = months.periods(months.serial(*map(int, stored["first_month"].split("-"))), len(values))
    frame = pd.DataFrame(values, index, stored["sites"])
    record = FlowRecord(frame, stored["unit"], year_start=stored["year_start"])
    record.estimates = restored_estimates(stored)
    if facts.get("local_inflows") is not None:
        record.local_inflows = tuple(
            {site: float(weight) for site, weight in parts.items()}
            for parts in facts["local_inflows"]
        )
    if "days" in stored:
        shape = days.edges(record.first, len(record))[-1], len(record.sites)
        record = record.holding_days(np.array(stored["days"], dtype=float).reshape(shape))
        record.by_day = bool(stored["by_day"])
    return record


def _as_stored(
    facts: dict[str, Any], generator: Generator, record: FlowRecord, path: PathLike
) -> Model:
    # The compiled loops trust the shapes that they are given, so a refit vouches for them.
    refit = fit_generator(generator, record, _nesting(facts.get("nesting"), record))
    parameters = {k: np.array(facts["parameters"][k], dtype=float) for k in refit.parameters}
    for name, array in parameters.items():
        if array.shape != refit.parameters[name].shape or not np.isfinite(array).all():
            raise InputError(f'{path} is damaged: "{name}" does not suit its record. Fit again.')
    return replace(refit, parameters=parameters)


def _revision(facts: dict[str, Any]) -> int:
    return 1 if facts["hydrostoch_format"] == 1 else int(facts["revision"])


def _corrections(facts: dict[str, Any], generator: Generator, record: FlowRecord) -> list[str]:
    """What was wrong with the stored model, if anything."""
    found, stored_format, revision = [], facts["hydrostoch_format"], _revision(facts)
    if (generator.name, revision, generator.revision) == ("copula", 3, 4):
        if len(record.sites) > 1:  # at one site the two revisions are the same
            found.append("its sites' droughts depended on the sites beside them")
    elif revision < generator.revision:
        found.append(f"revision {revision} of {generator.name} could promise too much")
    fitted = record.worth_fitting(generator.least_years)
    if stored_format < 4 and fitted.estimated.sum() < record.estimated.sum():
        found.append("it was fitted to estimates that tell next to nothing")
    if facts["variability_scale"] != 1 and facts.get("linear_variability", stored_format < 3):
        found.append("its change of variability could dry a perennial river")
    return found


def _with_sure_nesting(record: FlowRecord, weights: Any) -> tuple[FlowRecord, list[str]]:
    """The record, nested as the stored model was, and the names of the differences that are not kept.

    Format 3 does not say whether a study gave a difference, or a correlation suggested it. So one
    is kept if the flows bear it out, or if it has a weight that only a study can have given.
    """
    if weights is None or record.local_inflows is not None:
        return record, []
    rows: FloatArray = _nesting(weights, record).weights
    local = weighed(record.values, rows)
    sure = never_negative(local, record.values) | ~np.isin(rows, (-1, 0, 1)).all(axis=1)
    doubtful = ~sure & (rows.min(axis=1) < 0)
    return record.nested(rows[sure]), [difference_name(row, record.sites) for row in rows[doubtful]]


def _refit_warning(path: PathLike, corrections: list[str], doubtful: list[str]) -> str:
    text = (
        f"{path} has been fitted again to the record that it holds, because "
        f"{', and '.join(corrections)}. Its traces differ from those that it gave."
    )
    if doubtful:
        text += (
            f" It no longer takes {listing(doubtful)} as a local inflow, since the flows do not "
            "show one. If the gauges are nested, fit the record of a study that says so."
        )
    return f"{text} Save it again to keep the new fit."
