"""Scale residuals to errors of unit R and Q, by the inverse of a lower Cholesky factor."""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.noise import CorrelatedNoise
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.residuals.parts import Spread


class DiagonalScaling:
    """For independent errors with the given variances. An error with none cannot be scaled."""

    def __init__(self, variances: Array) -> None:
        self.factors = la.inverse_root(variances)
        self.impossible = variances == 0

    def rows(self, M: Array) -> Array:
        return la.scale_rows(self.factors, M)

    def residuals(self, values: Array) -> Array:
        return self.factors * values

    def spread(self, spread: Spread, block: Array | None) -> Spread:
        return Spread(spread.variances * self.factors**2, spread.scales * self.factors**2)

    def undefined(self, marks: Array | None) -> Array:
        return self.impossible if marks is None else self.impossible | marks


class FullScaling(DiagonalScaling):
    """For correlated errors. Rows that are NaN in `present` go last, so that no other needs them."""

    def __init__(self, covariance: Array, present: Array) -> None:
        first = CorrelatedNoise(present, la.identity(covariance, covariance.shape[2]), covariance)
        W, pivots = la.factor(first.leftover, np.where(first.missing, 0.0, np.nan), diagonal(covariance))
        super().__init__(first.R + pivots)
        self.W = (first.W + mul(W, first.gap_loadings)) * self.factors[:, :, :, None]

    def rows(self, M: Array) -> Array:
        return mul(self.W, M)

    def residuals(self, values: Array) -> Array:
        gaps = np.isnan(values)
        return np.where(gaps, np.nan, mul(np.where(gaps, 0.0, values)[:, :, None], tr(self.W))[:, :, 0])

    def spread(self, spread: Spread, block: Array | None) -> Spread:
        assert block is not None
        return Spread(*la.variances(self.W, block, spread.scales))

    def undefined(self, marks: Array | None) -> Array:
        return super().undefined(None if marks is None else ((self.W != 0) & marks[:, :, None]).any(axis=3))
