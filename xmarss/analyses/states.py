"""The log-likelihood, and the filtered and smoothed states."""

import functools

import xarray as xr

from xmarss.core.fitting import marginal as likelihoods
from xmarss.core.inference import moments
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import LOGLIK, SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import check_choice, warn
from xmarss.models.analysis import Analysis, extents
from xmarss.models.problem import Problem
from xmarss.models.verdicts import Checks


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
_SIGNAL = {
    "signal": Field(SITES, "mean of Z x + a + D c given all data", None),
    "signal_var": Field(SITES, "variance of Z x + a + D c given all data", None),
}


def loglik(problem: Problem, marginal: bool = False) -> xr.DataArray:
    check_choice("marginal", marginal, (False, True))
    field = LOGLIK._replace(long_name="marginal log-likelihood") if marginal else LOGLIK
    result = problem.solve(Analysis({"loglik": field}, functools.partial(_loglik, marginal)))
    status = result["status"].variable
    if status.chunks is None and (failed := status.values[status.values != Status.SUCCESS]).size:
        reasons = ", ".join(Status(code).name.lower() for code in sorted(set(failed)))
        warn(f"The log-likelihood is NaN for {failed.size} of {status.size} series: {reasons}.")
    return result["loglik"]


def filtered(problem: Problem) -> xr.Dataset:
    return problem.solve(Analysis(_FILTERED, _filter, {"title": "Filtered states"}))


def smoothed(problem: Problem) -> xr.Dataset:
    shown = {"link": ("site",), **extents(SITES)}
    return problem.solve(
        Analysis(
            _SMOOTHED,
            _smooth,
            {"title": "Smoothed states"},
            (),
            {"linked": _SIGNAL},
            shown,
            checks=Checks(("imputed", "fitted")),
        )
    )


def _loglik(marginal: bool, observed: Observed, inputs: Arrays) -> Arrays:
    linear = observed.linearize()
    return linear.verdict(likelihoods.loglik(linear.system, linear.y, marginal))


def _filter(observed: Observed, inputs: Arrays) -> Arrays:
    return observed.linearize(causal=True).run(moments.filtered_states, causal=True)


def _smooth(observed: Observed, inputs: Arrays) -> Arrays:
    return observed.smooth()
