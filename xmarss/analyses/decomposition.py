"""What each component adds to the fitted values."""

import functools

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.inference.contributions import contributions
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import is_lazy
from xmarss.models.analysis import Analysis
from xmarss.models.contributions import owners
from xmarss.models.kinds import require_parameters
from xmarss.models.problem import Problem
from xmarss.specification.components.arguments import OFFSET

_DIMS = (*SITES, "component")
_FIELDS = {
    "contribution": Field(_DIMS, "contribution to the fitted value", "y", scale="signal"),
    "contribution_var": Field(_DIMS, "variance of the contribution", "yy", scale="signal"),
}


def decompose(problem: Problem, model: xr.Dataset) -> xr.Dataset:
    require_parameters(model, "decompose")
    names, states, covariates = owners(problem, model)
    a = problem.matrices["a"]
    has_offset = "a_structure" in model.variables or is_lazy(a) or bool(a.any())
    problem.declare("component", pd.Index(names + [OFFSET] * has_offset, dtype=object))
    of_states, of_covariates = (
        np.array([names.index(name) if name in names else -1 for name in owner]) for owner in (states, covariates)
    )
    core = functools.partial(_run, of_states, of_covariates, len(names) + has_offset)
    return problem.solve(Analysis(_FIELDS, core, {"title": "Contributions of the components"}))


def _run(states: np.ndarray, covariates: np.ndarray, count: int, observed: Observed, inputs: Arrays) -> Arrays:
    linear = observed.linearize()
    return linear.verdict(contributions(observed.model, linear.system, linear.y, states, covariates, count))
