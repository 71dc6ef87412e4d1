"""From the words of a command to the library's objects."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import typer

import hydrostoch as hs
from hydrostoch.cli import options as o
from hydrostoch.cli.groups import Built
from hydrostoch.errors import warn
from hydrostoch.progress import report

if TYPE_CHECKING:
    from hydrostoch import FlowRecord
    from hydrostoch import Study as Study
else:  # annotations are evaluated, and help must not wait for the library
    FlowRecord = Study = Any

Keys: TypeAlias = dict[str, Any]


def given(**options: Any) -> Keys:
    """The options that the user set, so that the library's defaults stand for the rest."""
    return {name: value for name, value in options.items() if value is not None}


def is_bare_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def with_unit(text: str, unit: str) -> str:
    """A bare number takes `unit`."""
    return f"{text} {unit}" if is_bare_number(text) else text


def _reading(
    unit: o.Unit = None,
    site: o.Site = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    century: o.Century = None,
    year_label: o.YearLabel = None,
    year_start: o.YearStart = None,
    stamped: o.Stamped = None,
    missing: o.Missing = None,
    max_missing_days: o.MaxMissingDays = None,
    columns: o.Columns = None,
    skip: o.Skip = None,
    where: o.Where = None,
    area: o.Area = None,
    bad_values: o.BadValues = None,
    gaps: o.Gaps = None,
) -> Keys:
    """The options for reading a flow file that the user set, as keywords of `read_flows`."""
    return given(**locals())


Reading = Annotated[Keys, Built(_reading)]


Flows = Annotated[
    str, typer.Argument(metavar="FLOWS", help="A flow file, - for standard input, or a study.")
]


def _is_study(flows: str) -> bool:
    from hydrostoch.io.datasets import bundled_studies

    path = Path(flows)
    bundled = flows in bundled_studies() and not path.is_file()
    return bundled or flows.lower().endswith(".toml") or (path / "study.toml").is_file()


def _donors(files: list[str] | None) -> Keys:
    """A study's own paths are from its folder, and a command's from where it is given."""
    return {"donor": [str(Path(file).expanduser().absolute()) for file in files]} if files else {}


def _record(
    flows: Flows,
    reading: Reading,
    since: o.Since = None,
    until: o.Until = None,
    donor: o.Donor = None,
) -> FlowRecord:
    from hydrostoch.io.study import load_flows_of, with_donors, without_gaps

    if _is_study(flows):
        record = load_flows_of(flows, **reading, **_donors(donor)).record
    else:
        gaps = reading.pop("gaps", None)
        record = without_gaps(
            with_donors(hs.read_flows(flows, **reading), [*(donor or ())], Path()), gaps
        )
    report("Working")
    return record.between(since, until)


@dataclasses.dataclass(frozen=True)
class _Named:
    """A study that is named, but not yet read."""

    study: Annotated[
        str, typer.Argument(metavar="STUDY", help="A study file, or a bundled study: rihand.")
    ]
    reading: Reading
    since: o.Since = None
    until: o.Until = None
    donor: o.Donor = None
    step: o.Step = None
    policy: Annotated[
        str | None,
        o.option("--policy", "Follow this saved policy; none sets the study's aside.", "FILE"),
    ] = None
    demand: Annotated[
        str | None, o.option("--demand", "The demand that is promised, or is sized for.", "NAME")
    ] = None

    def load(self, other_flows: Path | None = None) -> Study:
        """The options for reading go to its record, unless the command names other flows."""
        if other_flows and "gaps" in self.reading:
            raise hs.InputError(f"--gaps is for a record. {other_flows} must have no gaps.")
        if other_flows and self.donor:
            raise hs.InputError(f"--donor extends a record. {other_flows} is used as it is.")
        reading = {} if other_flows else self.reading | _donors(self.donor)
        loaded = hs.load_study(self.study, policy=self.policy, **reading)
        report("Working")
        if self.step:
            loaded = dataclasses.replace(loaded, reservoir=loaded.reservoir.replace(step=self.step))
        if self.demand:
            asking = loaded.reservoir.operated(demand=self.demand)
            loaded = dataclasses.replace(loaded, reservoir=asking)
        if not other_flows:
            loaded = loaded.without_spare_sites()
        return loaded.between(self.since, self.until)


Record = Annotated[FlowRecord, Built(_record)]
NamedStudy = Annotated[_Named, Built(_Named)]


