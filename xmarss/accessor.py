"""The `.marss` accessor: signatures and docstrings. The work is done in `analyses`."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xmarss.analyses import residuals, states
from xmarss.labels.observations import observations
from xmarss.labels.problem import Problem

Steps = Literal["grid", "rows"]


@xr.register_dataarray_accessor("marss")
@xr.register_dataset_accessor("marss")
class MarssAccessor:
    """State-space analyses of observations over `time`, and optionally `site`.

    NaN is missing. Every other dimension is a batch of independent series. Results are lazy if the
    data or the model are chunked. Each method that takes a model also takes these keywords:

    covariates : DataArray, optional
        Replaces the model's covariates. Times that the data lack are ignored.
    variable : str, optional
        On a Dataset with several series variables, the one to analyse.
    steps : {"grid", "rows"}
        One model step is one step of the time grid, or one row whatever its time.
    """

    def __init__(self, source: xr.DataArray | xr.Dataset) -> None:
        self._source = source

    def _problem(self, model: xr.Dataset, covariates: Any, variable: Hashable | None, steps: Steps) -> Problem:
        return Problem(observations(self._source, variable, steps), model, covariates)

    def loglik(
        self, model: xr.Dataset, *, covariates: Any = None, variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.DataArray:
        """The log-likelihood of each series.

        Returns
        -------
        DataArray
            Over the batch. It is 0 for a series without data, and NaN for one that failed.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> round(flow.marss.loglik(model).item(), 4)
        -633.4646
        """
        return states.loglik(self._problem(model, covariates, variable, steps))

    def filter(
        self, model: xr.Dataset, *, covariates: Any = None, variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.Dataset:
        """The states given the data up to each step, and given the data before it.

        Returns
        -------
        Dataset
            `state_mean`, `state_var` and `state_cov`; the same with the prefix `predicted_`; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> round(flow.marss.filter(model).state_mean.sel(time=1970).item())
        798
        """
        return states.filtered(self._problem(model, covariates, variable, steps))

    def smooth(
        self, model: xr.Dataset, *, covariates: Any = None, variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.Dataset:
        """The states and the missing values, given all the data.

        Returns
        -------
        Dataset
            `state_mean`, `state_var`, `state_cov`; `state_lag_cov`, the covariance of `state` with
            `state2` one step earlier; `fitted` and `fitted_var` for Z x + a + D c; `imputed` and
            `imputed_var` for y itself, which are the data and 0 where it was observed; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> round(flow.marss.smooth(model).fitted.sel(time=1871).item())
        1112
        """
        return states.smoothed(self._problem(model, covariates, variable, steps))

    def residuals(
        self,
        model: xr.Dataset,
        *,
        kind: Literal["smoothation", "innovation", "contemporaneous"] = "smoothation",
        pairing: Literal["next", "same"] = "next",
        standardize: Literal["cholesky", "block", "symmetric"] = "cholesky",
        covariance: bool = True,
        normalize: bool = False,
        holdout: xr.DataArray | None = None,
        algorithm: Literal["harvey", "holmes"] = "harvey",
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Model and state residuals, with their joint covariance (Holmes 2014).

        Parameters
        ----------
        model : Dataset
            The model.
        kind : {"smoothation", "innovation", "contemporaneous"}
            Given all the data, the data before each step, or the data up to it.
        pairing : {"next", "same"}
            Label t holds the state residual on the way into step t + 1, or into step t.
        standardize : {"cholesky", "block", "symmetric"}
            By the joint Cholesky factor, sites first and in the model's order; sites and states
            apart; or by the inverse square root of the joint correlation, which has no order.
        covariance : bool
            False leaves out the covariance blocks and the jointly standardized residuals.
        normalize : bool
            Give the residuals of errors that are scaled to unit R and Q.
        holdout : boolean DataArray, optional
            Values to hide from the filter. Their residuals are still returned.
        algorithm : {"harvey", "holmes"}
            The backward recursion, or the conditional moments. They agree; the first is faster, and
            keeps more digits of a very small variance.

        Returns
        -------
        Dataset
            `model_residual`, `model_residual_var`, `model_z` and `observed` over time and site;
            `state_residual`, `state_residual_var` and `state_z` over time and state; `loglik` and
            `status`. With `covariance`, also `model_standardized`, `state_standardized`,
            `model_residual_cov`, `state_residual_cov` and `cross_cov`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> int(abs(flow.marss.residuals(model).model_z).idxmax())
        1913
        """
        return residuals.residuals(
            self._problem(model, covariates, variable, steps),
            holdout,
            kind=kind,
            pairing=pairing,
            standardize=standardize,
            covariance=covariance,
            normalize=normalize,
            algorithm=algorithm,
        )
