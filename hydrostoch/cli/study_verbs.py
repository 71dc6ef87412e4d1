"""Verbs that take a study."""

import sys
from contextlib import nullcontext
from typing import Annotated

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.flow_verbs import check_sites
from hydrostoch.cli.inputs import Generating, NamedStudy, given, target_of, with_unit
from hydrostoch.cli.output import Output, show_warning
from hydrostoch.units import to_si

# Each trace is searched at several capacities, and a daily one has thirty times the steps.
SIZING_TRACES, DAILY_SIZING_TRACES = 500, 40


def reliability(
    named: NamedStudy,
    generating: Generating,
    output: Output,
    target: Annotated[
        list[str] | None, o.option("--target", f"{o.TARGET_HELP} Repeat it to compare.", "Q")
    ] = None,
    reliability: o.Reliability = 0.95,
    standard: o.Standard = None,
    capacity: o.Capacities = None,
    ensemble: o.EnsembleFile = None,
    precision: Annotated[
        float | None, o.option("--precision", "Stop once the promise is known within this.", "X")
    ] = None,
    scheduler: Annotated[
        str | None, o.option("--scheduler", "Run on this Dask cluster.", "ADDRESS")
    ] = None,
    no_comparison: Annotated[
        bool, o.option("--no-comparison", "Leave the other generators out of the report.")
    ] = False,
) -> None:
    """Say what power or water can be promised, and how surely.

    By default from 10,000 traces of 50 years. With --out, a run that is
    interrupted resumes when the command is given again.

    Example: hydrostoch reliability rihand --target 80 --out report
    """
    from hydrostoch.risk.checkpoint import Checkpoint
    from hydrostoch.risk.cluster import connected

    study, kept = named.load(ensemble), output.checkpoint()
    if ensemble and generating != type(generating)():
        raise hs.InputError(
            "--ensemble gives the traces, so no option that generates them applies."
        )
    if not ensemble:
        check_sites(generating, study.record, uncertain=True)
    if kept and Checkpoint(kept).stored:
        print(f"Found the checkpoint {kept}", file=sys.stderr)
    with connected(scheduler) if scheduler else nullcontext() as client:
        designs = hs.sweep(
            study.traces_from(ensemble, **named.reading)
            if ensemble
            else generating.fitted(study.record),
            study.reservoir.operated(**given(standard=standard)),
            [target_of(text, study) or text for text in target or ()],
            [with_unit(text, study.reservoir.volume_unit) for text in capacity or ()],
            confidence=reliability,
            record=study.record,
            precision=precision,
            checkpoint=kept,
            client=client,
            **generating.sampling(),
        )
    output.deliver(
        designs if len(designs.risks) > 1 else designs.risks[0], study, not no_comparison
    )
    if kept:
        Checkpoint(kept).clear()


def simulate(
    named: NamedStudy,
    output: Output,
    target: o.Target = None,
    replay: Annotated[
        bool, o.option("--replay", "Release and spill what [observed] says, not by the rule.")
    ] = False,
) -> None:
    """Run the record through the reservoir, and compare it with any observations.

    Example: hydrostoch simulate rihand --target 105 --out run.csv
    """
    study = named.load()
    if replay and target:
        raise hs.InputError("A replay releases what was observed, so --target does not apply.")
    if replay:
        return output.deliver(hs.replay(study.reservoir, study.record, study.observed), study)
    run = hs.simulate(study.reservoir, study.record, target=target_of(target, study))
    return output.deliver(hs.compare(run, study.observed) if study.observed else run, study)


