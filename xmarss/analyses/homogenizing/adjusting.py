"""Adjust each record of a network for its breaks, and list them."""

import functools
from collections.abc import Hashable
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.homogenizing.calendars import calendars
from xmarss.analyses.homogenizing.histories import known_changes, trusted_sites
from xmarss.core.homogenizing import adjustment
from xmarss.core.homogenizing.records import Stations
from xmarss.core.model.system import Status
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.inputs.positions import positions_of
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.wording.advice import Remedy, argument, remedy
from xmarss.labels.wording.messages import check_count, listing, warn
from xmarss.models.networks import layout
from xmarss.models.problem import without_sites

_FIELDS = {
    "adjusted": Field(SITES, "observation plus its adjustment", "y"),
    "adjustment": Field(SITES, "amount added to bring the value to the level of the site's latest segment", "y"),
    "adjustment_se": Field(SITES, "standard error of the adjustment", "y"),
    "is_break": Field(SITES, "whether this is the first time at a new level", None, np.bool_),
    "break_size": Field(SITES, "level from the break on, less that before it", "y"),
    "break_se": Field(SITES, "standard error of the size of the break", "y"),
    "departure": Field(SITES, "adjusted value less what the site's neighbours lead to expect", "y"),
    "factor": Field(SITES, "factor that brings the value to the level of the site's latest segment"),
    "adjustment_draw": Field(("draw", *SITES), "draw of the adjustment", "y", np.float32),
    "status": STATUS._replace(dims=("site",)),
}
_BYTES_A_VALUE, _BYTES_A_SEARCHED_VALUE = 100, 600
_LEAST_CYCLES = 2  # one on either side of a break


def homogenize(observed: Observations, known: Any, trusted: Any, adjust: Any, draws: int, periods: Any) -> xr.Dataset:
    data, frame = layout.with_sites(observed.data), Frame()
    frame.match("the data", data, data.dims)
    frame.keep_coords(data, {}, data.dims)
    if "site" in frame.indexes:
        check_unique(frame.indexes["site"], "site", "the data")
    _check_finite(data, frame)
    steps, n = data.sizes["time"], data.sizes["site"]
    options = adjustment.Options(calendars(observed.axis, periods, steps), adjust, check_count("draws", draws, least=0))
    _check_options(options, data)
    if draws:
        frame.declare("draws", "draw", draws, pd.RangeIndex(draws))
    # Sites are taken in the order of their labels, so that their order in the data changes nothing.
    order = np.argsort(layout.site_keys(frame.indexes.get("site"), n), kind="stable")
    there: dict[Hashable, Any]
    back: dict[Hashable, Any]
    there, back = ({}, {}) if (np.diff(order) > 0).all() else ({"site": order}, {"site": np.argsort(order)})
    inputs = {"y": data.variable.to_base_variable(), "known": known_changes(known, data)} | _companions(data)
    run = functools.partial(
        _run, options, trusted_sites(trusted, data, inputs["known"])[order], positions_of(data.isel(there))
    )
    # What "auto" chooses for lazy data is not known before they are read. Draws need to know it.
    wanted = {
        "factor": adjust == "ratio" or (adjust == "auto" and (draws or not is_lazy(data.variable))),
        "adjustment_draw": draws,
    }
    fields = {name: field for name, field in _FIELDS.items() if wanted.get(name, True)}
    searched = int(np.ptp(options.calendars[-1].clock)) + 1
    working = n * ((_BYTES_A_VALUE + 4 * draws) * steps + _BYTES_A_SEARCHED_VALUE * searched)
    variables = Singly(run, "Homogenizing", working_bytes=working, most_series=1).apply(
        {name: Input(select(item, there), SITES) for name, item in inputs.items()}, fields, frame.sizes
    )
    variables = {name: select(variables.pop(name), back) for name in fields}
    if not is_lazy(variables["status"]):
        _check_status(variables["status"], observed.data)
        if adjust == "auto" and "factor" in variables and variables["factor"].isnull().all():
            del variables["factor"]
    if "site" not in observed.data.dims:
        variables = {name: without_sites(item) for name, item in variables.items()}
    units = {"y": data.attrs.get("units") or None}
    result = results.build(variables, _FIELDS | {"status": STATUS}, frame, units, {"title": "Homogenized records"})
    result["adjusted"].attrs |= {key: data.attrs[key] for key in ("standard_name",) if key in data.attrs}
    if "site" in observed.data.coords and "site" not in observed.data.dims:
        result = result.assign_coords(site=observed.data["site"].variable)
    return result


