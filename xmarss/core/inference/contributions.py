"""Split the fitted values Z x + a + D c among groups of states and covariates."""

import functools

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.moments import blank
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import Blueprint, System


def contributions(model: Blueprint, system: System, y: Array, states: Array, covariates: Array, count: int) -> Outputs:
    """(..., T, n, count), given the group of each state and of each covariate, or -1. a goes to the last group."""
    out = analyse(functools.partial(_of_states, states, count), system, y)
    out["contribution"][..., -1] += model.arrays["a"]
    for k in np.flatnonzero(covariates >= 0):
        out["contribution"][..., covariates[k]] += model.arrays["D"][..., k] * model.arrays["covariates"][..., k, None]
    return out


def _of_states(states: Array, count: int, means: Means) -> Outputs:
    cov, x = means.cov, means.states[:, 1:]
    V, sizes = cov.smoothed[:, 1:], cov.state_sizes(cov.smoothed)[:, 1:]
    parts, variances = [], []
    for group in range(count):
        Z = cov.system.Z * (states == group)[:, None]
        undefined = None if cov.start is None else cov.start.undefined(Z)
        parts.append(blank(la.mul(x, la.tr(Z))[:, :, 0], undefined))
        variances.append(blank(la.variances(Z, V, sizes)[0], undefined))
    return {"contribution": np.stack(parts, axis=3), "contribution_var": np.stack(variances, axis=3)}
