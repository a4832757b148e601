"""The methods of `result.marss.plot`."""

from typing import Any

import xarray as xr

from xmarss.labels.wording.messages import tail_of
from xmarss.plot import (
    checks,
    components,
    figures,
    homogenizing,
    links,
    monitoring,
    networks,
    populations,
    posterior,
    series,
)


class Plots:
    """Figures of a result.

    Each method draws a panel for every site or state, and for every member of a batch, up to 60. It
    returns the Axes, or the Figure if there are several. `ax` is an Axes for each panel, or one
    Axes on which to overlay up to six lines. A band has the probability `level`, or 1 - `alpha`.

    Examples
    --------
    >>> import xmarss
    >>> flow = xmarss.tutorial.load("nile")["flow"]
    >>> smoothed = flow.marss.smooth(xmarss.model(Q=1469.1, R=15099, diffuse=True))
    >>> smoothed.marss.plot.fitted().get_ylabel()
    'yearly flow [1e8 m3]'
    """

    def __init__(self, result: xr.Dataset | xr.DataArray) -> None:
        self._result = result

    def fitted(self, *, level: float = 0.95, alpha: float | None = None, ax: Any = None) -> Any:
        """The data, the fitted values and their band, from `smooth`."""
        return series.fitted(self._result, tail_of(level, alpha), ax)

    def states(self, *, level: float = 0.95, alpha: float | None = None, ax: Any = None) -> Any:
        """The states and their band, from `smooth`, `filter` or `forecast`."""
        return series.states(self._result, tail_of(level, alpha), ax)

    def components(self, *, level: float = 0.95, alpha: float | None = None, ax: Any = None) -> Any:
        """Each component's contribution and its band, from `decompose`. Up to six sites share a panel."""
        return components.components(self._result, tail_of(level, alpha), ax)

    def residuals(self, *, variable: str | None = None, ax: Any = None) -> Any:
        """Z-scores over time, from `residuals`, `cross_validate` or `diagnose`; from `detect`, with its events.

        `variable` picks another one, such as "state_z", "model_standardized" or "break_z".
        """
        return series.residuals(self._result, variable, ax)

    def heatmap(self, *, variable: str | None = None, limit: float = 4.0, ax: Any = None) -> Any:
        """The same z-scores by time and site, for large networks. The colours end at ±`limit`; gaps are grey."""
        return series.heatmap(self._result, variable, limit, ax)

    def forecast(self, data: xr.DataArray | None = None, *, ax: Any = None) -> Any:
        """A `forecast` with both of its intervals, after the past `data` if they are given."""
        return series.forecast(self._result, data, ax)

    def adjusted(self, *, window: int = 1, ax: Any = None) -> Any:
        """Each record less its neighbours, before and after `homogenize`, as running means of `window` steps."""
        return homogenizing.adjusted(self._result, window, ax)

    def index(self, *, variable: str = "index", ax: Any = None) -> Any:
        """The `index` with its limits and its slope. With `variable="total"`, the total beside what was counted."""
        return monitoring.index(self._result, variable, ax)

    def stability(self, *, ax: Any = None) -> Any:
        """The eigenvalues of B in the unit circle, and the measures with their limits. `ax` is two Axes."""
        return populations.stability(self._result, ax)

    def interactions(self, *, ax: Any = None) -> Any:
        """B, from `stability`. With its limits, an entry whose interval leaves out zero is bold and starred."""
        return populations.interactions(self._result, ax)

    def impulse_response(self, *, variable: str = "state_response", ax: Any = None) -> Any:
        """A panel for each response to each shock, from `impulse_response`. `variable` may be "site_response"."""
        return populations.impulse_response(self._result, variable, ax)

    def extinction_risk(self, *, variable: str = "risk", ax: Any = None) -> Any:
        """The risk and its limits, from `extinction_risk`. `variable` may be "state_risk" or "total_risk"."""
        return populations.extinction_risk(self._result, variable, ax)

    def posterior(self, *, ax: Any = None) -> Any:
        """Each parameter's posterior beside its prior, from `uncertainty` with `method="posterior"`."""
        return posterior.posterior(self._result, ax)

    def diagnostics(self, *, ax: Any = None) -> Any:
        """Normal quantiles, autocorrelation and running spread on one page, from `diagnose`. `ax` is three Axes."""
        return checks.diagnostics(self._result, ax)

    def covariance(self, time: Any = None, *, correlation: bool = False, ax: Any = None) -> Any:
        """The joint covariance of the model and state `residuals` at one time."""
        return checks.covariance(self._result, time, correlation, ax)

    def calibration(self, *, bins: int = 10, ax: Any = None) -> Any:
        """The histogram of the PIT from `cross_validate`: flat if the predictions are calibrated."""
        return checks.calibration(self._result, bins, ax)

    def loadings(self, *, ax: Any = None) -> Any:
        """Each state's column of Z, from a model or a fit."""
        return checks.loadings(self._result, ax)

    def filled(self, *, ax: Any = None) -> Any:
        """The observed values, and the filled ones with their intervals, from `fill`.

        If the result has a variable `observation`, those of its values that were replaced are drawn too.
        Rain, and whatever else is mostly on its floor, is drawn as bars.
        """
        return networks.filled(self._result, ax)

    def estimate(self, *, trend: bool = True, ax: Any = None) -> Any:
        """A figure over time with its band, from `estimate` or `aggregate`, and its least-squares `trend`."""
        return figures.estimate(self._result, trend, ax)

    def trends(self, *, ax: Any = None) -> Any:
        """A map of the slopes from `trend`; or for sites without positions, each slope with its limits."""
        return figures.trends(self._result, ax)

    def gaps(self, *, ax: Any = None) -> Any:
        """What was observed and what was filled, by time and site, from `fill`."""
        return networks.gaps(self._result, ax)

    def screened(self, *, ax: Any = None) -> Any:
        """The data beside what was expected of them, with the flags by kind, from `screen`."""
        return networks.screened(self._result, ax)

    def flags(self, *, ax: Any = None) -> Any:
        """The flags by time and site, from `screen`."""
        return networks.flags(self._result, ax)

    def neighbours(self, *, count: int = 3, ax: Any = None) -> Any:
        """A map of the links from each site to its best `count` neighbours, from `fit_network`.

        Sites lie at their `lon` and `lat`, or `x` and `y`. Without those, sites that predict each other lie close.
        """
        return links.neighbours(self._result, count, ax)
