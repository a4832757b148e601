"""The accessor's methods for fitting a model of one's own."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.inputs.observations import observations
from xmarss.labels.schema.variables import is_continuous
from xmarss.labels.wording.keywords import explains_names_from_r
from xmarss.labels.wording.messages import tail_of


class FittingMethods(Source):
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
        variance_power: Any = None,
        covariates: Any = None,
        tinitx: int | None = None,
        state: Any = None,
        diffuse: Any = None,
        marginal: bool | None = None,
        pool: str | None = None,
        priors: Mapping[str, Any] | None = None,
        init: xr.Dataset | Mapping[str, float] | None = None,
        starts: int | None = None,
        max_iterations: int | None = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Fit a constrained model to each series, by maximum likelihood or with priors.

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
            "gaussian", "poisson", "negative binomial", "binomial", "gamma", "tweedie" or "student t"; one, or one for
            each site. The data's coordinates `exposure`, `trials` and `censored` go with it. At a site of counts,
            successes or amounts, the states are logarithms or log-odds, and `R` is zero by default.
        dispersion : number, array, DataArray, str, list or dict, optional
            k of the negative binomial, the shape of gamma values, Tweedie's φ, or Student's degrees of freedom, in
            the forms of a diagonal `R`. By default one value is estimated.
        variance_power : number, list, dict or DataArray, optional
            The p in the variance φ μ^p of Tweedie values, from 1.05 to 1.95. By default one value is estimated.
        covariates : DataArray, Dataset, DataFrame or array, optional
            c[t], over time and covariate. Gaps are bridged, with a warning.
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
        priors : dict, optional
            Continuous distributions of `scipy.stats` by parameter name, such as
            ``{"R": scipy.stats.lognorm(0.3, scale=0.04)}``, or their texts. Each is a density of the parameter as
            it is reported: of a variance, not of its root. The fit is then the mode of the likelihood times these
            priors, and records them in `parameter_prior`. `loglik` stays the log-likelihood.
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
        from xmarss.analyses.fitting.fit import fit

        again = components is None and is_continuous(init)
        observed = self._observed(variable, steps, init) if again else observations(self._source, variable, steps)
        return fit(
            observed, init, components=components, pool=pool, starts=starts, max_iterations=max_iterations,
            B=B, u=u, Q=Q, Z=Z, a=a, R=R, x0=x0, V0=V0, C=C, D=D, G=G, H=H, family=family, dispersion=dispersion,
            variance_power=variance_power,
            covariates=covariates, tinitx=tinitx, state=state, diffuse=diffuse, marginal=marginal, priors=priors,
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
        from xmarss.models.summaries.describe import describe

        return describe(self._source)

    def uncertainty(
        self,
        fit: xr.Dataset,
        *,
        method: Literal["hessian", "parametric", "innovations", "posterior"] = "hessian",
        level: float = 0.95,
        alpha: float | None = None,
        draws: int | None = None,
        seed: int | None = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Standard errors and intervals for a fit to these data.

        Parameters
        ----------
        fit : Dataset
            The result of `fit` on these data.
        method : {"hessian", "parametric", "innovations", "posterior"}
            The observed information; a bootstrap that simulates the model, or resamples its
            innovations, and keeps the data's gaps; or draws from the posterior. That takes the fit's priors, and weak
            ones for the other parameters. It is the method for short series, and for estimates on the boundary.
        level : float
            The intervals cover with this probability.
        draws, seed : int
            By default a bootstrap has 500 draws, and a posterior 1,000. The same seed gives the same draws,
            whatever the chunks.

        Returns
        -------
        Dataset
            `estimate`, `se`, `lower` and `upper` over `parameter`, `parameter_cov` and `status`. The
            observed information gives NaN for a parameter on the boundary or not identified. A bootstrap adds
            `estimate_draw`, `n_failed` (draws that did not converge, and are left out) and `aicb`. A posterior
            adds `estimate_draw`, `prior_draw`, `estimate_median` and `ess`, the effective number of draws. Its `se` is
            the standard deviation, its limits are quantiles, and its `status` tells whether the sampler converged.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = flow.marss.fit(u="zero", diffuse=True)
        >>> flow.marss.uncertainty(model).se.round(-1).values.tolist()
        [3150.0, 1280.0]
        """
        from xmarss.analyses.fitting.uncertainty import uncertainty

        alpha = tail_of(level, alpha)
        return uncertainty(self._observed(variable, steps, fit), fit, method, alpha, draws, seed)
