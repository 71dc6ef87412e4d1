"""Find the best way to operate a reservoir or a system, on synthetic traces."""

import math

from hydrostoch.errors import InputError, confidence_level, listing, one_of, whole_number
from hydrostoch.flows.ensemble import Ensemble, Flows
from hydrostoch.flows.record import FlowRecord, monthly_record
from hydrostoch.flows.seeds import chosen_seed
from hydrostoch.flows.shifts import shift_warnings
from hydrostoch.forecasting.predictors import LEAST_YEARS as LEAST_READINGS
from hydrostoch.forecasting.predictors import Predictors, PredictorsLike, beside, checked_predictors
from hydrostoch.generators.fitting import fit
from hydrostoch.generators.model import Model
from hydrostoch.reservoir.analysis.firm.criteria import standard_set_aside
from hydrostoch.reservoir.analysis.firm.outputs import firm_output
from hydrostoch.reservoir.analysis.simulating.formula_warnings import require_monthly_formulas
from hydrostoch.reservoir.analysis.simulating.input_warnings import input_warnings
from hydrostoch.reservoir.analysis.simulating.targets import output_unit, scheme_target
from hydrostoch.reservoir.analysis.simulating.time_step import monthly_only
from hydrostoch.reservoir.description.formulas.names import keyed_formulas
from hydrostoch.reservoir.description.formulas.terms import MEMORIES
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.patterns import Pattern
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.reservoir.description.stages import stages_in
from hydrostoch.reservoir.description.system import (
    Scheme,
    dated_series,
    nodes_of,
    require_scheme,
    with_reservoirs,
)
from hydrostoch.reservoir.description.timeline import describe_target, horizon_month
from hydrostoch.reservoir.description.varying import Varying, has_formula
from hydrostoch.scheduling.policies.goal import OBJECTIVES, SHORT, Goal
from hydrostoch.scheduling.policies.one_reservoir import optimize_reservoir
from hydrostoch.scheduling.policies.result import FRESH, OWN, POLICY, RECORD, Policy
from hydrostoch.scheduling.policies.tuning import optimize_system
from hydrostoch.summary import percent, rounded_down

TRACES, YEARS = 320, 40  # to train on, by default
TEST_TRACES, SYSTEM_TEST_TRACES = 128, 1024  # one reservoir's are also run with foresight
CHOOSING_TRACES = 1024  # that set a penalty, or choose among tuned rules
LEAST_TRACES, LEAST_YEARS = 32, 5  # that the user may ask for


def _check(
    scheme: Scheme,
    objective: str,
    price: Varying | None,
    reliability: float | None,
    sees_inflow: bool,
) -> None:
    alone = len(nodes_of(scheme)) == 1
    if scheme.full <= scheme.dead:
        raise InputError("There is no live storage, and so nothing for a policy to decide.")
    if objective in ("energy", "revenue") and not scheme.has_plant:
        raise InputError(
            f"The most {objective} needs a plant. Describe one, or optimize for supply."
        )
    if objective == "revenue" and price is None:
        raise InputError('Revenue needs a price, such as "45 USD/MWh". Give operation.price.')
    if objective == "firm" and alone:
        raise InputError(
            "One reservoir gives its firm output by releasing just the target, as it does already. "
            "Ask `reliability` for that figure, or optimize for supply, energy or revenue."
        )
    if objective == "firm" and reliability is not None:
        raise InputError("A firm output fails in no month. Give a confidence, not a reliability.")
    if sees_inflow and not alone:
        raise InputError("Only the policy of one reservoir can see the month's own inflow.")


def _unruled(scheme: Scheme) -> Scheme:
    """By months, and without any policy."""
    bare = with_reservoirs(scheme, lambda node: node.reservoir.operated(policy=None, step="month"))
    return bare.operated(policy=None, step="month")


