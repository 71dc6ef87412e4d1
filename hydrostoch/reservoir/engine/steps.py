"""The steps of a simulation: months, or their ten-day periods, days or hours."""

import numpy as np
import pandas as pd

from hydrostoch.arrays import FloatArray, RecordArray
from hydrostoch.errors import InputError
from hydrostoch.flows import months
from hydrostoch.reservoir.description.spans import Spans
from hydrostoch.reservoir.description.timeline import Timeline
from hydrostoch.reservoir.engine.runtime.states import State
from hydrostoch.units import DAY, HOUR, parse_unit


class Step(State):
    number: int  # in the run; the clock sets it
    column: int  # of the flows
    columns: int  # that it sums, from that one
    to_volume: float
    start: float  # s from the beginning
    seconds: float
    share: float  # of its month
    through: float  # share of its month that has passed at its end
    place: int  # months from the beginning
    span: int  # the row of the values that hold in it: description/spans.py
    year: int
    month: int
    day: int  # from 1
    period: int  # that counts as met or failed: its month or, on daily flows, itself
    year_start: int  # the period in which its operating year began
    opens_period: bool
    closes_period: bool
    opens_month: bool
    closes_month: bool
    in_years: bool  # that annual figures are made of
    closes_years: bool


_LENGTHS = {"day": DAY, "hour": HOUR}


def _parts(seconds: float, step: str) -> FloatArray:
    if step in _LENGTHS:
        return np.full(round(seconds / _LENGTHS[step]), _LENGTHS[step])
    return np.array([10 * DAY, 10 * DAY, seconds - 20 * DAY])


def steps_of(time: Timeline, step: str) -> RecordArray:
    """Steps through flows that hold steady within each month, or each day."""
    seconds, place, whole = time.seconds, np.arange(len(time)), time.whole_seconds
    if step != "month":
        by_length = {length: _parts(length, step) for length in set(whole)}
        parts = [by_length[length] for length in whole]
        if time.passed_days:
            ends = np.cumsum(parts[0]) - round(whole[0] - seconds[0])
            parts[0] = np.diff(ends[ends > 0], prepend=0.0)
        seconds, place = np.concatenate(parts), np.repeat(place, [len(part) for part in parts])
    steps = np.zeros(len(place), Step.dtype)
    steps["seconds"] = seconds
    steps["start"] = np.cumsum(steps["seconds"]) - steps["seconds"]
    steps["share"] = steps["seconds"] / time.seconds[place]
    steps["to_volume"] = time.to_volume[place] * steps["share"]
    steps["column"], steps["place"] = time.skip + place, place
    steps["span"] = place
    steps["year"], steps["month"] = np.divmod(time.first + place, 12)
    passed = steps["start"] - (np.cumsum(time.seconds) - whole)[place]
    steps["day"] = 1 + passed // DAY
    steps["opens_month"] = np.diff(place, prepend=-1)
    steps["closes_month"] = np.diff(place, append=-1)
    steps["through"] = np.where(steps["closes_month"], 1, (passed + seconds) / whole[place])
    steps["in_years"] = place < time.annual_months
    steps["closes_years"] = np.diff(steps["in_years"], append=False)
    steps["columns"], steps["period"] = 1, np.arange(len(place)) if time.daily else place
    steps["year_start"] = steps["period"][np.searchsorted(place, place - place % 12)]
    steps["opens_period"] = np.diff(steps["period"], prepend=-1)
    steps["closes_period"] = np.diff(steps["period"], append=-1)
    if time.daily:
        steps["column"] = time.skipped_columns + steps["start"] // DAY
        steps["columns"] = np.ceil(steps["seconds"] / DAY)
        steps["to_volume"] = time.day_volume * np.minimum(steps["seconds"] / DAY, 1)
    return steps


def in_spans(steps: RecordArray, spans: Spans) -> RecordArray:
    """The same steps, each with its place among these spans."""
    steps = steps.copy()
    place = steps["place"]
    passed = steps["through"] - steps["share"] * spans.time.left[place]
    steps["span"] = place if spans.are_months else spans.holding(place, passed)
    return steps


def step_starts(time: Timeline, steps: RecordArray, offset: float = 0.0) -> pd.DatetimeIndex:
    """When each step begins, the first being `offset` seconds into its month."""
    origin = np.datetime64(time.first - months.serial(1970, 1), "M").astype("datetime64[s]")
    return pd.DatetimeIndex(
        origin + (steps["start"] + offset).astype("timedelta64[s]"), name="time"
    )


def name_step(time: Timeline, steps: RecordArray, number: int) -> str:
    month = time.name_month(int(steps["place"][number]))
    return month if len(steps) == len(time) else f"{month}, on day {steps['day'][number]},"


def step_index(time: Timeline, steps: RecordArray) -> pd.Index:
    """Labels for a table: months, or else the start of each step."""
    return (
        months.periods(time.first, len(time))
        if len(steps) == len(time)
        else step_starts(time, steps)
    )


def steps_from(index: pd.Index, unit: str, step: str) -> tuple[Timeline, RecordArray]:
    """Steps for flows that are given step by step, as rates, each labelled by its start."""
    if not isinstance(index, pd.DatetimeIndex) or index.empty or index.hasnans:
        raise InputError("Flows by step need a DatetimeIndex, with the start of each step.")
    index, size = index.tz_localize(None), parse_unit(unit, "rate").size
    first, last = (months.serial(t.year, t.month) for t in (index.min(), index.max()))
    seconds = months.month_seconds(first, last - first + 1)
    time = Timeline(0, first, seconds, size * seconds)
    every = steps_of(time, step)
    places = step_starts(time, every).get_indexer(index)
    if places.min() < 0 or (np.diff(places) != 1).any():
        raise InputError(f'The flows must have one row for each step of "{step}", in order.')
    steps = every[places]
    steps["start"] -= steps["start"][0]
    steps["column"] = np.arange(len(steps))
    steps["opens_month"][0] = steps["closes_month"][-1] = True
    steps["opens_period"][0] = steps["closes_period"][-1] = True
    steps["closes_years"] = np.diff(steps["in_years"], append=False)
    return time, steps
