"""Count steps from a fixed origin, and read the day and the year off a time axis."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.time.continuous import SECONDS
from xmarss.labels.time.grid import TimeAxis
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show

_DAY = 86_400.0
_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "julian": 365.25}
_SOLAR = "standard"
_LEAST_CYCLES = 0.75  # of a cycle that a record must cover, for "auto" to take it


class Clock(NamedTuple):
    """What a step is: `step` months, rows, units of numeric labels, or else seconds of the calendar named."""

    unit: str
    step: float

    @classmethod
    def of(cls, axis: TimeAxis) -> "Clock":
        labels, grid = axis.labels, axis.grid
        if labels is None or grid is None:
            return cls("rows", 1.0)
        if grid.months or labels.dtype.kind in "iuf":
            return cls("months" if grid.months else "units", float(grid.step))
        days = getattr(grid.step, "days", None) if isinstance(grid.step, pd.DateOffset) else None
        return cls(_calendar(labels), days * _DAY if days else pd.Timedelta(grid.step).total_seconds())

    @classmethod
    def of_unit(cls, labels: pd.Index, unit: str) -> "Clock":
        """For continuous time, in which a step stands for its unit."""
        return cls(_calendar(labels), SECONDS[unit]) if unit in SECONDS else cls("units", 1.0)

    @classmethod
    def from_text(cls, text: str) -> "Clock":
        step, _, unit = text.partition(" ")
        return cls(unit.removeprefix("seconds, "), float(step))

    def as_text(self) -> str:
        return f"{self.step!r} {'' if self.unit in ('months', 'rows', 'units') else 'seconds, '}{self.unit}"

    def __str__(self) -> str:
        if self.unit in ("months", "rows", "units"):
            return f"{self.step:.6g} {self.unit[: -1 if self.step == 1 else None]}"
        name, size = next(((name, size) for name, size in SECONDS.items() if self.step % size == 0), ("second", 1.0))
        calendar = f" in the {self.unit} calendar" * (self.unit != _SOLAR)
        return f"{self.step / size:.6g} {name}{'s' * (self.step != size)}{calendar}"

    def suits(self, axis: TimeAxis) -> bool:
        """Whether an axis has this step. One without a grid, such as a single time, needs only such labels."""
        labels, other = axis.labels, Clock.of(axis)
        if self.unit == "rows" or labels is None:
            return self.unit == "rows"
        if axis.grid is not None:
            return self.unit == other.unit and abs(other.step / self.step - 1) <= 0.02 * (self.unit == "units")
        if not isinstance(labels, xr.CFTimeIndex) and labels.dtype.kind not in "mM":
            return self.unit == "units" and labels.dtype.kind in "iuf"
        return self.unit in ("months", _calendar(labels))

    def read(self, labels: pd.Index | None, steps: int) -> NDArray[np.float64]:
        """The number of steps from the origin to each label."""
        if self.unit == "rows" or labels is None:
            return np.arange(float(steps))
        if self.unit == "months":
            return (12.0 * np.asarray(labels.year) + np.asarray(labels.month) - 1) // self.step
        if self.unit == "units":
            return labels.to_numpy(float) / self.step
        if isinstance(labels, xr.CFTimeIndex):
            origin = labels[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
            return np.array([(time - origin).total_seconds() for time in labels]) / self.step
        instants = (labels if getattr(labels, "tz", None) is None else labels.tz_convert(None)).to_numpy()
        return (instants - instants.dtype.type(0, "s")) / np.timedelta64(1, "s") / self.step

    def length_of(self, cycle: str) -> float | None:
        """How many steps a "day" or a "year" has, if the labels tell."""
        if self.unit in ("months", "rows", "units"):
            return 12 / self.step if (self.unit, cycle) == ("months", "year") else None
        return _DAY * (_YEARS.get(self.unit, 365.2425) if cycle == "year" else 1) / self.step


def _calendar(labels: pd.Index) -> str:
    calendar = labels.calendar if isinstance(labels, xr.CFTimeIndex) else _SOLAR
    return calendar if calendar in _YEARS else _SOLAR


def periods_in_steps(periods: Any, axis: TimeAxis, steps: int) -> list[float]:
    """The lengths of the cycles, from "auto", None, or one or more numbers of steps and durations."""
    clock = Clock.of(axis)
    if isinstance(periods, str) and periods == "auto":
        found = [clock.length_of("day"), clock.length_of("year") or _decimal_year(clock, axis)]
        return [period for period in found if period is not None and 2 <= period <= steps / _LEAST_CYCLES]
    given = [] if periods is None else list(periods) if np.ndim(periods) else [periods]
    return sorted({_in_steps(period, clock) for period in given})


def _decimal_year(clock: Clock, axis: TimeAxis) -> float | None:
    """Numbers such as 1990.083 are years."""
    if clock.unit != "units" or axis.labels is None or not 1000 < axis.labels[0] < axis.labels[-1] < 3000:
        return None
    return 1 / clock.step


def _in_steps(period: Any, clock: Clock) -> float:
    if isinstance(period, int | float | np.integer | np.floating) and not isinstance(period, bool | np.timedelta64):
        length = float(period)
    else:
        count, cycle = duration(period)
        if (unit := clock.length_of(cycle)) is None:
            raise ValueError(
                f"The period {show(period)} is a duration, but a step of these data is {clock}. "
                "Give it as a number of steps, as in " + argument("periods", 12) + "."
            )
        length = count * unit
    if not 2 <= length < np.inf:
        raise ValueError(f"The period {show(period)} is {length:.4g} steps, but a cycle needs two or more.")
    return length


def duration(period: Any) -> tuple[float, str]:
    """A number of days or of years, which differ by calendar."""
    if isinstance(period, str):
        if years := re.fullmatch(r"(\d*\.?\d+)? ?(?:[YA][SE]?|y|years?)", period.strip()):
            return float(years[1] or 1), "year"
        period = {"day": "1D", "week": "7D"}.get(period, period if period[:1].isdigit() else f"1{period}")
    try:
        return pd.Timedelta(period).total_seconds() / _DAY, "day"
    except (TypeError, ValueError):
        raise ValueError(
            f"The period {period!r} is neither a number of steps nor a duration such as '1D', '7D' or '1Y'."
        ) from None