def _limits(goal: Goal) -> list[str]:
    """What the training leaves out."""
    found, alone = [], len(nodes_of(goal.scheme)) == 1
    rule = nodes_of(goal.scheme)[0].reservoir.operation
    dated = [d.name for d in dated_series([goal.scheme.operated(price=None), goal.target])]
    if alone and dated:
        found.append(
            f"The policy was worked out for the monthly means of {listing(dict.fromkeys(dated))}. "
            "Runs follow the dates."
        )
    if alone and (
        rule.bands_month or rule.rule or any(stages.month for stages in stages_in(goal.scheme))
    ):
        found.append(
            "The policy was worked out as if the bands, the stages or your own rule had no "
            "memory of earlier months. Runs follow them in full, and the comparison shows the "
            "outcome."
        )
    remembering = [key for key, each in keyed_formulas(goal.scheme) if each.reads(*MEMORIES)]
    if alone and remembering:
        found.append(
            f"The policy was worked out as if the formula of {listing(dict.fromkeys(remembering))} "
            "had no memory of earlier months. Runs follow it in full, and the comparison shows the "
            "outcome."
        )
    return found


def optimize(
    model: Model | FlowRecord,
    reservoir: Scheme,
    objective: str = "supply",
    seed: int | None = None,
    *,
    target: Varying | None = None,
    price: Varying | None = None,
    reliability: float | None = None,
    confidence: float = 0.95,
    sees_inflow: bool = False,
    traces: int = TRACES,
    years: int = YEARS,
    parameter_uncertainty: bool = True,
    record: FlowRecord | None = None,
    predictors: PredictorsLike = None,
) -> Policy:
    """Find the operating policy that does best on synthetic traces of the river.

    A policy decides from the month, the storage, the earlier flows and any predictors. It takes the
    place of hedging, and keeps to the study's other rules.

    Parameters
    ----------
    model : Model or FlowRecord
        Gives the traces. A record is fitted with the default generator.
    reservoir : Reservoir or System
        What is to be operated.
    objective : str
        "supply" (the least sum of squared relative deficits of the target), "energy", "revenue"
        or, for a system, "firm" (the most firm output).
    seed : int, optional
        The same seed gives the same policy.
    target : str or Monthly, optional
        A flow or a power, in the place of the study's.
    price : str, Monthly or Dated, optional
        Of energy, for "revenue". By default, the study's.
    reliability : float, optional
        The share of months in which the target must still be met.
    confidence : float
        Of the firm output, for "firm".
    sees_inflow : bool
        Let the policy know the month's own inflow, as no operator does.
    traces, years : int
        How many traces to train on, and the length of each.
    parameter_uncertainty : bool
        Let the traces allow for the shortness of the record.
    record : FlowRecord, optional
        On which the policy is also tried. By default, the model's.
    predictors : Predictors or pandas.DataFrame, optional
        Snow or other series. The policy of one reservoir reads them as they stood at the end of
        the month before.

    Returns
    -------
    Policy

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> dam = hs.Reservoir(full_storage="6000 Mm3").operated(target="450 Mm3")
    >>> policy = hs.optimize(record, dam, "supply", seed=1, traces=32, years=10)
    >>> policy.objective
    'supply'
    """
    if isinstance(model, Ensemble):
        raise InputError("optimize draws its own traces. Give it a fitted model, or a record.")
    model = model if isinstance(model, Model) else fit(model)
    scheme = _unruled(require_scheme(reservoir))
    require_monthly_formulas(scheme, reservoir.step, "Training a policy")
    price = scheme.operation.price if price is None else Operation(price=price).price
    _check(scheme, one_of("objective", objective, OBJECTIVES), price, reliability, sees_inflow)
    record, seed = monthly_record(record or model.record).longest_complete(), chosen_seed(seed)
    warnings = [
        *model.cautions,
        *shift_warnings(model.record),
        *monthly_only(reservoir, "Training"),
    ]
    given = checked_predictors(predictors)
    beside(record, given)  # refuses those of other dates
    chosen, joint = scheme_target(scheme, None, target)
    if chosen and has_formula(chosen):
        raise InputError(
            f"A policy chooses the cuts itself, so it cannot work for {describe_target(chosen)}. "
            "Give a plain target (--target, target=). A demand's limit may still be a formula."
        )
    if not joint and len(nodes_of(scheme)) > 1:
        raise InputError(
            "A system's policy works for one joint target, and would not keep each reservoir's own. "
            "Give the joint one (--target, target=), or operation.target."
        )
    if chosen is None:
        if objective == "supply" or reliability is not None:
            raise InputError(
                "There is no target. Give one (--target, target=), or operation.target."
            )
        unit = output_unit(scheme, None)
        chosen = f"{rounded_down(firm_output(scheme, record, Pattern(unit))[0], 4)} {unit.name}"
        warnings.append(f"There is no target, so the record's firm output stands in: {chosen}.")
    if objective == "firm":
        warnings += standard_set_aside(scheme, "The objective of firm output")
    goal = Goal(
        scheme=scheme,
        objective=objective,
        target=chosen,
        joint=joint,
        price=price,
        reliability=None if reliability is None else confidence_level(reliability),
        confidence=confidence_level(confidence),
    )
    alone = len(nodes_of(scheme)) == 1
    traces = whole_number("traces", traces, LEAST_TRACES)
    years = whole_number("years", years, LEAST_YEARS)
    tested = min(TEST_TRACES if alone else SYSTEM_TEST_TRACES, 4 * traces)
    start = scheme.operation.start_month or horizon_month(scheme, chosen, price)
    more = 1 if alone and reliability is None else min(CHOOSING_TRACES, 8 * traces)
    drawn = model.generate(traces + tested + more, years, seed, start, parameter_uncertainty)
    training, fresh, choosing = (
        drawn.with_values(drawn.values[part])
        for part in (slice(traces), slice(traces, traces + tested), slice(-more, None))
    )
    warnings += input_warnings(goal.trial(training).network, training) + _limits(goal)
    tests: dict[str, Flows] = {FRESH: fresh, RECORD: record}
    if alone:
        found = optimize_reservoir(goal, training, choosing, tests, sees_inflow, given)
    else:
        found = optimize_system(goal, training, choosing, tests)
    if given:
        warnings += _unread(given, found.rule, alone)
    own, short = (found.scores.loc[(FRESH, name), SHORT] / 100 for name in (OWN, POLICY))
    if objective in ("energy", "revenue") and reliability is None and short > 2 * own + 0.01:
        # The study's own rule shows what can be held.
        held = min(0.95, math.floor(20 * (0.99 - own)) / 20)
        warnings.append(
            f"The most {objective} takes the months under the target from {percent(own)} to "
            f"{percent(short)}. To hold the target, give a reliability, as in --reliability {held:g}."
        )
    facts = model.provenance(seed, parameter_uncertainty) | {
        "target": describe_target(chosen),
        "measure": goal.measure,
        "reliability": goal.reliability,
        "traces": traces,
        "years": years,
        "test_traces": tested,
        "decides_from": _decides_from(alone, sees_inflow, found.rule),
    }
    return Policy(found.rule, found.scores, found.tables, facts, warnings)


def _unread(predictors: Predictors, rule: PolicyRule, alone: bool) -> list[str]:
    """The warning of any predictors that the policy does not read."""
    read = rule.informed.names if rule.informed else ()
    unread = [name for name in predictors.names if name not in read]
    if not unread:
        return []
    why = "a system's policy decides from its storages alone. Outlooks and plans do use them"
    if alone:
        why = f"in no month do {LEAST_READINGS} years or more of them tell more than the flows"
    return [f"The policy does not read these predictors: {listing(unread)}; {why}."]


def _decides_from(alone: bool, sees_inflow: bool, rule: PolicyRule) -> str:
    if not alone:
        return "the month and the storages, and shares the work as the sharing rule does"
    text = "the month, the storage and earlier flows"
    if rule.informed:
        text = (
            f"the month, the storage and a forecast from flows and {listing(rule.informed.names)}"
        )
    if sees_inflow:
        text += ", and from the month's own inflow, which an operator does not know"
    return text
