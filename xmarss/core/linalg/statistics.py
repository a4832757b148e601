"""Ridge regression, and correlation between series with gaps. These arrays are plain, not packed."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from xmarss.core.jit.compiler import Array

_ROUNDING = 1e-12  # a variance below this share of the mean square is rounding error


def ridge(gram: Array, cross: Array, penalty: Array | float, ends: Array | None = None) -> Array:
    """The coefficients of y on X, from X'X and X'y. With `ends`, a column of them for each number of leading terms."""
    matrix = np.array(gram, order="F")
    np.einsum("ii->i", matrix)[:] += penalty + 1e-10 * (1 + np.diag(matrix))  # so that equal columns do no harm
    L = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)[0]
    whitened = lapack.dtrtrs(L, cross, lower=True)[0]
    if ends is not None:  # the factor of a leading block is the leading block of the factor
        whitened = whitened[:, None] * (np.arange(len(L))[:, None] < ends)
    return lapack.dtrtrs(L, whitened, lower=True, trans=1)[0]


class Pairs(NamedTuple):
    """Each is (..., k, n), over the steps that two series share."""

    correlation: Array  # 0 if either is constant there
    overlap: Array  # the number of those steps
    first: Array  # the sum of squares of the one, about its mean
    second: Array


def correlate(first: Array, second: Array, centred: bool = True) -> Pairs:
    """Each series of (..., k, T) with each of (..., n, T). Unless `centred`, their means are known to be zero."""
    x_seen, y_seen = np.isfinite(first), np.isfinite(second).swapaxes(-1, -2)
    x, y = np.where(x_seen, first, 0.0), np.where(y_seen, second.swapaxes(-1, -2), 0.0)
    x_seen, y_seen = x_seen.astype(float), y_seen.astype(float)
    overlap, x_squares, y_squares = x_seen @ y_seen, x**2 @ y_seen, x_seen @ y**2
    x_sum, y_sum = (x @ y_seen, x_seen @ y) if centred else (0.0, 0.0)
    count = np.maximum(overlap, 1)
    xx, yy = x_squares - x_sum**2 / count, y_squares - y_sum**2 / count
    varies = (xx > _ROUNDING * x_squares) & (yy > _ROUNDING * y_squares)
    correlation = (x @ y - x_sum * y_sum / count) / np.sqrt(np.where(varies, xx * yy, np.inf))
    return Pairs(correlation, overlap, xx, yy)
