"""Smoothations of many independent sites, through `stand_ins`."""

import math
from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.stand_ins import SAFE, StandIns
from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.lanes import where
from xmarss.core.jit.views import at
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import Status, System


class _Sites(NamedTuple):
    model_residual: Array
    model_residual_var: Array
    model_z: Array


class _Totals(NamedTuple):
    """For each site, over the steps at which it is observed."""

    squares: Array  # of the residuals
    counts: Array
    largest: Array  # z V z'


def residuals(of_states: Callable[[Means], Outputs], system: System, y: Array) -> Outputs | None:
    """For one packed series. None if it cannot be done to full precision, or if anything is amiss."""
    (steps, n), m = y.shape[1:3], system.B.shape[2]
    Z, R = system.Z[0, 0, :, :, 0], system.R[0, 0, :, 0]
    pairs = (Z[:, :, None] * Z[:, None]).reshape(n, m * m)
    weights, weighted = la.empty((y,), steps, n), la.empty((y,), steps, n)
    _weigh(y, system.a, 1 / system.R, weights, weighted)
    M = (weights[0, :, :, 0] @ pairs).reshape(1, steps, m, m, 1)
    b = (weighted[0, :, :, 0] @ Z).reshape(1, steps, m, 1, 1)
    stand_ins = StandIns(system, M, b)
    if not stand_ins.sound.item():
        return None
    means = stand_ins.means()
    x, V = means.states[:, 1:], means.cov.weights(states=True, gaps=True).V[:, 1:]
    faults = means.faults(stand_ins.y)
    if means.cov.undefined_states() is not None or faults["status"].item() != Status.SUCCESS:
        return None
    errors, variances = weights, weighted  # their memory is used again
    np.matmul(x[0, :, 0, :, 0], Z.T, out=errors[0, :, :, 0])
    np.matmul(V[0, ..., 0].reshape(steps, m * m), pairs.T, out=variances[0, :, :, 0])
    sites = _Sites(errors, variances, la.empty((y,), steps, n))
    totals = _Totals(*(la.zeros((y,), n) for _ in _Totals._fields))
    _sites(y, system.a, system.R, sites, totals)
    squares, counts, largest = (total[0, :, 0] for total in totals)
    if (largest / R).max() > 1 - SAFE:
        return None
    own = stand_ins.deviance(means.fitted(x))  # at the smoothed x, where the least cancels
    deviance = (squares / R + counts * np.log(2 * math.pi * R)).sum() - own
    with closing(means.cov):
        return of_states(means) | sites._asdict() | faults | {"loglik": means.loglik - deviance / 2}


@kernel
def _weigh(y: Array, a: Array, precision: Array, weights: Array, weighted: Array) -> None:
    for t in range(len(y)):
        offset = at(a, t)[0]
        for i in range(y.shape[1]):
            seen = y[t, i] == y[t, i]
            weights[t, i] = where(seen, precision[0, i], 0.0)
            weighted[t, i] = where(seen, (y[t, i] - offset[i]) * precision[0, i], 0.0)


@kernel
def _sites(y: Array, a: Array, R: Array, out: _Sites, totals: _Totals) -> None:
    """Turn Z x and the diagonal of Z V Z', in place, into the residuals and their variances."""
    errors, variances, z = out
    squares, counts, largest = totals
    for t in range(len(y)):
        offset = at(a, t)[0]
        for i in range(y.shape[1]):
            errors[t, i] = y[t, i] - offset[i] - errors[t, i]
        for i in range(y.shape[1]):
            seen = y[t, i] == y[t, i]
            largest[i] = where(seen & (variances[t, i] > largest[i]), variances[t, i], largest[i])
            variances[t, i] = R[0, i] + where(seen, -variances[t, i], variances[t, i])
        for i in range(y.shape[1]):
            seen = y[t, i] == y[t, i]
            squares[i] += where(seen, errors[t, i] * errors[t, i], 0.0)
            counts[i] += where(seen, 1.0, 0.0)
            z[t, i] = errors[t, i] / math.sqrt(variances[t, i])
