"""Whatever NumPy, pandas or netCDF4 hand over as missing becomes NaN."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def with_nan(value: Any) -> Any:
    """An array, a table or nested lists, without masks, `pd.NA` or `NaT`. Text stays as it is."""
    if isinstance(value, list | tuple):
        return [item if isinstance(item, str | float | int) else with_nan(item) for item in value]
    if isinstance(value, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray):
        value = value.to_numpy()
    if isinstance(value, np.ma.MaskedArray):
        if not np.ma.is_masked(value):
            return with_nan(value.data)
        value = np.ma.filled(value.astype(np.float64 if value.dtype.kind in "fiub" else object), np.nan)
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _from_objects(value)
    return np.nan if value is pd.NA or value is pd.NaT else value


def _from_objects(values: np.ndarray) -> np.ndarray:
    """Floats if there are only numbers and gaps. With text among them, None is left to be refused by name."""
    masked = np.fromiter((item is np.ma.masked for item in values.flat), bool, values.size).reshape(values.shape)
    gaps = pd.isna(values) | masked
    if pd.api.types.infer_dtype(values[~gaps]) in ("floating", "integer", "mixed-integer-float", "boolean", "empty"):
        return np.where(gaps, np.nan, values).astype(np.float64)
    return np.where(masked, np.nan, values)


def variable_with_nan(variable: xr.Variable) -> xr.Variable:
    """xarray unmasks a NumPy array itself, but keeps objects, nullable types, and masks in Dask's blocks."""
    if variable.__dask_graph__() is not None:
        if not isinstance(variable.data._meta, np.ma.MaskedArray):
            return variable
        values = variable.data.map_blocks(_filled, meta=np.empty((0,) * variable.ndim))
    elif isinstance(variable.dtype, np.dtype) and variable.dtype != object:
        return variable
    else:
        values = with_nan(np.asarray(variable.data))
    return xr.Variable(variable.dims, values, variable.attrs)


def array_with_nan(array: xr.DataArray) -> xr.DataArray:
    variable = variable_with_nan(array.variable)
    return (
        array
        if variable is array.variable
        else xr.DataArray(variable, array.coords, name=array.name, attrs=array.attrs)
    )


def _filled(block: Any) -> Any:
    return np.ma.filled(block.astype(np.float64), np.nan)
