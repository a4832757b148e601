"""The time axis: find the grid that the times lie on, and continue it."""

import calendar
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.time.continuous import check_order, subtractable
from xmarss.labels.time.summer import CLOCKS_WENT_BACK, zone_that_repeats
from xmarss.labels.wording.advice import Message, Remedy, argument, remedy
from xmarss.labels.wording.messages import check_choice, show, warn

MAX_FILLED_STEPS = 10_000_000
_DAY = 86_400
_ROUGH = 1e-3  # of a step: times that were stored as floats are not exact
_ROUND_STEPS = {"1s": 1, "1min": 60, "5min": 300, "15min": 900, "1h": 3600, "6h": 21_600, "1D": _DAY, "7D": 7 * _DAY}
_ROUND_STEPS |= {
    "10min": 600,
    "30min": 1800,
    "2h": 7200,
    "3h": 10_800,
    "12h": 43_200,
    "MS": 30 * _DAY,
    "YS": 365 * _DAY,
}
_BY_ROWS = argument("steps", "rows") + " to take each row as one step"


@dataclass(frozen=True)
class Grid:
    """Evenly spaced times from `first` on. With `months`, the step counts calendar months."""

    first: Any
    step: Any
    months: bool = False
    month_end: bool = False

    def labels(self, positions: NDArray[np.int64]) -> list[Any] | NDArray[Any]:
        if self.months:
            return [_add_months(self.first, int(k) * self.step, self.month_end) for k in positions]
        if isinstance(self.step, timedelta | pd.DateOffset):
            return [self.first + int(k) * self.step for k in positions]
        return self.first + positions * self.step


class TimeAxis(NamedTuple):
    labels: pd.Index | None  # of the model's steps
    rows: NDArray[np.int64] | None  # the data's row at each step, -1 if inserted; None if they are the steps
    grid: Grid | None
    continuous: bool = False  # the intervals between the labels count

    def continued(self, count: int) -> pd.Index:
        """The labels of the steps after the last."""
        assert self.labels is not None
        assert self.grid is not None
        return _like(self.labels, self.grid.labels(len(self.labels) + np.arange(count)))


def time_axis(index: pd.Index | None, steps: str) -> TimeAxis:
    """Sort the times, and insert those that their grid lacks."""
    check_choice("steps", steps, ("grid", "rows", "continuous"))
    if steps == "continuous":
        if index is None:
            raise ValueError(argument("steps", steps) + " needs times, but 'time' has no labels. Assign a coordinate.")
        check_times(index)
        check_order(index)
        return TimeAxis(index, None, None, continuous=True)
    if index is None or steps == "rows":
        return TimeAxis(index, None, None)
    check_times(index)
    order = None if index.is_monotonic_increasing else index.argsort()
    times = index if order is None else index[order]
    if not times.is_unique:
        repeated = times[times.duplicated()]
        advice: str = _ways_out(times.unique())
        if zone := zone_that_repeats(repeated, times):
            local = f"data.indexes['time'].tz_localize({zone!r}, ambiguous='infer')"
            advice = f"{CLOCKS_WENT_BACK} Give them their zone, as in data.assign_coords(time={local})."
        raise ValueError(f"time has duplicates, the first being {show(repeated[0])}. " + advice)
    if len(times) < 2:
        return TimeAxis(times, None, None)
    instants = subtractable(times)
    grid, positions = _monthly_grid(instants) or _even_grid(instants)
    total = int(positions[-1]) + 1
    if total == len(times):
        return TimeAxis(times, order, grid)
    if total > MAX_FILLED_STEPS or total > max(1000 * len(times), 100_000):
        raise ValueError(
            f"Filling the gaps in time would turn {len(times):,} rows into {total:,} steps. Check the times "
            f"around {show(times[np.diff(positions).argmax()])}, where the longest gap starts. " + _ways_out(times)
        )
    rows = np.full(total, -1)
    rows[positions] = np.arange(len(times)) if order is None else order
    absent = np.flatnonzero(rows < 0)
    labels = appended(times, _like(times, grid.labels(absent)))[np.argsort(np.concatenate([positions, absent]))]
    warn(
        f"Inserted {len(absent)} absent time step{'s' * (len(absent) > 1)} as missing, the first at "
        f"{show(labels[absent[0]])}. Pass " + _BY_ROWS + " instead."
    )
    return TimeAxis(labels, rows, grid)


