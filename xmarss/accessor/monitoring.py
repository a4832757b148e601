"""The accessor's method for monitoring schemes."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.wording.messages import tail_of


class MonitoringMethods(Source):
    def index(
        self,
        model: xr.Dataset | None = None,
        *,
        base: Any = None,
        level: float = 0.95,
        seed: int = 0,
        alpha: float | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """The total over all sites at each time, where some were not counted; its index, and its slope.

        Counts go in as they were counted, with NaN for a gap and 0 for none seen. With the coordinate
        `exposure`, the total is that at each site's mean exposure, so more effort makes no trend.

        Parameters
        ----------
        model : Dataset, optional
            Your own model of the counts, whose parameters are taken as known. The default is fitted to
            them: the sites share their good and bad years, and each has a level and a course of its own.
        base : time, list or slice, optional
            The time whose index is 1, or several whose mean is. The default is the first with a count above 0.
        level : float
            The probability of the limits.
        seed : int
            Of the draws of the missing counts.

        Returns
        -------
        Dataset
            Over time: `total` and `index`, each with its `_lower` and `_upper`; `observed`, the sum of the
            counts; and `n_sites` counted. `slope` is that of the total's logarithm for each step. The limits
            allow for the missing counts, and `slope_se` for the scatter of all counts too.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xmarss
        >>> counts = xr.DataArray([[10, 20], [20, np.nan], [40, 80]], dims=("time", "site"))
        >>> scheme = counts.marss.index()
        >>> scheme.index.values[[0, 2]].tolist(), round(scheme.slope.item(), 2)
        ([1.0, 4.0], 0.69)
        """
        from xmarss.analyses.monitoring import index

        return index(self._observed(variable, steps, model), model, covariates, base, tail_of(level, alpha), seed)
