"""Model and state residuals with their joint covariance."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.observing.gaussian import Observed
from xmarss.core.residuals import assembly
from xmarss.labels.outputs.results import LOGLIK, SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.wording.messages import check_choice
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need
from xmarss.models.problem import Problem

_CHOICES = {
    "kind": ("smoothation", "innovation", "contemporaneous"),
    "pairing": ("next", "same"),
    "standardize": ("cholesky", "block", "symmetric"),
    "covariance": (True, False),
    "normalize": (True, False),
    "algorithm": ("harvey", "holmes"),
}
_R_KINDS = {"tT": "smoothation", "tt1": "innovation", "tt": "contemporaneous"}
_MARGINAL = {
    "model_residual": Field(SITES, "model residual", "y", scale="model"),
    "model_residual_var": Field(SITES, "variance of the model residual", "yy", scale="model"),
    "model_z": Field(SITES, "model residual over its standard deviation"),
    "observed": Field(SITES, "whether the filter saw this value", None, np.bool_),
    "state_residual": Field(STATES, "state residual", "x"),
    "state_residual_var": Field(STATES, "variance of the state residual", "xx"),
    "state_z": Field(STATES, "state residual over its standard deviation"),
    "loglik": LOGLIK,
}
MID_P = Field(SITES, "normal quantile of the value's mid-p under its predictive distribution")
_NORMALIZE = Need("gaussian", "normalize=True", "So R is not their variance. Use `model_z`, which allows for that.")
_JOINT = {
    "model_standardized": Field(SITES, "jointly standardized model residual"),
    "state_standardized": Field(STATES, "jointly standardized state residual"),
    "model_residual_cov": Field((*SITES, "site2"), "covariance of the model residuals", "yy", scale="model"),
    "state_residual_cov": Field((*STATES, "state2"), "covariance of the state residuals", "xx"),
    "cross_cov": Field(
        (*SITES, "state"), "covariance of the model residual with the state residual", "yx", scale="model"
    ),
}


def residuals(problem: Problem, holdout: xr.DataArray | None, **choices: Any) -> xr.Dataset:
    if str(choices["kind"]) in _R_KINDS:
        raise ValueError(f"Unknown kind={choices['kind']!r}: what R MARSS calls so is {_R_KINDS[choices['kind']]!r}.")
    for name, value in choices.items():
        check_choice(name, value, _CHOICES[name])
    options = assembly.Options(**choices)
    if holdout is not None:
        if not isinstance(holdout, xr.DataArray) or holdout.dtype != bool:
            found = f"dtype {holdout.dtype}" if isinstance(holdout, xr.DataArray) else f"a {type(holdout).__name__}"
            raise ValueError(f"holdout must be a boolean DataArray, such as data.time > 2000, but is of {found}.")
        problem.inputs["holdout"] = Input(problem.matched("holdout", holdout, fill=False), SITES)
    if options.normalize:
        problem.units = {"y": "1", "x": "1"}
    fields = _MARGINAL | _JOINT if options.covariance else _MARGINAL
    attributes = {"title": "MARSS residuals", **choices, "holdout": holdout is not None}
    needs, extras = (_NORMALIZE,) * options.normalize, {"family": {"model_z": MID_P}}
    return problem.solve(
        Analysis(fields, functools.partial(_run, options), attributes, needs, extras, blocks=options.covariance)
    )


def _run(options: assembly.Options, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.residuals(inputs.get("holdout"), options)