@dataclasses.dataclass(frozen=True)
class _Predicting:
    """The predictors of a forecast. They take the place of a study's."""

    predictors: o.PredictorFile = None
    predictor: o.Predictor = None
    precipitation: o.Precipitation = None
    temperature: o.Temperature = None

    def read(self, study: Study | None, method: str | None = None) -> "hs.Predictors | None":
        """Those that the command names, or else the study's, if the `method` can use them."""
        roles = given(precipitation=self.precipitation, temperature=self.temperature)
        if self.predictors and len(self.predictors) > 1:
            raise hs.InputError("--predictors takes one file. Put the series side by side in it.")
        if self.predictors:
            try:
                return hs.read_predictors(self.predictors[0], self.predictor or (), **roles)
            except hs.InputError as error:
                hint = (
                    " The command's options are for the flows. For predictors, give them in a study's "
                    '[forecast] section, as in predictors = { file = "snow.csv", missing = "-1" }.'
                )
                names_an_option = " --" in str(error)
                raise hs.InputError(f"{error}{hint}" if names_an_option else str(error)) from None
        if roles or self.predictor:
            raise hs.InputError("Those columns belong to a file. Name it with --predictors FILE.")
        from hydrostoch.forecasting.methods import TAKE_PREDICTORS

        own = study.forecast.predictors if study else None
        if own and method not in (None, *TAKE_PREDICTORS):
            warn(f"{method} takes no predictors, so those of the study are not used.")
            return None
        return own

    def forecast(
        self, study: Study, record: FlowRecord, method: str | None, horizon: int | None
    ) -> "hs.Forecast":
        method = method or study.forecast.method
        report("Forecasting")
        return hs.forecast(
            record, method, predictors=self.read(study, method), **given(horizon=horizon)
        )

    def refuse(self, flag: str) -> None:
        if self.read(None):
            raise hs.InputError(f"With {flag} nothing is forecast. Leave out --predictors.")


Predicting = Annotated[_Predicting, Built(_Predicting)]


def _study_if_any(flows: Flows, reading: Reading) -> Study | None:
    from hydrostoch.io.study import load_flows_of

    return load_flows_of(flows, **reading) if _is_study(flows) else None


AnyStudy = Annotated[Study | None, Built(_study_if_any)]


def target_of(text: str | None, study: Study) -> str | None:
    """--target with its unit. A bare number is in that of the study's own target, or else in MW."""
    from hydrostoch.reservoir.analysis.simulating.targets import output_unit, scheme_target

    own = scheme_target(study.reservoir, None, None)[0]
    if text is None:
        return None
    if not (own or study.reservoir.has_plant) and is_bare_number(text):
        raise hs.InputError(
            f'--target needs its unit, as in "{text} m3/s" or "{text} Mm3" a month.'
        )
    return with_unit(text, output_unit(study.reservoir, own).name)


def _same_flows(fitted: FlowRecord, given: FlowRecord) -> bool:
    import numpy as np

    from hydrostoch.flows.record import monthly_record

    a, b = (monthly_record(each).to_frame(fitted.unit) for each in (fitted, given))
    return a.shape == b.shape and np.allclose(a, b, equal_nan=True)


@dataclasses.dataclass(frozen=True)
class _Generating:
    """How synthetic flows are to be made."""

    generator: o.Generator = None
    model: o.ModelFile = None
    option: o.GeneratorOption = None
    mean_scale: o.MeanScale = 1.0
    variability_scale: o.VariabilityScale = 1.0
    monthly_factors: o.MonthlyFactors = None
    traces: o.Traces = None
    years: o.Years = None
    seed: o.Seed = None
    parameter_uncertainty: o.Uncertainty = None

    def fitted(self, record: FlowRecord) -> "hs.Model":
        """The saved model or a new fit, with any change of climate."""
        if self.model and (self.generator or self.option):
            raise hs.InputError("A saved model has its generator already. Give --model alone.")
        options = o.named_values(self.option)
        report("Fitting the generator")
        model = (
            hs.load_model(self.model) if self.model else hs.fit(record, self.generator, **options)
        )
        if self.model and not _same_flows(model.record, record):
            warn(
                f"{self.model.name} was fitted to other flows ({', '.join(model.record.sites)}, "
                f"{model.record.span}), and the traces are like those. To fit the flows that were "
                "given, leave out --model."
            )
        factors = self._factors()
        report("Drawing the traces")
        return model.stressed(self.mean_scale, self.variability_scale, factors)

    def _factors(self) -> list[float]:
        if not self.monthly_factors:
            return [1.0] * 12
        words = self.monthly_factors.replace(",", " ").split()
        if not all(map(is_bare_number, words)):
            raise hs.InputError("--monthly-factors takes twelve numbers, as in 1,0.9,0.8,...")
        return [float(word) for word in words]

    def sampling(self) -> Keys:
        """The keywords that say how many traces to draw, and how."""
        names = ("traces", "years", "seed", "parameter_uncertainty")
        return given(**{name: getattr(self, name) for name in names})


Generating = Annotated[_Generating, Built(_Generating)]
