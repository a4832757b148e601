"""The options of `open_observations`, and the steps that all its readers share."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.codes import equal, warn_of_codes
from xmarss.labels.outputs import resampling
from xmarss.labels.schema.companions import companions_of, with_companions
from xmarss.labels.wording.advice import argument

MAX_CELLS = 500_000_000


@dataclass(frozen=True)
class Request:
    variable: Any = None
    time: Any = None
    site: Any = None
    stations: Any = None
    chunks: Any = None
    missing: tuple[Any, ...] | None = None
    duplicates: str | None = None
    resample: Any = None
    dayfirst: bool | None = None
    time_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: Any = None
    codes: Mapping[Any, float] = field(default_factory=dict)

    @cached_property
    def numbers(self) -> dict[float, float]:
        """What each code that is a number stands for."""
        given = [*((code, math.nan) for code in self.missing or ()), *self.codes.items()]
        return {number: value for code, value in given if (number := _as_number(code)) is not None}

    @cached_property
    def words(self) -> dict[str, float]:
        """The same for the others of `codes`, in lower case."""
        return {str(code).strip().lower(): value for code, value in self.codes.items() if _as_number(code) is None}

    def decode(self, values: Any) -> Any:
        """The values, with what each code stands for in its place."""
        decoded = values
        for code, value in self.numbers.items():
            decoded = np.where(equal(values, code), value, decoded)
        return decoded

    def is_free(self, values: Any) -> Any:
        """Where the values are none of the user's codes."""
        is_free = np.ones(values.shape, bool)
        for code in self.numbers:
            is_free &= ~equal(values, code)
        return is_free

    def check_codes(self, sample: Any) -> None:
        """Warn of likely codes in the columns of a sample. An empty `missing` turns this off."""
        if self.missing != ():
            sample = np.asarray(sample, dtype=np.float64)
            warn_of_codes(np.where(self.is_free(sample), sample, np.nan).T)

    def spread(self, rows: xr.DataArray, times: pd.Index, sites: pd.Index, site_of: Any) -> xr.DataArray:
        """Lay values (..., row) out over time and site, given the time and the site's number of each row."""
        if self.resample is None:
            labels = times.unique().sort_values()
            step_of = labels.get_indexer(times)
        else:
            labels, step_of = resampling.bins(times, self.resample)
        shape = (len(labels), len(sites))
        check_cells(*shape)
        order = times.argsort(kind="stable")
        arrays = {"y": rows.data} | {name: item.data for name, item in companions_of(rows).items()}
        arguments = ((step_of * len(sites) + site_of)[order], order, labels, len(sites), self.duplicates or "mean")
        if rows.chunks is None:
            laid = _spread(arrays, *arguments)
        else:
            import dask.array

            task = dask.delayed(_spread)(arrays, *arguments)
            laid = {name: dask.array.from_delayed(task[name], (*rows.shape[:-1], *shape), float) for name in arrays}
        coords = {"time": labels.rename("time"), "site": sites.rename("site")}
        dims = [*(f"axis{k}" for k in range(rows.ndim - 1)), "time", "site"]
        return with_companions(xr.DataArray(laid.pop("y"), coords, dims), laid)


def _as_number(code: Any) -> float | None:
    with contextlib.suppress(ValueError):
        return float(str(code).replace(",", "."))
    return None


def checked_codes(codes: Any) -> dict[Any, float]:
    """With NaN for None."""
    example = "as in " + argument("codes", {"T": 0, -1: 0}) + "."
    if not isinstance(codes, Mapping | None):
        raise TypeError("codes must say what each code stands for, " + example)
    for code, value in (codes or {}).items():
        if not isinstance(value, int | float | np.number | None) or value in (math.inf, -math.inf):
            raise ValueError(f"The code {code!r} must stand for a number or None, not {value!r}, " + example)
    return {code: math.nan if value is None else float(value) for code, value in (codes or {}).items()}


def check_cells(times: int, sites: int) -> None:
    if times * sites > MAX_CELLS:
        raise ValueError(
            f"Its {times:,} distinct times and {sites:,} sites make more than {MAX_CELLS:,} cells. "
            "Put the times on a common grid, as with " + argument("resample", "1D") + "."
        )


def _spread(arrays: dict[str, Any], places: Any, order: Any, times: pd.Index, sites: int, how: str) -> dict[str, Any]:
    in_order = {name: np.asarray(values)[..., order] for name, values in arrays.items()}
    combined = resampling.combine(places, times.repeat(sites), how, in_order)
    return {name: values.reshape(*values.shape[:-1], len(times), sites) for name, values in combined.items()}


def as_list(names: Any) -> list[Any]:
    return [] if names is None or names is False else list(names) if isinstance(names, list | tuple) else [names]
