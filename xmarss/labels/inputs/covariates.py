"""Take covariates in the forms that users have them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.schema.missing import array_with_nan, with_nan
from xmarss.labels.schema.variables import CORE_DIMS, numeric


def as_covariates(covariates: Any) -> xr.DataArray:
    """A DataArray over time and covariate, from one, a Dataset, a table, or an array with time first."""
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
    if "time" not in covariates.dims or set(covariates.dims) & set(CORE_DIMS[1:-1]):
        raise ValueError(
            f"covariates have dimensions {covariates.dims}, but need 'time', 'covariate' and batch dimensions only. "
            "To give each site a covariate of its own, use covariates.rename(site='covariate')."
        )
    if "covariate" not in covariates.dims:
        covariates = covariates.expand_dims("covariate", axis=-1)
    return covariates


def matched_covariates(covariates: Any, frame: Frame, observed: Observations | None) -> xr.Variable:
    """At the frame's times. Those without labels go with the rows of the data."""
    array = as_covariates(covariates)
    selection = frame.match("the covariates", array, array.dims, spare=["time"])
    if observed is not None and index_of(array, "time") is None:
        selection |= observed.unlabelled_rows()
    frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in CORE_DIMS])
    return select(array.variable.to_base_variable(), selection)