def _ways_out(times: pd.Index) -> Message:
    """Suggest a round step near the usual gap."""
    times = subtractable(times)
    gaps = (times[1:] - times[:-1]).sort_values()
    step: Any = 1 if times.dtype.kind in "iuf" else "1D"
    if len(gaps):
        usual: Any = max(gaps[len(gaps) // 2], (times[-1] - times[0]) / len(gaps) / 2)
        if times.dtype.kind in "iuf":
            step = float(f"{usual:.1g}")
            step = int(step) if step.is_integer() else step
        else:
            step = min(_ROUND_STEPS, key=lambda name: abs(np.log(_ROUND_STEPS[name] / usual.total_seconds())))
    as_they_are = " With a sum of components, " + argument("steps", "continuous") + " takes uneven times as they are."
    return (
        "Average the data onto a grid with "
        + remedy(Remedy.RESAMPLE, step)
        + ", or pass "
        + _BY_ROWS
        + "."
        + as_they_are
    )


def check_times(index: pd.Index) -> None:
    if not (isinstance(index, xr.CFTimeIndex) or index.dtype.kind in "iufmM"):
        raise ValueError(
            f"time holds labels such as {show(index[0])}, but must hold numbers, datetime64 or cftime. "
            "Convert them, as with pandas.to_datetime, or pass " + _BY_ROWS + "."
        )
    bad = ~np.isfinite(index.values) if index.dtype.kind == "f" else index.isna()
    if bad.any():
        raise ValueError(f"time is {index[bad.argmax()]} in row {bad.argmax()}. Drop that row or give it a time.")


def appended(times: pd.Index, more: pd.Index) -> pd.Index:
    """pandas would make plain objects of dates in another calendar, and before version 3 of those in two units."""
    if isinstance(times, pd.DatetimeIndex) and isinstance(more, pd.DatetimeIndex):
        unit = max(times.unit, more.unit, key=("s", "ms", "us", "ns").index)
        return times.as_unit(unit).append(more.as_unit(unit))
    return xr.CFTimeIndex(times.append(more)) if isinstance(times, xr.CFTimeIndex) else times.append(more)


def _like(index: pd.Index, labels: Any) -> pd.Index:
    if isinstance(index, xr.CFTimeIndex):
        return xr.CFTimeIndex(labels)
    return pd.Index(labels, dtype=np.int64 if index.dtype.kind in "iu" else index.dtype)


def _even_grid(times: pd.Index) -> tuple[Grid, NDArray[np.int64]]:
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None:
        wall = times.tz_localize(None)
        daily = (wall - wall.normalize()).nunique() == 1  # days are even steps across summer time too
        grid, positions = _even_grid(wall if daily else times.tz_convert(None))
        step = pd.Timedelta(grid.step)
        return Grid(times[0], pd.DateOffset(days=step.days) if daily else step), positions
    if isinstance(times, xr.CFTimeIndex):
        offsets = (times.values - times[0]).astype("timedelta64[us]")
    elif times.dtype.kind in "mM":
        offsets = times.values - times.values[0]
    else:
        values = times.values.astype(np.float64 if times.dtype.kind == "f" else np.int64)
        step, positions = _find_step(times, values - values[0], 1)
        return Grid(values[0], step), positions
    day = np.timedelta64(1, "D").astype(offsets.dtype).astype(np.int64)
    step, positions = _find_step(times, offsets.astype(np.int64), day)
    step = np.array(step).astype(offsets.dtype)[()]
    if isinstance(times, xr.CFTimeIndex):
        return Grid(times[0], step.item()), positions
    return Grid(times.values[0], step), positions


def _find_step(times: pd.Index, offsets: NDArray[Any], *natural: Any) -> tuple[Any, NDArray[np.int64]]:
    """The step is the shortest gap. One that is rare, and no natural unit, betrays a stray time."""
    gaps = np.diff(offsets)
    shortest = gaps.min()
    if shortest == gaps.max():
        return shortest, np.arange(len(times))
    # Decimal years stamp months and days up to a tenth of a step unevenly, and round them too.
    is_float = offsets.dtype.kind == "f"
    single = gaps <= shortest * (1.12 if is_float and _are_decimal_years(times, shortest) else 1 + 2 * _ROUGH)
    step = gaps[single].mean() if is_float else np.sort(gaps[single])[single.sum() // 2]
    if single.mean() < 0.2 and shortest not in natural:
        step = np.sort(gaps)[len(gaps) // 2]
    multiples = np.rint(gaps / step)
    slack = 0.12 if is_float and _are_decimal_years(times, step) else 2 * _ROUGH
    off = (np.abs(gaps - multiples * step) > slack * step) | (multiples == 0)
    if off.any():
        first = off.argmax()
        raise ValueError(
            f"time is on no even grid: {show(times[first + 1])} follows {show(times[first])} by "
            f"{gaps[first] / step:.4g} steps, where a whole number is needed. " + _ways_out(times)
        )
    positions = np.concatenate([[0], np.cumsum(multiples)]).astype(np.int64)
    return offsets[-1] / positions[-1] if is_float else step, positions


def _are_decimal_years(times: pd.Index, step: float) -> bool:
    return bool(times[0] > 1000 and times[-1] < 3000 and (0.075 < step < 0.092 or 0.0025 < step < 0.003))


def _monthly_grid(times: Any) -> tuple[Grid, NDArray[np.int64]] | None:
    """The grid of calendar months, if each time has the same place in its month, near enough."""
    if not isinstance(times, xr.CFTimeIndex | pd.DatetimeIndex) or (times[1] - times[0]).total_seconds() < 27 * _DAY:
        return None
    months = 12 * np.asarray(times.year, dtype=np.int64) + np.asarray(times.month)
    day, to_end = np.asarray(times.day), np.asarray(times.days_in_month) - np.asarray(times.day)
    if np.diff(months).min() == 0 or (np.ptp(day) > 3 and np.ptp(to_end) > 1):
        return None
    step, positions = _find_step(times, months - months[0], 1, 12)
    return Grid(times[0], int(step), months=True, month_end=not to_end.any()), positions


def _add_months(time: Any, months: int, month_end: bool) -> Any:
    year, month = divmod(12 * time.year + time.month - 1 + months, 12)
    start = time.replace(year=year, month=month + 1, day=1)
    length = calendar.monthrange(year, month + 1)[1] if isinstance(time, pd.Timestamp) else start.daysinmonth
    return start.replace(day=length if month_end else min(time.day, length))
