"""The backward pass of Harvey, Koopman and Penzer (1998): covariances, and means.

u[t] weighs the evidence for a shock to each site at step t, and r[t] that for a shock to each state
on the way into step t. Their variances are D[t] and N[t], and r[T] = 0. Site by site, backwards::

    u = v / F - K' r        r <- r + z' u        N <- z' z / F + L' N L        L = I - K z

With `causal`, nothing is carried from one step to the one before: each sees only its own past.
"""

from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array, ByState, RoomForRows, RoomForSquare, Square, kernel, step
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.jit.spans import spans
from xmarss.core.jit.views import at, expect
from xmarss.core.kalman.forward import Gains
from xmarss.core.linalg.algebra import empty, tr, workspace
from xmarss.core.linalg.small import (
    ROUNDING,
    SHARP,
    add_scaled,
    add_symmetric,
    clear_if,
    combine_rows,
    congruence,
    copy,
    copy_diagonal,
    dot,
    magnitude,
    mirror,
    multiply,
    refine,
    set_scaled,
)


class Weights(NamedTuple):
    D: Array  # (T, n) variances of u
    N: Array  # (T + 1, m, m)
    V: Array  # (T + 1, m, m) variance of the state given the data, if `states`
    signal: Array  # (T, n) z V z' at the sites that told the filter nothing, if `gaps`
    signal_scale: Array  # (T, n) of its rounding error
    D_full: Array  # (T, n, n), with a `lead`
    cross: Array  # (T, n, m) cov(u[t], r[t + lead]), with a `lead`


class Wanted(NamedTuple):
    """What the backward pass finds besides D and N. The rest of `Weights` has no steps."""

    lead: int | None = None
    states: bool = False
    gaps: bool = False


class Smoothed(NamedTuple):
    u: Array  # (T, columns, n)
    r: Array  # (T + 1, columns, m)


def smooth_covariances(gains: Gains, B: Array, Z: Array, tinitx: int, causal: bool, wanted: Wanted) -> Weights:
    """Run the backward pass over the covariances."""
    P, K, F_inv = gains[:3]
    steps, n, m = K.shape[1:4]
    joint = 0 if wanted.lead is None else steps
    out = Weights(
        D=empty((K,), steps, n),
        N=empty((K,), steps + 1, m, m),
        V=empty((K,), (steps + 1) * wanted.states, m, m),
        signal=empty((K,), steps * wanted.gaps, n),
        signal_scale=empty((K,), steps * wanted.gaps, n),
        D_full=empty((K,), joint, n, n),
        cross=empty((K,), joint, n, m),
    )
    out.N[:, -1] = 0.0
    links = workspace(K, n + m, m)
    _covariance_pass(B, np.ascontiguousarray(tr(B)), Z, P, K, F_inv, tinitx, int(causal), wanted.lead or 0, *out, links)
    return out


def smooth_means(v: Array, gains: Gains, B: Array, Z: Array, causal: bool) -> Smoothed:
    """Run the backward pass over the columns of a filter's innovations, from their last step."""
    steps, columns, m = *v.shape[1:3], B.shape[2]
    out = Smoothed(empty((v,), *v.shape[1:4]), empty((v,), steps + 1, columns, m))
    out.r[:, -1] = 0.0
    _mean_pass(B, Z, gains.K, gains.F_inv, v, int(causal), *out)
    return out


def smooth_states(filtered: Array, r: Array, gains: Gains, B: Array, tinitx: int) -> Array:
    """(T + 1, columns, m): the mean of the state given all the data, which is the filter's plus P B' r."""
    x = empty((r,), *r.shape[1:4])
    _state_pass(B, gains.P, filtered, r, tinitx, x)
    return x


@kernel
def _covariance_pass(
    B: Square, B_transposed: Square, Z: ByState, P: Square, K: ByState, F_inv: Array,
    tinitx: int, causal: int, lead: int,
    D: Array, N: Square, V: Square, signal: Array, signal_scale: Array, D_full: Array, cross: ByState, links: ByState,
    running: RoomForSquare, half: RoomForSquare, spare: RoomForSquare, work: RoomForRows,
) -> None:  # fmt: skip
    """Row i of `links` is the covariance of u[i] with the running r; the last m rows are r[t+1]'s."""
    steps, n, m = K.shape
    joint = len(D_full) > 0
    copy(running, N[steps], 1.0)
    for t in range(steps - 1, -2, -1):
        expect((K, F_inv, D, N, V, signal, signal_scale, D_full, cross), t)
        if len(V) or len(signal):
            expect((P,), t)
        if causal:
            copy(running, running, 0.0)
        elif t + 1 >= tinitx:
            congruence(running, at(B_transposed, t + 1), at(B, t + 1), half, work[0])
        if len(V):
            _smooth_variance(spare, P[t + 1], running, half)
            copy(V[t + 1], spare, 1.0)
        if t < 0:
            break
        rows = at(Z, t)
        if len(signal):
            _signals(signal[t], signal_scale[t], rows, F_inv[t], P[t + 1], running, work)
        for j in range(m if joint and lead else 0):
            combine_rows(links[n + j], N[t + 1, j], at(B, t + 1))
        for i in range(n - 1, -1, -1):
            D[t, i] = _absorb(running, rows[i], K[t, i], F_inv[t, i], work)
            if joint:
                D_full[t, i, i] = D[t, i]
                set_scaled(links[i], 1.0, work[0])
                _link(i, rows[i], K[t, i], links[: n + m * lead], D_full[t], cross[t])
        for i in range(n if joint and not lead else 0):
            set_scaled(cross[t, i], 1.0, links[i])
        copy(N[t], running, 1.0)


