"""Check the arguments of a component, and reduce them to plain numbers and text."""

import datetime
import math
import numbers
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.time.cycles import duration
from xmarss.labels.wording.messages import check_choice
from xmarss.specification.components.terms import Components, Part
from xmarss.specification.shortcuts import tag

OFFSET = "offset"  # what `decompose` calls a
MOST_TERMS = 400  # lags, harmonics or factors


def component(
    kind: str, shared: Any, name: Any, data: Any = None, /, pooled: Any = False, **options: Any
) -> Components:
    if isinstance(shared, np.bool_):
        shared = bool(shared)
    if not isinstance(shared, bool | str):
        raise ValueError(f"shared= of {kind} must be True, False, or the name of a coordinate that groups the sites.")
    if name is not None and not (isinstance(name, str) and name.isidentifier() and name != OFFSET):
        raise ValueError(
            f"name= of {kind} must be a word of letters, digits and _, and not {OFFSET!r}, but is {name!r}."
        )
    if switch("pooled", pooled) and shared is True:
        raise ValueError(
            f"{kind} cannot have both shared=True, which gives all sites the same states, and pooled=True, which gives "
            "each its own with the same parameters. Choose one, or add two components."
        )
    shared = shared if isinstance(shared, bool) else str(shared)
    return Components(Part(kind, options, shared, name, data or {}, bool(pooled)))


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float | None:
    """None, to estimate it, or a finite number in a range."""
    if value is None:
        return None
    value = value.item() if isinstance(value, xr.DataArray | np.ndarray | np.generic) and value.ndim == 0 else value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e300 < cast(float, value) < 1e300:
        raise ValueError(f"{name} must be a finite number, or None to estimate it, but is {value!r:.60}.")
    if not low <= float(value) <= high:
        raise ValueError(
            f"{name} must be {f'from {low} to {high}' if high < math.inf else f'{low} or more'}, but is {value}."
        )
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def count(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not least <= int(value) <= MOST_TERMS:
        raise ValueError(f"{name} must be a whole number from {least} to {MOST_TERMS}, but is {value!r:.60}.")
    return int(value)


def switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, but is {value!r:.60}.")
    return bool(value)


def choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    check_choice(name, value if isinstance(value, str) else f"{value!r:.60}", choices)
    return str(value)


def coefficients(name: str, values: Any, size: int) -> list[float | None] | None:
    if values is None:
        return None
    listed = list(values) if isinstance(values, list | tuple) or getattr(values, "ndim", 0) > 0 else [values]
    if len(listed) != size:
        raise ValueError(f"{name} needs {size} value{'s' * (size != 1)}, but has {len(listed)}. None leaves one free.")
    return [number(name, value) for value in listed]


def length(name: str, value: Any) -> float | str:
    """A positive number, or a duration as text."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = str(pd.Timedelta(value))
    size = duration(value)[0] if isinstance(value, str) else number(name, value)
    if size is None or not 0 < size < math.inf:
        raise ValueError(f"{name} must be a positive number, or a duration such as '1D' or '1Y', but is {value!r}.")
    return str(value) if isinstance(value, str) else size


def moment(value: Any) -> float | str:
    """A number, or a date or an elapsed time as text."""
    value = value.values[()] if isinstance(value, xr.DataArray) and value.ndim == 0 else value
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return str(pd.Timedelta(value))
    if isinstance(value, str | np.datetime64) or hasattr(value, "isoformat"):
        return str(value.isoformat() if hasattr(value, "isoformat") else value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not -1e300 < cast(float, value) < 1e300:
        raise ValueError(f"The time of an intervention must be one number or date, but is {value!r:.60}.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def loadings(value: Any, k: int) -> dict[str, list[float | None] | None] | None:
    if value is None:
        return None
    if isinstance(value, xr.DataArray) and "site" in value.dims and value.ndim <= 2:
        value = dict(zip(value.get_index("site"), value.transpose("site", ...).values, strict=True))
    if not isinstance(value, Mapping):
        raise ValueError("loadings must be a dict or a DataArray that gives, for some sites, a value for each factor.")
    return {tag(site): coefficients(f"loadings of {tag(site)!r}", row, k) for site, row in value.items()}


def columns(source: Any) -> dict[str | None, xr.DataArray]:
    """Each covariate by name, over time and perhaps site. Several without names are numbered from #1."""
    if isinstance(source, xr.Dataset):
        return {_name(name): columns(array)[_name(name)] for name, array in source.data_vars.items()}
    by_site = isinstance(source, xr.DataArray) and "site" in source.dims
    table = as_covariates(source.rename(site="_site") if by_site else source)
    table = table.rename(_site="site") if by_site else table
    single = None if getattr(source, "name", None) is None else _name(source.name)
    labelled = "covariate" in table.indexes and not isinstance(source, pd.Series)
    count = table.sizes["covariate"]
    names: list[Any] = [single] if count == 1 else [f"#{k + 1}" for k in range(count)]
    names = [_name(label) for label in table.indexes["covariate"]] if labelled else names
    if len(set(names)) < count:
        raise ValueError(f"Two covariates have one name, among {names}. Give each a name of its own.")
    return {name: table.isel(covariate=k, drop=True) for k, name in enumerate(names)}


def _name(label: Any) -> str:
    return str(label) if isinstance(label, str) else tag(label)
