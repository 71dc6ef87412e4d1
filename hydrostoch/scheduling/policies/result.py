"""A policy, as an operator reads it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from hydrostoch import plotting
from hydrostoch.errors import InputError, one_of
from hydrostoch.forecasting.predictors import Predictors
from hydrostoch.reservoir.description.policy import PolicyRule
from hydrostoch.scheduling.policies.goal import SHORT, WORST
from hydrostoch.scheduling.policies.news import reading
from hydrostoch.summary import Drawing, Result, Summary, Table, grouped, number, percent

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OWN, POLICY, FORESIGHT = "study's rule", "policy", "perfect foresight"
ALONE = "policy, without predictors"
FRESH, RECORD = "fresh traces", "record"
ROWS = 9  # storages in a printed table


class Found(NamedTuple):
    rule: PolicyRule
    scores: pd.DataFrame  # by flows and operation
    tables: dict[str, pd.DataFrame]


def _words(column: str) -> tuple[str, str]:
    """The name and the unit of a heading such as "release [Mm3]"."""
    name, _, unit = column.partition(" [")
    return name, unit.removesuffix("]")


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Result):
    """A way to operate, as `optimize` returns it. Follow it with `reservoir.operated(policy=policy)`.

    Attributes
    ----------
    objective : str
        What it was made for.
    scores : pandas.DataFrame
        The policy beside the study's own rule and perfect foresight, on traces that it was not
        trained on and on the record.
    warnings : sequence of str
        What it does not take into account.

    Examples
    --------
    >>> record = hs.load_study("rihand").record
    >>> dam = hs.Reservoir(full_storage="6000 Mm3").operated(target="450 Mm3")
    >>> policy = hs.optimize(record, dam, "supply", seed=1, traces=32, years=10)
    >>> run = hs.simulate(dam.operated(policy=policy), record)
    >>> len(run.to_frame()) == len(record)
    True
    """

    rule: PolicyRule
    scores: pd.DataFrame
    tables: Mapping[str, pd.DataFrame]
    facts: Mapping[str, Any]
    warnings: Sequence[str] = ()

    @property
    def objective(self) -> str:
        return self.rule.objective

    def reading(self, predictors: Predictors | pd.DataFrame | pd.Series) -> Policy:
        """Give the policy other readings of its predictors: newer ones, say.

        Parameters
        ----------
        predictors : Predictors or pandas.DataFrame
            With the names and units of those that it was trained on.

        Returns
        -------
        Policy
        """
        if not self.rule.informed:
            raise InputError("This policy reads no predictors. Optimize with predictors=.")
        given = predictors if isinstance(predictors, Predictors) else Predictors(predictors)
        return replace(self, rule=replace(self.rule, informed=reading(self.rule.informed, given)))

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the policy.

        Returns
        -------
        pandas.DataFrame
            By condition, month and storage: the level, release, aim and value of water. For a system,
            how each reservoir is drawn down.
        """
        return self.tables.get("policy", self.tables.get("drawdown"))

    def gap_closed(self, flows: str = FRESH) -> float:
        """Find how much of the way from the study's rule to perfect foresight the policy goes.

        Parameters
        ----------
        flows : str
            "fresh traces" or "record".

        Returns
        -------
        float
            0 if it does as well as the rule, and 1 if as well as foresight. NaN if that is not known.
        """
        scores = self.scores.loc[one_of("flows", flows, (FRESH, RECORD)), self.facts["measure"]]
        gap = scores.get(FORESIGHT, np.nan) - scores[OWN]
        worth_having = abs(gap) > 1e-6 * (abs(scores[OWN]) + 1e-3)
        return float((scores[POLICY] - scores[OWN]) / gap) if worth_having else np.nan

    def _outcome(self, flows: str) -> str:
        measure = self.facts["measure"]
        scores, (name, unit) = self.scores.loc[flows, measure], _words(measure)
        name = re.sub(r" at \S+%", "", name) if flows == RECORD else name  # it is one trace
        text = (
            f"{name} {'are' if self.objective == 'supply' else 'is'} "
            f"{grouped(scores[POLICY])}{f' {unit}' * bool(unit)}, against {grouped(scores[OWN])} "
            "under the study's own rule"
        )
        if (closed := self.gap_closed(flows)) > 0:
            text += f": that closes {100 * closed:.0f}% of the gap to perfect foresight"
        return text

    def _with_predictors(self) -> str:
        alone = self.scores.loc[(RECORD, ALONE), self.facts["measure"]]
        return (
            f"Without its predictors, the policy's figure on the record is {grouped(alone)}. It "
            "learnt from that record what they tell. Traces have none, so there, and in any month "
            "whose reading is missing, it decides from the flows alone."
        )

    def _price(self) -> str:
        own, policy = (self.scores.loc[FRESH, name] for name in (OWN, POLICY))
        lead = "The price: the" if policy[SHORT] > own[SHORT] else "The"
        return (
            f"{lead} target ({self.facts['target']}) is missed in {percent(policy[SHORT] / 100)} of "
            f"months, against {percent(own[SHORT] / 100)}. A trace's worst month lacks on average "
            f"{policy[WORST]:.0f}% of it, against {own[WORST]:.0f}%."
        )

    def _column(self, name: str) -> str | None:
        frame = self.tables.get("policy", pd.DataFrame())
        return next((column for column in frame if _words(column)[0] == name), None)

    def _by_level(self, column: str, condition: str) -> pd.DataFrame:
        """A row for each level, or storage, and a column for each month."""
        frame = self.tables["policy"].xs(condition)
        order = frame.index.unique("month")
        wide = frame[column].unstack("month")[order].rename_axis(columns=None)
        if level := self._column("level"):
            wide.index = pd.Index(frame[level].xs(order[0]).to_numpy(), name=level)
        return wide

    @property
    def _conditions(self) -> list[str]:
        return (
            list(self.tables["policy"].index.unique("condition")) if "policy" in self.tables else []
        )

    def _readings(self) -> dict[str, Table]:
        def table(column: str, condition: str, detail: bool) -> Table:
            wide, (name, unit) = self._by_level(column, condition), _words(column)
            wide = wide.iloc[np.linspace(len(wide) - 1, 0, ROWS).round().astype(int)]
            when = "" if condition == "any" else f", in {condition} conditions"
            decimals = len(number(np.abs(wide.to_numpy()).max(), 3).partition(".")[2])
            texts = {wide.index.name: [number(float(value), 5) for value in wide.index]}
            caption = f"{name.capitalize()} ({unit}) by the pool at the month's start{when}"
            return Table(caption, wide, detail=detail, decimals=decimals, texts=texts)

        found = {}
        for condition in self._conditions:
            shown = self._column("release") or self._column("aim")
            assert shown is not None
            key = "aim" if condition == "any" else f"release_{condition}"
            found[key] = table(shown, condition, False)
        if value := self._column("value of water"):
            found["value_of_water"] = table(value, "normal", False)
        return found

    def summary(self) -> Summary:
        facts = self.facts
        text = [
            f"On {facts['test_traces']} traces that the policy was not trained on, "
            f"{self._outcome(FRESH)}. On the record, {self._outcome(RECORD)}.",
            self._price(),
            f"It was trained on {facts['traces']} traces of {facts['years']} years, seed "
            f"{facts['seed']}. It decides from {facts['decides_from']}. Save it as a .json file, and "
            "name that as operation.policy in the study.",
        ]
        own, found = self.scores.loc[FRESH, facts["measure"]][[OWN, POLICY]]
        if (own - found if self.objective == "supply" else found - own) <= 1e-3 * abs(own):
            text[0] += " So the policy gains nothing by this measure."
        caption = "Means, under each way of operating"
        if "conditions" in self.tables and self.objective in ("energy", "revenue"):
            caption += f". The {self.objective} allows for the worth of the storage at the end"
        tables = {"comparison": Table(caption, self.scores, leads=True)}
        tables |= self._readings()
        captions = {
            "conditions": "What the conditions are: the usual total inflow of the three months before",
            "drawdown": "Drawdown: how much later each pool begins than the sharing rule has it, in "
            "shares of its own drawdown, and how many times as long it takes",
            "policy": "The whole policy",
        }
        if self.rule.informed:
            text.insert(1, self._with_predictors())
            captions["conditions"] = (
                "What the conditions are: the median inflow of the next six months, and how much of "
                "the error of a forecast from flows the predictors are trusted to remove"
            )
        for name, frame in self.tables.items():
            tables[name] = Table(captions[name], frame, 3, detail=name == "policy")
        closed = {"gap_closed": self.gap_closed(), "objective": self.objective}
        title = "Policy for " + {"firm": "firm output"}.get(self.objective, self.objective)
        return Summary(title, text, tables, dict(facts) | closed, self.warnings)

    def plot(
        self, ax: Axes | None = None, condition: str | None = None, column: str | None = None
    ) -> Axes:
        """The release, or another column, by month and level. All conditions share one scale."""
        if not self._conditions:
            return self.plot_scores(ax)
        known, ax = self._conditions, plotting.axes(ax)
        condition = one_of("condition", condition or known[len(known) // 2], known)
        column = column or self._column("release") or self._column("aim") or ""
        wide, (name, unit) = self._by_level(column, condition), _words(column)
        low, high = self.tables["policy"][column].quantile([0, 0.99])
        edges = np.r_[wide.index[0], (wide.index[1:] + wide.index[:-1]) / 2, wide.index[-1]]
        mesh = ax.pcolormesh(np.arange(13) - 0.5, edges, wide, cmap="viridis", vmin=low, vmax=high)
        bar = ax.figure.colorbar(mesh, ax=ax, format=lambda value, _: grouped(value))
        bar.set_label(f"{name.capitalize()} ({unit})", parse_math=False)
        plotting.name_months(ax, np.arange(12))
        pool, pool_unit = _words(wide.index.name)
        title = name.capitalize() + ("" if condition == "any" else f" in {condition} conditions")
        return plotting.finish(
            ax, title, "", f"{pool.capitalize()} at the month's start ({pool_unit})"
        )

    def plot_scores(self, ax: Axes | None = None) -> Axes:
        ax, scores = plotting.axes(ax), self.scores[self.facts["measure"]].dropna()
        bars = ax.barh([f"{operation}, {flows}" for flows, operation in scores.index], scores)
        for bar, (_, operation) in zip(bars, scores.index, strict=True):
            bar.set_color(plotting.BLUE if operation == POLICY else plotting.GREY)
        ax.bar_label(bars, list(map(grouped, scores)), padding=3)
        ax.margins(x=0.03 * len(grouped(scores.max())))  # room for the labels
        ax.invert_yaxis()
        name, unit = _words(self.facts["measure"])
        label = f"{name.capitalize()} ({unit})" if unit else name.capitalize()
        return plotting.finish(ax, "The policy against other ways of operating", label, "")

    def figures(self) -> dict[str, Drawing]:
        found: dict[str, Drawing] = {"comparison": self.plot_scores}
        for condition in self._conditions:
            key = "aim" if condition == "any" else f"release_{condition}"
            found[key] = partial(self.plot, condition=condition)
        if value := self._column("value of water"):
            found["value_of_water"] = partial(self.plot, column=value)
        return found
