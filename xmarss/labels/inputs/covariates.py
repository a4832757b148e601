"""Take covariates in the forms that users have them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.missing import array_with_nan, with_nan
from xmarss.labels.schema.variables import CORE_DIMS, is_lazy, numeric
from xmarss.labels.time.cycles import Clock, periods_in_steps
from xmarss.labels.time.grid import time_axis
from xmarss.labels.wording.messages import listing, warn


def as_covariates(covariates: Any, by_site: bool = False, observed: Observations | None = None) -> xr.DataArray:
    """A DataArray over time and covariate, without gaps, from one, a Dataset, a table, or an array with time first."""
    if isinstance(covariates, pd.Series | pd.DataFrame):
        table = pd.DataFrame(covariates)
        covariates = xr.DataArray(with_nan(table), coords={"time": table.index.values, "covariate": list(table)})
    elif isinstance(covariates, xr.Dataset):
        covariates = covariates.map(array_with_nan, keep_attrs=True).to_dataarray("covariate")
    elif not isinstance(covariates, xr.DataArray):
        if isinstance(covariates, list | tuple) and len({np.size(row) for row in covariates}) > 1:
            raise ValueError("The rows of the covariates differ in length. Give each step the same covariates.")
        values = np.asarray(with_nan(covariates))
        if values.ndim not in (1, 2):
            raise ValueError(f"covariates have shape {values.shape}, but need (time,) or (time, covariate).")
        covariates = xr.DataArray(values, dims=("time", "covariate")[: values.ndim])
    covariates = array_with_nan(covariates)
    numeric("covariates", covariates.variable)
    if "time" not in covariates.dims or set(covariates.dims) & set(CORE_DIMS[1 + by_site : -1]):
        raise ValueError(
            f"covariates have dimensions {covariates.dims}, but need 'time', 'covariate' and batch dimensions only. "
            "To give each site a covariate of its own, use covariates.rename(site='covariate')."
        )
    if "covariate" not in covariates.dims:
        covariates = covariates.expand_dims("covariate", axis=-1)
    return with_inserted_steps(_bridged(covariates, observed), observed)


def _bridged(array: xr.DataArray, observed: Observations | None) -> xr.DataArray:
    """Lazy covariates are bridged when they are computed, and not counted."""
    if array.dtype.kind != "f" or not (is_lazy(array.variable) or (gaps := array.isnull()).any()):
        return array
    from xmarss.core.networks.bridging import bridge

    index, steps = index_of(array, "time"), array.sizes["time"]
    try:
        axis = time_axis(index, "grid")
    except ValueError:  # uneven times
        axis = time_axis(None, "rows")
    rows = np.arange(steps) if axis.rows is None else axis.rows
    clock, periods = Clock.of(axis).read(axis.labels, len(rows)), periods_in_steps("auto", axis, len(rows))

    def on_grid(arrays: Arrays) -> Arrays:
        table = arrays["x"].reshape(-1, steps)
        out = np.empty(table.shape)
        out[:, rows[rows >= 0]] = bridge(np.where(rows >= 0, table[:, rows], np.nan), clock, periods)[:, rows >= 0]
        return {"x": out.reshape(arrays["x"].shape)}

    dims = tuple(dim for dim in ("site", "covariate", "time") if dim in array.dims)
    times = None if observed is None or index is None else observed.axis.labels
    needed = xr.Variable("time", np.ones(steps, bool) if index is None or times is None else index.isin(times))
    if not is_lazy(array.variable) and (count := int((gaps := gaps & ~gaps.all("time") & needed).sum())):
        names = gaps.get_index("covariate")[gaps.any([dim for dim in gaps.dims if dim != "covariate"]).values]
        warn(
            f"The covariates lack {count:,} value{'s' * (count > 1)}"
            + f", of {listing(names)}" * ("covariate" in array.indexes)
            + ". A model of their own has bridged the gaps. Its error is not in the limits."
        )
    inputs, outputs = {"x": Input(array.variable.to_base_variable(), dims)}, {"x": Output(dims)}
    found = Singly(on_grid, "Bridging covariates").apply(inputs, outputs, dict(array.sizes))["x"]
    return array.copy(data=found.transpose(*array.dims).data)


def with_inserted_steps(array: xr.DataArray, observed: Observations | None) -> xr.DataArray:
    """A row that both the data and the covariates leave out is a gap in both."""
    index = index_of(array, "time")
    if observed is None or index is None or not index.is_unique:
        return array
    times, rows = observed.axis.labels, observed.axis.rows
    if times is None or rows is None or not (lacking := ~times.isin(index)).any() or (rows[lacking] >= 0).any():
        return array
    return _bridged(array.reindex(time=times), observed)


def matched_covariates(
    covariates: Any, frame: Frame, observed: Observations | None, by_site: bool = False
) -> xr.Variable:
    """At the frame's times. Those without labels go with the rows of the data."""
    array = as_covariates(covariates, by_site, observed)
    selection = frame.match("the covariates", array, array.dims, spare=["time"])
    if observed is not None and index_of(array, "time") is None:
        selection |= observed.unlabelled_rows()
    frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in CORE_DIMS])
    return select(array.variable.to_base_variable(), selection)
