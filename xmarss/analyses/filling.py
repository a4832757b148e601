"""Fill the gaps, with intervals."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.networks.fitting import fit_network
from xmarss.core.observing import filling
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.analysis import Analysis, extents
from xmarss.models.posing import pose
from xmarss.models.verdicts import Checks

FIELDS = {
    "filled": Field(SITES, "observation, or its expected value where missing", "y"),
    "filled_var": Field(SITES, "variance of the filled value's error", "yy"),
    "lower": Field(SITES, "lower end of the filled value's interval", "y"),
    "upper": Field(SITES, "upper end of the filled value's interval", "y"),
    "observed": Field(SITES, "whether the value was observed", None, np.bool_),
}
_OF_NETWORKS = {
    "median": Field(SITES, "observation, or its median where missing", "y"),
    "matched": Field(SITES, "observation, or where missing a fill with the distribution of real values", "y"),
}


def fill(observed: Observations, model: xr.Dataset | None, alpha: float, covariates: Any) -> xr.Dataset:
    problem = pose(observed, fit_network(observed, covariates=covariates) if model is None else model, covariates)
    run, options = (
        functools.partial(_run, alpha, problem.observation.linked),
        {"title": "Filled values", "level": round(1 - alpha, 15)},
    )
    return problem.solve(
        Analysis(
            FIELDS,
            run,
            options,
            coordinates=extents(SITES),
            only_gaps=True,
            finish=filling.among_observed,
            extras={"network": _OF_NETWORKS, "linked": {"median": _OF_NETWORKS["median"]}},
            checks=Checks(("filled",), "upper" if alpha <= 0.2 else None),
        )
    )


def _run(alpha: float, with_median: bool, observed: Observed, inputs: Arrays) -> Arrays:
    return filling.fill(alpha, with_median, observed)
