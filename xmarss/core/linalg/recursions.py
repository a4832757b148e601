"""Filters along plain arrays. `scipy.signal` has them too, but takes longer to import than they take to run."""

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from xmarss.core.jit.compiler import Array


def decayed(values: Array, factor: float) -> Array:
    """x[t] = factor x[t-1] + values[t] along the last axis, from zero."""
    steps = values.shape[-1]
    band = np.full((steps, 2), -factor).T
    sums = lapack.dtbtrs(band, values.reshape(-1, steps).T, uplo="L", diag="U")[0]
    return np.asarray(sums.T.reshape(values.shape))


def convolved(first: Array, second: Array) -> Array:
    """The full convolution of two vectors."""
    length = len(first) + len(second) - 1
    size = fft.next_fast_len(length, real=True)
    return np.asarray(fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[:length])
