"""Put irregular times on a grid, by combining the values that fall in each step."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import numeric
from xmarss.labels.time.continuous import subtractable
from xmarss.labels.time.grid import MAX_FILLED_STEPS, check_times
from xmarss.labels.wording.messages import check_choice

WAYS = ("mean", "sum", "min", "max", "first", "last")


def bins(times: pd.Index, step: Any) -> tuple[pd.Index, NDArray[np.intp]]:
    """The start of every step from the first time to the last, and the step that each time is in."""
    check_times(times)
    try:
        if times.dtype.kind in "iuf":
            width = float(step)
            places = np.floor(times.to_numpy() / width + 1e-9).astype(np.int64)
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


def combine(values: NDArray[Any], places: NDArray[np.intp], size: int, how: str) -> NDArray[np.float64]:
    """Reduce the last axis into `size` places. A place without a value is NaN."""
    rows = pd.DataFrame(values.reshape(-1, values.shape[-1]).T, dtype=np.float64).groupby(places)
    reduced = rows.sum(min_count=1) if how == "sum" else rows.agg(how)
    out = np.full((reduced.shape[1], size), np.nan)
    out[:, reduced.index] = reduced.to_numpy().T
    return out.reshape(*values.shape[:-1], size)


def regroup(data: xr.DataArray, labels: pd.Index, places: NDArray[np.intp], how: str) -> xr.DataArray:
    """Combine the rows of the data into the times `labels`."""
    inputs = {"y": Input(numeric("The data", data.variable), ("time",))}
    run = functools.partial(_run, places, len(labels), how)
    y = bridge.apply(run, inputs, {"y": Output(("regrouped",))}, {**data.sizes, "regrouped": len(labels)})["y"]
    rest = data.isel(time=0, drop=True)
    result = xr.DataArray(y.data, rest.coords, [*y.dims[:-1], "time"], data.name, data.attrs)
    result.coords["time"] = (
        "time",
        labels,
        {key: value for key, value in data["time"].attrs.items() if key != "bounds"},
    )
    return result.transpose(*data.dims)


def _run(places: NDArray[np.intp], size: int, how: str, inputs: Arrays) -> Arrays:
    return {"y": combine(inputs["y"], places, size, how)}


def resample(data: xr.DataArray, step: Any, how: str) -> xr.DataArray:
    check_choice("how", how, WAYS)
    if "time" not in data.indexes:
        raise ValueError(f"Resampling needs labels along a dimension 'time', but the data have {data.dims}.")
    data = data if data.indexes["time"].is_monotonic_increasing else data.sortby("time")
    return regroup(data, *bins(data.indexes["time"], step), how)
