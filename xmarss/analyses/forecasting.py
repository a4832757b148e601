"""Forecasts, and draws given the data."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.fitting.draws import Carried, warn_of_lost_noise, with_uncertainty
from xmarss.core.observing import forecasts
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.time.grid import MAX_FILLED_STEPS
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_count, check_fraction
from xmarss.models.analysis import Analysis, extents
from xmarss.models.posing import pose
from xmarss.models.problem import Problem
from xmarss.models.verdicts import Checks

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
_OF_FAMILY = {
    f"own_{name}": Field(_SITES, name, None) for name in ("family", "extent", "dispersion", "noise", "variance_power")
}
_MEDIAN = {"median": Field(_SITES, "median forecast", "y")}


def forecast(
    observed: Observations,
    model: xr.Dataset,
    horizon: int,
    alpha: float,
    covariates: Any,
    uncertainty: Any = None,
    **efforts: Any,
) -> xr.Dataset:
    options = {"title": "MARSS forecast", "alpha": check_fraction("alpha", alpha)}

    def ahead(best: bool, model: xr.Dataset) -> xr.Dataset:
        problem = pose_future(observed, model, horizon, covariates)
        problem.supply(steps := problem.sizes["horizon"], **efforts)
        if best:
            run = functools.partial(_forecast, steps, alpha, problem.observation.linked)
            analysis = Analysis(
                _FORECAST,
                run,
                options,
                extras={"linked": _MEDIAN},
                coordinates=extents(_SITES),
                checks=Checks(("prediction",), "upper" if alpha <= 0.2 else None),
            )
        else:
            analysis = Analysis(_MOMENTS, functools.partial(_moments, steps), extras={"family": _OF_FAMILY})
        return on_future_times(problem.solve(analysis), problem)

    warn_of_lost_noise(model, uncertainty)
    if uncertainty is None:
        return ahead(True, model)
    widened = {name: field for name, field in _FORECAST.items() if name not in ("prediction", "state_mean")}
    carried = Carried(
        functools.partial(forecasts.mixed, alpha),
        {name: field.dims for name, field in over_time(_MOMENTS | _OF_FAMILY).items()},
        over_time(widened),
        {name: name for name in widened},
        functools.partial(ahead, False),
        points=over_time({name: field for name, field in (_FORECAST | _MEDIAN).items() if name not in widened}),
    )
    return with_uncertainty(functools.partial(ahead, True), model, uncertainty, carried)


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
    problem = pose(extended, model, covariates, horizon=horizon)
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


def _moments(horizon: int, observed: Observed, inputs: Arrays) -> Arrays:
    return forecasts.moments(horizon, observed)


def _forecast(horizon: int, alpha: float, with_median: bool, observed: Observed, inputs: Arrays) -> Arrays:
    return forecasts.forecast(horizon, alpha, with_median, observed)
