"""Evidence for shocks to single sites and states (de Jong and Penzer 1998), from the backward pass.

An outlier has size evidence / weight and variance 1 / weight. A shock to a state, on the way into a
step, has size r / N and variance 1 / N, whether or not Q lets that state move.
"""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.moments import imputed_mean
from xmarss.core.inference.prediction import site_evidence, site_weights
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr

_LOST = 1e3  # times the rounding error: the information on the start below which a step holds all of it


def shocks(means: Means) -> Outputs:
    """`evidence` and `weight` (T, n + m), for the sites and then the states. The weight is 0 if undefined."""
    cov = means.cov
    lead = 0 if cov.noise.correlated else None
    N = la.cleared(diagonal(cov.weights(lead).N), diagonal(cov.known_start(lead).N))[:, :-1]
    N[:, : cov.system.tinitx] = 0.0
    return {
        "evidence": np.concatenate([site_evidence(means), means.smoothed.r[:, :-1, 0]], axis=2),
        "weight": np.concatenate([cov.once(site_weights)[0], N], axis=2),
    }


def first_look(means: Means) -> Outputs:
    return shocks(means) | chi_square(means)


def second_look(means: Means) -> Outputs:
    return shocks(means) | {"imputed": imputed_mean(means)}


def chi_square(means: Means) -> Outputs:
    """The joint test of shocks to every site at a step, and to every state on the way out of it.

    It is the sum of innovation² / F, plus r' N⁺ r: the fall in the sum of squares if all were free. With a
    wide or diffuse start, that is estimated again too, and what the shocks leave unknown of it costs degrees.
    """
    cov, F_inv = means.cov, means.cov.gains.F_inv
    N = cov.known_start(0 if cov.noise.correlated else None).N[:, 1:]
    W, pivots = la.factor(N, np.zeros_like(N[:1, :1, 0]), diagonal(N))
    whiten = tr(W * la.inverse_root(pivots)[:, :, :, None])

    def errors(innovation: Array, r: Array) -> Array:
        steps = innovation.shape[1]
        return np.concatenate([innovation * np.sqrt(F_inv[:, :steps, None]), mul(r[:, 1:], whiten[:, :steps])], axis=3)

    own = errors(means.filtered.innovation, means.smoothed.r)
    statistic, degrees = mul(own, tr(own))[:, :, 0, 0], (F_inv > 0).sum(axis=2) + (pivots > 0).sum(axis=2)
    if cov.start is not None:
        columns = errors(cov.start.columns.innovation, cov.columns.r)
        steps, eye = columns.shape[1], la.identity(columns, columns.shape[2])
        W, pivots = la.factor(eye - mul(columns, tr(columns)), 0 * diagonal(eye), _LOST * diagonal(eye))
        extra = mul(own[:, :steps], tr(columns), tr(W)) * la.inverse_root(pivots)[:, :, None]
        statistic[:, :steps] += mul(extra, tr(extra))[:, :, 0, 0]
        degrees[:, :steps] -= (pivots == 0).sum(axis=2)
    return {"chi_square": np.where(degrees > 0, statistic, np.nan), "chi_square_df": degrees.astype(np.int32)}
