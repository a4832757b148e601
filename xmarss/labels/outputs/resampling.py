"""Put irregular times on a grid, by combining the values that fall in each step."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.companions import EXTENTS, companions_of, period_bounds, with_companions
from xmarss.labels.schema.variables import numeric
from xmarss.labels.time.continuous import subtractable
from xmarss.labels.time.grid import MAX_FILLED_STEPS, check_times
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, show

WAYS = ("mean", "sum", "min", "max", "first", "last")
_DAY = 86_400
_FAR = 1e200  # stands for infinity, whose sums are not always infinite


def bins(times: pd.Index, step: Any) -> tuple[pd.Index, NDArray[np.intp]]:
    """The start of every step from the first time to the last, and the step that each time is in."""
    check_times(times)
    try:
        if times.dtype.kind in "iuf":
            width = float(step)
            steps = times.to_numpy() / width
            places = np.floor(steps + 1e-9 + _early(steps, is_short=False)).astype(np.int64)
            if not 0 < width < np.inf or np.ptp(places) > MAX_FILLED_STEPS:
                raise ValueError("it must be positive, and not absurdly small")
            starts = np.arange(places.min(), places.max() + 1) * (int(width) if width.is_integer() else width)
            return pd.Index(starts), places - places.min()
        offset, times = pd.tseries.frequencies.to_offset(step), subtractable(times)
        if (
            isinstance(offset, pd.offsets.Tick)
            and (times.max() - times.min()).total_seconds() > MAX_FILLED_STEPS * offset.nanos / 1e9
        ):
            raise ValueError(f"it makes more than {MAX_FILLED_STEPS:,} steps")
        times = _on_time(times, offset)
        order = times.argsort()
        counts = xr.DataArray(np.ones(len(times)), {"time": times[order].rename("time")}).resample(time=step).count()
    except (TypeError, ValueError) as error:
        example = "1" if times.dtype.kind in "iuf" else "'1h', '1D' or 'MS'"
        raise ValueError(
            f"Cannot resample to the step {step!r}: {str(error).splitlines()[0]}. Give one such as {example}."
        ) from None
    places = np.empty(len(times), dtype=np.intp)
    places[order] = np.repeat(np.arange(len(counts)), counts.fillna(0).values.astype(int))
    return counts.indexes["time"], places


def _on_time(times: Any, offset: Any) -> pd.Index:
    """Move the times that are a little early to the start of their step, if the steps divide a day."""
    is_fixed = isinstance(offset, pd.offsets.Tick | pd.offsets.Day) and isinstance(
        times, pd.DatetimeIndex | xr.CFTimeIndex
    )
    if not is_fixed or not offset.nanos > 0 or _DAY * 10**9 % offset.nanos:
        return times
    width = offset.nanos / 1e9
    clock = 3600.0 * np.asarray(times.hour) + 60.0 * np.asarray(times.minute) + times.second + times.microsecond / 1e6
    days = np.rint((np.asarray((times - times.min()).total_seconds()) - clock + clock[times.argmin()]) / _DAY)
    early = _early(np.asarray(days * _DAY + clock) / width, is_short=width < _DAY)
    return (
        times + pd.to_timedelta(np.where(early > 0, np.ceil((early + 0.01) * width * 1e3), 0), "ms")
        if early.any()
        else times
    )


def _early(steps: NDArray[Any], is_short: bool) -> NDArray[Any]:
    """How far each time falls short of the start of a step that it was meant for, as 11:59 does of noon. Else 0.

    Times were meant for the starts if nine in ten are near one, on both sides of it. Near is a tenth of a step, which
    eight uneven times come within by chance once in 400,000. Within a day, where each time has a step of its own, it is
    three tenths: float32 holds days since 1900 only to five minutes.
    """
    distinct = np.unique(steps)
    is_alone = len(np.unique(np.rint(distinct))) == len(distinct) >= 24
    near, off = 0.3 if is_short and is_alone else 0.1, distinct - np.rint(distinct)
    is_meant = len(distinct) >= 8 and (np.abs(off) <= near).mean() >= 0.9 and ((off > -1e-9) & (off <= near)).any()
    short = np.rint(steps) - steps
    return np.where(is_meant & (short > 1e-9) & (short <= near), short, 0.0)


def combine(places: NDArray[np.intp], times: pd.Index, how: str, arrays: Arrays) -> Arrays:
    """Reduce the last axis of the values "y" and their companions into places, of which `times` labels each."""
    y, size = arrays["y"], len(times)
    out = {"y": _reduce(y, places, size, how)}
    # The least or the largest value brings its own companions.
    counts, way = (y == out["y"][..., places], "first") if how in ("min", "max") else (~np.isnan(y), how)
    for name in [name for name in arrays if name not in ("y", "censored")]:
        own = np.broadcast_to(arrays[name], y.shape)
        out[name] = _reduce(np.where(counts, own, np.nan), places, size, way)
        if name in EXTENTS:
            is_unknown = _reduce(np.where(counts, np.isnan(own), np.nan), places, size, way) > 0
            out[name] = np.where(np.isnan(out["y"]), _reduce(own, places, size, way), out[name])
            out[name][is_unknown] = np.nan
    if "censored" in arrays:
        lowest, highest = (
            _reduce(np.where((arrays["censored"] == side) & ~np.isnan(y), side * _FAR, y), places, size, how)
            for side in (-1, 1)
        )
        below, above = lowest < out["y"], highest > out["y"]
        if (below & above).any():
            raise ValueError(
                f"At {show(times[np.argwhere(below & above)[0, -1]])}, values below one limit and above another "
                "cannot be combined. Keep one, as with " + argument("duplicates", "last") + "."
            )
        out["censored"] = above.astype(np.float64) - below
    return out


def _reduce(values: NDArray[Any], places: NDArray[np.intp], size: int, how: str) -> NDArray[np.float64]:
    """A place without a value is NaN."""
    rows = pd.DataFrame(values.reshape(-1, values.shape[-1]).T, dtype=np.float64).groupby(places)
    reduced = rows.sum(min_count=1) if how == "sum" else rows.agg(how)
    out = np.full((reduced.shape[1], size), np.nan)
    out[:, reduced.index] = reduced.to_numpy().T
    return out.reshape(*values.shape[:-1], size)


def regroup(data: xr.DataArray, labels: pd.Index, places: NDArray[np.intp], how: str) -> xr.DataArray:
    """Combine the rows of the data into the times `labels`."""
    variables = {"y": numeric("The data", data.variable)} | companions_of(data)
    if "censored" in data.coords and data["censored"].dtype == bool:
        raise ValueError("censored must be -1 for a value below its limit, 1 for one above, and else 0. Recode it.")
    out = bridge.apply(
        functools.partial(combine, places, labels, how),
        {name: Input(item, ("time",)) for name, item in variables.items()},
        dict.fromkeys(variables, Output(("regrouped",))),
        {**data.sizes, "regrouped": len(labels)},
    )
    y = out.pop("y")
    rest = data.drop_vars([name for name, item in data.coords.items() if "time" in item.dims]).coords
    result = xr.DataArray(y.data, rest, [*y.dims[:-1], "time"], data.name, data.attrs)
    result = with_companions(result, {name: item.data for name, item in out.items()})
    result.coords["time"] = (
        "time",
        labels,
        {key: value for key, value in data["time"].attrs.items() if key != "bounds"},
    )
    return result.transpose(*data.dims)


def resample(data: xr.DataArray, step: Any, how: str, circle: float = 0.0) -> xr.DataArray:
    check_choice("how", how, WAYS)
    if "time" not in data.indexes:
        raise ValueError(f"Resampling needs labels along a dimension 'time', but the data have {data.dims}.")
    data = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
    steps = bins(middles(data), step)
    if not circle or how != "mean":
        return regroup(data, *steps, how)
    angles = data.data * (2 * np.pi / circle)
    east, north = (regroup(data.copy(data=part(angles)), *steps, how) for part in (np.sin, np.cos))
    return east.copy(data=np.round(np.arctan2(east.data, north.data) / (2 * np.pi), 14) % 1 * circle)


def middles(data: xr.DataArray) -> pd.Index:
    """The middle of each value's period, or else its time. A month's mean may be stamped with the start of the next."""
    times, bounds = data.indexes["time"], period_bounds(data)
    return times if bounds is None else type(times)(bounds[:, 0] + (bounds[:, 1] - bounds[:, 0]) / 2)
