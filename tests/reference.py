"""The twelve analyses that R MARSS 3.11.9 answered, from ../shared/reference."""

import json

import numpy as np
import pytest
import xarray as xr

from tests.cases import SHARED, needs_shared

NAMES = [
    "gas_structural",
    "nile_level",
    "plankton_dfa",
    "plankton_dfa_covariates",
    "salmon_dlm",
    "seal_correlated_errors",
    "seal_deterministic_state",
    "seal_linear_constraint",
    "seal_no_observation_error",
    "seal_one_population",
    "seal_two_populations",
    "wolf_moose",
]
every_reference = pytest.mark.parametrize("name", [pytest.param(name, marks=needs_shared) for name in NAMES])


def read(name):
    """The answers, the data, and the covariates or None."""
    case = json.loads((SHARED / "reference" / f"{name}.json").read_text())
    y = xr.DataArray(
        np.array(case["y"], dtype=float), coords={"time": case["time"], "site": np.atleast_1d(case["site"])}
    )
    if not case["covariates"]:
        return case, y, None
    return case, y, xr.DataArray(case["covariates"], coords={"time": case["time"], "covariate": case["covariate"]})
