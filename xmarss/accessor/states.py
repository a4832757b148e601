"""The accessor's methods for what a model says of its states and of each value."""

from collections.abc import Hashable
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.wording.messages import tail_of


class StateMethods(Source):
    def loglik(
        self,
        model: xr.Dataset,
        *,
        marginal: bool = False,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.DataArray:
        """The log-likelihood of each series.

        Parameters
        ----------
        model : Dataset
            The model.
        marginal : bool
            With diffuse states, give the marginal likelihood (Francke, Koopman and de Vos 2010): the
            density of what those states cannot explain, which no scaling of them changes.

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
        from xmarss.analyses.states import loglik

        return loglik(self._problem(model, covariates, variable, steps), marginal)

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
        from xmarss.analyses.states import filtered

        return filtered(self._problem(model, covariates, variable, steps))

    def smooth(
        self, model: xr.Dataset, *, covariates: Any = None, variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.Dataset:
        """The states and the missing values, given all the data.

        Returns
        -------
        Dataset
            `state_mean`, `state_var`, `state_cov`; `state_lag_cov`, the covariance of `state` with
            `state2` one step earlier; `fitted` and `fitted_var` for Z x + a + D c; `imputed` and
            `imputed_var` for y itself, which are the data and 0 where it was observed;
            `initial_state_mean`, `initial_state_var` and `initial_state_cov` for the state that `x0`
            describes, which with `tinitx=0` is one step before the data; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> round(flow.marss.smooth(model).fitted.sel(time=1871).item())
        1112
        """
        from xmarss.analyses.states import smoothed

        return smoothed(self._problem(model, covariates, variable, steps))

    def decompose(
        self, model: xr.Dataset, *, covariates: Any = None, variable: Hashable | None = None, steps: Steps = "grid"
    ) -> xr.Dataset:
        """What each component adds to the fitted values, given all the data.

        In a model of matrices, each state and each covariate of `D` is a component. `a` is the one
        named "offset". With a family, they add up to the signal.

        Returns
        -------
        Dataset
            `contribution` and `contribution_var` over time, site and `component`; `status`. The
            parameters are taken as known, so a fixed effect has no variance.

        Examples
        --------
        >>> import xmarss
        >>> from xmarss.components import intervention, level
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> parts = flow.marss.decompose(flow.marss.fit(level() + intervention(1899, name="dam")))
        >>> parts.contribution.sel(time=1900).round().to_series().to_dict()
        {'level': 1098.0, 'dam': -248.0}
        """
        from xmarss.analyses.decomposition import decompose

        return decompose(self._problem(model, covariates, variable, steps), model)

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
        from xmarss.analyses.residuals import residuals

        return residuals(
            self._problem(model, covariates, variable, steps),
            holdout,
            kind=kind,
            pairing=pairing,
            standardize=standardize,
            covariance=covariance,
            normalize=normalize,
            algorithm=algorithm,
        )

    def detect(
        self,
        model: xr.Dataset,
        alpha: float = 0.05,
        *,
        correction: Literal["familywise", "fdr", "none"] = "familywise",
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Find outliers in the sites, and breaks in the states.

        The strongest event is flagged and accounted for, and the rest are judged again, so that one
        event has one flag. The z-scores, sizes and p-values are those of the first pass.

        Parameters
        ----------
        model : Dataset
            The model. Breaks are found where Q is zero too.
        alpha : float
            The error rate of the flags, for each series.
        correction : {"familywise", "fdr", "none"}
            Whether alpha is the chance of any false flag, the expected share of false ones, or the
            chance for each single test.

        Returns
        -------
        Dataset
            Over time and site: `outlier_z`, `outlier_size`, `outlier_se`, `outlier_p`, `is_outlier` and
            `outlier_adjusted_size`, which allows for the other events. The same for `break` over time
            and state, labelled with the first time of the new level. Over time: `chi_square`,
            `chi_square_df`, `chi_square_p`. And `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=0, R=16000, diffuse=True)
        >>> round(flow.marss.detect(model).break_size.sel(time=1899).item())
        -248
        """
        from xmarss.analyses.detection import detect

        return detect(self._problem(model, covariates, variable, steps), alpha, correction)

    def events(self) -> pd.DataFrame:
        """List what `detect`, `screen` or `homogenize` found, strongest first; or `clean`, as a table of decisions.

        Returns
        -------
        DataFrame
            `kind` ("outlier" or "break"), the labels of the batch, `time`, `site`, `state`, `z`, `size`,
            `se`, `p`, `adjusted_size`, and the `start` and `end` of the outlier or of the new level. From
            `homogenize`: `kind`, the labels of the batch, `site`, `start`, `end`,
            `size` and `se`. From `screen`: the same of each fault, with `n_values`
            and `z` in place of `se`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> result = flow.marss.detect(xmarss.model(Q=0, R=16000, diffuse=True))
        >>> result.marss.events()[["kind", "time"]].values.tolist()
        [['break', 1899]]
        """
        from xmarss.analyses.detection import events

        return events(self._source)

    def diagnose(
        self,
        model: xr.Dataset,
        *,
        lags: int | None = None,
        level: float = 0.95,
        alpha: float | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Test whether each site's standardized innovations are independent standard normals.

        Parameters
        ----------
        model : Dataset
            The model.
        lags : int, optional
            How many lags of autocorrelation to test. The default is 10, or a fifth of the steps if fewer.
        level : float
            The probability of the band `acf_bound`.

        Returns
        -------
        Dataset
            By site: `ljung_box` (autocorrelation), `jarque_bera` (normality) and `variance_ratio` (last
            third over first), each with a p-value ending in `_p`; `skewness`, `kurtosis`, `n_innovations`.
            `acf` and `acf_bound` over `lag`; `site_correlation` and `site_correlation_p`, for what the
            model leaves between sites; `innovation_z`; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> round(flow.marss.diagnose(model, lags=9).ljung_box.item(), 2)
        8.84
        """
        from xmarss.analyses.diagnostics import diagnose

        alpha = tail_of(level, alpha)
        return diagnose(self._problem(model, covariates, variable, steps), lags, alpha)
