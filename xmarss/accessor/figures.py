"""The accessor's methods for figures to publish."""

from collections.abc import Callable, Hashable
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.wording.messages import tail_of


class FigureMethods(Source):
    def estimate(
        self,
        statistic: Callable[[xr.DataArray], Any],
        model: xr.Dataset | None = None,
        *,
        draws: int = 200,
        level: float = 0.95,
        alpha: float | None = None,
        seed: int = 0,
        uncertainty: xr.Dataset | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Any function of the complete data, with limits that allow for the gaps.

        The function is applied to draws of the complete data, which hang together over time and between the
        sites. Only a few are held at a time. A figure that no gap touches is exact, and has no error.

        Parameters
        ----------
        statistic : function
            From a DataArray like the data, without gaps, to a DataArray or a number. It may get a
            dimension `draw`. If it cannot keep the draws apart, it is given one at a time.
        model : Dataset, optional
            A network, or any other model. By default a network is fitted to these data.
        draws, seed : int
            The same seed gives the same result, whatever the chunks.
        level : float
            The probability of the limits.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit; or that of `homogenize` with draws, if the data are
            its `adjusted`.

        Returns
        -------
        Dataset
            `estimate`, which is the mean over the draws, `se`, `lower` and `upper`, each with the
            dimensions and the units that the function gives; `status`.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-01", site="JFK")
        >>> frost = temp.marss.estimate(lambda t: (t < 32).sum("time"))
        >>> bool(frost.lower <= frost.estimate <= frost.upper), bool(frost.lower >= (temp < 32).sum())
        (True, True)
        """
        from xmarss.analyses.figures.estimate import Given, Question, estimate

        given = Given(self._observed(variable, steps, model), model, covariates, uncertainty)
        return estimate(given, Question(statistic, draws, tail_of(level, alpha), seed))

    def aggregate(
        self,
        step: Any,
        how: Literal["mean", "sum", "min", "max"] = "mean",
        model: xr.Dataset | None = None,
        *,
        draws: int = 200,
        level: float = 0.95,
        alpha: float | None = None,
        seed: int = 0,
        uncertainty: xr.Dataset | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """The mean, the total or an extreme of each period, with limits that allow for the gaps.

        Parameters
        ----------
        step : str or number
            A pandas frequency such as "1D", "MS" or "YS"; a number if the times are numbers.
        how : {"mean", "sum", "min", "max"}
            Directions are averaged on the circle.
        model, draws, level, seed, uncertainty
            As in `estimate`.

        Returns
        -------
        Dataset
            For each period: `estimate`, `se`, `lower`, `upper`; `observed_share`; and `recorded_share`,
            which is below 1 for a period that is only partly inside the record. Also `status`.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-08")
        >>> days = temp.marss.aggregate("1D", "max")
        >>> days.sizes["time"], bool((days.se.where(days.observed_share == 1, 0) == 0).all())
        (31, True)
        """
        from xmarss.analyses.figures.aggregate import aggregate
        from xmarss.analyses.figures.estimate import Given
        from xmarss.labels.schema.companions import with_bounds_of

        observed = self._observed(variable, steps, model)
        if observed.axis.rows is None:
            observed = observed._replace(data=with_bounds_of(self._source, observed.data))
        given = Given(observed, model, covariates, uncertainty)
        return aggregate(given, step, how, draws, tail_of(level, alpha), seed)

    def trend(
        self,
        model: xr.Dataset | None = None,
        *,
        per: Any = "10Y",
        draws: int = 200,
        level: float = 0.95,
        alpha: float | None = None,
        seed: int = 0,
        uncertainty: xr.Dataset | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """The linear trend of each series, by least squares beside the cycles of the day and the year.

        Its error holds the persistence of the weather from year to year, the gaps, and `uncertainty`.

        Parameters
        ----------
        per : duration or number
            The time that the slope is for, such as "10Y" or "1Y". If the times are numbers, a number is in
            their own units, and a duration takes them as years.
        model, draws, level, seed, uncertainty
            As in `estimate`.

        Returns
        -------
        Dataset
            `slope`, `se`, `lower`, `upper`, `p_value` and `status`, for each site and member of the batch.

        Examples
        --------
        >>> import xmarss
        >>> nile = xmarss.tutorial.load("nile")["flow"].marss.trend()
        >>> round(nile.slope.item(), 1), bool(nile.p_value < 0.05)
        (-27.1, True)
        """
        from xmarss.analyses.figures.estimate import Given
        from xmarss.analyses.figures.trend import trend

        given = Given(self._observed(variable, steps, model), model, covariates, uncertainty)
        return trend(given, per, draws, tail_of(level, alpha), seed)
