"""The standard of service: how often a promise may fall short, and still count as kept."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from hydrostoch.errors import InputError, one_of, share
from hydrostoch.summary import percent, short

Measure = Literal["time", "annual", "volumetric"]

_NO_FAILURE = re.compile(r"no failures?(?: in (\d+) years?)?", re.IGNORECASE)
_SHARE = re.compile(r"(\d+(?:[.,]\d+)?) ?% of (?:the |all )?(\w+)", re.IGNORECASE)
_STAGE = re.compile(r"(.+?),? (?:at most |in )+1 (?:year )?in (\d+)(?: years)?", re.IGNORECASE)
_MEASURES: dict[str, Measure] = {
    "years": "annual",
    "months": "time",
    "days": "time",
    "steps": "time",
    "time": "time",
    "volume": "volumetric",
    "energy": "volumetric",
}
_FORMS = (
    '"no failure", "no failure in 30 years", "75% of years", "95% of months", "98% of volume", or '
    'for a stage "drought 2 at most 1 year in 20"'
)


@dataclass(frozen=True)
class Standard:
    """What one future must achieve: a `reliability` by a `measure`. The default is no failure.

    With a `stage`, such as "drought 2", a year in which that stage is reached counts as failed too.
    """

    reliability: float = 1.0
    measure: Measure = "time"
    stage: str | None = None
    years: int | None = None  # the length of the futures, if the standard names it
    period: str | None = None  # "month" or "day", if the standard names it

    @classmethod
    def of(cls, reliability: float, measure: Measure) -> "Standard":
        one_of("measure", measure, ("time", "annual", "volumetric"))
        if share("reliability", reliability) == 0:
            raise InputError("reliability must be above 0: at 0, any target would do.")
        return cls(float(reliability), measure)

    @classmethod
    def parse(cls, text: Any) -> "Standard":
        """From the words of a study or a command."""
        words = " ".join(text.split()) if isinstance(text, str) else ""
        if found := _NO_FAILURE.fullmatch(words):
            if found[1] and int(found[1]) < 1:
                raise InputError(f'"{words}" spans no time. Give one year or more.')
            return cls(years=int(found[1]) if found[1] else None)
        if (found := _SHARE.fullmatch(words)) and (counted := found[2].lower()) in _MEASURES:
            reliability = float(found[1].replace(",", ".")) / 100
            if not 0 < reliability <= 1:
                raise InputError(f'"{words}" is no standard. Give over 0%, and at most 100%.')
            period = counted.removesuffix("s") if counted in ("months", "days") else None
            return cls(reliability, _MEASURES[counted], period=period)
        if found := _STAGE.fullmatch(words):
            if int(found[2]) < 2:
                raise InputError(f'"{words}" allows every year. Give 1 year in 2, or rarer.')
            return cls(1 - 1 / int(found[2]), "annual", stage=found[1].strip("\"'"))
        raise InputError(f"{text!r} is no standard of service. Give one such as {_FORMS}.")

    @property
    def strict(self) -> bool:
        """Whether it allows no failure."""
        return self.reliability == 1 and self.stage is None

    def text(self, period: str) -> str:
        """As a study would write it, for a run that judges each `period`."""
        if self.strict:
            return "no failure"
        if self.stage:
            return f"{self.stage} at most 1 year in {round(1 / (1 - self.reliability))}"
        by_time = f"{period}s" if period in ("month", "day") else "steps"
        counted = {"time": by_time, "annual": "years", "volumetric": "volume"}[self.measure]
        return f"{100 * self.reliability:g}% of {counted}"

    def say(self, period: str) -> str:
        """Words to follow "deliver it", for a run that judges each `period`."""
        if self.strict:
            return f"without one failed {period}"
        if self.stage:
            years = short(1 / (1 - self.reliability), 6)
            return f'with no more than 1 year in {years} that reaches "{self.stage}", or fails'
        if self.measure == "volumetric":
            return f"to {percent(self.reliability)} of the amount that is asked"
        counted = "year" if self.measure == "annual" else period
        return f"in full in {percent(self.reliability)} of the {counted}s"


NO_FAILURE = Standard()


def _readable(text: Any) -> Any:
    Standard.parse(text)
    return text


StandardText = Annotated[str, BeforeValidator(_readable)]
