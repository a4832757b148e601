"""The stability of a community, and its response to a shock. Both need a model, and no data."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.draws import Summary, warn_of_lost_noise, with_uncertainty
from xmarss.analyses.populations.limits import limits_of
from xmarss.core.batching.batch import batch_shape
from xmarss.core.inference import mixtures
from xmarss.core.model.system import Status, System
from xmarss.core.observing.gaussian import Observed
from xmarss.core.populations import stability as core
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import REQUIRED, is_lazy, model_variables
from xmarss.labels.wording.messages import check_choice, check_count, check_fraction
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import require_parameters
from xmarss.models.posing import pose
from xmarss.models.problem import Problem

_SQUARE = ("state", "state2")
_MEASURES = {
    "return_rate": Field((), "largest modulus of the eigenvalues of B"),
    "variance_return_rate": Field((), "largest modulus of the eigenvalues of the Kronecker square of B"),
    "variance_share": Field((), "share of the stationary variance that is due to interactions"),
    "reactivity": Field((), "reactivity"),
    "worst_reactivity": Field((), "reactivity in the worst direction"),
    "interaction": Field(_SQUARE, "effect of state2 on state, one step later"),
}
_STABILITY = _MEASURES | {
    "is_stationary": Field((), "whether the states have a stationary distribution", None, np.bool_),
    "stationary_cov": Field(_SQUARE, "stationary covariance of the states", "xx"),
    "eigenvalue_real": Field(("eigenvalue",), "real part of the eigenvalue of B"),
    "eigenvalue_imag": Field(("eigenvalue",), "imaginary part of the eigenvalue of B"),
}
_STATIONARY = {"stationary_probability": Field((), "share of the draws of the parameters that are stationary")}


def check_kind(model: Any, method: str) -> None:
    require_parameters(model, method)
    model_variables(model)


def varies(model: xr.Dataset, name: str) -> bool:
    """Whether a matrix changes in time. A lazy one with a time dimension is taken to."""
    variable = model.variables[name]
    if "time" not in variable.dims:
        return False
    return is_lazy(variable) or bool((abs(variable - variable.isel(time=0)) > 1e-12 * abs(variable)).any())


def _check_steady(model: Any, method: str, names: Sequence[str]) -> None:
    check_kind(model, method)
    for name in (name for name in names if varies(model, name)):
        raise ValueError(
            f"{method} describes dynamics that stay the same, but {name} varies in time, as it does over uneven "
            "steps. Take the matrices of one step, as with model.isel(time=-1), or fit a model in which it is constant."
            + " A lazy matrix over time is taken to vary: if it does not, use model.compute()."
            * is_lazy(model[name].variable)
        )


def _pose(model: xr.Dataset) -> Problem:
    """The matrices of the first step, without covariates or a family: those do not touch the dynamics."""
    frame = Frame()
    frame.declare("the model", "time", 1, None)
    plain = model[[name for name in (*REQUIRED, "status") if name in model.variables]]
    return pose(None, plain.isel(time=0, drop=True) if "time" in plain.dims else plain, None, frame)


def _whole(system: System, outputs: Arrays, fields: dict[str, Field]) -> Arrays:
    """Each output over the whole batch, though it may rest on matrices that the series share."""
    batch, out = batch_shape(system), {}
    for name, field in fields.items():
        values = np.asarray(outputs[name])
        out[name] = np.broadcast_to(values, batch + values.shape[values.ndim - len(field.dims) :]).copy()
    return out | {"status": np.full(batch, Status.SUCCESS, dtype=np.int8)}


def stability(model: Any, uncertainty: Any, alpha: float) -> xr.Dataset:
    _check_steady(model, "stability", ("B", "Q"))
    check_fraction("alpha", alpha)
    warn_of_lost_noise(model, uncertainty)
    if uncertainty is None:
        return _stability(model)
    carried = limits_of(_MEASURES, alpha)
    carried = carried._replace(
        summary=functools.partial(_stability_limits, carried.summary),
        reads={**carried.reads, "is_stationary": ()},
        fields={**carried.fields, **_STATIONARY},
    )
    return with_uncertainty(_stability, model, uncertainty, carried).assign_attrs(alpha=alpha)


def _stability(model: xr.Dataset) -> xr.Dataset:
    problem = _pose(model)
    problem.declare("eigenvalue", np.arange(1, problem.sizes["state"] + 1))
    return problem.solve(Analysis(_STABILITY, _measures, {"title": "Stability of a MARSS model"}))


def _measures(observed: Observed, inputs: Arrays) -> Arrays:
    system = observed.system
    return _whole(system, core.measures(system), _STABILITY)


def _stability_limits(limits: Summary, best: Arrays, drawn: Arrays) -> Arrays:
    """A draw that is not stationary has the reactivity 0, to which it tends as the variance grows without bound."""
    stationary = drawn.pop("is_stationary")
    drawn["reactivity"] = np.where(stationary == 0, 0.0, drawn["reactivity"])
    best = best | {"reactivity": np.where(best["is_stationary"], best["reactivity"], 0.0)}
    return limits(best, drawn) | {"stationary_probability": mixtures.average(stationary)}


def impulse_response(
    model: Any, horizon: int, shock: str, cumulative: bool, uncertainty: Any, alpha: float
) -> xr.Dataset:
    check_choice("shock", shock, ("unit", "sd", "correlated"))
    check_choice("cumulative", cumulative, (False, True))
    check_fraction("alpha", alpha)
    _check_steady(model, "impulse_response", ("B",) if shock == "unit" else ("B", "Q"))
    cause = "a shock to state2" + " that is repeated at every step" * bool(cumulative)
    fields = {"state_response": Field(("horizon", *_SQUARE), f"response to {cause}", "" if shock == "unit" else "x")}
    if not varies(model, "Z"):
        units = None if shock == "unit" else "y"
        fields["site_response"] = Field(("horizon", "site", "state2"), f"response of the signal to {cause}", units)
    options = {"title": "Impulse response of a MARSS model", "shock": shock, "cumulative": cumulative}
    analysis = functools.partial(_impulse_response, check_count("horizon", horizon), fields, options)
    if shock != "unit":
        warn_of_lost_noise(model, uncertainty)
    if uncertainty is None:
        return analysis(model)
    return with_uncertainty(analysis, model, uncertainty, limits_of(fields, alpha)).assign_attrs(alpha=alpha)


def _impulse_response(horizon: int, fields: dict[str, Field], options: dict[str, Any], model: xr.Dataset) -> xr.Dataset:
    problem = _pose(model)
    problem.declare("horizon", range(horizon + 1))
    result = problem.solve(Analysis(fields, functools.partial(_responses, horizon, fields, options), options))
    result["horizon"].attrs["long_name"] = "steps after the shock"
    return result


def _responses(horizon: int, fields: dict[str, Field], options: Any, observed: Observed, inputs: Arrays) -> Arrays:
    system = observed.system
    states = core.responses(system.B[..., 0, :, :], core.shocks(system.Q[..., 0, :, :], options["shock"]), horizon)
    states = states.cumsum(axis=-3) if options["cumulative"] else states
    out = _whole(system, {"state_response": states, "site_response": system.Z @ states}, fields)
    out["status"][~np.isfinite(out["state_response"]).all(axis=(-3, -2, -1))] = Status.OVERFLOW
    return out
