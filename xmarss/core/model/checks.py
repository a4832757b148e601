"""Find the matrices that cannot be part of a model. These arrays are plain, not packed."""

import numpy as np

from xmarss.core.jit.compiler import Array

# Both tests take a covariance on the `correlation` scale, so that the units of a row do not matter.
_TOLERANCE = 1e-8
_ROUNDED = 1e-6  # how far below zero an eigenvalue of a singular covariance falls once that has been printed


def correlation(M: Array) -> Array:
    """Scale covariances to a unit diagonal. A covariance with a row that has no variance becomes huge."""
    sd = np.sqrt(np.abs(np.diagonal(M, axis1=-2, axis2=-1)))
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(M / sd[..., None] / sd[..., None, :]), -1e6, 1e6)


def asymmetric(scaled: Array) -> Array:
    return (np.abs(scaled - scaled.swapaxes(-1, -2)) > _TOLERANCE).any(axis=(-1, -2))


def indefinite(scaled: Array) -> Array:
    return np.linalg.eigvalsh(scaled)[..., 0] < -_ROUNDED


def is_diagonal(M: Array) -> bool:
    return np.count_nonzero(M) == np.count_nonzero(np.diagonal(M, axis1=-2, axis2=-1))


def invalid_covariance(M: Array) -> Array:
    if M.shape[-1] == 1 or is_diagonal(M):
        return np.asarray((np.diagonal(M, axis1=-2, axis2=-1) < 0).any(axis=-1))
    scaled = correlation(M)
    return asymmetric(scaled) | indefinite(scaled)
