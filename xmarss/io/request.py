"""The options of `open_observations`, and the steps that all its readers share."""

import contextlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.tables import codes
from xmarss.labels.outputs import resampling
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

    @property
    def codes(self) -> list[float]:
        found = []
        for code in self.missing or ():
            with contextlib.suppress(ValueError):
                found.append(float(str(code).replace(",", ".")))
        return found

    def mask(self, values: Any) -> Any:
        """NaN in place of the codes."""
        for code in self.codes:
            values = np.where(codes.equal(values, code), np.nan, values)
        return values

    def check_codes(self, sample: Any) -> None:
        """Warn of likely codes in the columns of a sample. An empty `missing` turns this off."""
        if self.missing != ():
            codes.warn_of_codes(self.mask(np.asarray(sample, dtype=np.float64)).T)

    def spread(self, values: Any, times: pd.Index, sites: pd.Index, site_of: Any) -> xr.DataArray:
        """Lay values (..., row) out over time and site, given the time and the site's number of each row."""
        if self.resample is None:
            labels = times.unique().sort_values()
            step_of = labels.get_indexer(times)
        else:
            labels, step_of = resampling.bins(times, self.resample)
        shape = (len(labels), len(sites))
        check_cells(*shape)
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


def check_cells(times: int, sites: int) -> None:
    if times * sites > MAX_CELLS:
        raise ValueError(
            f"Its {times:,} distinct times and {sites:,} sites make more than {MAX_CELLS:,} cells. "
            "Put the times on a common grid, as with " + argument("resample", "1D") + "."
        )


def _spread(values: Any, places: Any, order: Any, shape: tuple[int, int], how: str) -> Any:
    return resampling.combine(values[..., order], places, math.prod(shape), how).reshape(*values.shape[:-1], *shape)


def as_list(names: Any) -> list[Any]:
    return [] if names is None or names is False else list(names) if isinstance(names, list | tuple) else [names]
