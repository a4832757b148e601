"""Observation noise: make the sites independent for the filter, and carry results back.

With W R W' = diag(d) on the observed rows of a step, the filter sees W y, W Z and d. What it finds
for those rotated sites returns through R W'. With a diagonal R there is nothing to rotate.
"""

from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.algebra import diagonal, diagonal_matrix, factor, mul, sandwich, scale_rows, tr

_CANCELLED = 1e-10


class IndependentNoise:
    """A diagonal R."""

    correlated = False

    def __init__(self, y: Array, Z: Array, R: Array) -> None:
        self.y = y
        self.Z = Z  # (T, n, m) as the filter sees it
        self.R = R  # (T, n) as the filter sees it
        self.variances = R  # (T, n) the diagonal of the model's R

    @cached_property
    def missing(self) -> Array:
        return np.isnan(self.y)

    @property
    def matrix(self) -> Array:
        """The model's R."""
        return diagonal_matrix(self.R)

    @cached_property
    def gap_loadings(self) -> Array:
        """How y, given the observed rows of its step, depends on the state: zero in those rows."""
        return self.Z * self.missing[:, :, :, None]

    @property
    def leftover(self) -> Array:
        """var(v | its observed rows)."""
        return diagonal_matrix(self.leftover_variances)

    @property
    def leftover_variances(self) -> Array:
        return self.R * self.missing

    def rotate(self, y: Array, a: Array) -> tuple[Array, Array]:
        """Data and offsets (time, column, site) as the filter sees them."""
        return y, a

    def load(self, M: Array) -> Array:
        """R[:, o] times a matrix whose rows belong to the filter's sites."""
        return scale_rows(self.R, M)

    def unrotate(self, M: Array) -> Array:
        """W' M: from the evidence for the filter's sites to that for the real ones."""
        return M


class CorrelatedNoise(IndependentNoise):
    """A full R."""

    correlated = True

    def __init__(self, y: Array, Z: Array, R: Array) -> None:
        self.W, pivots = factor(R, y, diagonal(R))
        rotated = mul(self.W, Z)
        exact = (pivots == 0) & ~np.isnan(y)
        if exact.any():
            cancelled = np.abs(rotated) < _CANCELLED * mul(np.abs(self.W), np.abs(Z))
            rotated[cancelled & exact[:, :, :, None]] = 0.0
        super().__init__(y, rotated, pivots)
        self._model_Z, self._model_R = Z, R
        self.variances = diagonal(R)

    @property
    def matrix(self) -> Array:
        return self._model_R

    @cached_property
    def loadings(self) -> Array:
        """R W': the covariance of each site's error with each rotated error."""
        return mul(self._model_R, tr(self.W)) * (self.R > 0)[:, :, None]

    @cached_property
    def regression(self) -> Array:
        """The regression of each missing site's error on the rotated errors."""
        inverse = np.divide(1.0, self.R, out=np.zeros_like(self.R), where=self.R > 0)
        return self.loadings * inverse[:, :, None] * self.missing[:, :, :, None]

    @cached_property
    def gap_loadings(self) -> Array:
        return self._model_Z * self.missing[:, :, :, None] - mul(self.regression, self.Z)

    @cached_property
    def leftover(self) -> Array:
        both = self.missing[:, :, :, None] & self.missing[:, :, None]
        return self._model_R * both - sandwich(self.regression, diagonal_matrix(self.R))

    @property
    def leftover_variances(self) -> Array:
        return diagonal(self.leftover)

    def rotate(self, y: Array, a: Array) -> tuple[Array, Array]:
        gaps = self.missing[:, :, None]
        rotated = mul(np.where(gaps, 0.0, y - a), tr(self.W))
        return np.where(gaps, np.nan, rotated), np.zeros_like(a[:1, :1, :1])

    def load(self, M: Array) -> Array:
        return mul(self.loadings, M)

    def unrotate(self, M: Array) -> Array:
        return mul(tr(self.W), M)


def observation_noise(y: Array, Z: Array, R: Array) -> IndependentNoise:
    return (CorrelatedNoise if R.ndim == Z.ndim else IndependentNoise)(y, Z, R)
