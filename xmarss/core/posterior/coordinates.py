"""The coordinates v in which the chains move, and the weak priors on them.

Each φ of the optimizer has one v, and the map is one to one. Arrays have φ or v last.

==========================  =============================  ===================================================
φ                           v                              Weak prior
==========================  =============================  ===================================================
A standard deviation        Its square root                Half-Cauchy (Gelman 2006)
The angle of a range        The same, up to a right angle  Uniform over the range
A Cholesky factor           Roots of the standard          Those, and uniform over the correlation matrices
                            deviations; inverse tanh of    (Lewandowski, Kurowicka and Joe 2009)
                            the partial correlations
Any other                   The same                       Cauchy
==========================  =============================  ===================================================

φ is in natural units, so no prior depends on those of the data. A standard deviation that may be zero is skewed to the
right, and its logarithm to the left. Its root is about symmetric.
"""

import numpy as np
from scipy.special import betaincinv

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.interface import Parameters

# The natural size of a standard deviation is that of the data's changes. In a walk seen with error, they are the sum of
# four terms: the drift, a shock and two errors. If those are alike, each has half of that size.
SHARE = 0.5
_COEFFICIENT_SCALE = 2.5  # that of Gelman et al. (2008) for a standardized coefficient


class Space:
    def __init__(self, parameters: Parameters) -> None:
        coordinates = parameters.coordinates
        # A loading on a trend of unit variance is a standard deviation with a sign.
        self._widths = np.where(parameters.only_in(["Z"]), SHARE, _COEFFICIENT_SCALE)
        self._roots, self._blocks = coordinates.pivots, coordinates.blocks
        self._angles = np.isfinite(coordinates.to_edge(np.ones(len(self._roots)))) & ~self._roots
        self._shapes = np.zeros(len(self._roots))  # of the symmetric beta distribution of each partial correlation
        for block in self._blocks:
            rows, columns = np.tril_indices(len(block), -1)
            self._shapes[block[rows, columns]] = (len(block) - columns) / 2

    def phi(self, v: Array) -> Array:
        phi = np.where(self._roots, v * v, v)
        for block in self._blocks:
            for i, row in enumerate(block):
                left = phi[..., row[i]]
                for place in row[:i]:
                    phi[..., place], left = left * np.tanh(v[..., place]), left / np.cosh(v[..., place])
                phi[..., row[i]] = left
        return phi

    def of_phi(self, phi: Array) -> Array:
        """For any φ: those that give one θ, such as the two signs of a standard deviation, give one v."""
        v = np.where(self._roots, np.sqrt(np.abs(phi)), phi)
        v[..., self._angles] = np.arcsin(np.abs(np.sin(phi[..., self._angles])))
        for block in self._blocks:
            for i, row in enumerate(block):
                left = np.abs(phi[..., row[i]])
                for j in reversed(range(i)):
                    entry = phi[..., row[j]] * np.where(phi[..., block[j, j]] < 0, -1, 1)
                    v[..., row[j]], left = np.arcsinh(entry / left), np.hypot(left, entry)
                v[..., row[i]] = np.sqrt(left)
        return v

    def holds(self, v: Array) -> Array:
        outside = ((self._roots | self._angles) & (v <= 0)) | (self._angles & (v >= np.pi / 2))
        return np.asarray(~outside.any(axis=-1))

    def quantiles(self, shares: Array) -> Array:
        """The v below which each weak prior has these shares."""
        partial = 2 * betaincinv(*[np.maximum(self._shapes, 1)] * 2, shares) - 1
        return np.select(
            [self._roots, self._angles, self._shapes > 0],
            [np.sqrt(SHARE * np.tan(np.pi / 2 * shares)), np.arcsin(np.sqrt(shares)), np.arctanh(partial)],
            self._widths * np.tan(np.pi * (shares - 0.5)),
        )

    def log_priors(self, v: Array, places: Array) -> Array:
        """The sum of the weak log densities of the v at these places, but for a constant."""
        total = np.zeros(v.shape[:-1])
        for place in places:
            values = v[..., place]
            if self._roots[place]:
                total += np.log(values / (1 + np.square(values * values / SHARE)))
            elif self._angles[place]:
                total += np.log(np.sin(2 * values))
            elif self._shapes[place]:
                total -= 2 * self._shapes[place] * np.log(np.cosh(values))
            else:
                total -= np.log1p(np.square(values / self._widths[place]))
        return total
