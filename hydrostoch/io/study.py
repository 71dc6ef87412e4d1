"""Study files: a record and a reservoir, described in TOML."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hydrostoch.errors import InputError, listing, one_of, warn
from hydrostoch.files import PathLike, read_bytes
from hydrostoch.flows import days, months
from hydrostoch.flows.ensemble import Ensemble
from hydrostoch.flows.record import FlowRecord, monthly_record, site_columns
from hydrostoch.forecasting.today import end_of_flows
from hydrostoch.generators.extension.extending import extend
from hydrostoch.io.datasets import bundled_studies
from hydrostoch.io.ensemble_files import read_ensemble
from hydrostoch.io.flow_files import read_flows
from hydrostoch.io.named_files import Keys, beside, file_keys, with_series
from hydrostoch.io.policy_files import load_policy
from hydrostoch.io.predictor_files import Forecasting, read_forecasting
from hydrostoch.io.scheme_keys import Sections, check_lists, scheme_of
from hydrostoch.io.study_text import study_text, texts_in, toml_keys
from hydrostoch.io.tables.sheet import FlowOptions
from hydrostoch.reservoir.analysis.observations.observed_months import AnyObserved
from hydrostoch.reservoir.description.fields import KeyProblem, MonthLabel, under_key
from hydrostoch.reservoir.description.formulas.names import sites_read
from hydrostoch.reservoir.description.observed import Observed
from hydrostoch.reservoir.description.operation import Operation
from hydrostoch.reservoir.description.stages import stages_in
from hydrostoch.reservoir.description.system import Scheme, System
from hydrostoch.reservoir.description.timeline import timeline_of
from hydrostoch.scheduling.demand import Scheduling
from hydrostoch.scheduling.policies.news import told
from hydrostoch.units import country_of_gallons, with_country

FORMAT = 1
Donors = str | Keys | list[str | Keys] | None
_TAKES_A_WORD = re.compile(  # the keys whose value is from a fixed list
    "shortage|head_at|priority|gaps|bad_values|date_order|year_label|stamped|step|sharing|"
    "on_traces|of|method"
)


@dataclass(frozen=True, eq=False)
class Study:
    """A flow record and a scheme, as `load_study` returns them.

    Attributes
    ----------
    name : str
        The title of its reports.
    record : FlowRecord
        The inflows.
    reservoir : Reservoir or System
        The scheme.
    observed : Observed, dict or None
        What was measured; for a system, under each reservoir's name.
    schedule : object
        The keys of its [schedule] section, such as `load` and `thermal`.
    forecast : object
        The keys of its [forecast] section, such as `predictors`.

    Examples
    --------
    >>> study = hs.load_study("rihand")
    >>> study.name, study.reservoir.full_storage, study.record.unit
    ('Rihand', '8.598 MAF', 'cusec')
    """

    name: str
    record: FlowRecord
    reservoir: Scheme
    schedule: Scheduling = field(default_factory=Scheduling)
    observed: AnyObserved | None = None  # for a system, by each reservoir's name
    forecast: Forecasting = field(default_factory=Forecasting)

    def between(self, start: str | None, end: str | None) -> "Study":
        """The study with only these months of its record and of its observations."""
        limits = {key: month for key, month in (("start", start), ("end", end)) if month}
        observed = self.observed
        if isinstance(observed, Observed):
            observed = observed.replace(**limits)
        elif observed:
            observed = {name: each.replace(**limits) for name, each in observed.items()}
        return replace(self, record=self.record.between(start, end), observed=observed)

    def without_spare_sites(self) -> "Study":
        """The study with only the gauges that its system uses. Others would cost time, and warn."""
        if not isinstance(self.reservoir, System):
            return self
        sites = self.record.sites
        needed = np.count_nonzero(self.reservoir.inflow_weights(sites), axis=0)
        for stages in stages_in(self.reservoir):
            with under_key(f"stages.{stages.name}.flow_of"):
                needed[site_columns(sites, [stages.flow_of] if stages.flow_of else [])] = True
        needed[sites_read(self.reservoir, sites)] = True
        used = [site for site, wanted in zip(sites, needed, strict=True) if wanted]
        return replace(self, record=self.record.select(*used)) if used else self

    def record_to_start_month(self) -> FlowRecord:
        """The record up to the eve of its last operating year."""
        record = self.record
        start = self.reservoir.operation.start_month or record.start_month
        months_begun = (record.first + len(record) - start + 1) % 12
        return record.between(end=str(record.index[-1] - months_begun))

    def traces_from(self, path: PathLike, **options: Any) -> Ensemble:
        """The whole months of an ensemble file, cut to the study's sites if it has more."""
        traces = self._traces(path, options)
        if traces.days_before is not None:
            warn(
                f"{path} begins within {months.label(traces.first - 1)}, and those days are left "
                "out. Only outlook and schedule start within a month."
            )
        return traces

    def _traces(self, path: PathLike, options: dict[str, Any]) -> Ensemble:
        ensemble = read_ensemble(path, **options)
        if self.reservoir.step != "month" and ensemble.step == "month":
            with suppress(InputError):  # they may have no days
                ensemble = read_ensemble(path, step="day", **options)
        return ensemble if len(ensemble.sites) == 1 else ensemble.select(*self.record.sites)

    def coming_traces(self, path: PathLike, **options: Any) -> Ensemble:
        """As `traces_from`, by month and from their first day. Stale traces are refused."""
        traces, record = self._traces(path, options).from_first_day(), self.record
        time, (month, day) = timeline_of(Operation(), traces), end_of_flows(record)
        if time.basis == "synthetic" or (time.first, time.passed_days) >= (month, day):
            return traces
        last = days.periods(month, day + 1)[-1] - 1
        known = f"the study's flows are known up to {last}"
        problem = f"{path} begins in {time.beginning}, but {known}."
        if time.first < month:
            cure = f"to replay that date, give --until {months.label(time.first - 1)}"
            raise InputError(f"{problem} Get newer traces or, {cure}.")
        warn(f"{problem} The storage is taken as that of the traces' first day.")
        return traces


