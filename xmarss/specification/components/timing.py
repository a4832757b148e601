"""The times of a sum: its steps or intervals, its periods, and the time since an event."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.parameters.parts.form import Pace
from xmarss.labels.time import continuous
from xmarss.labels.time.cycles import Clock, duration
from xmarss.labels.time.grid import TimeAxis
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import show
from xmarss.specification.components.terms import Part

_RATES = (
    "variance",
    "level_variance",
    "slope_variance",
    "period",
    "damping",
    "persistence",
    "ar",
    "loadings",
    "effect",
)
_ROUNDING = 1e-3  # of a step: times that were stored as floats are not exact


def gives_rates(parts: Iterable[Part]) -> bool:
    """Whether some number may have been meant for a unit of time, which must then be the day that is documented."""
    values = [part.options.get(key) for part in parts for key in _RATES]
    flat = [item for value in values for item in (value if isinstance(value, list | tuple) else [value])]
    return any(value and not isinstance(value, str) for value in flat)


class Timing:
    """`unit` is that of continuous time, and None on a grid. A fit's `step` stands in where the axis shows none."""

    def __init__(self, axis: TimeAxis, steps: int, unit: str | None, step: str | None = None) -> None:
        self.axis, self.steps, self.unit = axis, steps, unit
        if unit is None or axis.labels is None:
            self.clock, self.pace = Clock.of(axis), Pace.of_grid(steps)
        else:
            self.clock, self.pace = Clock.of_unit(axis.labels, unit), Pace.of_gaps(continuous.gaps(axis.labels, unit))
        self._ruler = Clock.from_text(step) if step is not None and self.clock.unit == "rows" else self.clock
        self.step: str | None = None  # what a step was, if a duration had to be measured in steps

    def length(self, part: Part, period: float | str) -> float:
        """A period, in steps or in units of time."""
        if not isinstance(period, str):
            return float(period)
        count, cycle = duration(period)
        if (size := self._ruler.length_of(cycle)) is None:
            raise ValueError(
                f"The period {period!r} of {part.name} is a duration, but a step of these data is {self.clock}. "
                f"Give it as a number of {'steps' if self.unit is None else 'the units of time'}."
            )
        self.step = self._ruler.as_text()
        return count * size

    def check_resolved(self, part: Part, period: float, what: str = "period") -> None:
        """Uneven times can resolve what is shorter than two usual intervals, but not than two of the shortest."""
        step = self.pace.gaps[0]
        if period < 2 * step * (1 - _ROUNDING):
            steps = "steps" if self.unit is None else f"of the shortest intervals, which are {step:.4g} long"
            raise ValueError(
                f"The {what} of {part.name} is {period:.4g}, but data cannot show a period shorter than two {steps}. "
                + ("Give a longer one." if what == "period" else "Ask for fewer harmonics.")
            )

    def shape(self, part: Part, known: pd.Index | None) -> np.ndarray:
        """An intervention at each step. Rows that lost their labels in a forecast had the `known` ones."""
        since, slack = self._since(part, known), _ROUNDING if self.unit is None else 1e-6 * self.pace.gaps[0]
        if part["kind"] == "ramp":
            return np.maximum(since, 0.0)
        ends = np.inf if part["kind"] == "step" else 1 - slack if self.unit is None else slack
        return ((since >= -slack) & (since < ends)).astype(float)

    def _since(self, part: Part, known: pd.Index | None) -> np.ndarray:
        labels = known if self.axis.labels is None else self.axis.labels
        time = _as_label(part, labels)
        if labels is None:
            return np.arange(self.steps) - time.to_numpy(float)
        if self.clock.unit == "rows":
            if not labels.is_monotonic_increasing:
                raise ValueError(f"{part.name} needs the times in order. Sort them with .sortby('time').")
            return np.arange(float(self.steps)) - (labels < time[0]).sum()
        if self.clock.unit == "months":  # a time counts for its month, wherever in it the data are stamped
            months = [12.0 * np.asarray(index.year) + np.asarray(index.month) for index in (labels, time)]
            return (months[0] - months[1]) / self.clock.step
        return self.clock.read(labels, self.steps) - self.clock.read(time, 1)

    def refuse(self, part: Part, reason: str, way_out: str) -> None:
        if self.unit is not None:
            raise ValueError(
                f"{part!r} cannot have " + argument("steps", "continuous") + f": {reason}. {way_out}, or put the "
                "data on a grid."
            )


def _as_label(part: Part, labels: pd.Index | None) -> Any:
    """The time of an intervention, in an index like the data's. Among dates, a whole number is a year."""
    time: Any = part["time"]
    try:
        if isinstance(labels, xr.CFTimeIndex):
            return xr.date_range(str(time).zfill(4), periods=1, calendar=labels.calendar, use_cftime=True)
        if isinstance(labels, pd.DatetimeIndex) and not isinstance(time, float):
            stamp = pd.Timestamp(str(time))
            return (
                pd.DatetimeIndex([stamp if stamp.tz else stamp.tz_localize(labels.tz)]).tz_convert(labels.tz)
                if stamp.tz or labels.tz
                else pd.DatetimeIndex([stamp])
            )
        if isinstance(labels, pd.TimedeltaIndex) and isinstance(time, str):
            return pd.TimedeltaIndex([time])
        if labels is None or labels.dtype.kind in "iuf":
            return pd.Index([float(time)])
    except (TypeError, ValueError):
        pass
    like = 0 if labels is None else labels[0]
    raise ValueError(f"The time {time!r} of {part.name} is not like those of the data, such as {show(like)}.")
