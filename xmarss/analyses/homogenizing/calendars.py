"""Read the days and the months off a time axis, over which a long record is averaged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xmarss.core.homogenizing.blocks import Calendar
from xmarss.labels.time.cycles import Clock, periods_in_steps
from xmarss.labels.time.grid import TimeAxis

_LEAST_STEPS = 4  # in a unit that is worth averaging over: weeks in a month, or synoptic hours in a day


def calendars(axis: TimeAxis, periods: Any, steps: int) -> list[Calendar]:
    """The times in steps, then in days and in months where those are longer. Each unit's middle is a whole number."""
    clock, cycles = Clock.of(axis), periods_in_steps(periods, axis, steps)
    times, day, year = clock.read(axis.labels, steps), clock.length_of("day"), _year(clock, axis, cycles)
    found = [Calendar(times, cycles, year)]
    if day is not None and year is not None and axis.labels is not None and axis.labels.dtype.kind in "MO":
        days, months = _days_and_months(axis.labels, 1 / day)
        for readings, length in ((days, day), (months, year / 12)):
            if length >= _LEAST_STEPS:
                longer = [round(cycle / length, 9) for cycle in cycles if cycle >= 2 * length]
                found.append(Calendar(readings - 0.5, longer, round(year / length, 9)))
    return found


def _year(clock: Clock, axis: TimeAxis, cycles: list[float]) -> float | None:
    """In steps. Numbers such as 1990 or 1990.083 are years, and so is a cycle of as many steps as a year has months."""
    if clock.unit == "units" and axis.labels is not None and 1000 < axis.labels[0] < axis.labels[-1] < 3000:
        return 1 / clock.step
    return clock.length_of("year") or (12 if 12 in cycles else None)


def _days_and_months(labels: Any, step: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """By the labels' own clocks. A step of `step` days lies in the unit of its label, as it does for `resample`."""
    year, month, day, hour, minute, length = (
        np.asarray(getattr(labels, name), dtype=float)
        for name in ("year", "month", "day", "hour", "minute", "days_in_month")
    )
    within = (hour + minute / 60) / 24
    within += np.minimum(step, 1 - within) / 2
    return np.cumsum(np.diff(day, prepend=day[0]) != 0) + within, 12 * year + month - 1 + (day - 1 + within) / length
