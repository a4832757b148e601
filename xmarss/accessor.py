"""The `.marss` accessor: signatures and docstrings. The work is done in `analyses`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xmarss import analyses
from xmarss.labels.keywords import explains_names_from_r
from xmarss.labels.observations import Observations, observations, pick, steps_for
from xmarss.labels.schema import is_continuous, is_network, refuse_network

Steps = Literal["grid", "rows", "continuous"]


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
    steps : {"grid", "rows", "continuous"}
        One model step is one step of the time grid, or one row whatever its time. A sum of components
        can take the times as they are, on no grid; its fit then remembers that.
    """

    plot: Any  # figures of a result; `xmarss.plot` adds it, from above

    def __init__(self, source: xr.DataArray | xr.Dataset) -> None:
        self._source = source

    def _observed(self, variable: Hashable | None, steps: Steps, model: Any = None) -> Observations:
        return observations(self._source, variable, steps_for(model, steps))

    def _problem(
        self, model: xr.Dataset, covariates: Any, variable: Hashable | None, steps: Steps
    ) -> "analyses.problem.Problem":
        return analyses.problems.pose(self._observed(variable, steps, model), model, covariates)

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
        return analyses.states.loglik(self._problem(model, covariates, variable, steps), marginal)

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
        return analyses.states.filtered(self._problem(model, covariates, variable, steps))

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
        return analyses.states.smoothed(self._problem(model, covariates, variable, steps))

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
        refuse_network(model)
        return analyses.decomposition.decompose(self._problem(model, covariates, variable, steps), model)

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
        return analyses.residuals.residuals(
            self._problem(model, covariates, variable, steps),
            holdout,
            kind=kind,
            pairing=pairing,
            standardize=standardize,
            covariance=covariance,
            normalize=normalize,
            algorithm=algorithm,
        )

    @explains_names_from_r
    def fit(
        self,
        components: Any = None,
        *,
        B: Any = None,
        u: Any = None,
        Q: Any = None,
        Z: Any = None,
        a: Any = None,
        R: Any = None,
        x0: Any = None,
        V0: Any = None,
        C: Any = None,
        D: Any = None,
        G: Any = None,
        H: Any = None,
        family: Any = None,
        dispersion: Any = None,
        covariates: Any = None,
        tinitx: int | None = None,
        state: Any = None,
        diffuse: Any = None,
        marginal: bool | None = None,
        pool: str | None = None,
        init: xr.Dataset | Mapping[str, float] | None = None,
        starts: int | None = None,
        max_iterations: int | None = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Fit a constrained model to each series, by maximum likelihood.

        Parameters
        ----------
        components : sum of `xmarss.components`, or its text, optional
            Such as ``level() + season(12) + arma(1, 1)``. It makes the matrices of the states, and gives
            defaults for `a` and `R`.
        B, u, Q, Z, a, R, x0, V0, C, D : number, array, DataArray, str or nested list
            Numbers are fixed. Nested lists mix numbers, names and linear expressions such as
            "0.01+0.5*u"; one name is one parameter. An extra first axis is time. The shortcuts are
            "zero", "identity", "unconstrained", "equal", "unequal", "diagonal and equal",
            "diagonal and unequal" and "equalvarcov"; "scaling" for `a`; "onestate" for `Z`; and "stationary" for `x0`
            and `V0`. `Z` may also give the state of each site, as a dict or a coordinate.
            The defaults are those of R MARSS: Z and B identity, a scaling, R diagonal and equal,
            Q diagonal and unequal, u and x0 unconstrained, and V0, C and D zero.
        G, H : array, optional
            Fixed loadings of the errors: the model's covariances are G Q G' and H R H'.
        family : str, list or dict, optional
            "gaussian", "poisson", "negative binomial", "binomial", "gamma" or "student t"; one, or one for
            each site. The data's coordinates `exposure`, `trials` and `censored` go with it. At a site of counts,
            successes or gamma values, the states are logarithms or log-odds, and `R` is zero by default.
        dispersion : number, array, DataArray, str, list or dict, optional
            k of the negative binomial, the shape of gamma values, or the degrees of freedom of Student's t, in
            the forms of a diagonal `R`. By default one value is estimated.
        covariates : DataArray, Dataset, DataFrame or array, optional
            c[t], over time and covariate.
        tinitx : {0, 1}
            Whether `x0` and `V0` describe the step before the first (the default), or the first.
        state : list or int, optional
            The labels of the states, or their number.
        diffuse : bool or list
            States whose start is wholly unknown. It is treated exactly, and has no parameters.
        marginal : bool
            Maximize the marginal likelihood in place of the diffuse one. It is the right criterion
            where `Z` or `B` of a diffuse state is estimated. Without diffuse states they are the same.
        pool : str, optional
            A batch dimension whose series share all parameters but those of `x0`.
        init : Dataset or dict, optional
            Start from an earlier fit, or from values by parameter name. If no matrix is given, the
            fit's own structure is fitted again; otherwise it gives only the starting values.
        starts : int, optional
            How many starting points to climb from. The default is 1 to 8, by the size of the model.
        max_iterations : int, optional
            The limit for each climb.

        Returns
        -------
        Dataset
            The model and its structure; `estimate`, `at_boundary` and `identified` over `parameter`;
            `loglik`, `aic`, `aicc`, `bic`, `n_parameters`, `n_observations`, `converged`, `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = flow.marss.fit(u="zero", diffuse=True)
        >>> model.estimate.round().to_series().to_dict()
        {'R': 15099.0, 'Q': 1469.0}
        """
        again = components is None and is_continuous(init)
        observed = self._observed(variable, steps, init) if again else observations(self._source, variable, steps)
        return analyses.fit.fit(
            observed, init, components=components, pool=pool, starts=starts, max_iterations=max_iterations,
            B=B, u=u, Q=Q, Z=Z, a=a, R=R, x0=x0, V0=V0, C=C, D=D, G=G, H=H, family=family, dispersion=dispersion,
            covariates=covariates, tinitx=tinitx, state=state, diffuse=diffuse, marginal=marginal,
        )  # fmt: skip

    def summary(self) -> str:
        """Describe a fit: its estimates, its criteria, and in words whatever needs attention.

        A batch of fits gives the spread of each estimate. A fit merged with the result of
        `uncertainty` shows that too. A network tells what was chosen, and how well hidden values were filled.
        Any other model shows its matrices. In a notebook, each is a table.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> print(flow.marss.fit(u="zero", diffuse=True).marss.summary())
        MARSS fit: 1 site(s), 1 state(s), 2 parameter(s)
        100 observed values, converged
        log-likelihood -633.465   AIC 1270.929   AICc 1271.053   BIC 1276.139
        <BLANKLINE>
           estimate
        R   15098.5
        Q   1469.18
        """
        return (analyses.description if is_network(self._source) else analyses.summary).summary(self._source)

    def uncertainty(
        self,
        fit: xr.Dataset,
        *,
        method: Literal["hessian", "parametric", "innovations"] = "hessian",
        alpha: float = 0.05,
        draws: int = 500,
        seed: int | None = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Standard errors and confidence intervals for a fit to these data.

        Parameters
        ----------
        fit : Dataset
            The result of `fit` on these data.
        method : {"hessian", "parametric", "innovations"}
            The observed information; or a bootstrap that simulates the model, or resamples its
            innovations. Both bootstraps keep the data's gaps.
        alpha : float
            The intervals cover with probability 1 - alpha.
        draws, seed : int
            For a bootstrap. The same seed gives the same draws, whatever the chunks.

        Returns
        -------
        Dataset
            `estimate`, `se`, `lower` and `upper` over `parameter`, `parameter_cov` and `status`. The
            observed information gives NaN for a parameter on the boundary or not identified. A bootstrap adds
            `estimate_draw`, `n_failed` (draws that did not converge, and are left out) and `aicb`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = flow.marss.fit(u="zero", diffuse=True)
        >>> flow.marss.uncertainty(model).se.round(-1).values.tolist()
        [3150.0, 1280.0]
        """
        return analyses.uncertainty.uncertainty(self._observed(variable, steps, fit), fit, method, alpha, draws, seed)

    def cross_validate(
        self,
        model: xr.Dataset,
        *,
        folds: Literal["point", "time", "site", "rolling"] | int | xr.DataArray = "point",
        refit: bool = False,
        seed: int = 0,
        block: int | None = None,
        buffer: int = 0,
        horizon: int | None = None,
        first_origin: Any = None,
        warm_start: bool = False,
        alpha: float = 0.05,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Predict each fold of the data from the rest, and score the predictions.

        Parameters
        ----------
        model : Dataset
            The model; with `refit`, a fit.
        folds : {"point", "time", "site", "rolling"}, int or DataArray
            Leave out each value or each step (both exactly, in one pass), or each site; forecast from
            each origin; a number of random folds; or a label for each value, broadcast by name.
        refit : bool
            Estimate the parameters again without each fold. Otherwise they have seen the values
            that they predict, and the scores flatter a model with many parameters.
        seed, block : int
            For random folds: the seed, and the length of the runs of whole steps to hide together.
        buffer : int
            Also hide this many steps on each side of every held-out value, at its site.
        horizon : int, optional
            For "rolling": forecast 1 to this many steps ahead. The default is 1.
        first_origin : label, optional
            For "rolling": the first time to forecast from. By default the first, or with `refit` the middle.
        warm_start : bool
            Start each refit from the fit's estimates, which have seen the fold. It is faster.
        alpha : float
            Coverage is that of intervals with probability 1 - alpha.

        Returns
        -------
        Dataset
            By value: `prediction`, `prediction_var`, `error`, `z`, `log_score`, `crps`, `pit`, `covered`,
            `fold`. By series: `elpd`, `rmse`, `mean_crps`, `coverage`, `n_scored`, `n_failed`, `status`.
            "rolling" adds the dimension `horizon`; `time` is that of the value predicted. `refit` adds
            `fold_estimate`, `fold_identified` and `fold_status` over `fold_label`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> flow.marss.cross_validate(model).coverage.item()
        0.93
        """
        return analyses.cross_validation.cross_validate(
            self._observed(variable, steps, model), model, covariates, folds, refit, warm_start, alpha,
            seed=seed, block=block, buffer=buffer, horizon=horizon, first_origin=first_origin,
        )  # fmt: skip

    def forecast(
        self,
        model: xr.Dataset,
        horizon: Any,
        *,
        alpha: float = 0.05,
        uncertainty: xr.Dataset | None = None,
        exposure: Any = None,
        trials: Any = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Forecast the sites and the states for `horizon` steps past the data.

        For a fit in continuous time, `horizon` is the times to forecast, or a number of usual intervals.
        Matrices that vary in time must have the future's labels. So must the covariates, of the
        model or passed here; those passed here may cover the future alone. For counts or successes, `exposure`
        or `trials` give those of the future; by default each site's last ones go on.

        Parameters
        ----------
        alpha : float
            The intervals have probability 1 - alpha.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit, to carry into the variances and the limits.
            Without it the parameters are taken as known.

        Returns
        -------
        Dataset
            On the continued time axis: `prediction`; `prediction_var`, `lower` and `upper` for a new
            observation; `fitted_var`, `fitted_lower` and `fitted_upper` for the true value, without
            observation error; `state_mean`, `state_var`, `state_lower`, `state_upper`; `status`.
            `uncertainty` adds `n_draws` and `n_held`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> flow.marss.forecast(model, 2).lower.round().to_series().to_dict()
        {1971: 517.0, 1972: 507.0}
        """
        return analyses.forecasting.forecast(
            self._observed(variable, steps, model),
            model,
            horizon,
            alpha,
            covariates,
            uncertainty,
            exposure=exposure,
            trials=trials,
        )

    def stability(self, *, uncertainty: xr.Dataset | None = None, alpha: float = 0.05) -> xr.Dataset:
        """How stable the community of this model or fit is (Ives et al. 2003). Smaller is more stable.

        Parameters
        ----------
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit.
        alpha : float
            The confidence limits that it gives cover with probability 1 - alpha.

        Returns
        -------
        Dataset
            `return_rate` and `variance_return_rate`, the largest moduli of the eigenvalues of B and of
            B ⊗ B; `variance_share`, abs(det B)^(2/m); `reactivity`, -tr Q / tr V; `worst_reactivity`, the
            largest eigenvalue of B'B, less 1; and `interaction`, which is B. `uncertainty` gives each a
            `_lower` and an `_upper`, and adds `stationary_probability`, `n_draws` and `n_held`. Also
            `is_stationary`, `stationary_cov` (V), `eigenvalue_real`, `eigenvalue_imag` and `status`.
            Where there is no stationary distribution, V and `reactivity` are NaN.

        Examples
        --------
        >>> import xmarss
        >>> model = xmarss.model(site=["prey", "predator"], B=[[0.6, -0.4], [0.4, 0.6]], Q=0.1, R=0.1)
        >>> round(model.marss.stability().return_rate.item(), 3)
        0.721
        """
        return analyses.communities.stability(self._source, uncertainty, alpha)

    def impulse_response(
        self,
        horizon: int,
        *,
        shock: Literal["unit", "sd", "correlated"] = "unit",
        cumulative: bool = False,
        uncertainty: xr.Dataset | None = None,
        alpha: float = 0.05,
    ) -> xr.Dataset:
        """How a shock to each state of this model or fit spreads and fades, over `horizon` steps.

        Parameters
        ----------
        shock : {"unit", "sd", "correlated"}
            Raise the state by 1; by one standard deviation of its process error; or by that, with
            the other states' errors at their means given it (Pesaran and Shin 1998).
        cumulative : bool
            Repeat the shock at every step: a press, and not a pulse.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit.
        alpha : float
            The confidence limits that it gives cover with probability 1 - alpha, step by step.

        Returns
        -------
        Dataset
            Over `horizon`, from 0, and `state2`, the state that is struck: `state_response` and, unless Z
            varies in time, `site_response`; `status`. `uncertainty` gives each a `_lower` and an `_upper`,
            and adds `n_draws` and `n_held`.

        Examples
        --------
        >>> import xmarss
        >>> model = xmarss.model(site=["prey", "predator"], B=[[0.6, -0.4], [0.4, 0.6]], Q=0.1, R=0.1)
        >>> response = model.marss.impulse_response(3).state_response
        >>> response.sel(state="prey", state2="predator").round(2).values.tolist()
        [0.0, -0.4, -0.48, -0.37]
        """
        return analyses.communities.impulse_response(self._source, horizon, shock, cumulative, uncertainty, alpha)

    def extinction_risk(
        self,
        model: xr.Dataset,
        decline: float | Sequence[float] | None = None,
        *,
        horizon: int,
        threshold: float | Sequence[float] | None = None,
        monitoring: Literal["census", "continuous"] = "census",
        total: Literal["site", "state"] = "site",
        uncertainty: xr.Dataset | None = None,
        alpha: float = 0.05,
        paths: int = 20_000,
        seed: int = 0,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """The chance that the true abundance has fallen by `decline`, by each of the next `horizon` steps.

        The data are natural logarithms of abundance, or counts with a family. The present is their
        last step, and the abundance then is as uncertain as they leave it.

        Parameters
        ----------
        model : Dataset
            The model. What varies in time must cover the future, as in `forecast`.
        decline : float or list, optional
            The share of the present abundance that is lost. The default is 0.9: a fall to a tenth.
        threshold : float or list, optional
            In place of `decline`, an abundance to fall to; not its logarithm.
        monitoring : {"census", "continuous"}
            Whether the fall must show at a step, or counts at any moment between the steps too.
            The second is for random walks, and is the risk of Dennis et al. (1991).
        total : {"site", "state"}
            Whose abundances add up to the total.
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit.
        alpha : float
            The confidence limits that it gives cover with probability 1 - alpha.
        paths, seed : int
            For the simulation, whose standard error is at most 0.5 / sqrt(paths). The same seed gives
            the same risks, whatever the batch and its chunks.

        Returns
        -------
        Dataset
            On the continued time axis: `risk` by site, `state_risk` and `total_risk`; `status`. A list of
            declines or thresholds adds a dimension. `uncertainty` gives each risk a `_lower`, an `_upper`
            and a `_mean` over the parameters, and adds `n_draws` and `n_held`.

        Examples
        --------
        >>> import numpy as np, xarray as xr, xmarss
        >>> y = np.log(xr.DataArray([420.0, 380.0, 395.0], coords={"time": [2018, 2019, 2020]}))
        >>> model = xmarss.model(u=-0.05, Q=0.04, R=0.01, diffuse=True)
        >>> risk = y.marss.extinction_risk(model, decline=0.9, horizon=50, monitoring="continuous").risk
        >>> risk.sel(time=[2040, 2070]).round(3).values.tolist()
        [0.108, 0.664]
        """
        return analyses.extinction.extinction_risk(
            self._observed(variable, steps, model), model, horizon, covariates, uncertainty,
            decline=decline, threshold=threshold, monitoring=monitoring, total=total,
            alpha=alpha, paths=paths, seed=seed,
        )  # fmt: skip

    def sample(
        self,
        model: xr.Dataset,
        draws: int,
        *,
        seed: int | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Draw whole paths of the states and the missing values, given the data.

        The same seed gives the same draws, whatever the chunks. The one used is kept in `attrs`.

        Returns
        -------
        Dataset
            Over `draw`: `state_draw`; `site_draw`, which is the data where they were observed; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> level = flow.marss.sample(model, 1000, seed=1).state_draw
        >>> bool((level.sel(time=1890) > level.sel(time=1910)).mean() > 0.95)
        True
        """
        analyses.problems.check_joint(model, "sample")
        return analyses.forecasting.sample(self._problem(model, covariates, variable, steps), draws, seed)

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
        return analyses.detection.detect(self._problem(model, covariates, variable, steps), alpha, correction)

    def events(self) -> pd.DataFrame:
        """List what `detect`, `screen` or `homogenize` found, strongest first.

        Returns
        -------
        DataFrame
            `kind` ("outlier" or "break"), the labels of the batch, `time`, `site`, `state`, `z`, `size`,
            `se`, `p` and `adjusted_size`. From `homogenize`: `kind`, the labels of the batch, `site`, the
            `start` and `end` of the new level, `size` and `se`. From `screen`: the same of each fault, with `n_values`
            and `z` in place of `se`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> result = flow.marss.detect(xmarss.model(Q=0, R=16000, diffuse=True))
        >>> result.marss.events()[["kind", "time"]].values.tolist()
        [['break', 1899]]
        """
        return analyses.detection.events(self._source)

    def diagnose(
        self,
        model: xr.Dataset,
        *,
        lags: int | None = None,
        alpha: float = 0.05,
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
        alpha : float
            The level of `acf_bound`.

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
        return analyses.diagnostics.diagnose(self._problem(model, covariates, variable, steps), lags, alpha)

    def fit_network(
        self,
        *,
        neighbours: Literal["auto", "all"] | int = "auto",
        periods: Any = "auto",
        transform: Literal["auto", "log"] | float | None = "auto",
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Fit a model of each site with its neighbours, choosing all that shapes it from the data.

        Parameters
        ----------
        neighbours : "auto", int or "all"
            How many each site has: by default up to 23, as many as predict its hidden values better.
            "all" gives one joint model, as `sample` needs.
        periods : "auto", None, or numbers and durations
            The cycles in the mean, in steps or as durations such as "7D" and "1Y". By default the
            day and the year, if the steps resolve them and the record covers most of one.
        transform : "auto", None, "log" or float
            The power that the data are raised to. By default, skewed data that are hardly ever
            negative get the one that predicts them best.
        covariates : DataArray, Dataset, DataFrame or array, optional
            More terms in every site's mean, over time and covariate.

        Returns
        -------
        Dataset
            The model, which other methods take, on these times or on others. What was chosen:
            `neighbour_site`, `n_neighbours`, `power`, `shrinkage`, `floor`, `ceiling`. How well hidden values
            were filled: `hidden_rmse`, `hidden_coverage`, `interpolation_rmse`. `status` over `site`.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-06")
        >>> temp.marss.fit_network().neighbour_site.sel(site="JFK").values.tolist()
        ['JFK', 'LGA', 'EWR']
        """
        from xmarss.analyses.networks.fitting import fit_network

        return fit_network(self._observed(variable, steps), neighbours, periods, transform, covariates)

    def fill(
        self,
        model: xr.Dataset | None = None,
        *,
        level: float = 0.95,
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
            `filled`, `filled_var`, `lower`, `upper` and `observed`, over time and site; `status`. An observed
            value stays as it is, with variance 0. Data that are never negative stay so, and percentages under 100.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-08")
        >>> int(temp.isnull().sum()), int(temp.marss.fill().filled.isnull().sum())
        (16, 0)
        """
        return analyses.filling.fill(self._observed(variable, steps, model), model, level, covariates)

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
        return analyses.adjusting.homogenize(self._observed(variable, steps), known, periods)

    def screen(
        self,
        model: xr.Dataset | None = None,
        *,
        alpha: float = 0.01,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Flag spikes, stuck sensors, offsets and drifts. What the neighbours share is left alone, unless it is stuck.

        Parameters
        ----------
        model : Dataset, optional
            A network, or a Gaussian model. By default a network is fitted to the values that pass.
        alpha : float
            The share of good values that may be flagged. With normal errors, far fewer are.

        Returns
        -------
        Dataset
            Over time and site: `flag` (0 good or missing, 1 spike, 2 stuck, 3 offset, 4 drift), `expected`, `z`,
            and the `observation` as it was given. `status` is `too_few_neighbours` for a site in which only
            spikes and stuck values could be sought. `events` lists the findings.

        Examples
        --------
        >>> import xmarss
        >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(time="2013-05")
        >>> temp.marss.screen().marss.events().loc[0, ["site", "kind"]].tolist()
        ['JFK', 'spike']
        """
        return analyses.screening.screen(observations(self._source, variable, steps), model, alpha, covariates)

    def resample(self, step: Any, how: str = "mean", *, variable: Hashable | None = None) -> xr.DataArray:
        """Put irregular sampling on a grid, combining the values that fall in each step.

        Parameters
        ----------
        step : str or number
            A pandas frequency such as "1h", "1D", "MS" or "YS"; a number if the times are numbers.
        how : {"mean", "sum", "min", "max", "first", "last"}
            How to combine them. A step without values is NaN, in a sum too.

        Examples
        --------
        >>> import xarray as xr, xmarss
        >>> counts = xr.DataArray([1.0, 3.0, 8.0], coords={"time": [2000.1, 2000.7, 2002.4]})
        >>> counts.marss.resample(1).to_series().to_dict()
        {2000: 2.0, 2001: nan, 2002: 8.0}
        """
        return analyses.resampling.resample(pick(self._source, variable), step, how)