@step
def _smooth_variance(V: Array, P: Array, N: Array, half: Array) -> None:
    """V = P - P N P."""
    multiply(half, P, N, False)
    multiply(V, half, P, True)
    for i in range(len(P)):
        for j in spans(P, len(P)):
            V[i][j] = P[i][j] - V[i][j]
    mirror(V)
    for i in range(len(P)):
        clear_if(V[i, i] < ROUNDING * P[i, i], V, i)


@step
def _signals(out: Array, scales: Array, Z: Array, F_inv: Array, P: Array, N: Array, work: Array) -> None:
    """z (P - P N P) z' for each site with 1/F = 0, which costs less than V itself."""
    M, NM, variances = work[0], work[1], work[2]
    copy_diagonal(variances, P)
    for i in range(len(Z)):
        value = scale = 0.0
        if anywhere(F_inv[i] == 0.0):
            combine_rows(M, Z[i], P)
            combine_rows(NM, M, N)
            value, scale = dot(M, Z[i]) - dot(M, NM), magnitude(Z[i], variances)
        out[i], scales[i] = where(value <= ROUNDING * scale, 0.0, value), scale


@step
def _absorb(N: Array, z: Array, K: Array, F_inv: Any, work: Array) -> Any:
    """Take one site into N. Return var(u), and leave cov(u, r), for the new r, in work[0]."""
    link, NK, half = work[0], work[1], work[2]
    if not anywhere(F_inv != 0.0):
        set_scaled(link, 0.0, z)
        return 0.0
    combine_rows(NK, K, N)
    passed = dot(K, NK)
    D = F_inv + passed
    for j in spans(z, len(z)):
        half[j] = 0.5 * D * z[j] - NK[j]
        link[j] = D * z[j] - NK[j]
    add_symmetric(N, z, half)
    gain = dot(z, K)
    sharp = 1.0 - gain < SHARP
    if anywhere(sharp):
        for k in range(len(z)):
            half[k] = z[k] * gain * F_inv + (1.0 - gain) * (NK[k] - z[k] * passed)
        refine(sharp, N, K, z, half, work[3])
    return D


@step
def _link(i: int, z: Array, K: Array, links: Array, D: Array, cross: Array) -> None:
    """Find the covariance of u[i] with all that was met before it, and carry those past site i."""
    n = len(D)
    for j in range(i + 1, len(links)):
        covariance = -dot(links[j], K)
        add_scaled(links[j], covariance, z)
        if j < n:
            D[i, j] = D[j, i] = covariance
        else:
            cross[i, j - n] = covariance


@kernel
def _mean_pass(
    B: Square, Z: ByState, K: ByState, F_inv: Array, v: Array, causal: int,
    u: Array, r: ByState, work: RoomForRows,
) -> None:  # fmt: skip
    running = work[0]
    for t in range(len(v) - 1, -1, -1):
        expect((K, F_inv, v, u, r), t)
        rows = at(Z, t)
        for c in range(v.shape[1]):
            if causal:
                set_scaled(running, 0.0, r[t + 1, c])
            else:
                combine_rows(running, r[t + 1, c], at(B, t + 1))
            for i in range(len(rows) - 1, -1, -1):
                u[t, c, i] = weight = v[t, c, i] * F_inv[t, i] - dot(K[t, i], running)
                add_scaled(running, weight, rows[i])
            set_scaled(r[t, c], 1.0, running)


@kernel
def _state_pass(
    B: Square, P: Square, filtered: ByState, r: ByState, tinitx: int, x: ByState, work: RoomForRows
) -> None:
    carried = work[0]
    for t in range(len(x)):
        for c in range(x.shape[1]):
            if t < tinitx:
                set_scaled(carried, 1.0, r[t, c])
            else:
                combine_rows(carried, r[t, c], at(B, t))
            combine_rows(x[t, c], carried, P[t])
            add_scaled(x[t, c], 1.0, filtered[t, c])
