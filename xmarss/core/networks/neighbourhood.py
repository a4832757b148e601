"""One site and its neighbours, as a MARSS model.

The neighbours' anomalies x follow a vector autoregression, which bridges their gaps. The site is a regression on
them, plus a departure of its own::

    x[t] = B x[t-1] + b momentum[t-1] + h memory[t-1] + w[t]
    y[t] = before' x[t-1] + now' x[t] + later' x[t+1] + departure[t]

`momentum` is the last value of a composite of x, and `memory` its running mean. The steps beside t take one state
each, where the usual form would double them: `lag` is before' x[t-1], and `lead` is later' w[t+1], drawn a step
early. What is left of w[t+1] follows at t + 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.recursions import decayed
from xmarss.core.linalg.small import SHARP
from xmarss.core.model.stationary import lyapunov
from xmarss.core.model.system import System
from xmarss.core.networks.autoregression import regress, stable
from xmarss.core.networks.departures import MOST_STATES, Departure, fit_departure
from xmarss.core.networks.regression import Regression

FIXED_STATES = (*(f"own {k + 1}" for k in range(MOST_STATES)), "lag", "lead", "momentum", "memory")
_LAG, _LEAD, _MOMENTUM, _MEMORY, _FIRST = range(MOST_STATES, len(FIXED_STATES) + 1)
_LEAST_STATES = 12  # spare ones fill up a smaller model. Saved networks have them, so this must not change
_SPANS = (4, 16, 64)  # steps that `memory` may average over
NUGGET = 2 * SHARP  # of a neighbour's variance from step to step: as little as costs the filter no digits


def state_count(neighbours: int) -> int:
    return max(_FIRST + neighbours, _LEAST_STATES)


class Neighbourhood(NamedTuple):
    """The site is the first row of Z, R and D."""

    B: Array
    Q: Array
    Z: Array
    R: Array
    D: Array
    V0: Array

    @classmethod
    def blank(cls, D: Array) -> "Neighbourhood":
        """Sites that are their means, and nothing else."""
        n, m = len(D), state_count(len(D) - 1)
        return cls(np.zeros((m, m)), np.zeros((m, m)), np.zeros((n, m)), np.zeros(n), D, np.zeros((m, m)))

    def system(self, covariates: Array, response: Array | float = 0.0) -> System:
        zeros, diffuse = np.zeros((1, 1, len(self.B))), np.zeros(len(self.B), dtype=bool)
        means = (covariates @ self.D.T + response)[:, None]
        B, Q, Z, R, V0 = (matrix[None] for matrix in (self.B, self.Q, self.Z, self.R, self.V0))
        return System(B, zeros, Q, Z, means, R, zeros, V0, 0, diffuse, True)


def assemble(
    regression: Regression, draw: Array, effects: Array, weights: Array, periods: Sequence[float]
) -> Neighbourhood:
    """The model of standardized values. `draw` has the neighbours' anomalies, with their gaps drawn."""
    k = regression.slopes.shape[1]
    model = Neighbourhood.blank(np.vstack([regression.effects, effects[:k]]))
    if k:
        _add_neighbours(model, draw[:, :k], weights[:k])
        _add_regression(model, regression.slopes)
        used = slice(_LAG, _FIRST + k)
        V0 = lyapunov(model.B[used, used], model.Q[used, used])
        model.V0[used, used] = nearest_covariance(V0)
    add_departure(model, fit_departure(regression.residuals, periods))
    return model


def _add_neighbours(model: Neighbourhood, x: Array, weights: Array) -> None:
    k, composite = x.shape[1], x @ weights
    sites, others = np.arange(_FIRST, _FIRST + k), [_MOMENTUM, _MEMORY]
    momentum = np.r_[composite[0], composite[:-1]]
    memories = [decayed(momentum / span, 1 - 1 / span) for span in _SPANS]
    misses = [regress(composite[1:, None], np.c_[composite, momentum, memory][:-1])[1] for memory in memories]
    best = int(np.argmin(misses))
    B = np.zeros((k + 2, k + 2))
    B[:k], Q = regress(x[1:], np.c_[x, momentum, memories[best]][:-1])
    B[k, :k], B[k + 1, :k], B[k + 1, k + 1] = weights, weights / _SPANS[best], 1 - 1 / _SPANS[best]
    model.B[np.ix_([*sites, *others], [*sites, *others])] = stable(B, len(x))
    model.Q[np.ix_(sites, sites)] = Q
    model.Z[1:, sites] = np.eye(k)
    model.R[1:] = NUGGET * np.diag(Q)


def _add_regression(model: Neighbourhood, slopes: Array) -> None:
    before, now, later = slopes
    sites = slice(_FIRST, _FIRST + len(now))
    B, Q, z = model.B, model.Q, model.Z[0]
    B[_LAG, sites], z[_LAG] = before, 1.0
    z[sites] = now
    z += later @ B[sites]
    if (variance := later @ Q[sites, sites] @ later) > 0:  # `lead` has variance 1
        z[_LEAD], Q[_LEAD, _LEAD] = np.sqrt(variance), 1.0
        B[sites, _LEAD] = early = Q[sites, sites] @ later / np.sqrt(variance)
        Q[sites, sites] = nearest_covariance(Q[sites, sites] - np.outer(early, early))


def add_departure(model: Neighbourhood, departure: Departure) -> None:
    model.R[0], first = departure.noise, 0
    for variance, process in zip(departure.variances, departure.processes, strict=True):
        own = slice(first, first + len(process.B))
        model.B[own, own], model.V0[own, own] = process.B, np.eye(len(process.B))
        model.Q[own, own] = np.eye(len(process.B)) - process.B @ process.B.T
        model.Z[0, first], first = np.sqrt(variance), own.stop


def nearest_covariance(M: Array) -> Array:
    """Exactly symmetric, and without the negative eigenvalues that rounding leaves."""
    values, vectors = np.linalg.eigh(M + M.T)
    root = vectors * np.sqrt(np.maximum(values / 2, 0.0))
    return root @ root.T
