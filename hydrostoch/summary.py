"""What a result says of itself: one description for the terminal, JSON, notebooks and reports."""

from __future__ import annotations

import html
import math
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Drawing = Callable[["Axes"], "Axes"]


def number(value: object, digits: int = 4) -> str:
    """A cell for reading: `digits` significant figures, and a dash where undefined."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        size = abs(float(value))
        if math.isnan(size):
            return "-"
        if size == 0 or not 1e-5 <= size < 1e15:
            return f"{float(value) + 0.0:.3g}"
        return f"{value:.{min(max(digits - 1 - math.floor(math.log10(size)), 0), digits + 1)}f}"
    return "-" if value is None else str(value)


def rounded_down(value: float, digits: int = 3) -> str:
    """A promise is never rounded up."""
    if not value > 0:
        return "0"
    scale = 10.0 ** (digits - 1 - math.floor(math.log10(value)))
    return number(math.floor(value * scale + 1e-9) / scale, digits)


def short(value: float, digits: int) -> str:
    """At most `digits` significant figures, with no exponent and no trailing zeros."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def grouped(value: float, digits: int = 4) -> str:
    """Significant figures, with commas between the thousands."""
    return f"{float(short(value, digits)):,.15g}"


def counted(count: float, noun: str) -> str:
    """Such as "1 year", "2.5 years" or "1,200 months"."""
    digits = short(count, 4) if count % 1 else f"{int(count):,}"
    return f"{digits} {noun}" if count == 1 else f"{digits} {noun}s"


def percent(share: float) -> str:
    """A share in words, never rounded up to a certainty that it lacks."""
    if 0.999 < share < 1:
        return f"{math.floor(share * 1e5) / 1e3:g}%"
    return (
        f"{short(100 * share, 3 if abs(share) > 1e-4 else 1)}%" if math.isfinite(share) else "nan%"
    )


def _short_of_one(value: object, text: str) -> str:
    """A reliability of 0.99999 is shown as 0.9999, since 1.0000 would say that nothing failed."""
    if isinstance(value, float) and 0.999 < value < 1 - 1e-9 and text.startswith("1.000"):
        return "0." + "9" * (len(text) - 2)
    return text


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: undefined numbers become null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


@dataclass(frozen=True, eq=False)
class Table:
    """A captioned table. Units stand in the caption or the labels."""

    caption: str
    frame: pd.DataFrame
    digits: int = 4
    detail: bool = False  # too long for the terminal: kept for JSON and files
    decimals: int | None = None  # in the place of significant digits
    leads: bool = False  # part of the answer: it stands straight after the first paragraph
    texts: Mapping[str, Sequence[str]] = field(default_factory=dict)  # columns worded by the caller
    shown: pd.DataFrame | None = None  # another layout, for the eye alone

    def cells(self) -> pd.DataFrame:
        """The table as text, its index first."""
        if self.shown is not None:
            return replace(self, frame=self.shown, shown=None).cells()
        columns = self.frame.reset_index().items()
        return pd.DataFrame({str(label): self._texts(column) for label, column in columns})

    def worded(self) -> list[bool]:
        """Whether each column of `cells` holds words, which are set to the left and may wrap."""
        return [
            column.str.contains(r"[^\W\d]{3}").mean() > 0.3 for _, column in self.cells().items()
        ]

    def _texts(self, column: pd.Series) -> list[str]:
        """Like numbers get one count of decimals; a list of measures holds unlike ones."""
        decimals = self.decimals
        if column.name in self.texts:
            return list(self.texts[column.name])
        if column.name == "measure":
            return [name.replace("_", " ") for name in column]
        if column.dtype.kind == "f" and self.frame.index.name not in ("measure", "quantity"):
            sizes = np.abs(column[np.isfinite(column) & (column != 0)])
            if decimals is None and 1e-4 <= sizes.max() < 1e15:
                samples = number(sizes.max(), self.digits), number(max(sizes.median(), 1e-4), 2)
                decimals = max(len(sample.partition(".")[2]) for sample in samples)
            if decimals is not None:
                commas = "," if sizes.max() >= 1e4 else ""
                form = f"z{commas}.{decimals}f"
                return [
                    "-" if np.isnan(value) else _short_of_one(value, format(value, form))
                    for value in column
                ]
        return [_short_of_one(value, number(value, self.digits)) for value in column]

    def __str__(self) -> str:
        cells = self.cells()
        narrow = sum(max(map(len, [label, *cells[label]])) + 2 for label in cells) > 96
        headings = {label: [label] for label in cells}
        if narrow:
            for label in cells:
                width = max(map(len, [*label.split(), *cells[label], " "]))
                headings[label] = textwrap.wrap(label, width, break_on_hyphens=False) or [""]
        depth, columns = max(map(len, headings.values())), []
        for place, (label, heading) in enumerate(headings.items()):
            texts = [""] * (depth - len(heading)) + heading + list(cells[label])
            width = max(map(len, texts))
            wordy = place == 0 or sum(" " in text for text in cells[label]) * 3 > len(cells)
            columns.append([text.ljust(width) if wordy else text.rjust(width) for text in texts])
        rows = ("  " + "  ".join(row).rstrip() for row in zip(*columns, strict=True))
        return "\n".join([textwrap.fill(self.caption, 96), *rows])

    def html(self) -> str:
        return str(self.cells().to_html(index=False, border=0, escape=True, justify="right"))


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A result in words (the answer first), tables, and named facts for scripts."""

    title: str
    text: Sequence[str] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    facts: Mapping[str, Any] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        """Everything, at full precision, ready for `json.dumps`."""
        tables = {
            name: table.frame.reset_index().to_dict("records")
            for name, table in self.tables.items()
        }
        whole = {"title": self.title, "text": list(self.text), **self.facts, "tables": tables}
        return dict(plain(whole | {"warnings": list(self.warnings)}))

    def _in_order(self) -> list[str | Table]:
        """The answer, any table that leads, and then the other paragraphs and tables."""
        tables = [table for table in self.tables.values() if not table.detail]
        leading, others = [t for t in tables if t.leads], [t for t in tables if not t.leads]
        return [*self.text[:1], *leading, *self.text[1:], *others]

    def __str__(self) -> str:
        parts = [
            textwrap.fill(part, 96, break_on_hyphens=False) if isinstance(part, str) else str(part)
            for part in self._in_order()
        ]
        warnings = [textwrap.fill(f"Warning: {text}", 96) for text in self.warnings]
        return "\n\n".join([self.title, *parts, *warnings])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>"]
        for part in self._in_order():
            if isinstance(part, str):
                parts.append(f"<p>{html.escape(part)}</p>")
            else:
                parts += [f"<p><b>{html.escape(part.caption)}</b></p>", part.html()]
        parts += [f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self.warnings]
        return "\n".join(parts)


class Result(ABC):
    """Anything that hydrostoch returns: it prints, shows in a notebook and plots."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result in words and tables.

        Returns
        -------
        Summary
            It prints as text. Its `tables` are by name, each with a DataFrame as `frame`, and
            `to_dict()` is what a command prints with `--json`.
        """

    @abstractmethod
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the main figure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """

    def figures(self) -> dict[str, Drawing]:
        """Every figure of the result.

        Returns
        -------
        dict
            By name, a function that draws the figure on the axes that it is given.
        """
        return {"figure": self.plot}

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
