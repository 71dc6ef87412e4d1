"""Dated values from any layout, and what is done about dates that come twice."""

from collections import Counter
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from hydrostoch.arrays import BoolArray, FloatArray, IntArray
from hydrostoch.errors import listing
from hydrostoch.flows.days import lengths
from hydrostoch.io.tables.dates import TimesOfDay
from hydrostoch.io.tables.numbers import is_number
from hydrostoch.io.tables.sheet import Sheet, flag
from hydrostoch.units import Unit


@dataclass(frozen=True, eq=False)
class Readings:
    """Rows of values. A table with a site or trace column has one group of rows for each."""

    sheet: Sheet
    rows: IntArray  # of the sheet
    dates: IntArray  # (row, year / month / day or 0)
    values: FloatArray  # (row, column)
    names: list[str]  # of the columns
    units: list[Unit]
    groups: list[str] | None = None  # of each row
    trace_heading: str = ""  # if the groups are traces, and not sites
    clock: TimesOfDay | None = None

    def taking(self, chosen: IntArray) -> "Readings":
        """Only these of its rows."""
        labels, group = self.group_numbers()
        return replace(
            self,
            rows=self.rows[chosen],
            dates=self.dates[chosen],
            values=self.values[chosen],
            groups=self.groups and [labels[number] for number in group[chosen]],
            clock=self.clock and TimesOfDay(self.clock.seconds[chosen], self.clock.utc),
        )

    def on_days(self, rows: IntArray, days: IntArray, values: FloatArray) -> "Readings":
        """Daily values, each made from one of its `rows`. `days` are as `day_numbers` gives them."""
        return replace(self.taking(rows), dates=dates_of(days), values=values, clock=None)

    def date(self, at: int) -> str:
        year, month, day = self.dates[at]
        return f"{year:04}-{month:02}" + (f"-{day:02}" if day else "")

    def group_numbers(self) -> tuple[list[str], IntArray]:
        """The distinct names, however each was typed, and each row's. A blank repeats the one above."""
        if not (names := self.groups):
            return [""], np.zeros(len(self.rows), dtype=np.int64)
        forms = {n: normalize("NFKC", n).casefold().strip(". ") for n in dict.fromkeys(names)}
        first = {form: name for name, form in reversed(forms.items())}
        places = {form: at for at, form in enumerate(dict.fromkeys(filter(None, forms.values())))}
        above = 0
        group = [above := places.get(forms[name], above) for name in names]
        return [first[form] for form in places] or [""], np.array(group)

    def choice_of_rows(self, keys: IntArray) -> str:
        """The option that keeps one series, if a column tells apart the rows of each key."""
        sheet, rows = self.sheet, self.rows.tolist()
        if len(set(rows)) < len(rows):
            return ""
        for at in range(len(sheet.rows[rows[0]])):
            cells = sheet.column(at, rows)
            counts = Counter(cells)
            is_kind = 1 < len(counts) <= min(30, len(rows) / 3) and all(counts)
            names = not any("." in cell and is_number(cell) for cell in counts)
            if is_kind and names and len(set(zip(cells, keys.tolist(), strict=True))) == len(rows):
                above = sheet.cell(max(min(rows) - 1, 0), at)
                column = above if above and above not in counts and not is_number(above) else at + 1
                cure = flag("where", f"{column}={counts.most_common(1)[0][0]}")
                return f"Its rows are of several series ({listing(counts)}). Choose one: {cure}."
        return ""

    def without_repeats(
        self, keys: IntArray, tolerated: BoolArray | None = None
    ) -> tuple[IntArray, FloatArray]:
        """One row for each key, in order. Repeats may fill each other's blanks, but not disagree.

        Those that are `tolerated` may, and are averaged.
        """
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        values, sheet = self.values[order], self.sheet
        if len(starts) == len(order):
            return order, values
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        differing = high > low
        conflicts = differing if tolerated is None else differing & ~tolerated[order[starts], None]
        places = np.flatnonzero(conflicts.any(axis=1))
        dates = listing(dict.fromkeys(self.date(at) for at in order[starts[places[:200]]]))
        if len(places) and sheet.options.bad_values == "missing":
            sheet.assumptions.append(f"Repeats that disagree were taken as missing: {dates}.")
        elif len(places):
            same = order[keys[order] == keys[order[starts[places[0]]]]]
            given = self.values[same, conflicts[places[0]].argmax()]
            a, b = sorted(int(pick(given)) for pick in (np.nanargmin, np.nanargmax))
            cure = f"Remove one of the rows; the other is on {sheet.place(self.rows[same[a]])}."
            if len(places) > 1:
                cure += f" In all, {len(places):,} dates disagree: {dates}."
            if len(places) > len(starts) / 2:
                cure += f" If it holds several series, choose one: {flag('where', 'COLUMN=VALUE')}."
            else:
                cure += f" Or take them as missing: {flag('bad_values', 'missing')}."
            cure = (len(places) > 1 and self.choice_of_rows(keys)) or cure
            twice = f'"{self.date(same[b])}" appears twice ({given[a]:g} and {given[b]:g}).'
            raise sheet.error(f"{twice} {cure}", self.rows[same[b]])
        else:
            sheet.notes.append(f"{len(order) - len(starts)} repeated rows agree, and count once.")
        return order[starts], np.where(
            conflicts, np.nan, np.where(differing, (low + high) / 2, low)
        )


@dataclass(kw_only=True)
class DataSheet(Sheet):
    """Of a file that names its own axes and units, and so has no cells to make sense of."""

    readings: Readings


def day_numbers(dates: IntArray) -> IntArray:
    """Days since 1970. A month without a day stands at its first."""
    year, month, day = dates.T
    starts = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[D]")
    return np.asarray(starts.astype(np.int64) + np.maximum(day, 1) - 1)


def dates_of(days: IntArray) -> IntArray:
    """The reverse of `day_numbers`."""
    dates = np.asarray(days).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    years, month = np.divmod(months.astype(np.int64), 12)
    return np.column_stack([1970 + years, month + 1, (dates - months).astype(np.int64) + 1])


def calendar_lengths(dates: IntArray) -> IntArray:
    """The days in the month of each date."""
    serial = 12 * dates[:, 0] + dates[:, 1] - 1
    return np.asarray(lengths(serial.min(), np.ptp(serial) + 1)[serial - serial.min()])


def is_amount(unit: Unit) -> bool:
    """Whether values in this unit add up over time, where a rate's are averaged."""
    return unit.kind != "rate" and "/" not in unit.name
