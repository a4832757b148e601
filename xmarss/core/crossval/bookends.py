"""All that the data before a step, and the data after it, say about the state at that step.

Between two such bookends, a stretch of a series can be analysed as a short series of its own.
"""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr


def past(means: Means) -> Outputs:
    """For each step, the start `x0`, `V0` and `diffuse` of a series that begins with the next. Needs `causal`.

    It is `usable` unless a diffuse start still leaves unknown a mixture of states, which no mark on each can say.
    """
    cov, x = means.cov, means.filtered.x[:, 1:, 0]
    usable = np.ones_like(cov.gains.F_inv[:, :, 0], dtype=bool)
    diffuse = np.zeros_like(diagonal(cov.gains.P[:, 1:]), dtype=bool)
    if cov.start is not None and (moves := cov.start.unknown_moves(la.identity(x, x.shape[2]))) is not None:
        steps, spread = moves.shape[1], mul(tr(moves), moves)
        # What no data ever settle has no bearing on any observed value, so it may be taken as known.
        unsettled = cov.start.still_to_learn()[:, :steps]
        diffuse[:, :steps] = (moves != 0).any(axis=2) & unsettled[:, :, None]
        pivots = la.factor(spread, np.zeros_like(spread[:1, :1, 0]), diagonal(spread))[1]
        usable[:, :steps] = ~(diffuse[:, :steps] & (pivots == 0)).any(axis=2)
    return {"x0": x, "V0": cov.filtered[:, 1:], "diffuse": diffuse, "usable": usable}


def future(means: Means) -> Outputs:
    """For each step, m independent stand-in sites `y`, `Z` and `R` that say as much as all later data.

    Carried back to the step, r + N x̂ = N x + an error of variance N - N P N, where x̂ and P are the
    filter's. That error owes nothing to the state or to earlier data, so it holds whatever is hidden.
    It misses only the values that had no variance left, which `redundant` counts.
    """
    cov = means.cov
    B, V = la.ahead(cov.system.B), cov.smoothed[:, 1:]
    later = cov.known_start().N[:, 1:]
    N, r = la.symmetric(la.sandwich(tr(B), later)), mul(means.smoothed.r[:, 1:], B)
    eye = la.identity(N, N.shape[2])
    everything = np.zeros_like(eye[:, :, 0])
    W, pivots = la.factor(N, everything, la.variances(tr(B), later, diagonal(later))[1])
    whiten = la.scale_rows(la.inverse_root(pivots), W)
    Z = mul(whiten, N)
    y = mul(r, tr(whiten)) + mul(means.filtered.x[:, 1:], tr(Z))
    W, R = la.factor(eye - la.sandwich(Z, cov.gains.P[:, 1:]), everything, diagonal(eye))
    stand_ins = {"y": mul(y, tr(W))[:, :, 0], "Z": mul(W, Z), "R": R}
    return stand_ins | {"smoothed_var": diagonal(V), "redundant": cov.gains.redundant}
