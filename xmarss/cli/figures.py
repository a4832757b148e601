"""Choose what of a result fits into the one figure of --plot."""

from collections.abc import Callable, Hashable
from typing import Any

import xarray as xr

from xmarss.cli.job import Case
from xmarss.labels.wording.messages import warn

_PANELS = 12


def panels(name: str) -> Callable[[xr.Dataset, Case], Any]:
    """The figure that a method of `.marss.plot` draws of the first series."""
    return lambda result, case: getattr(first_series(result, case).marss.plot, name)()


def z_scores(result: xr.Dataset, case: Case) -> Any:
    return few_or_many(result, case, "residuals", "heatmap")


def few_or_many(result: xr.Dataset, case: Case, few: str, many: str) -> Any:
    """One method of `.marss.plot` for a few series, a panel each; another for many, a row each."""
    across = [dim for dim in case.data.dims if dim != "time"]
    if not across or case.data.sizes[across[-1]] <= _PANELS:
        return panels(few)(result, case)
    return getattr(select(result, dict.fromkeys(across[:-1], 0)).marss.plot, many)()


def first_network(network: xr.Dataset, case: Case) -> xr.Dataset:
    return select(network, {dim: 0 for dim in case.data.dims if dim not in ("time", "site") and dim in network.dims})


def first_places(data: xr.DataArray) -> dict[Hashable, Any]:
    across = [dim for dim in data.dims if dim != "time"]
    return {dim: slice(_PANELS if dim == across[-1] else 1) for dim in across}


def first_series(result: xr.Dataset, case: Case) -> xr.Dataset:
    return select(result, first_places(case.data))


def select(result: xr.Dataset, places: dict[Hashable, Any]) -> xr.Dataset:
    part = result.isel(places)
    if any(part.sizes.get(dim, 1) < result.sizes[dim] for dim in places):
        warn("The figure shows only the first series. Draw others from Python, with .marss.plot.")
    return part
