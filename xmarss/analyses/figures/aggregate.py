"""The value of each period, from the complete data."""

import datetime
import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.figures.estimate import Given, Question, estimate
from xmarss.core.predictive.scales import mean_direction
from xmarss.labels.outputs.resampling import bins
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.companions import PERIOD
from xmarss.labels.time.grid import TimeAxis
from xmarss.labels.wording.messages import check_choice, listing, warn
from xmarss.models.networks.quantities import circle_of

_REDUCTIONS = {"mean": np.add, "sum": np.add, "min": np.minimum, "max": np.maximum}
_CELL_METHODS = {"min": "minimum", "max": "maximum"}


def aggregate(given: Given, step: Any, how: str, draws: int, alpha: float, seed: int) -> xr.Dataset:
    check_choice("how", how, tuple(_REDUCTIONS))
    data, axis = given.observed.data, given.observed.axis
    if axis.labels is None or not axis.labels.is_monotonic_increasing:
        raise ValueError("Periods need labels along 'time', in their order. Assign a coordinate, and sort by it.")
    if (circle := circle_of(data, given.model)) and how != "mean":
        raise ValueError(f"Directions have a mean, but no {how}.")
    shift = _to_middle(data)
    labels, places = bins(axis.labels if shift is None else axis.labels + shift, step)
    if axis.grid is not None and len(labels) > len(places):
        raise ValueError(f"The step {step!r} is shorter than that of the data. Give a longer one.")
    reduce = functools.partial(_by_period, labels, places)
    result = estimate(given, Question(functools.partial(reduce, how, circle), draws, alpha, seed, True, circle))
    bounds = _bounds(labels, step)
    counts, outside = np.bincount(places, minlength=len(labels)), _steps_outside(axis, bounds, shift)
    inside = xr.Variable(
        "time",
        counts / np.maximum(counts + outside, 1),
        {"long_name": "share of the period that lies within the record", "units": "1"},
    )
    share = reduce("mean", 0.0, data.notnull()).variable * inside
    share.attrs = {"long_name": "share of the period's values that were observed", "units": "1"}
    if outside.any():
        warn(
            f"The record covers only a part of the periods {listing(labels[outside > 0])}, and their figures are those "
            "of that part. `recorded_share` tells how much. To estimate the rest, extend the data with .reindex."
        )
    method = f"{data.attrs.get('cell_methods', '')} time: {_CELL_METHODS.get(how, how)}".strip()
    name = f"{_CELL_METHODS.get(how, how)} of {given.observed.quantity or 'the values'} over the period"
    result["estimate"].attrs |= {"cell_methods": method, "long_name": name}
    result = result.assign(observed_share=share, recorded_share=inside).assign_coords(
        time_bounds=(("time", "bounds"), np.column_stack(bounds))
    )
    result["time"].attrs["bounds"] = "time_bounds"
    return result.assign_attrs(title="Values of periods", step=str(step), quantity=name)


def _to_middle(data: xr.DataArray) -> Any:
    """From a value's time to the middle of its own period, if the data have bounds: a day may be stamped at its end."""
    if not set(PERIOD) <= set(data.coords) or data.indexes["time"].dtype.kind not in "MO":
        return None
    seconds = float(sum(data[name].median() for name in PERIOD)) / 2
    return datetime.timedelta(seconds=seconds) if np.isfinite(seconds) else None


def _by_period(labels: pd.Index, places: Any, how: str, circle: float, data: xr.DataArray) -> xr.DataArray:
    """A period in which a value is missing has none."""
    run, sizes = functools.partial(_reduce, places, len(labels), how, circle), {**data.sizes, "period": len(labels)}
    found = bridge.apply(
        run, {"y": Input(data.variable.to_base_variable(), ("time",))}, {"y": Output(("period",))}, sizes
    )["y"]
    coords = {name: item for name, item in data.coords.items() if "time" not in item.dims}
    kept = {key: value for key, value in data.attrs.items() if key in ("units", "units_metadata", "standard_name")}
    time = ("time", labels, {key: value for key, value in data["time"].attrs.items() if key != "bounds"})
    return xr.DataArray(found.data, {**coords, "time": time}, [*found.dims[:-1], "time"], attrs=kept).transpose(
        *data.dims
    )


def _reduce(places: Any, size: int, how: str, circle: float, arrays: Arrays) -> Arrays:
    y = arrays["y"].astype(np.float64, copy=False)
    filled, starts, counts = np.unique(places, return_index=True, return_counts=True)
    out = np.full((*y.shape[:-1], size), np.nan)
    if circle:
        means = [
            mean_direction(part, circle, axis=-1) + 0 * part.sum(axis=-1) for part in np.split(y, starts[1:], axis=-1)
        ]
        out[..., filled] = np.stack(means, axis=-1) % circle
    else:
        out[..., filled] = _REDUCTIONS[how].reduceat(y, starts, axis=-1) / (counts if how == "mean" else 1)
    return {"y": out}


def _bounds(labels: Any, step: Any) -> tuple[Any, Any]:
    """The start of each period, and that of the next. One named for its end, as with "ME", takes in that day."""
    if labels.dtype.kind in "iuf":
        return labels, labels + float(step)
    by_end = pd.tseries.frequencies.to_offset(step).rule_code.partition("-")[0] in ("ME", "QE", "YE", "W")
    ends = labels.shift(-1 if by_end else 1, freq=step)
    return (ends.shift(1, freq="D"), labels.shift(1, freq="D")) if by_end else (labels, ends)


def _steps_outside(axis: TimeAxis, bounds: tuple[Any, Any], shift: Any) -> Any:
    """How many steps of each period lie before the record or after it."""
    out = np.zeros(len(bounds[0]), dtype=int)
    if axis.grid is None or axis.labels is None:
        return out
    count, margin = len(axis.labels), 1e-6 * axis.grid.step if axis.labels.dtype.kind == "f" else shift
    for end, first, way in ((0, -1, -1), (-1, count, 1)):
        reach, inside = 1, np.ones(1, dtype=bool)
        while inside.all():
            reach *= 4
            times = type(axis.labels)(axis.grid.labels(first + way * np.arange(reach)))
            times = times if margin is None else times + margin
            inside = np.asarray((times >= bounds[0][end]) & (times < bounds[1][end]))
        out[end] += inside.sum()
    return out
