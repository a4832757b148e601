"""Pick the observations out of a DataArray or Dataset, and put them on their time grid."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.schema.companions import MARKS
from xmarss.labels.schema.missing import array_with_nan
from xmarss.labels.schema.variables import CORE_DIMS, is_continuous, is_lazy, numeric
from xmarss.labels.time.continuous import later_times
from xmarss.labels.time.grid import TimeAxis, appended, time_axis
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing

EXTENTS = ("exposure", "trials", "censored")  # what comes with the values, as coordinates of theirs


class Observations(NamedTuple):
    data: xr.DataArray  # one row for each step of the model
    axis: TimeAxis
    given_times: pd.Index | None  # the labels of the rows as they came
    given_rows: int

    @property
    def quantity(self) -> str | None:
        """What the data are called."""
        name = self.data.attrs.get("long_name") or self.data.name
        return None if name is None else str(name)

    def extended(self, count: Any) -> "Observations":
        """With `count` more steps, or these continuous times, all missing. Rows on no grid lose their labels."""
        steps, axis, data = self.data.sizes["time"], self.axis, self.data
        if axis.continuous and axis.labels is not None:
            labels: Any = appended(axis.labels, later_times(axis.labels, count))
            count = len(labels) - steps
        else:
            labels = None if axis.labels is None or axis.grid is None else appended(axis.labels, axis.continued(count))
        longer = on_axis(data, TimeAxis(labels, np.r_[np.arange(steps), np.full(count, -1)], axis.grid), np.nan)
        return Observations(longer, axis._replace(labels=labels, rows=None), labels, steps + count)

    def unlabelled_rows(self) -> dict[Hashable, Any]:
        """Times without labels follow the data's rows as given, or else all the steps of the grid."""
        rows = self.axis.rows
        return {} if rows is None or (rows < 0).any() else {"time": rows}


def observations(source: xr.DataArray | xr.Dataset, variable: Hashable | None, steps: str) -> Observations:
    data = array_with_nan(pick(source, variable))
    numeric("The data", data.variable)
    if "time" not in data.dims:
        raise ValueError(
            f"The data have dimensions {data.dims}, but need one named 'time'. "
            f"Rename it, as in data.rename({next(iter(data.dims), 'year')}='time')."
        )
    for dim, size in data.sizes.items():
        if dim in CORE_DIMS[2:]:
            raise ValueError(f"The data have a dimension {dim!r}, a name that models use. Rename it.")
        if size == 0:
            raise ValueError(f"The data are empty: their dimension {dim!r} has length 0. Check the selection.")
    times = index_of(data, "time")
    axis = time_axis(times, steps)
    return Observations(on_axis(data, axis, np.nan), axis, times, data.sizes["time"])


def is_censored(data: xr.DataArray) -> bool:
    """Whether some value may be only a limit. A lazy coordinate is not read to tell."""
    if "censored" not in data.coords or (marks := data.coords.variables["censored"]).dtype.kind not in "fiub":
        return False
    return is_lazy(marks) or bool(np.nan_to_num(marks.values).any())


def steps_for(model: Any, steps: str) -> str:
    """A model that was fitted in continuous time says so itself, and no other can be run in it."""
    if is_continuous(model) and steps != "rows":
        return "continuous" if steps == "grid" else steps
    if is_continuous(model):
        raise ValueError("This model was fitted in continuous time. Leave out " + argument("steps", steps) + ".")
    if isinstance(steps, str) and steps == "continuous":
        raise ValueError(
            argument("steps", steps) + " goes only with a sum of components that is fitted with it: anything else "
            "counts whole steps. Put the data on a grid, or pass " + argument("steps", "rows") + "."
        )
    return steps


def index_of(labelled: xr.DataArray | xr.Dataset, dim: Hashable) -> pd.Index | None:
    """The labels along a dimension, if it has any."""
    coordinate = (labelled.variables if isinstance(labelled, xr.Dataset) else labelled.coords.variables).get(dim)
    return coordinate.to_index() if coordinate is not None and coordinate.dims == (dim,) else None


def on_axis(array: xr.DataArray, axis: TimeAxis, fill: object) -> xr.DataArray:
    """Reorder an array whose rows are those of the data, and fill in the inserted steps."""
    if axis.rows is None:
        return array
    times = array.coords.variables.get("time")
    numbered = array.assign_coords(time=np.arange(array.sizes["time"]))
    fills = dict.fromkeys(array.coords, np.nan) | dict.fromkeys(MARKS, False) | {array.name: fill}
    placed = numbered.reindex(time=axis.rows, fill_value=fills).drop_vars("time")
    if axis.labels is not None:
        placed = placed.assign_coords(time=axis.labels.rename("time"))
    if axis.labels is not None and times is not None:
        placed["time"].attrs, placed["time"].encoding = times.attrs, times.encoding
    return placed


def series_variables(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that could be observations: not bounds, grid mappings, text or states."""
    bounds = {place.get("bounds") for item in dataset.variables.values() for place in (item.attrs, item.encoding)}
    return [
        name
        for name, item in dataset.data_vars.items()
        if "time" in item.dims and item.dtype.kind in "fiu" and name not in bounds and "state" not in item.dims
    ]


def pick(source: xr.DataArray | xr.Dataset, variable: Hashable | None) -> xr.DataArray:
    if isinstance(source, xr.DataArray):
        if variable is not None and variable != source.name:
            raise ValueError(
                argument("variable", variable) + " picks from a Dataset, but this is a DataArray. Leave it out."
            )
        return source
    if variable is not None:
        if variable not in source.data_vars:
            raise ValueError(f"The Dataset has no variable {variable!r}. It has {listing(source.data_vars, 20)}.")
        return _with_extents(source, variable)
    candidates = series_variables(source) or list(source.data_vars)
    candidates = [name for name in candidates if name not in EXTENTS] or candidates
    if len(candidates) != 1:
        raise ValueError(
            f"The Dataset has {len(candidates)} variables that could be the series ({listing(candidates, 20)}). "
            + "Pick one with "
            + argument("variable")
            + ", or model them jointly with data.to_dataarray('site')."
        )
    return _with_extents(source, candidates[0])


def _with_extents(source: xr.Dataset, variable: Hashable) -> xr.DataArray:
    """A Dataset's exposure, trials and censoring go with its values, whether or not they are marked as coordinates."""
    numbers = [name for name in EXTENTS if name in source.data_vars and source[name].dtype.kind in "fiub"]
    return source.set_coords([] if variable in EXTENTS else numbers)[variable]


def marks_of(data: xr.DataArray, name: str) -> xr.Variable:
    """The coordinate `censored` as sides, or `suspect` as booleans, over time and site. Without it, none is marked."""
    sizes, dtype = {dim: data.sizes.get(dim, 1) for dim in ("time", "site")}, bool if name == "suspect" else np.int8
    marks = data.coords.variables.get(name, xr.Variable((), 0)).to_base_variable()
    if name == "censored" and marks.dtype == bool:
        raise ValueError(
            "censored must tell the side: -1 for a value below its limit, 1 for one above, and else 0. "
            "For values below a detection limit, use -censored.astype(int)."
        )
    marks = numeric(name, marks).fillna(0).astype(dtype)
    return marks.set_dims({**marks.sizes, **sizes}).transpose(..., "time", "site")
