"""The square root of a covariance that prefers no order. These arrays are plain, not packed."""

import numpy as np

from xmarss.core.jit.compiler import Array


def symmetric_root(covariance: Array) -> Array:
    """A matrix S with S S' = covariance that follows any change of order or of units."""
    sd = np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), 0.0))[..., None]
    scale = np.where(sd > 0, sd, 1.0)
    values, vectors = np.linalg.eigh(np.nan_to_num(covariance / scale / scale.swapaxes(-1, -2)))
    return sd * (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :]) @ vectors.swapaxes(-1, -2)
