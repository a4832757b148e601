"""From stored numbers to values: unsigned types, codes for missing values, valid ranges and packing.

The rules are those of netCDF4: all but the last apply to the numbers as they are stored. xarray ignores valid ranges
and default fills. Where netCDF4 gives up on an attribute of the wrong type, it is taken at its evident meaning.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmarss.io.stores.internals import map_lazily

_SAMPLE = 200_000
_USED = ("_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset")
_Limits = tuple[Any, Any]


@dataclass(frozen=True)
class _Packing:
    stored: np.dtype
    dtype: np.dtype
    codes: tuple[Any, ...]
    scale: Any
    offset: Any
    stored_limits: _Limits = (None, None)
    value_limits: _Limits = (None, None)

    def __call__(self, raw: Any) -> np.ndarray:
        numbers = np.asarray(raw).astype(self.stored)
        values = numbers.astype(self.dtype)
        missing = _outside(numbers, self.stored_limits)
        for code in self.codes:
            missing |= numbers == code
        values[missing] = np.nan
        if self.scale is not None:
            values *= self.scale
        if self.offset is not None:
            values += self.offset
        values[_outside(values, self.value_limits)] = np.nan
        return values


def _outside(values: np.ndarray, limits: _Limits) -> np.ndarray:
    outside, (low, high) = np.zeros(values.shape, bool), limits
    if low is not None:
        outside |= values < low
    if high is not None:
        outside |= values > high
    return outside


def _numbers(variable: xr.Variable, name: str) -> list[Any]:
    found = np.ravel(variable.attrs.get(name, []))
    return list(found) if found.dtype.kind in "fiu" else []


def _as_stored(number: Any, variable: xr.Variable, stored: np.dtype) -> Any:
    """An attribute in the type of the stored numbers, if that can hold it."""
    with np.errstate(all="ignore"):
        cast = number.astype(variable.dtype)
    return cast.astype(stored) if stored.kind == "f" or cast == number else number


def _has_unsigned_range(variable: xr.Variable) -> bool:
    """Bytes are unsigned if their valid range, in a wider type, is above 127 and not below 0 (CF 2.2)."""
    limits = _numbers(variable, "valid_range") or _numbers(variable, "valid_min") + _numbers(variable, "valid_max")
    is_packed = "scale_factor" in variable.attrs or "add_offset" in variable.attrs
    if variable.dtype.itemsize > 1 or not limits or (is_packed and isinstance(limits[-1], np.floating)):
        return False
    return bool(min(limits) >= 0 and 127 < max(limits) <= 255)


def _packing(variable: xr.Variable) -> _Packing:
    import netCDF4

    stored = variable.dtype.newbyteorder("=")
    fills = _numbers(variable, "_FillValue")
    default = netCDF4.default_fillvals.get(stored.str[1:])
    if not fills and default and stored.itemsize > 1 and not isinstance(variable, xr.IndexVariable):
        fills = [stored.type(default)]  # what was never written holds it
    if stored.kind == "i" and str(variable.attrs.get("_Unsigned", _has_unsigned_range(variable))).lower() == "true":
        stored = np.dtype(f"u{stored.itemsize}")
    codes = tuple(_as_stored(code, variable, stored) for code in (*fills, *_numbers(variable, "missing_value")))
    scale, offset = (next(iter(_numbers(variable, name)), None) for name in ("scale_factor", "add_offset"))
    dtype = np.result_type(stored, np.float32, *(number for number in (scale, offset) if number is not None))
    return _Packing(stored, dtype, codes, scale, offset)


def _with_limits(packing: _Packing, variable: xr.Variable) -> _Packing:
    limits = _numbers(variable, "valid_range")
    if len(limits) != 2:
        limits = [next(iter(_numbers(variable, name)), None) for name in ("valid_min", "valid_max")]
    low, high = (None if limit is None else _as_stored(limit, variable, packing.stored) for limit in limits)
    as_stored = replace(packing, stored_limits=(low, high))
    is_packed = packing.stored.kind in "iu" and (packing.scale, packing.offset) != (None, None)
    if not is_packed or not any(isinstance(limit, np.floating) for limit in limits):
        return as_stored
    # Against the convention, some archives give the range of packed integers as floats in the values' own units.
    as_values = replace(packing, value_limits=(limits[0], limits[1]))
    if isinstance(low, np.floating) or isinstance(high, np.floating):  # no stored number could be this limit
        return as_values
    raw = sample(variable)
    present, by_stored, by_values = (np.isfinite(way(raw)).sum() for way in (packing, as_stored, as_values))
    return as_values if 2 * by_stored < present and 2 * by_values > present else as_stored


def sample(variable: xr.Variable) -> np.ndarray:
    """The first values, for the checks that need some."""
    corner, room = {}, _SAMPLE
    for dim in variable.dims[::-1]:
        corner[dim] = slice(max(1, room))
        room //= max(1, min(room, variable.sizes[dim]))
    return variable.isel(corner).values


def _unpacked(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind not in "fiu" or variable.attrs.get("dtype") == "bool":
        return variable
    packing = _packing(variable)
    is_label = (
        isinstance(variable, xr.IndexVariable)
        or "cf_role" in variable.attrs
        or " since " in str(variable.attrs.get("units"))
    )
    if not is_label:  # the range of an axis is often out of date, and a label cannot be missing
        packing = _with_limits(packing, variable)
    attrs = {key: value for key, value in variable.attrs.items() if key not in _USED}
    is_whole = packing.stored.kind in "iu" and (packing.scale, packing.offset) == (None, None)
    if is_whole and is_label and not np.isnan(packing(variable.values)).any():  # a float would round a long one
        return xr.Variable(variable.dims, variable.values.astype(packing.stored), attrs)
    data = map_lazily(variable.to_base_variable(), packing, packing.dtype)
    return xr.Variable(variable.dims, data, attrs, variable.encoding | {"whole": is_whole})


def as_whole(variable: xr.Variable) -> xr.Variable:
    """Integers again, if they were stored so and none is missing."""
    is_whole = variable.encoding.get("whole") and np.isfinite(variable.values).all()
    return variable.astype(np.int64) if is_whole else variable


def decode(raw: xr.Dataset) -> xr.Dataset:
    """Decode lazily all but the times. Only the one that is needed is decoded, later."""
    variables = {name: _unpacked(variable) for name, variable in raw.variables.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about bounds that the file lacks
        dataset = xr.Dataset(variables, attrs=raw.attrs)
        return xr.decode_cf(dataset, decode_times=False, decode_timedelta=False, decode_coords="all")
