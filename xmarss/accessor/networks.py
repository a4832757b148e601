"""The accessor's methods for networks of stations."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.inputs.observations import observations
from xmarss.labels.wording.messages import tail_of


class NetworkMethods(Source):
    def fit_network(
        self,
        *,
        neighbours: Literal["auto", "all"] | int = "auto",
        periods: Any = "auto",
        transform: Literal["auto", "log"] | float | None = "auto",
        bounds: Literal["auto"] | tuple[float | None, float | None] | None = "auto",
        circular: Literal["auto"] | float | None = "auto",
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Fit a model of each site with its neighbours, choosing all that shapes it from the data.

        Parameters
        ----------
        neighbours : "auto", int or "all"
            How many each site has: by default up to 23, as many as predict its hidden values better.
            "all" gives one joint model.
        periods : "auto", None, or numbers and durations
            The cycles in the mean, in steps or as durations such as "7D" and "1Y". By default the
            day and the year, if the steps resolve them and the record covers most of one.
        transform : "auto", None, "log" or float
            The power that the data are raised to. By default, skewed data that are hardly ever
            negative get the one that predicts them best.
        bounds : "auto", None or (low, high)
            Values on a bound, as dry days and saturated air are, are censored values of the signal. So are
            those that the coordinate `censored` marks. By default a bound is one that many values rest on,
            or that the `units` imply. Either end may be None.
        circular : "auto", None or float
            For directions, the length of the circle, such as 360. By default `units` and `standard_name` tell.
        covariates : DataArray, Dataset, DataFrame or array, optional
            Drivers of the sites, over time, covariate and maybe site. They may have gaps. They act with a
            delay, along a curve or by season where that predicts hidden values better.

        Returns
        -------
        Dataset
            The model, which other methods take, on these times or on others. What was chosen:
            `neighbour_site`, `n_neighbours`, `power`, `shrinkage`, `floor`, `ceiling`, `circle`. How well hidden
            values were filled: `hidden_rmse`, `hidden_coverage`, `interpolation_rmse`. `status` over `site`.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-06")
        >>> temp.marss.fit_network().neighbour_site.sel(site="JFK").values.tolist()
        ['JFK', 'LGA', 'EWR']
        """
        from xmarss.analyses.networks.fitting import fit_network

        return fit_network(
            self._observed(variable, steps), neighbours, periods, transform, covariates, bounds, circular
        )

    def fill(
        self,
        model: xr.Dataset | None = None,
        *,
        level: float = 0.95,
        alpha: float | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Fill the gaps from the other sites and the times around them, with an interval for each value.

        Parameters
        ----------
        model : Dataset, optional
            A network, or any other model. By default a network is fitted to these data.
        level : float
            The probability of the intervals. A network's are calibrated on values that it hid.

        Returns
        -------
        Dataset
            `filled`, the expected value, which has the least error and the right totals; `filled_var`, `lower`,
            `upper` and `observed`, all over time and site; `status`. An observed value stays as it is, with
            variance 0. A network adds the `median`, and `matched`: the fills in the same order, but with
            the dry days, the variance and the extremes of real values. Counts add the `median`.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-08")
        >>> int(temp.isnull().sum()), int(temp.marss.fill().filled.isnull().sum())
        (16, 0)
        """
        from xmarss.analyses.filling import fill

        return fill(self._observed(variable, steps, model), model, tail_of(level, alpha), covariates)

    def screen(
        self,
        model: xr.Dataset | None = None,
        *,
        alpha: float = 0.01,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Flag the faults of sensors and of rain gauges. What the neighbours share is left alone, unless it is stuck.

        Parameters
        ----------
        model : Dataset, optional
            A network, or a Gaussian model. By default a network is fitted to the values that pass.
        alpha : float
            The share of good values that may be flagged. With normal errors, far fewer are.

        Returns
        -------
        Dataset
            Over time and site: `flag` (0 good or missing, 1 spike, 2 stuck, 3 offset, 4 drift, 5 zeros,
            6 accumulated, 7 shifted, 8 suspect at the source), `expected`, `z`, and the `observation` as it was
            given. `status` is `too_few_neighbours` for a site in which only
            spikes and stuck values could be sought. `events` lists the findings.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-05")
        >>> temp.marss.screen().marss.events().loc[0, ["site", "kind"]].tolist()
        ['JFK', 'spike']
        """
        from xmarss.analyses.screening import screen

        return screen(observations(self._source, variable, steps), model, alpha, covariates)
