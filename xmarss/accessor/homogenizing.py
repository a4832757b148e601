"""The accessor's methods for breaks in stations' records."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps


class HomogenizingMethods(Source):
    def homogenize(
        self,
        *,
        adjust: Literal["auto", "constant", "seasonal", "ratio"] = "auto",
        draws: int = 0,
        known: Any = None,
        trusted: Any = None,
        periods: Any = "auto",
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Find the lasting shifts in each site's record, as from a move or a new sensor, and adjust for them.

        Each record is compared with its neighbours, so that a trend or an event that they share is kept.

        Parameters
        ----------
        adjust : {"auto", "constant", "seasonal", "ratio"}
            What a break does: it adds one amount, adds one that varies smoothly through the year, or multiplies.
            "auto" is a ratio for data that rest on zero, as rain does, and else constant.
        draws : int
            How many draws of the adjustment to return, for the `uncertainty` of a trend or another figure.
        known : DataFrame, list of pairs or dict, optional
            Changes in the stations' histories: a `site`, and the first `time` after the change. These
            are taken on much less evidence. A site or a time that the data lack is an error.
        trusted : label or list of labels, optional
            Sites that have no breaks. They are not adjusted, and their neighbours are compared mostly with them.
        periods : "auto", None, or numbers and durations
            The cycles in the mean, as in `fit_network`.

        Returns
        -------
        Dataset
            Over time and site: `adjusted`, which is the data plus `adjustment`; `adjustment`, which is 0 in
            each site's latest segment; `adjustment_se`; `departure`, which is `adjusted` less what the neighbours
            lead to expect; `is_break`, at the first time of a new level; and there `break_size` and `break_se`.
            A ratio adds `factor`, and `draws` adds `adjustment_draw`. `status` over site tells which could not
            be judged, and which are too erratic to mend.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].resample(time="1D").mean()
        >>> moved = temp + 3 * ((temp.site == "LGA") & (temp.time.dt.month > 9))
        >>> moved.marss.homogenize().is_break.sel(site="LGA", time="2013-10-01").item()
        True
        """
        from xmarss.analyses.homogenizing.adjusting import homogenize

        return homogenize(self._observed(variable, steps), known, trusted, adjust, draws, periods)
