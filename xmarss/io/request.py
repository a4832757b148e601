"""The options of `open_observations`, and the steps that all its readers share."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels import resampling
from xmarss.labels.advice import argument
from xmarss.labels.messages import warn

MAX_CELLS = 500_000_000
_CODES: tuple[float, ...] = (
    -9.99,
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.99,
    -999.999,
    -9999,
    -9999.9,
    -99999,
    -32767,
    -32768,
    -8888,
    -6999,
)
_CODES += (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 32767, 1e20, 1e30, -1e30, 1e35, 9.969209968386869e36)


class UndeclaredCodeWarning(UserWarning):
    """Some values look like a code for missing data."""


@dataclass(frozen=True)
class Request:
    variable: Any
    time: Any
    site: Any
    chunks: Any
    missing: tuple[Any, ...] | None
    duplicates: str | None
    resample: Any
    dayfirst: bool | None
    time_format: str | None
    decimal: str | None

    @property
    def codes(self) -> list[float]:
        found = pd.to_numeric(pd.Series([str(code).replace(",", ".") for code in self.missing or ()]), errors="coerce")
        return found.dropna().tolist()

    def mask(self, values: Any) -> Any:
        """NaN in place of the codes, which float32 holds only roughly."""
        for code in self.codes:
            values = np.where(np.abs(values - code) <= 2e-7 * abs(code), np.nan, values)
        return values

    def check_codes(self, sample: Any) -> None:
        """Warn of a usual code that stands far from the rest of its column. An empty `missing` turns this off."""
        if self.missing == ():
            return
        values = self.mask(np.asarray(sample, dtype=np.float64))
        coded = {code: marks for code in _CODES if (marks := np.abs(values - code) <= 2e-7 * abs(code)).any()}
        rest = np.where(np.any([np.isinf(values), *coded.values()], axis=0), np.nan, values)
        low, high = np.fmin.reduce(rest, axis=0), np.fmax.reduce(rest, axis=0)
        for code, marks in coded.items():
            apart = np.maximum(low - code, code - high) > 0.25 * (high - low)
            # A large negative code stands out even in a column whose other values spread widely.
            apart |= (
                np.isnan(low) | ((code <= -99) & (low >= 0)) | ((code <= -999) & (marks.sum(axis=0) > 2) & (low > code))
            )
            if (marks & apart).any():
                warn(
                    f"The value {code:g} occurs {marks.sum():,} times, and looks like a code for missing data. "
                    f"If it is, pass "
                    + argument("missing", code)
                    + "; if it is real, pass "
                    + argument("missing", [])
                    + ".",
                    UndeclaredCodeWarning,
                )

    def spread(self, values: Any, times: pd.Index, sites: pd.Index, site_of: Any) -> xr.DataArray:
        """Lay values (..., row) out over time and site, given the time and the site's number of each row."""
        if self.resample is None:
            labels = times.unique().sort_values()
            step_of = labels.get_indexer(times)
        else:
            labels, step_of = resampling.bins(times, self.resample)
        shape = (len(labels), len(sites))
        if math.prod(shape) > MAX_CELLS:
            raise ValueError(
                f"Its {shape[0]:,} distinct times and {shape[1]:,} sites make more than {MAX_CELLS:,} cells. "
                "Put the times on a common grid, as with " + argument("resample", "1D") + "."
            )
        order = times.argsort(kind="stable")
        arguments = ((step_of * len(sites) + site_of)[order], order, shape, self.duplicates or "mean")
        if isinstance(values, np.ndarray):
            spread = _spread(values, *arguments)
        else:
            import dask.array

            spread = dask.array.from_delayed(
                dask.delayed(_spread)(values, *arguments), (*values.shape[:-1], *shape), np.float64
            )
        dims = [*(f"axis{k}" for k in range(values.ndim - 1)), "time", "site"]
        return xr.DataArray(spread, {"time": labels.rename("time"), "site": sites.rename("site")}, dims)


def _spread(values: Any, places: Any, order: Any, shape: tuple[int, int], how: str) -> Any:
    return resampling.combine(values[..., order], places, math.prod(shape), how).reshape(*values.shape[:-1], *shape)


def as_list(names: Any) -> list[Any]:
    return [] if names is None or names is False else list(names) if isinstance(names, list | tuple) else [names]
