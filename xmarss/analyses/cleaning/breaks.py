"""Choose how a variable's breaks are adjusted, and take back those that the user has rejected."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmarss.analyses.cleaning.quantities import is_a_temperature
from xmarss.analyses.homogenizing.calendars import calendars
from xmarss.core.networks.seasons import harmonics
from xmarss.labels.inputs.observations import Observations

LEAST_YEARS = 2  # with less than a year on either side, a break cannot be told from a season
_CLOSE = 0.02  # of the record: as in the benchmark of `homogenize`, two dates within this are of one break
_WAVES = 5  # those of a seasonal adjustment


def years_of(observed: Observations) -> float | None:
    """The length of the record, if its times tell. One step more makes up for the calendar's uneven years."""
    steps = observed.data.sizes["time"]
    year = calendars(observed.axis, "auto", steps)[0].year
    return None if year is None else (steps + 1) / year


def is_too_short(observed: Observations) -> bool:
    return (years_of(observed) or np.inf) < LEAST_YEARS


def adjustment_for(name: str, observed: Observations) -> str:
    """A move or a new screen changes a temperature most when the sun is high. "auto" finds the ratios of rain."""
    steps = observed.data.sizes["time"]
    longest = max(calendars(observed.axis, "auto", steps)[0].periods, default=0)
    has_seasons = years_of(observed) is not None and not is_too_short(observed) and 2 < longest <= (steps + 1) / 2
    return "seasonal" if has_seasons and is_a_temperature(name, observed.data) else "auto"


def rejected(is_break: NDArray[np.bool_], no_break: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Other decisions may move a break a little, so a span that holds none means the nearest, if that is close."""
    found, steps = is_break & no_break, is_break.shape[-2]
    for *batch, site in np.argwhere(no_break.any(axis=-2) & is_break.any(axis=-2)):
        at = (*batch, slice(None), site)
        dates, marked = np.flatnonzero(is_break[at]), np.flatnonzero(no_break[at])
        for span in np.split(marked, np.flatnonzero(np.diff(marked) > 1) + 1):
            distance = np.maximum(span[0] - dates, dates - span[-1])
            found[at][dates[distance.argmin()]] |= distance.min() <= _CLOSE * steps
    return found


def take_back(even: xr.Dataset, no_break: NDArray[np.bool_], observed: Observations, seasonal: bool) -> None:
    """Remove each rejected step from all that lies before it. `even` has the data's axes, and is changed in place."""
    is_break, y = even["is_break"].values, observed.data.values
    calendar = calendars(observed.axis, "auto", y.shape[-2])[0]
    waves = harmonics(calendar.clock, [max(calendar.periods)] if seasonal else [])[:, :_WAVES]
    for *batch, site in np.argwhere((is_break & no_break).any(axis=-2)):
        at = (*batch, slice(None), site)
        ratio = "factor" in even and not np.isnan(even["factor"].values[at]).all()
        before = even["adjustment"].values[at].copy()
        shift = _without(np.log(even["factor"].values[at]) if ratio else before, is_break[at], no_break[at], waves)
        if ratio:
            even["factor"].values[at] = np.exp(shift)
        even["adjustment"].values[at] = after = y[at] * np.expm1(shift) if ratio else shift
        even["adjusted"].values[at] = y[at] + after
        even["adjustment_draw"].values[(..., *at)] += after - before
        even["break_size"].values[at][no_break[at]] = np.nan


def _without(shift: Any, is_break: Any, rejected: Any, waves: Any) -> Any:
    segment, shift = np.cumsum(is_break), shift.copy()
    usable = [(segment == k) & np.isfinite(shift) for k in range(segment[-1] + 1)]
    levels = [waves @ np.linalg.lstsq(waves[rows], shift[rows])[0] for rows in usable]
    for step in np.flatnonzero(is_break & rejected):
        shift[:step] -= (levels[segment[step] - 1] - levels[segment[step]])[:step]
    shift[np.flatnonzero(is_break & ~rejected).max(initial=0) :] = 0.0  # the latest level, exactly
    return shift
