"""Fill the gaps, with intervals."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.networks import layout
from xmarss.analyses.networks.fitting import fit_network
from xmarss.analyses.networks.problems import JointProblem, NeighbourhoodProblem
from xmarss.analyses.problems import pose
from xmarss.core.batching.batch import analyse
from xmarss.core.inference import swept
from xmarss.core.inference.prediction import hidden_values
from xmarss.core.model.system import Blueprint
from xmarss.core.networks.calibration import Calibration, gap_moments, signs_at
from xmarss.core.networks.filling import interval, normal_interval
from xmarss.core.networks.limits import within
from xmarss.core.networks.preparation import LIKE_SITES
from xmarss.core.networks.transforms import Scale, transformed
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.problem import Problem

FIELDS = {
    "filled": Field(SITES, "observation, or its expected value where missing", "y"),
    "filled_var": Field(SITES, "variance of the filled value's error", "yy"),
    "lower": Field(SITES, "lower end of the filled value's interval", "y"),
    "upper": Field(SITES, "upper end of the filled value's interval", "y"),
}
_OBSERVED = {"observed": Field(SITES, "whether the value was observed", None, np.bool_)}


def fill(observed: Observations, model: xr.Dataset | None, level: float, covariates: Any) -> xr.Dataset:
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, but is {level!r}.")
    problem = pose(observed, fit_network(observed, covariates=covariates) if model is None else model, covariates)
    options, y = {"title": "Filled values", "level": float(level)}, problem.inputs["y"].variable
    if isinstance(problem, NeighbourhoodProblem):
        result = problem.solve_raw(functools.partial(_from_network, level, 1), FIELDS, options, skip=_is_whole)
    elif isinstance(problem, JointProblem):
        result = problem.solve_raw(functools.partial(_from_network, level, None), FIELDS, options)
        status, was = result["status"].variable, problem.inputs["was"].variable
        result["status"] = xr.Variable.where(status.set_dims((status + was).sizes), status > 0, was)
        result["status"].attrs = status.attrs
    else:
        core = functools.partial(_from_model, level, layout.in_percent(observed.data))
        if type(problem) is Problem:
            return problem.solve(core, FIELDS | _OBSERVED, options, finish=_with_observed)
        result = problem.solve(core, FIELDS, options)
    return _among_observed(result, problem.reported(y))


def _among_observed(result: xr.Dataset, y: xr.Variable) -> xr.Dataset:
    """The observed values stay as they are, even in a series that failed."""
    like = result["filled"].variable
    y = y.set_dims(like.sizes).transpose(*like.dims)
    y = y if like.chunks is None else y.chunk(dict(like.chunksizes))
    missing = y.isnull()
    for name in FIELDS:
        found = result[name].variable
        result[name] = found.copy(data=found.where(missing, 0.0 if name == "filled_var" else y).data)
    result["observed"] = xr.Variable(like.dims, ~missing.data, {"long_name": _OBSERVED["observed"].long_name})
    return result[[*FIELDS, "observed", "status"]]


def _with_observed(outputs: Arrays, inputs: Arrays) -> Arrays:
    """The same for a block of a Gaussian model, which gives the observed values itself unless it fails."""
    y = np.broadcast_to(inputs["y"], outputs["filled"].shape)
    observed = np.equal(y, y, order="C")
    if outputs["status"].any():
        for name in FIELDS:
            np.copyto(outputs[name], 0.0 if name == "filled_var" else y, where=observed)
    return outputs | {"observed": observed}


def _is_whole(inputs: Arrays) -> bool:
    return bool(np.isfinite(inputs["y"][:, 0]).all())


def _from_network(level: float, sites: int | None, model: Blueprint, inputs: Arrays) -> Arrays:
    """For the first `sites`, or all."""
    y = inputs["y"]
    found = analyse(gap_moments, model.system(), transformed(y, inputs["power"][..., None, :]))
    batch, n = found["status"].shape, sites or y.shape[-1]
    out = {name: np.full((*batch, y.shape[-2], n), np.nan) for name in FIELDS}
    for place in np.ndindex(batch):

        def of_series(name: str, core_ndim: int, place: Any = place) -> Any:
            values = np.atleast_1d(inputs[name])
            return np.broadcast_to(values, batch + values.shape[values.ndim - core_ndim :])[place]

        moments = {name: found[name][place] for name in ("mean", "variance", "surprise")}
        calibration, data = (
            Calibration(of_series("spread_effects", 2), of_series("error_quantiles", 1)),
            of_series("y", 2).T,
        )
        for site in range(n):
            power, floor, ceiling, *usual = (of_series(key, 1)[site] for key in (*Scale._fields, *layout.USUAL))
            near = data[1 : 1 + LIKE_SITES] if sites else np.delete(data, site, axis=0)
            scale, gaps = Scale(power, *within(data[site], near, floor, ceiling)), np.isnan(data[site])
            mean, sd = moments["mean"][gaps, site], np.sqrt(moments["variance"][gaps, site])
            signs = signs_at(moments, site, np.array(usual))[gaps]
            for name, values in interval(mean, sd, signs, calibration, scale, level).items():
                out[name][place][gaps, site] = values
    return out | {"status": found["status"], "place": found["place"]}


def _from_model(level: float, percent: bool | None, model: Blueprint, inputs: Arrays) -> Arrays:
    y = inputs["y"]
    out = analyse(hidden_values, model.system(), y, swept=swept.hidden_values(y.shape[-1]))
    return out | normal_interval(out["prediction"], out["variance"], y, percent, level)
