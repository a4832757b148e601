"""The accessor's methods for predictions and draws."""

from collections.abc import Hashable
from typing import Any, Literal

import xarray as xr

from xmarss.accessor.source import Source, Steps
from xmarss.labels.wording.messages import tail_of


class PredictionMethods(Source):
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
        level: float = 0.95,
        alpha: float | None = None,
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
        level : float
            Coverage is that of intervals with this probability.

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
        from xmarss.analyses.crossval.cross_validation import cross_validate

        alpha = tail_of(level, alpha)
        return cross_validate(
            self._observed(variable, steps, model), model, covariates, folds, refit, warm_start, alpha,
            seed=seed, block=block, buffer=buffer, horizon=horizon, first_origin=first_origin,
        )  # fmt: skip

    def forecast(
        self,
        model: xr.Dataset,
        horizon: Any,
        *,
        level: float = 0.95,
        alpha: float | None = None,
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
        level : float
            The intervals have this probability.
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
        from xmarss.analyses.forecasting import forecast

        alpha = tail_of(level, alpha)
        return forecast(
            self._observed(variable, steps, model),
            model,
            horizon,
            alpha,
            covariates,
            uncertainty,
            exposure=exposure,
            trials=trials,
        )

    def sample(
        self,
        model: xr.Dataset,
        draws: int,
        *,
        seed: int | None = None,
        uncertainty: xr.Dataset | None = None,
        covariates: Any = None,
        variable: Hashable | None = None,
        steps: Steps = "grid",
    ) -> xr.Dataset:
        """Draw whole paths of the states and the missing values, given the data.

        The same seed gives the same draws, whatever the chunks. The one used is kept in `attrs`. A draw
        hangs together over time and between the sites.

        Parameters
        ----------
        uncertainty : Dataset, optional
            The result of `uncertainty` for this fit, so that each draw has parameters of its own. Or
            that of `homogenize` with draws, if the data are its `adjusted`: each then has its own breaks.

        Returns
        -------
        Dataset
            Over `draw`: `site_draw`, which is the data where they were observed; `state_draw`, unless
            each site has a model of its own, as in a network; `status`.

        Examples
        --------
        >>> import xmarss
        >>> flow = xmarss.tutorial.load("nile")["flow"]
        >>> model = xmarss.model(Q=1469.1, R=15099, diffuse=True)
        >>> level = flow.marss.sample(model, 1000, seed=1).state_draw
        >>> bool((level.sel(time=1890) > level.sel(time=1910)).mean() > 0.95)
        True
        """
        from xmarss.analyses.sampling import sample

        return sample(self._observed(variable, steps, model), model, draws, seed, covariates, uncertainty)