def _traces_for_bands(
    generating: Generating,
    scheme: "hs.Reservoir | hs.System",
    record: "hs.FlowRecord",
    reliability: float | None,
) -> "hs.Ensemble | None":
    """Those from which `size` takes its bands of uncertainty; None for --traces 0."""
    from hydrostoch.flows.shifts import shift_warnings
    from hydrostoch.generators.fidelity import drought_warnings
    from hydrostoch.reservoir.analysis.firm.criteria import standard_of
    from hydrostoch.reservoir.description.timeline import horizon_month

    years = standard_of(scheme, reliability).years or max(len(record) // 12, 1)
    if generating.traces == 0:
        return None
    daily = scheme.step != "month" and record.days is not None
    count = DAILY_SIZING_TRACES if daily else SIZING_TRACES
    sampling = given(traces=count, years=years, parameter_uncertainty=True) | generating.sampling()
    start = scheme.operation.start_month or horizon_month(scheme)
    check_sites(generating, record, uncertain=True)
    try:
        model = generating.fitted(record)
    except hs.InputError as error:
        raise hs.InputError(f"{error} To size on the record alone, give --traces 0.") from None
    droughts = drought_warnings(model, sampling["parameter_uncertainty"])
    for warning in [*droughts, *shift_warnings(record), *record.estimate_notes()]:
        show_warning(warning)
    return model.generate(start_month=start, step="day" if daily else "month", **sampling)


def size(
    named: NamedStudy,
    generating: Generating,
    output: Output,
    target: o.Target = None,
    capacity: o.Capacities = None,
    reliability: Annotated[
        float | None, o.option("--reliability", "By --measure, 0 to 1; 1 is no failure.", "P")
    ] = None,
    standard: o.Standard = None,
    measure: Annotated[str, o.option("--measure", "time, annual or volumetric.", "KIND")] = "time",
    start_months: Annotated[
        bool, o.option("--start-months", "Instead, compare the months to start in.")
    ] = False,
    carry_over: Annotated[
        bool, o.option("--carry-over", "Instead, compare the years between refills.")
    ] = False,
    rule_curves: Annotated[
        float | None,
        o.option("--rule-curves", "Instead, derive them for this return period.", "YEARS"),
    ] = None,
    max_release: Annotated[
        str | None, o.option("--max-release", "For rule curves; by default the plant's.", "Q")
    ] = None,
    vary: Annotated[
        str | None, o.option("--vary", "The reservoir to size, in a system.", "NAME")
    ] = None,
    discharge: Annotated[
        list[str] | None,
        o.option(
            "--discharge",
            "Instead, try this design discharge, in the plant's unit; repeat it.",
            "Q",
        ),
    ] = None,
) -> None:
    """Find the output of a capacity, and the capacity for a target.

    The bands come from 500 traces as long as the record, or 40 daily ones; --traces 0 omits them.
    For a run-of-river plant it also gives the energy by design discharge.

    Example: hydrostoch size rihand --target 70 --reliability 0.95
    """
    from hydrostoch.reservoir.analysis.firm.criteria import standard_set_aside
    from hydrostoch.reservoir.analysis.sizing.plant_sizing import discharge_unit
    from hydrostoch.reservoir.analysis.sizing.resizing import Resizable
    from hydrostoch.reservoir.description.system import require_reservoir

    study = named.load()
    reservoir, record = study.reservoir.operated(**given(standard=standard)), study.record
    wanted = target_of(target, study)
    if standard and (reliability is not None or measure != "time"):
        raise hs.InputError("Give --standard, or else --reliability and --measure, but not both.")
    if rule_curves is not None:
        for warning in standard_set_aside(reservoir, "A rule curve"):
            show_warning(warning)
    if start_months + carry_over + (rule_curves is not None) + bool(discharge) > 1:
        raise hs.InputError(
            "Give only one of --start-months, --carry-over, --rule-curves and --discharge."
        )
    if max_release and rule_curves is None:
        raise hs.InputError(
            "--max-release is for --rule-curves. To limit the outlet, give operation.max_release "
            "in the study."
        )
    if start_months:
        single = require_reservoir(reservoir, "--start-months")
        return output.deliver(hs.by_start_month(single, record, wanted), study)
    if carry_over:
        single = require_reservoir(reservoir, "--carry-over")
        return output.deliver(hs.carry_over(single, record), study)
    if rule_curves is not None:
        single = require_reservoir(reservoir, "--rule-curves")
        limits = given(least=wanted, greatest=max_release)
        return output.deliver(hs.derive_rule_curves(single, record, rule_curves, **limits), study)
    if discharge:
        require_reservoir(reservoir, "--discharge")
    varied = Resizable.of(reservoir, vary)
    traces = _traces_for_bands(generating, reservoir, record, reliability)
    if discharge:
        plant = require_reservoir(reservoir, "--discharge")
        flows = [with_unit(q, discharge_unit(plant, record).name) for q in discharge]
        return output.deliver(hs.size_plant(plant, record, traces, discharges=flows), study)
    capacities = [with_unit(text, varied.reservoir.volume_unit) for text in capacity or ()]
    if len(capacities) == 1:
        reservoir, capacities = varied.resized(to_si(capacities[0], "volume")), []
    options = given(target=wanted, reliability=reliability, measure=measure, capacities=capacities)
    sizing = hs.size(reservoir, record, traces, vary=varied.name, **options)
    return output.deliver(sizing, study)


VERBS = (reliability, simulate, size)
