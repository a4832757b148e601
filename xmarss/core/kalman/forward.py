"""The Kalman filter: a pass over the covariances, and a pass over the means.

Sites are taken one at a time (Koopman and Durbin 2000), which needs a diagonal R and costs O(n).
For one site, z is its row of Z, v its innovation, F the variance of v, and K = P z' / F its gain.
A site that is missing, or that the others determine exactly, has 1/F = 0 and so changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array, ByState, RoomForRows, RoomForSquare, Square, kernel, step
from xmarss.core.jit.lanes import anywhere, exponent, mantissa, where
from xmarss.core.jit.spans import spans
from xmarss.core.jit.views import at
from xmarss.core.linalg.algebra import empty, tr
from xmarss.core.linalg.small import (
    ROUNDING,
    SHARP,
    add_scaled,
    clear_if,
    combine_rows,
    congruence,
    copy,
    copy_diagonal,
    dot,
    magnitude,
    refine,
    set_scaled,
)


class Gains(NamedTuple):
    P: Array  # (T + 1, m, m) variance of the state, given the data so far
    K: Array  # (T, n, m)
    F_inv: Array  # (T, n)
    log_det: Array  # () sum of log(2π F)
    redundant: Array  # () how many observed values had F = 0


class Filtered(NamedTuple):
    x: Array  # (T + 1, columns, m) mean of the state, given the data so far
    v: Array  # (T, columns, n)


def filter_covariances(y: Array, B: Array, Q: Array, Z: Array, R: Array, V0: Array, tinitx: int) -> Gains:
    """Run the half of the filter that needs only to know where y is NaN."""
    sources = (y, B, Q, Z, R, V0)
    steps, n, m = y.shape[1], y.shape[2], B.shape[2]
    P, K = empty(sources, steps + 1, m, m), empty(sources, steps, n, m)
    F_inv, totals = empty(sources, steps, n), empty(sources, 4)
    P[:, :1] = V0
    _covariance_pass(y, B, np.ascontiguousarray(tr(B)), Q, Z, R, tinitx, P, K, F_inv, totals)
    product, power, used, observed = totals.swapaxes(0, 1)
    log_det = np.log(product) + math.log(2) * power + math.log(2 * math.pi) * used
    return Gains(P, K, F_inv, log_det, observed - used)


def filter_means(
    y: Array, a: Array, u: Array, x0: Array, B: Array, Z: Array, K: Array, tinitx: int, steps: int
) -> Filtered:
    """Filter columns of inputs that share their gains. y, a, u and x0 are (time, column, row)."""
    inputs = (y, a, u, x0)
    columns = max(array.shape[2] for array in inputs)
    x = empty((*inputs, K), steps + 1, columns, B.shape[2])
    v = empty((*inputs, K), steps, columns, Z.shape[2])
    x[:, :1] = x0
    _mean_pass(y, a, u, B, Z, K, tinitx, x, v)
    return Filtered(x, v)


@kernel
def _covariance_pass(
    y: Array, B: Square, B_transposed: Square, Q: Square, Z: ByState, R: Array, tinitx: int,
    P: Square, K: ByState, F_inv: Array, totals: Array, running: RoomForSquare, half: RoomForSquare, work: RoomForRows,
) -> None:  # fmt: skip
    # The product of all F is kept as a mantissa and a power of two, so that one logarithm is enough.
    product, power, used, observed = 1.0, 0.0, 0.0, 0.0
    copy(running, P[0], 1.0)
    for t in range(len(y)):
        if t >= tinitx:
            congruence(running, at(B, t), at(B_transposed, t), half, work[0])
            for j in range(len(running)):
                add_scaled(running[j], 1.0, at(Q, t)[j])
        copy_diagonal(work[3], running)
        rows, noises = at(Z, t), at(R, t)
        for i in range(len(rows)):
            seen = y[t, i] == y[t, i]
            F, F_inv[t, i] = _observe(seen, rows[i], noises[i], running, K[t, i], work)
            product *= where(F > 0.0, F, 1.0)
            power += exponent(product)
            product = mantissa(product)
            used += where(F > 0.0, 1.0, 0.0)
            observed += where(seen, 1.0, 0.0)
        copy(P[t + 1], running, 1.0)
    totals[0], totals[1], totals[2], totals[3] = product, power, used, observed


@step
def _observe(seen: Any, z: Array, R: Any, P: Array, K: Array, work: Array) -> tuple[Any, Any]:
    """Condition P on one site. Set its gain, and return F and 1/F, or zeros if it says nothing."""
    M, predicted = work[0], work[3]
    if not anywhere(seen):
        for j in spans(z, len(z)):
            K[j] = 0.0
        return 0.0, 0.0
    combine_rows(M, z, P)
    signal = dot(z, M)
    scale = 0.0
    if anywhere(R == 0.0):
        scale = where(R == 0.0, magnitude(z, predicted), 0.0)
    F = where(seen, where(signal <= ROUNDING * scale, 0.0, signal) + R, 0.0)
    F_inv = where(F > 0.0, 1.0 / F, 0.0)
    set_scaled(K, F_inv, M)
    for k in spans(z, len(z)):
        entry = M[k]
        for j in range(len(z)):
            P[j][k] -= M[j] * entry * F_inv
    sharp = R < SHARP * F
    if anywhere(sharp):
        set_scaled(work[1], R, K)
        refine(sharp, P, z, K, work[1], work[2])
        for j in range(len(z)):
            spent = P[j, j] < ROUNDING * (predicted[j] + K[j] * K[j] * scale)
            clear_if(sharp & (R == 0.0) & spent, P, j)
    return F, F_inv


@kernel
def _mean_pass(
    y: Array, a: Array, u: ByState, B: Square, Z: ByState, K: ByState, tinitx: int,
    x: ByState, v: Array, work: RoomForRows,
) -> None:  # fmt: skip
    state = work[0]
    for t in range(len(v)):
        transition, rows = at(B, t), at(Z, t)
        for c in range(v.shape[1]):
            data, offset, drift = at(at(y, t), c), at(at(a, t), c), at(at(u, t), c)
            for j in range(len(state)):
                state[j] = dot(transition[j], x[t, c]) + drift[j] if t >= tinitx else x[t, c, j]
            for i in range(len(rows)):
                innovation = where(data[i] == data[i], data[i] - offset[i] - dot(rows[i], state), 0.0)
                add_scaled(state, innovation, K[t, i])
                v[t, c, i] = innovation
            set_scaled(x[t + 1, c], 1.0, state)
