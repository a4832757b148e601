"""The log-likelihood, and the filtered and smoothed states."""

import functools
from collections.abc import Callable

import xarray as xr

from xmarss.core.batching.batch import analyse
from xmarss.core.fitting import marginal as likelihoods
from xmarss.core.inference import moments
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import Blueprint, Status
from xmarss.labels.outputs.results import LOGLIK, SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import check_choice, warn
from xmarss.models.problem import Problem


def _state_fields(prefix: str, given: str) -> dict[str, Field]:
    return {
        f"{prefix}state_mean": Field(STATES, f"mean of the state given {given}", "x"),
        f"{prefix}state_var": Field(STATES, f"variance of the state given {given}", "xx"),
        f"{prefix}state_cov": Field((*STATES, "state2"), f"covariance of the states given {given}", "xx"),
    }


_FILTERED = _state_fields("", "the data so far") | _state_fields("predicted_", "the earlier data")
_SMOOTHED = _state_fields("", "all data") | {
    "state_lag_cov": Field(
        (*STATES, "state2"), "covariance of state with state2 one step before, given all data", "xx"
    ),
    "initial_state_mean": Field(("state",), "mean of the initial state given all data", "x"),
    "initial_state_var": Field(("state",), "variance of the initial state given all data", "xx"),
    "initial_state_cov": Field(("state", "state2"), "covariance of the initial states given all data", "xx"),
    "fitted": Field(SITES, "fitted value, without observation error", "y"),
    "fitted_var": Field(SITES, "variance of the fitted value", "yy"),
    "imputed": Field(SITES, "observation, or its mean given all data where missing", "y"),
    "imputed_var": Field(SITES, "variance of the observation given all data", "yy"),
}


def loglik(problem: Problem, marginal: bool = False) -> xr.DataArray:
    check_choice("marginal", marginal, (False, True))
    field = LOGLIK._replace(long_name="marginal log-likelihood") if marginal else LOGLIK
    result = problem.solve(functools.partial(_loglik, marginal), {"loglik": field}, {})
    status = result["status"].variable
    if status.chunks is None and (failed := status.values[status.values != Status.SUCCESS]).size:
        reasons = ", ".join(Status(code).name.lower() for code in sorted(set(failed)))
        warn(f"The log-likelihood is NaN for {failed.size} of {status.size} series: {reasons}.")
    return result["loglik"]


def filtered(problem: Problem) -> xr.Dataset:
    core = functools.partial(_run, moments.filtered_states, True)
    return problem.solve(core, _FILTERED, {"title": "Filtered states"})


def smoothed(problem: Problem) -> xr.Dataset:
    core = functools.partial(_run, moments.smoothed_states, False)
    return problem.solve(core, _SMOOTHED, {"title": "Smoothed states"})


def _loglik(marginal: bool, model: Blueprint, inputs: Arrays) -> Arrays:
    return likelihoods.loglik(model.system(), inputs["y"], marginal)


def _run(analysis: Callable[[Means], Arrays], causal: bool, model: Blueprint, inputs: Arrays) -> Arrays:
    return analyse(analysis, model.system(), inputs["y"], causal=causal)
