"""Read a table of predictors, and the [forecast] section of a study."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydrostoch.forecasting.methods import checked_method
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.io.dated_files import read_dated_columns
from hydrostoch.io.named_files import Keys, beside, file_keys
from hydrostoch.io.opening import Source
from hydrostoch.io.tables.sheet import FlowOptions, Texts
from hydrostoch.reservoir.description.fields import Description, KeyProblem, under_key


def read_predictors(
    path: Source,
    use: str | Sequence[str] = (),
    *,
    precipitation: str | None = None,
    temperature: str | None = None,
    **options: Any,
) -> Predictors:
    """Read snow, rain, climate indices or other predictors for `forecast`.

    Parameters
    ----------
    path : str, pathlib.Path or file
        A table with dates, and a column for each predictor. Each may have any unit.
    use : str or sequence of str, optional
        The columns to read. By default, all that hold numbers.
    precipitation, temperature : str, optional
        The columns that drive the catchment model. By default, those called "precip" and "temp".
    **options
        How to read the table, as for `read_flows`: `sheet`, `missing`, `skip` and so on.

    Returns
    -------
    Predictors

    Examples
    --------
    >>> table = pd.DataFrame({"month": ["2001-01", "2001-02"], "snow": [120, 180]})
    >>> table.to_csv("snow.csv", index=False)
    >>> isinstance(hs.read_predictors("snow.csv"), hs.Predictors)
    True
    """
    names = [use] if isinstance(use, str) else list(use)
    frame = read_dated_columns(path, FlowOptions(**options), names)
    roles = {"precipitation": precipitation, "temperature": temperature}
    return Predictors(frame, **roles, max_missing_days=options.get("max_missing_days"))


@dataclass(frozen=True, eq=False)
class Forecasting:
    """How a study's flows are to be forecast."""

    method: str | None = None
    predictors: Predictors | None = None
    season: str | None = None


class _PredictorFile(FlowOptions):
    file: str


class ForecastKeys(Description):
    method: str | None = None
    """The forecaster. By default, "combined"."""
    season: str | None = None
    """The months whose volume is wanted, such as "Apr-Jul"."""
    predictors: str | Keys | None = None
    """A file of series by month or by date, such as snow water."""
    use: Texts = ()
    """Its columns to use. By default, all."""
    precipitation: str | None = None
    """The column that is precipitation."""
    temperature: str | None = None
    """The column that is temperature."""


def read_forecasting(keys: Keys | None, folder: Path) -> Forecasting:
    with under_key("forecast"):
        section, predictors = ForecastKeys(**keys or {}), None
        with under_key("method"):
            checked_method(section.method, {})
        roles = section.model_dump(include={"use", "precipitation", "temperature"})
        if given := section.predictors:
            with under_key("predictors"):
                source = _PredictorFile(**file_keys(given))
                options = source.model_dump(exclude={"file"}, exclude_unset=True)
                predictors = read_predictors(beside(folder, source.file), **roles, **options)
        elif any(roles.values()):
            raise KeyProblem("predictors", "this key is missing. Name the file of predictors.")
    return Forecasting(section.method, predictors, section.season)
