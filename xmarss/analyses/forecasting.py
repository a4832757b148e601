"""Forecasts, and draws given the data."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmarss.analyses.problems import pose
from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.batching.batch import analyse
from xmarss.core.inference import moments, sampling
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
_DRAWS = {
    "state_draw": Field(STATES, "draw of the state given the data", "x"),
    "site_draw": Field(SITES, "observation, or a draw of it given the data where missing", "y"),
}


def forecast(observed: Observations, model: xr.Dataset, horizon: int, alpha: float, covariates: Any) -> xr.Dataset:
    options = {"title": "MARSS forecast", "alpha": check_fraction("alpha", alpha)}
    if check_count("horizon", horizon) > MAX_FILLED_STEPS:
        raise ValueError(argument("horizon", int(horizon)) + f" is past the limit of {MAX_FILLED_STEPS:,} steps.")
    extended = observed.extended(horizon)
    if covariates is not None:
        covariates = _with_past(as_covariates(covariates), model, extended, horizon)
    problem = pose(extended, model, covariates, forecasting=True)
    problem.declare("horizon", np.arange(1, horizon + 1))
    result = problem.solve(functools.partial(_forecast, horizon, alpha), _FORECAST, options)
    steps = extended.data.sizes["time"]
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
    for prefix, mean, variance in (
        ("", "fitted", "imputed_var"),
        ("fitted_", "fitted", "fitted_var"),
        ("state_", "state_mean", "state_var"),
    ):
        margin = ndtri(1 - alpha / 2) * np.sqrt(out[variance])
        out |= {f"{prefix}lower": out[mean] - margin, f"{prefix}upper": out[mean] + margin}
    return out


def sample(problem: Problem, draws: int, seed: int | None) -> xr.Dataset:
    seed = choose_seed(seed)
    add_draws(problem, draws)
    number_series(problem)
    return problem.solve(functools.partial(_sample, seed), _DRAWS, {"title": "Draws given the data", "seed": seed})


def _sample(seed: int, model: Blueprint, inputs: Arrays) -> Arrays:
    return sampling.sample(model.system(), inputs["y"], inputs["series"], seed)