def _companions(data: xr.DataArray) -> dict[str, xr.Variable]:
    """The marks of suspect values, and the effort behind each, where the data have them as coordinates."""
    found = {name: data.coords.variables[name] for name in ("suspect", "exposure", "trials") if name in data.coords}
    sizes = {dim: data.sizes[dim] for dim in SITES}
    return {
        name: item.to_base_variable()
        .astype(np.float32 if name == "suspect" else float)
        .set_dims({**item.sizes, **sizes})
        for name, item in found.items()
    }


def _run(options: adjustment.Options, trusted: Any, positions: Any, inputs: Arrays) -> Arrays:
    """A count is compared for each unit of its effort, so that more effort is no break."""
    y, effort = np.asarray(inputs["y"], dtype=np.float64), inputs.get("trials", inputs.get("exposure"))
    rates = np.ascontiguousarray((y if effort is None else y / np.where(effort > 0, effort, np.nan)).T)
    suspect = inputs["suspect"].T > 0 if "suspect" in inputs else False
    found = adjustment.homogenize(rates, suspect, Stations(inputs["known"].T, trusted, positions), options)
    found = {name: values.T for name, values in found.items()}
    if effort is not None:
        for name in ("adjustment", "adjustment_draw", "adjustment_se", "departure"):
            found[name] = np.where(~np.isnan(y) & ~(effort > 0), 0.0, found[name] * effort)
        for name in ("adjustment", "adjustment_draw") if "trials" in inputs else ():
            found[name] = np.where(y <= effort, np.clip(found[name], -y, effort - y), found[name])
    return found | {"adjusted": y + found["adjustment"]}


def _check_options(options: adjustment.Options, data: xr.DataArray) -> None:
    choices, longest = get_args(adjustment.Adjust), max(options.calendars[0].periods, default=0)
    if not isinstance(options.adjust, str) or options.adjust not in choices:
        raise ValueError(argument("adjust", options.adjust) + f" is none of {listing(choices)}.")
    if options.adjust == "seasonal" and not 2 < longest <= (data.sizes["time"] + 1) / _LEAST_CYCLES:
        found = f"theirs has {longest:.4g} steps, and they have {data.sizes['time']}" if longest else "they have none"
        raise ValueError(
            argument("adjust", "seasonal")
            + f" needs the data to go twice through a cycle of three steps or more, but {found}. Name the cycle, as in "
            + argument("periods", 12)
            + ", or pass "
            + argument("adjust", "constant")
            + "."
        )
    if options.draws and "draw" in data.dims:
        raise ValueError("The data have a dimension 'draw', which the draws of the adjustment need. Rename it.")


def _check_finite(data: xr.DataArray, frame: Frame) -> None:
    """In a batch, or in chunks, such a site gets a `status` instead."""
    if data.ndim == 2 and not is_lazy(data.variable) and (marks := np.isinf(data.values)).any():
        place = frame.locate(data.dims, np.unravel_index(marks.argmax(), marks.shape))
        raise ValueError(f"The data are infinite{place}. " + remedy(Remedy.MASK_INFINITE))


def _check_status(status: xr.Variable, data: xr.DataArray) -> None:
    def sites(kind: Status) -> str:
        marks = (status == kind).any([dim for dim in status.dims if dim != "site"]).values
        return listing(layout.with_sites(data).get_index("site")[marks]) if marks.any() else ""

    if negative := sites(Status.IMPOSSIBLE_DATA):
        if status.ndim == 1:
            raise ValueError(
                argument("adjust", "ratio")
                + f" is for amounts, but the data are negative at {negative}. Mask those values, or pass "
                + argument("adjust", "constant")
                + "."
            )
        warn(f"Nothing was adjusted at {negative}: a ratio is for amounts, but some values are negative. See `status`.")
    need = "To be checked for breaks, a record needs two other sites that vary with it, and are not copies of it."
    if (lone := sites(Status.TOO_FEW_NEIGHBOURS)) and "site" in data.dims:
        warn(f"Nothing was adjusted at {lone}. {need} See `status`.")
    elif lone:
        warn(f"Nothing was adjusted: the data have no dimension 'site', only {data.dims}. {need}")
    if erratic := sites(Status.ERRATIC):
        warn(
            f"Too erratic to mend: {erratic}. Steps do not explain how such a record strays from its neighbours, so "
            "leave it out of trends. If it is a running total, homogenize its .diff('time'). See `status`."
        )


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
