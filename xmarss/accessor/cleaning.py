"""The accessor's method for the whole job."""

from collections.abc import Sequence
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source
from xmarss.labels.wording.messages import tail_of


class CleaningMethods(Source):
    def clean(
        self,
        *,
        known: Any = None,
        orders: Sequence[Sequence[str]] | Literal[False] = (),
        screen: bool = True,
        homogenize: bool | Literal["constant", "seasonal", "ratio"] = True,
        fill: bool = True,
        level: float = 0.95,
        alpha: float | None = None,
        steps: Literal["grid", "rows"] = "grid",
    ) -> xr.Dataset:
        """Screen, homogenize and fill a DataArray, or every variable of a Dataset.

        What each step does depends on what the last one found, so the data are read into memory.

        Parameters
        ----------
        known : DataFrame or path, optional
            A table of decisions, such as the result's `events` once you have edited it. Its columns are
            `variable` (blank for all), `site`, `start`, `end` and `decision`: "keep", "drop", "break",
            "no break" or "trust". Known moves may also be given as to `homogenize`.
        orders : list of tuples of names, or False
            Variables that must stay in order, the lowest first, as in `[("wind", "gust")]`. Minima, means and
            maxima, and dew points and temperatures, are known by their names. False keeps no order.
        screen, fill : bool
            Whether to take the step.
        homogenize : bool, "constant", "seasonal" or "ratio"
            By default a temperature's adjustments follow the seasons, and those of rain are ratios. A record of
            under two years is adjusted only at known breaks.
        level : float
            The probability of the limits.

        Returns
        -------
        Dataset
            For a variable `tmax`: `tmax`, `tmax_lower` and `tmax_upper`; `tmax_raw`, `tmax_flag`, `tmax_adjustment`
            and `tmax_break_size`; `tmax_origin` (0 observed, 1 adjusted, 2 a gap filled, 3 a fault replaced,
            4 still missing); and by site `tmax_status`, and `tmax_slope` with its limits. A DataArray without
            a name is called `value`. `events` lists the findings, and `report` shows them.

        Examples
        --------
        >>> import xmarss
        >>> weather = xmarss.tutorial.load("nyc_weather")[["temp", "dewp"]].sel(time="2013-05")
        >>> result = weather.marss.clean(homogenize=False)
        >>> int(result.temp.isnull().sum()), bool((result.dewp <= result.temp).all())
        (0, True)
        """
        from xmarss.analyses.cleaning.chain import Settings, clean

        return clean(self._source, known, orders, Settings(screen, homogenize, fill, tail_of(level, alpha), steps))
