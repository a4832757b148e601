"""A few stand-ins for many independent sites (Jungbacker and Koopman 2015).

With a diagonal, positive R, a step's data tell about the state only through M = Z' R⁻¹ Z and b = Z' R⁻¹ (y - a). So m
sites with the same M and b give the same states. The filter runs on those, and all the work that grows with the
sites is a few large matrix products.
"""

import math

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System

_SITES_A_STATE = 8
_FEWEST_SITES = 32
# Normal equations square a condition number. Where less than this share of a variance is left,
# they would cost digits, and the ordinary path is taken instead.
SAFE = 1e-4


def are_many(n: int, m: int) -> bool:
    return n >= max(_FEWEST_SITES, _SITES_A_STATE * m)


def suit(system: System) -> bool:
    """For a plain system."""
    constant = system.diagonal_R and system.Z.shape[-3] == system.R.shape[-2] == 1
    return bool(constant and are_many(*system.Z.shape[-2:]) and (system.R > 0).all())


class StandIns:
    """From packed M (T, m, m) and b (T, m, 1). Of the system, only the states' part is used."""

    def __init__(self, system: System, M: Array, b: Array) -> None:
        W, self._pivots = la.factor(M, np.zeros_like(M[:, :1, 0]), la.diagonal(M))
        thin = (self._pivots > 0) & (self._pivots < SAFE * la.diagonal(M))
        self.sound = ~thin.any(axis=(1, 2)) & np.isfinite(b).all(axis=(1, 2, 3))
        noise = la.inverse_root(self._pivots) ** 2
        self.y = np.where(self._pivots > 0, la.mul(W, b)[:, :, :, 0] * noise, np.nan)
        self.system = system._replace(Z=la.mul(W, M) * noise[:, :, :, None], R=noise, a=np.zeros_like(system.x0))

    def means(self) -> Means:
        return Means(Covariances(self.system, self.y, causal=False), self.system, self.y)

    def deviance(self, fitted: Array | float) -> Array:
        """-2 log p(stand-ins | x), from their Z x. That of the real sites differs from it by the same at every x."""
        terms = (self.y - fitted) ** 2 * self._pivots + np.log(2 * math.pi * self.system.R)
        return np.asarray(np.where(self._pivots > 0, terms, 0.0).sum(axis=(1, 2)))
