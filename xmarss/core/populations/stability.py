"""What B and Q say of a community (Ives, Dennis, Cottingham and Carpenter 2003).

V is the stationary covariance, which solves V = B V B' + Q. Arrays are plain, and have no time axis.
"""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.stationary import with_stationary_start
from xmarss.core.model.system import System


def measures(system: System) -> Outputs:
    """Those that need V are NaN where there is none."""
    B, Q, m = _finite(system.B[..., 0, :, :]), system.Q[..., 0, :, :], system.B.shape[-1]
    V = with_stationary_start(system._replace(diffuse=np.zeros(m, dtype=bool)), ["V0"]).V0[..., 0, :, :]
    roots: Array = np.linalg.eigvals(B)
    roots = np.take_along_axis(roots, np.lexsort((-roots.imag, -roots.real, -np.abs(roots))), axis=-1)
    radius = np.abs(roots[..., 0])
    return {
        "return_rate": radius,
        "variance_return_rate": radius**2,  # the eigenvalues of B ⊗ B are the products of those of B
        "variance_share": np.exp(2 / m * np.linalg.slogdet(B).logabsdet),
        "reactivity": -np.trace(Q, axis1=-2, axis2=-1) / np.trace(V, axis1=-2, axis2=-1),
        "worst_reactivity": np.linalg.svd(B, compute_uv=False)[..., 0] ** 2 - 1,
        "is_stationary": ~np.isnan(V[..., 0, 0]),
        "stationary_cov": V,
        "interaction": B,
        "eigenvalue_real": roots.real,
        "eigenvalue_imag": roots.imag,
    }


def _finite(matrices: Array) -> Array:
    """LAPACK refuses a whole batch for one bad matrix, whose series has failed in any case."""
    return np.where(np.isfinite(matrices), matrices, 0.0)


def shocks(Q: Array, kind: str) -> Array:
    """Column j is the first move of all the states, when state j is struck."""
    sd = np.sqrt(Q.diagonal(axis1=-2, axis2=-1))[..., None, :]
    if kind == "correlated":  # E[w | w[j] = its sd], which needs no order of the states (Pesaran and Shin 1998)
        return np.where(sd > 0, Q / sd, 0.0)
    return np.eye(Q.shape[-1]) * (sd if kind == "sd" else 1.0)


def responses(B: Array, first: Array, horizon: int) -> Array:
    """(..., horizon + 1, m, m): the powers of B, times the `first` moves."""
    shape = np.broadcast_shapes(B.shape, first.shape)
    out = np.empty((*shape[:-2], horizon + 1, *shape[-2:]))
    out[..., 0, :, :] = first
    for step in range(horizon):
        checkpoint()
        out[..., step + 1, :, :] = B @ out[..., step, :, :]
    return out