class Inflow(FlowOptions):
    file: str
    gaps: Literal["longest", "mean", "interpolate"] | None = None
    """Keep the longest whole stretch, or fill the gaps."""
    start: MonthLabel | None = None
    """The first month to use, such as "2001-01"."""
    end: MonthLabel | None = None
    """The last month to use."""
    days: str | Keys | None = None
    """A daily file beside a longer monthly one."""
    donor: Donors = None  # longer records nearby


class _StudyFile(Sections):
    format: int
    name: str | None = None
    inflow: Inflow
    schedule: Keys | None = None
    forecast: Keys | None = None


def load_study(study: PathLike, *, policy: PathLike | None = None, **inflow: Any) -> Study:
    """Read a study file, with the flows and curves that it names. docs/study-file.md lists its keys.

    Parameters
    ----------
    study : str or pathlib.Path
        A TOML file, a folder that holds a study.toml, or the name of a bundled study: "rihand",
        "cascade" or "table-2-5".
    policy : str or pathlib.Path, optional
        A file that takes the place of `operation.policy`, or "none" to ignore that.
    **inflow
        Values that override keys of the study's [inflow] section, such as `start="1950-06"`.

    Returns
    -------
    Study

    Examples
    --------
    >>> hs.load_study("rihand", start="1950-06").record.span
    '1950-06 to 1960-05'
    """
    return _loaded(study, policy, inflow)


def load_flows_of(study: PathLike, **inflow: Any) -> Study:
    """A study for the sake of its flows and their forecast, so it need describe no scheme yet."""
    return _loaded(study, "none", inflow, needs_scheme=False)


def has_scheme(keys: Keys) -> bool:
    return any(name.strip().lower() in Sections.model_fields for name in keys)


def _loaded(
    study: PathLike, policy: PathLike | None, inflow: Keys, needs_scheme: bool = True
) -> Study:
    path = study_path(study)
    keys = toml_keys(study_text(read_bytes(path), str(path)), str(path))
    if not (needs_scheme or has_scheme(keys)):
        keys["reservoir"] = {}  # a gauge
    try:
        return study_of(keys, path, policy, inflow)
    except KeyProblem as error:
        raise InputError(f"{path}, {error}") from None


def study_of(keys: Keys, path: Path, policy: PathLike | None, inflow: Keys) -> Study:
    """From the keys of the file at `path`. A fault names its key."""
    keys = _tidy(keys, path)
    if len(countries := {*map(country_of_gallons, texts_in(keys))} - {None}) == 1:
        keys = _tidy(keys, path, gallons=countries.pop())
    if str(keys.get("format")) != str(FORMAT):
        found = f"is {keys['format']!r}" if "format" in keys else "is missing"
        readable = f"This release reads format = {FORMAT}; a later one may read more."
        raise KeyProblem("format", f"{found}. {readable}")
    check_lists(keys)
    parts = _StudyFile(**keys)
    named = (parts.operation or {}).pop("policy", None)
    reservoir: Scheme
    reservoir, observed = scheme_of(parts, path.parent)
    if policy is None and named is not None:
        with under_key("operation.policy"):
            reservoir = reservoir.operated(policy=load_policy(beside(path.parent, str(named))))
    with under_key("schedule"):
        schedule = Scheduling(**with_series(parts.schedule or {}, path.parent))
    forecast = read_forecasting(parts.forecast, path.parent)
    record = read_inflow(parts.inflow.replace(**inflow), path.parent)
    sites_read(reservoir, record.sites)  # refuses one that is not there
    if policy not in (None, "none"):
        reservoir = reservoir.operated(policy=load_policy(str(policy)))
    with under_key("forecast.predictors"):
        reservoir = told(reservoir, forecast.predictors)
    if isinstance(reservoir, System):
        with suppress(InputError):  # a site that is lacking is reported where it is needed
            record = record.nested(reservoir.inflow_weights(record.sites))
    for warning in reservoir.warnings():
        warn(warning)
    name = parts.name or (path.resolve().parent.name if path.stem == "study" else "") or path.stem
    return Study(name, record, reservoir, schedule, observed, forecast)


