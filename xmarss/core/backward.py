"""The backward pass of Harvey, Koopman and Penzer (1998): covariances, and means.

u[t] weighs the evidence for a shock to each site at step t, and r[t] that for a shock to each state
on the way into step t. Their variances are D[t] and N[t], and r[T] = 0. Site by site, backwards::

    u = v / F - K' r        r <- r + z' u        N <- z' z / F + L' N L        L = I - K z

With `causal`, nothing is carried from one step to the one before: each sees only its own past.
"""

from typing import Any, NamedTuple

import numpy as np

from xmarss.core.algebra import empty, tr, workspace
from xmarss.core.compiler import Array, ByState, Square, at, kernel, step
from xmarss.core.forward import Filtered, Gains
from xmarss.core.lanes import anywhere
from xmarss.core.small import (
    ROUNDING,
    SHARP,
    add_scaled,
    add_symmetric,
    clear_if,
    combine_rows,
    congruence,
    copy,
    dot,
    mirror,
    refine,
    set_scaled,
)


class Weights(NamedTuple):
    D: Array  # (T, n) variances of u
    N: Array  # (T + 1, m, m)
    V: Array  # (T + 1, m, m) variance of the state, given the data
    D_full: Array  # (T, n, n), if asked for
    cross: Array  # (T, n, m) cov(u[t], r[t + lead]), if asked for


class Smoothed(NamedTuple):
    u: Array  # (T, columns, n)
    r: Array  # (T + 1, columns, m)
    x: Array  # (T + 1, columns, m) mean of the state, given the data


def smooth_covariances(gains: Gains, B: Array, Z: Array, tinitx: int, causal: bool, lead: int | None) -> Weights:
    """Run the backward pass over the covariances. A `lead` of 0 or 1 adds `D_full` and `cross`."""
    P, K, F_inv = gains[:3]
    steps, n, m = K.shape[1:4]
    joint = 0 if lead is None else steps
    out = Weights(
        D=empty((K,), steps, n),
        N=empty((K,), steps + 1, m, m),
        V=empty((K,), steps + 1, m, m),
        D_full=empty((K,), joint, n, n),
        cross=empty((K,), joint, n, m),
    )
    out.N[:, -1] = 0.0
    B_transposed = np.ascontiguousarray(tr(B))
    work = workspace(K, 4, m), workspace(K, n + m, m)
    _covariance_pass(B, B_transposed, Z, P, K, F_inv, tinitx, int(causal), lead or 0, *out, *work)
    return out


def smooth_means(filtered: Filtered, gains: Gains, B: Array, Z: Array, tinitx: int, causal: bool) -> Smoothed:
    """Run the backward pass over the columns of a filter's output, from its last step."""
    x, v = filtered
    out = Smoothed(empty((v,), *v.shape[1:4]), empty((v,), *x.shape[1:4]), empty((v,), *x.shape[1:4]))
    out.r[:, -1] = 0.0
    _mean_pass(B, Z, gains.P, gains.K, gains.F_inv, x, v, tinitx, int(causal), *out, workspace(v, x.shape[3]))
    return out


@kernel
def _covariance_pass(
    B: Square, B_transposed: Square, Z: ByState, P: Square, K: ByState, F_inv: Array,
    tinitx: int, causal: int, lead: int,
    D: Array, N: Square, V: Square, D_full: Array, cross: ByState, work: ByState, links: ByState,
) -> None:  # fmt: skip
    """Row i of `links` is the covariance of u[i] with the running r; the last m rows are r[t+1]'s."""
    steps, n, m = K.shape
    joint = len(D_full) > 0
    for t in range(steps - 1, -2, -1):
        running = N[t] if t >= 0 else links[n:]
        transition = at(B_transposed, t + 1)
        if causal or t + 1 < tinitx:
            for j in range(m):
                set_scaled(running[j], 0.0 if causal else 1.0, N[t + 1, j])
        else:
            congruence(running, transition, N[t + 1], at(B, t + 1), work[0])
        _smooth_variance(V[t + 1], P[t + 1], running, work[0])
        if t < 0:
            break
        if joint and lead:
            for j in range(m):
                for k in range(m):
                    links[n + j, k] = dot(N[t + 1, j], transition[k])
        rows = at(Z, t)
        for i in range(n - 1, -1, -1):
            D[t, i] = _absorb(running, rows[i], K[t, i], F_inv[t, i], links[i], work)
            if joint:
                D_full[t, i, i] = D[t, i]
                _link(i, rows[i], K[t, i], links[: n + m * lead], D_full[t], cross[t])
        if joint and not lead:
            copy(cross[t], links)


@step
def _smooth_variance(V: Array, P: Array, N: Array, work: Array) -> None:
    """V = P - P N P."""
    for i in range(len(P)):
        combine_rows(work, P[i], N)
        combine_rows(V[i], work, P)
        for j in range(len(P)):
            V[i, j] = P[i, j] - V[i, j]
    mirror(V)
    for i in range(len(P)):
        clear_if(V[i, i] < ROUNDING * P[i, i], V, i)


@step
def _absorb(N: Array, z: Array, K: Array, F_inv: Any, link: Array, work: Array) -> Any:
    """Take one site into N. Return var(u), and set `link` to cov(u, r) for the new r."""
    NK, half = work[0], work[1]
    combine_rows(NK, K, N)
    passed = dot(K, NK)
    D = F_inv + passed
    for j in range(len(z)):
        half[j] = 0.5 * D * z[j] - NK[j]
        link[j] = D * z[j] - NK[j]
    add_symmetric(N, z, half)
    gain = dot(z, K)
    sharp = 1.0 - gain < SHARP
    if anywhere(sharp):
        for j in range(len(z)):
            work[2, j] = z[j] * gain * F_inv + (1.0 - gain) * (NK[j] - z[j] * passed)
        refine(sharp, N, K, z, work[2], work[3])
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
    B: Square, Z: ByState, P: Square, K: ByState, F_inv: Array, filtered: ByState, v: Array, tinitx: int, causal: int,
    u: Array, r: ByState, x: ByState, spare: ByState,
) -> None:  # fmt: skip
    for t in range(len(v) - 1, -2, -1):
        for c in range(v.shape[1]):
            running = r[t, c] if t >= 0 else spare
            if causal or t + 1 < tinitx:
                set_scaled(running, 0.0 if causal else 1.0, r[t + 1, c])
            else:
                combine_rows(running, r[t + 1, c], at(B, t + 1))
            for j in range(len(running)):
                x[t + 1, c, j] = filtered[t + 1, c, j] + dot(P[t + 1, j], running)
            if t >= 0:
                rows = at(Z, t)
                for i in range(len(rows) - 1, -1, -1):
                    u[t, c, i] = v[t, c, i] * F_inv[t, i] - dot(K[t, i], running)
                    add_scaled(running, u[t, c, i], rows[i])
