"""The table of covariates that regressions and interventions need.

A covariate that each site has its own values of takes a column for each, as in rain[north].
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.covariates import with_inserted_steps
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.wording.messages import listing
from xmarss.specification.components.arguments import columns
from xmarss.specification.components.terms import Part
from xmarss.specification.shortcuts import tag

Columns = dict[str, xr.DataArray]


def names_in(part: Part) -> list[str]:
    """The covariates of any part."""
    if part.kind != "regression":
        return [part.name] * (part.kind == "intervention")
    return part["covariates"] if isinstance(part["covariates"], list) else [part["covariates"]]


def covers(name: str, column: str) -> bool:
    return column == name or column.startswith(f"{name}[")


def with_names(part: Part) -> Part:
    """Covariates that have no names take the regression's."""
    if not part.data:
        return part
    names = [part.name + (name or "#")[1:] if (name or "#").startswith("#") else str(name) for name in part.data]
    named = part.changed(covariates=names if len(names) > 1 else names[0])
    return replace(named, data=dict(zip(names, part.data.values(), strict=True)))


def gathered(parts: Sequence[Part], source: Any) -> Columns:
    """The columns of the regressions' own data, and of a `source` that their names pick from."""
    wanted = list(dict.fromkeys(name for part in parts if part.kind == "regression" for name in names_in(part)))
    found: dict[Any, xr.DataArray] = {} if source is None else columns(source)
    unnamed = all(name is None or name.startswith("#") for name in found)
    lone = isinstance(source, xr.DataArray | pd.Series) and "covariate" not in getattr(source, "coords", ())
    if len(found) == len(wanted) and (unnamed or lone):
        found = dict(zip(wanted, found.values(), strict=True))
    for part in parts:
        for name, array in part.data.items():
            if name in found and not found[name].equals(array):
                raise ValueError(f"Two different covariates are named {name!r}. Rename one.")
            found[name] = array
    return dict(_by_site(found))


def _by_site(found: Mapping[Any, xr.DataArray]) -> Iterator[tuple[str, xr.DataArray]]:
    for name, array in found.items():
        if "site" not in array.dims:
            yield str(name), array
            continue
        for k, site in enumerate(array.get_index("site")):
            yield f"{name}[{tag(site)}]", array.isel(site=k, drop=True)


def columns_for(name: str, tags: Sequence[str], found: Columns) -> list[str]:
    """The column that each site takes."""
    wanted = [name if name in found else f"{name}[{site}]" for site in tags]
    if absent := [site for site, column in zip(tags, wanted, strict=True) if column not in found]:
        if any(covers(name, column) for column in found):
            raise ValueError(f"The covariate {name!r} has values for each site, but none for {listing(absent)}.")
        raise ValueError(
            f"There is no covariate {name!r}{', only ' + listing(found) if found else ''}. Pass it with covariates=."
        )
    return wanted


def table(found: Columns, observed: Observations) -> xr.DataArray:
    """(time, covariate) and any batch, on the steps of the data."""
    frame, variables = Frame(), []
    frame.declare("the data", "time", observed.data.sizes["time"], index_of(observed.data, "time"))
    for name, given in found.items():
        array = with_inserted_steps(given.expand_dims(covariate=[name]), observed).isel(covariate=0, drop=True)
        selection = frame.match(f"the covariate {name!r}", array, array.dims, spare=["time"])
        if index_of(array, "time") is None:
            selection |= observed.unlabelled_rows()
        variables.append(select(array.variable.to_base_variable(), selection).astype(np.float64))
    joined = xr.Variable.concat([variable.set_dims(frame.sizes) for variable in variables], "covariate")
    units = {array.attrs.get("units") for array in found.values()}
    joined.attrs = {"units": units.pop()} if len(units) == 1 and None not in units else {}
    return (
        xr.DataArray(joined, frame.coords(frame.sizes))
        .assign_coords(covariate=list(found))
        .transpose(..., "time", "covariate")
    )


def over_time(values: np.ndarray, observed: Observations, dims: Sequence[str] = ()) -> xr.DataArray:
    times = index_of(observed.data, "time")
    return xr.DataArray(values, {} if times is None else {"time": times}, ("time", *dims))