def _tidy(value: Any, path: Path, key: str = "", gallons: str | None = None) -> Any:
    """Keys, and words from a fixed list, may have any letter case. Stray spaces are dropped.

    A quantity or a unit in gallons that names no country gets that of the study's other `gallons`.
    """
    if isinstance(value, dict):
        keys = [name.strip().lower() for name in value]
        if len(set(keys)) < len(keys):
            raise InputError(f'{path}: "{max(keys, key=keys.count)}" is given twice. Keep one.')
        return {k: _tidy(value[own], path, k, gallons) for k, own in zip(keys, value, strict=True)}
    if isinstance(value, list):
        return [_tidy(item, path, key, gallons) for item in value]
    if gallons and isinstance(value, str) and (key == "unit" or value[:1].isdigit()):
        return with_country(value, gallons)
    if isinstance(value, str):
        return value.strip().lower() if _TAKES_A_WORD.fullmatch(key) else value.strip()
    return value


def without_gaps(record: FlowRecord, gaps: str | None) -> FlowRecord:
    """The record as the option `gaps` has it: its longest stretch, filled, or as it is."""
    if gaps is not None:
        one_of("treatment of gaps", gaps, ("longest", "mean", "interpolate"))
    if gaps is None or not record.gaps():
        return record
    whole = record.longest_complete() if gaps == "longest" else record.filled(gaps)
    how = f"only {whole.span} is used" if gaps == "longest" else f'they are filled by "{gaps}"'
    warn(f"The record lacks {listing(record.gaps())}: {how}.")
    return whole


def study_path(study: PathLike) -> Path:
    path, bundled = Path(study).expanduser(), bundled_studies()
    if path.is_file():
        return path
    if str(study) in bundled:
        return bundled[str(study)]
    if (path / "study.toml").is_file():
        return path / "study.toml"
    raise InputError(
        f'"{study}" is neither a study file nor a bundled study ({listing(bundled)}). '
        "`hydrostoch init` writes a study to edit."
    )


def read_inflow(inflow: Inflow, folder: Path) -> FlowRecord:
    """The record that the section [inflow] describes. Its paths are from `folder`."""
    options = inflow.model_dump(include=set(FlowOptions.model_fields))
    try:
        record = read_flows(beside(folder, inflow.file), **options)
        if inflow.days:
            record = record.with_days(read_inflow(Inflow(**file_keys(inflow.days)), folder))
        record = with_donors(record.between(inflow.start, inflow.end), inflow.donor, folder)
        return without_gaps(record, inflow.gaps)
    except InputError as error:
        raise KeyProblem("inflow", str(error)) from None


def with_donors(record: FlowRecord, donors: Donors, folder: Path) -> FlowRecord:
    """The record extended from these files, each named alone or by keys like those of [inflow]."""
    if not donors:
        return record
    named = donors if isinstance(donors, list) else [donors]
    return monthly_record(extend(record, [read_donor(each, folder, record.unit) for each in named]))


def read_donor(given: str | Keys, folder: Path, unit: str) -> FlowRecord:
    """Only a donor's ups and downs count, so its file need not state a unit or an area."""
    keys = Inflow(**file_keys(given))
    causes = []
    for each in keys, keys.replace(unit=keys.unit or unit), keys.replace(area=keys.area or "1 km2"):
        try:
            donor = read_inflow(each, folder)
        except KeyProblem as problem:
            causes.append(problem.problem)
            continue
        named = [Path(keys.file).stem] if donor.sites == ("flow",) else donor.sites
        return donor.with_values(donor.values, sites=named)
    cure = ' A donor takes its options in a study: donor = { file = "...", site = "..." }.'
    raise InputError(f"donor: {causes[0]}{cure if ' --' in causes[0] else ''}")
