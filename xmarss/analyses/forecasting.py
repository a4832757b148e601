"""Forecasts, and draws given the data."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmarss.analyses.fitting.draws import Carried, with_uncertainty
from xmarss.analyses.problems import kind_of, pose, supply
from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.batching.batch import analyse
from xmarss.core.inference import mixtures, moments, sampling
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import Blueprint
from xmarss.labels.advice import argument
from xmarss.labels.bridge import Arrays
from xmarss.labels.covariates import as_covariates
from xmarss.labels.messages import check_count, check_fraction
from xmarss.labels.observations import Observations, index_of
from xmarss.labels.problem import Problem
from xmarss.labels.results import SITES, STATES, Field
from xmarss.labels.time import MAX_FILLED_STEPS

_SITES, _STATES = ("horizon", "site"), ("horizon", "state")
_FORECAST = {
    "prediction": Field(_SITES, "forecast", "y"),
    "prediction_var": Field(_SITES, "variance of a new observation about the forecast", "yy"),
    "lower": Field(_SITES, "lower end of the prediction interval, for a new observation", "y"),
    "upper": Field(_SITES, "upper end of the prediction interval, for a new observation", "y"),
    "fitted_var": Field(_SITES, "variance of the true value, without observation error", "yy"),
    "fitted_lower": Field(_SITES, "lower end of the confidence interval, for the true value", "y"),
    "fitted_upper": Field(_SITES, "upper end of the confidence interval, for the true value", "y"),
    "state_mean": Field(_STATES, "forecast of the state", "x"),
    "state_var": Field(_STATES, "variance of the state", "xx"),
    "state_lower": Field(_STATES, "lower end of the interval for the state", "x"),
    "state_upper": Field(_STATES, "upper end of the interval for the state", "x"),
}
_INTERVALS = {
    "": ("prediction", "prediction_var"),
    "fitted_": ("prediction", "fitted_var"),
    "state_": ("state_mean", "state_var"),
}
_DRAWS = {
    "state_draw": Field(STATES, "draw of the state given the data", "x"),
    "site_draw": Field(SITES, "observation, or a draw of it given the data where missing", "y"),
}


def forecast(
    observed: Observations,
    model: xr.Dataset,
    horizon: int,
    alpha: float,
    covariates: Any,
    uncertainty: Any = None,
    **extents: Any,
) -> xr.Dataset:
    analysis = functools.partial(
        _at_estimates, observed, horizon, check_fraction("alpha", alpha), covariates, **extents
    )
    if uncertainty is None:
        return analysis(model)
    if kind_of(observed, model) is not Problem:
        raise ValueError(
            argument("uncertainty") + " mixes normal forecasts, but this model has a family, or the data are censored. "
            "Leave it out."
        )
    return with_uncertainty(analysis, model, uncertainty, _carried(alpha))


def _at_estimates(
    observed: Observations, horizon: int, alpha: float, covariates: Any, model: xr.Dataset, **extents: Any
) -> xr.Dataset:
    problem, options = pose_future(observed, model, horizon, covariates), {"title": "MARSS forecast", "alpha": alpha}
    supply(problem, horizon, **extents)
    result = problem.solve(functools.partial(_forecast, problem.sizes["horizon"], alpha), _FORECAST, options)
    return on_future_times(result, problem)


def pose_future(observed: Observations, model: xr.Dataset, horizon: int, covariates: Any) -> Problem:
    """The data, followed by missing steps. Results over those have the dimension `horizon`."""
    at_times = observed.axis.continuous and not isinstance(horizon, int | np.integer)
    if not at_times and check_count("horizon", horizon) > MAX_FILLED_STEPS:
        raise ValueError(argument("horizon", int(horizon)) + f" is past the limit of {MAX_FILLED_STEPS:,} steps.")
    extended = observed.extended(horizon)
    horizon = extended.data.sizes["time"] - observed.data.sizes["time"]
    if covariates is not None and "components" not in getattr(model, "variables", ()):
        covariates = _with_past(as_covariates(covariates), model, extended, horizon)
    problem = pose(extended, model, covariates, forecasting=True)
    problem.declare("horizon", np.arange(1, horizon + 1))
    return problem


def on_future_times(result: xr.Dataset, problem: Problem) -> xr.Dataset:
    steps, horizon = problem.sizes["time"], problem.sizes["horizon"]
    if "time" not in problem.frame.indexes:
        problem.frame.declare("the forecast", "time", steps, pd.RangeIndex(steps))
    time = problem.frame.coords(["time"]).variables["time"][-horizon:]
    result = result.assign_coords(time=("horizon", time.to_index(), time.attrs))
    result["horizon"].attrs["long_name"] = "steps ahead"
    return result.swap_dims(horizon="time")


def _with_past(covariates: xr.DataArray, model: xr.Dataset, extended: Observations, horizon: int) -> xr.DataArray:
    """Covariates that cover only the future continue those of the model."""
    if not isinstance(model, xr.Dataset) or "covariates" not in model:
        return covariates
    past, times, known = model["covariates"], index_of(covariates, "time"), index_of(model, "time")
    if times is None and covariates.sizes["time"] == horizon and known is not None and extended.axis.labels is not None:
        times = extended.axis.labels[-horizon:]
        covariates = covariates.assign_coords(time=times)
    if times is not None and known is not None:
        past = past.isel(time=~known.isin(times))
    elif covariates.sizes["time"] != horizon:
        return covariates
    labels = [index_of(item, "covariate") for item in (past, covariates)]
    if labels[0] is not None and labels[1] is not None and set(labels[0]) == set(labels[1]):
        covariates = covariates.sel(covariate=labels[0].values)
    elif past.sizes["covariate"] != covariates.sizes["covariate"] or not any(index is None for index in labels):
        return covariates  # the labels will be refused, by name
    return (
        xr.concat([past, covariates], "time", coords="minimal", compat="override", join="exact")
        if past.size
        else covariates
    )


def _forecast(horizon: int, alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    def last_steps(means: Means) -> Arrays:
        smoothed = moments.smoothed_states(means, covariances=False)
        return {name: values[:, -horizon:] for name, values in smoothed.items()}

    out = analyse(last_steps, model.system(), inputs["y"])
    out |= {"prediction": out["fitted"], "prediction_var": out["imputed_var"]}
    for prefix, (mean, variance) in _INTERVALS.items():
        margin = ndtri(1 - alpha / 2) * np.sqrt(out[variance])
        out |= {f"{prefix}lower": out[mean] - margin, f"{prefix}upper": out[mean] + margin}
    return out


def _carried(alpha: float) -> Carried:
    fields = {name: field._replace(dims=("time", *field.dims[1:])) for name, field in _FORECAST.items()}
    means = {mean for mean, _ in _INTERVALS.values()}
    reads = {name: field.dims for name, field in fields.items() if name in means or name.endswith("_var")}
    fields = {name: field for name, field in fields.items() if name not in means}
    return Carried(functools.partial(_mixed, alpha), reads, fields, {name: name for name in fields})


def _mixed(alpha: float, best: Arrays, drawn: Arrays) -> Arrays:
    """The limits of the mixture of the draws' forecasts, and its mean squared error about the fit's own."""
    out = {}
    for prefix, (mean, variance) in _INTERVALS.items():
        means, variances = drawn[mean], mixtures.without_shortfall(drawn[variance], best[variance])
        out[variance] = mixtures.average(variances + (means - best[mean][..., None]) ** 2)
        for end, level in (("lower", alpha / 2), ("upper", 1 - alpha / 2)):
            out[f"{prefix}{end}"] = mixtures.normal_quantile(means, variances, level)
    return out


def sample(problem: Problem, draws: int, seed: int | None) -> xr.Dataset:
    seed = choose_seed(seed)
    add_draws(problem, draws)
    number_series(problem)
    return problem.solve(functools.partial(_sample, seed), _DRAWS, {"title": "Draws given the data", "seed": seed})


def _sample(seed: int, model: Blueprint, inputs: Arrays) -> Arrays:
    return sampling.sample(model.system(), inputs["y"], inputs["series"], seed)
