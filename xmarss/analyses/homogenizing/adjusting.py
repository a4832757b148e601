"""Adjust each record of a network for its breaks, and list them."""

import functools
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.homogenizing.histories import known_changes
from xmarss.core.homogenizing import adjustment
from xmarss.core.model.system import Status
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.inputs.positions import positions_of
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.time.cycles import Clock, periods_in_steps
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.networks import layout
from xmarss.models.problem import without_sites

_FIELDS = {
    "adjusted": Field(SITES, "observation plus its adjustment", "y"),
    "adjustment": Field(SITES, "amount added to bring the value to the level of the site's latest segment", "y"),
    "adjustment_se": Field(SITES, "standard error of the adjustment, given the dates of the breaks", "y"),
    "is_break": Field(SITES, "whether this is the first time at a new level", None, np.bool_),
    "break_size": Field(SITES, "level from the break on, less that before it", "y"),
    "break_se": Field(SITES, "standard error of the size of the break", "y"),
    "status": STATUS._replace(dims=("site",)),
}
_BYTES_A_VALUE = 600


def homogenize(observed: Observations, known: Any, periods: Any) -> xr.Dataset:
    data, frame = layout.with_sites(observed.data), Frame()
    frame.match("the data", data, data.dims)
    frame.keep_coords(data, {}, data.dims)
    if "site" in frame.indexes:
        check_unique(frame.indexes["site"], "site", "the data")
    _check_finite(data, frame)
    steps, n = data.sizes["time"], data.sizes["site"]
    # Sites are taken in the order of their labels, so that their order in the data changes nothing.
    order = np.argsort(layout.site_keys(frame.indexes.get("site"), n), kind="stable")
    inputs = {"y": data.variable.to_base_variable(), "known": known_changes(known, data)}
    run = functools.partial(
        _run,
        Clock.of(observed.axis).read(observed.axis.labels, steps),
        periods_in_steps(periods, observed.axis, steps),
        positions_of(data.isel(site=order)),
    )
    variables = Singly(run, "Homogenizing", working_bytes=_BYTES_A_VALUE * steps * n, most_series=1).apply(
        {name: Input(select(item, {"site": order}), SITES) for name, item in inputs.items()}, _FIELDS, frame.sizes
    )
    variables = {name: select(item, {"site": np.argsort(order)}) for name, item in variables.items()}
    if not is_lazy(variables["status"]):
        _warn_of_lone_sites(variables["status"], observed.data)
    if "site" not in observed.data.dims:
        variables = {name: without_sites(item) for name, item in variables.items()}
    units = {"y": data.attrs.get("units") or None}
    result = results.build(variables, _FIELDS | {"status": STATUS}, frame, units, {"title": "Homogenized records"})
    result["adjusted"].attrs |= {key: data.attrs[key] for key in ("standard_name",) if key in data.attrs}
    if "site" in observed.data.coords and "site" not in observed.data.dims:
        result = result.assign_coords(site=observed.data["site"].variable)
    return result


def _run(clock: Any, periods: Sequence[float], positions: Any, inputs: Arrays) -> Arrays:
    y = np.ascontiguousarray(inputs["y"].T, dtype=np.float64)
    found = adjustment.homogenize(y, clock, periods, inputs["known"].T, positions)
    return {name: values.T for name, values in (found | {"adjusted": y + found["adjustment"]}).items()}


def _check_finite(data: xr.DataArray, frame: Frame) -> None:
    """In a batch, or in chunks, such a site gets a `status` instead."""
    if data.ndim == 2 and not is_lazy(data.variable) and (marks := np.isinf(data.values)).any():
        place = frame.locate(data.dims, np.unravel_index(marks.argmax(), marks.shape))
        raise ValueError(f"The data are infinite{place}. " + remedy(Remedy.MASK_INFINITE))


def _warn_of_lone_sites(status: xr.Variable, data: xr.DataArray) -> None:
    lone = (status == Status.TOO_FEW_NEIGHBOURS).any([dim for dim in status.dims if dim != "site"]).values
    need = "A break shows only beside two other sites that vary with the record and are no copies of it."
    if lone.any() and "site" in data.dims:
        warn(f"Nothing was adjusted at {listing(data.get_index('site')[lone])}. {need} See `status`.")
    elif lone.any():
        warn(f"Nothing was adjusted: the data have no dimension 'site', only {data.dims}. {need}")


def is_result(result: xr.Dataset) -> bool:
    return {"adjusted", "is_break", "break_size", "break_se"} <= set(result.variables)


def events(result: xr.Dataset) -> pd.DataFrame:
    """A row for each break. Its level lasts until the next, or to the record's last value."""
    if "time" not in result["is_break"].dims:
        raise ValueError("events() needs the dimension 'time'. Select with a list or a slice, to keep it.")
    parts = xr.Dataset({name: result[name].variable for name in ("is_break", "break_size", "break_se")})
    parts = parts.assign(seen=result["adjusted"].variable.notnull()).transpose(..., "time").compute()
    dims, marks = parts["is_break"].dims, parts["is_break"].values.astype(bool)
    places = np.nonzero(marks)
    ends = [_end(marks[place[:-1]], parts["seen"].values[place[:-1]], place[-1]) for place in zip(*places, strict=True)]
    labels: dict[Hashable, Any] = {
        dim: result.get_index(dim).to_flat_index()[rows] for dim, rows in zip(dims[:-1], places, strict=False)
    }
    if "site" not in dims and "site" in result.coords:
        labels["site"] = result["site"].item()
    times, size, se = result.get_index("time"), parts["break_size"].values[marks], parts["break_se"].values[marks]
    table = pd.DataFrame({**labels, "start": times[places[-1]], "end": times[ends], "size": size, "se": se})
    table.insert(0, "kind", "break")
    return table.iloc[np.argsort(-np.abs(size / se), kind="stable")].reset_index(drop=True)


def _end(is_break: Any, seen: Any, start: int) -> int:
    stop = start + 1 + np.append(is_break[start + 1 :], True).argmax()
    return int(start + np.flatnonzero(seen[start:stop]).max(initial=0))
