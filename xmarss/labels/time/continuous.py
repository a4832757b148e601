"""Times that lie on no grid, and the unit in which their intervals are counted."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.wording.messages import show

OWN_UNIT = "1"  # that of times which are numbers
SECONDS = {"day": 86_400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0}


def check_order(times: pd.Index, owner: str = "time") -> None:
    """Times out of order are more often misread dates than unsorted rows, and no grid would betray that."""
    if times.is_monotonic_increasing and times.is_unique:
        return
    row = int(np.argmax(times[1:] <= times[:-1])) + 1
    if times[row] == times[row - 1]:
        raise ValueError(f"{owner} has {show(times[row])} twice. Combine such rows, as with .groupby('time').mean().")
    raise ValueError(
        f"{owner} is out of order: {show(times[row])} follows {show(times[row - 1])}, in row {row}. "
        "Check how the dates were read, or sort them with .sortby('time')."
    )


def subtractable(times: Any) -> Any:
    """A difference in nanoseconds holds only 292 years, so a longer record is taken in microseconds."""
    if isinstance(times, pd.DatetimeIndex) and times.unit == "ns" and times.max().year - times.min().year >= 292:
        return times.as_unit("us")
    return times


def _intervals(times: Any) -> Any:
    times = subtractable(times)
    return times[1:] - times[:-1]


def unit_for(times: Any, keep_days: bool) -> str:
    """A day, unless the usual interval is under an hour. What is kept for a whole day could then underflow."""
    if times.dtype.kind in "iuf":
        return OWN_UNIT
    usual = np.median(gaps(times, "second")) if len(times) > 1 and not keep_days else np.inf
    return next((unit for unit, seconds in SECONDS.items() if 24 * usual >= seconds), "second")


def gaps(times: pd.Index, unit: str) -> NDArray[np.float64]:
    if (times.dtype.kind in "iuf") != (unit == OWN_UNIT):
        fitted = "numbers" if unit == OWN_UNIT else "dates"
        raise ValueError(f"The model was fitted on times that are {fitted}, but these are such as {show(times[0])}.")
    if unit == OWN_UNIT:
        return np.diff(times.to_numpy()).astype(np.float64)
    return pd.TimedeltaIndex(_intervals(times)).to_numpy() / np.timedelta64(int(SECONDS[unit]), "s")


def later_times(times: Any, horizon: Any) -> pd.Index:
    """The times to forecast: those given, or a number of usual intervals."""
    if isinstance(horizon, int | np.integer):
        steps = _intervals(times).sort_values()
        if not len(steps):
            raise ValueError("A single time has no interval to go on by. Give the times to forecast.")
        return _like(times, [times[-1] + k * steps[len(steps) // 2] for k in range(1, horizon + 1)])
    try:
        later = _like(times, np.atleast_1d(horizon.values if isinstance(horizon, xr.DataArray) else horizon))
    except (TypeError, ValueError):
        later = None
    if later is None or not len(later) or later.isna().any() or (later.dtype.kind == "f" and np.isinf(later).any()):
        raise ValueError(
            f"horizon must be a number of steps, or times like those of the data, such as {show(times[-1])}."
        )
    check_order(later, "horizon")
    if later[0] <= times[-1]:
        raise ValueError(
            f"The time {show(later[0])} to forecast is not after the data, which end at {show(times[-1])}. For times "
            "among them, add those as missing values, with .reindex(time=...), and smooth."
        )
    return later


def _like(times: Any, labels: Any) -> Any:
    if isinstance(times, xr.CFTimeIndex):
        dates = (xr.date_range(label, periods=1, calendar=times.calendar, use_cftime=True)[0] for label in labels)
        return xr.CFTimeIndex(list(dates))
    if (np.asarray(labels).dtype.kind in "iuf") != (times.dtype.kind in "iuf"):
        raise TypeError
    if isinstance(times, pd.DatetimeIndex):
        dates = pd.DatetimeIndex(labels)
        with contextlib.suppress(ValueError):  # they are beyond the range of the data's unit
            dates = alike if ((alike := dates.as_unit(times.unit)) == dates).all() else dates
        return dates.tz_localize(times.tz) if dates.tz is None else dates.tz_convert(times.tz)
    return pd.TimedeltaIndex(labels) if times.dtype.kind == "m" else pd.Index(labels)
