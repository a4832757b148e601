"""The accessor's methods for breaks in stations' records."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xmarss.accessor.source import Source, Steps


class HomogenizingMethods(Source):
    def homogenize(
        self, *, known: Any = None, periods: Any = "auto", variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.Dataset:
        """Find the lasting shifts in each site's record, as from a move or a new sensor, and adjust for them.

        Each record is compared with its neighbours, so that a trend or an event that they share is kept.

        Parameters
        ----------
        known : DataFrame, list of pairs or dict, optional
            Changes in the stations' histories: a `site`, and the first `time` after the change. These
            are taken on much less evidence. A site or a time that the data lack is an error.
        periods : "auto", None, or numbers and durations
            The cycles in the mean, as in `fit_network`.

        Returns
        -------
        Dataset
            Over time and site: `adjusted`, which is the data plus `adjustment`; `adjustment`, which is 0 in
            each site's latest segment; `adjustment_se`; `is_break`, at the first time of a new level; and
            there `break_size` and `break_se`. `status` over site tells which could not be judged.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].resample(time="1D").mean()
        >>> moved = temp + 3 * ((temp.site == "LGA") & (temp.time.dt.month > 9))
        >>> moved.marss.homogenize().is_break.sel(site="LGA", time="2013-10-01").item()
        True
        """
        from xmarss.analyses.homogenizing.adjusting import homogenize

        return homogenize(self._observed(variable, steps), known, periods)
