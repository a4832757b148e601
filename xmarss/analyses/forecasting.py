"""Forecasts, and draws given the data."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmarss.analyses.fitting.draws import Carried, with_uncertainty
from xmarss.analyses.problems import kind_of, pose, supply
from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.batching.batch import analyse
from xmarss.core.inference import mixtures, prediction, sampling
from xmarss.core.model.system import Blueprint
from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import is_network
from xmarss.labels.time.grid import MAX_FILLED_STEPS
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_count, check_fraction
from xmarss.models.problem import Problem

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
# What is kept of the forecast at each draw of the parameters.
_MOMENTS = {name: Field(_SITES, name, None) for name in ("signal_mean", "signal_var", "noisy_var")}
_MOMENTS |= {name: _FORECAST[name] for name in ("state_mean", "state_var")}
_OF_FAMILY = {f"own_{name}": Field(_SITES, name, None) for name in ("family", "extent", "dispersion", "noise")}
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
    options = {"title": "MARSS forecast", "alpha": check_fraction("alpha", alpha)}

    def ahead(core: Callable[..., Arrays], fields: dict[str, Field], model: xr.Dataset) -> xr.Dataset:
        problem = pose_future(observed, model, horizon, covariates)
        steps = problem.sizes["horizon"]
        supply(problem, steps, **extents)
        return on_future_times(problem.solve(functools.partial(core, steps, alpha), fields, options), problem)

    analysis = functools.partial(ahead, _forecast, _FORECAST)
    if uncertainty is None:
        return analysis(model)
    gaussian = is_network(model) or kind_of(observed, model) is Problem
    needed = _MOMENTS if gaussian else _MOMENTS | _OF_FAMILY
    widened = {name: field for name, field in _FORECAST.items() if name not in ("prediction", "state_mean")}
    carried = Carried(
        functools.partial(mixtures.forecast if gaussian else _with_family, alpha),
        {name: field.dims for name, field in over_time(needed).items()},
        over_time(widened),
        {name: name for name in widened},
        functools.partial(ahead, _moments, needed),
    )
    return with_uncertainty(analysis, model, uncertainty, carried)


def _with_family(alpha: float, best: Arrays, drawn: Arrays) -> Arrays:
    from xmarss.core.families import inference

    return inference.mixed_forecast(alpha, best, drawn)


def over_time(fields: dict[str, Field]) -> dict[str, Field]:
    """As `on_future_times` leaves them."""
    return {name: field._replace(dims=("time", *field.dims[1:])) for name, field in fields.items()}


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


def _moments(horizon: int, alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    return analyse(functools.partial(prediction.last_steps, horizon), model.system(), inputs["y"])


def _forecast(horizon: int, alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    out = _moments(horizon, alpha, model, inputs)
    for name, variance in (("prediction", "noisy_var"), ("fitted", "signal_var")):  # a network transforms such pairs
        out |= {name: out["signal_mean"], f"{name}_var": out[variance]}
    for prefix, (mean, variance) in prediction.INTERVALS.items():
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
