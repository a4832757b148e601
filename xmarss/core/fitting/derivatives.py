"""Exact derivatives of the log-likelihood, from the backward pass.

None needs an inverse of Q or R, so they hold on the boundary too. With x the smoothed state, and e the
sites' evidence::

    u: r        Q: (r r' - N) / 2             B: r x[t-1]' - cov(r, x[t-1])
    a: e        R: (e e' - var(e)) / 2        Z: e x[t]'   - cov(e, x[t])
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, ByState, RoomForRow, RoomForSquare, Square, kernel, step
from xmarss.core.jit.lanes import where
from xmarss.core.jit.views import at, expect
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import mul, tr
from xmarss.core.linalg.small import add_scaled, combine_rows, copy


class _Sites(NamedTuple):
    Z: ByState
    K: ByState
    evidence: Array


class Sources(NamedTuple):
    """What the scores are made of. Only those of the wanted scores are read."""

    evidence: Array
    r: Array
    weight: Array
    N: Array
    x: Array
    shock_state: Array  # cov(r, x[t-1])


class Sums(NamedTuple):
    """The scores, and twice those of the variances. Each has T steps, one for their sum, or none if unwanted."""

    u: Array
    a: Array
    Q: Array
    R: Array
    B: Array

    def scores(self) -> Outputs:
        return {name: 0.5 * sums if name in "QR" else sums for name, sums in self._asdict().items() if sums.shape[1]}


def new_sums(wanted: Mapping[str, bool], like: Array, steps: int, n: int, m: int) -> Sums:
    lengths = (steps if wanted.get(name) else int(name in wanted) for name in Sums._fields)
    shapes = (1, m), (1, n), (m, m), (1, n), (m, m)
    return Sums._make(la.zeros((like,), length, *shape) for length, shape in zip(lengths, shapes, strict=True))


def scores(wanted: Mapping[str, bool], full_R: bool, means: Means) -> Outputs:
    """The scores of the `wanted` matrices: for each step where that is True, else summed over time."""
    cov, system = means.cov, means.system
    lead = 0 if "R" in wanted and full_R else None
    (evidence, r), noise, out = means.smoothed, cov.noise, {}

    def summed(name: str, values: Array) -> Array:
        return values if wanted[name] else la.sum_over_time(values)

    if "a" in wanted and noise.correlated:
        out["a"] = summed("a", tr(noise.unrotate(tr(evidence))))
    if lead is not None:
        rotated = _outer_less(evidence, evidence, cov.weights(lead).joint_weight)
        out["R"] = 0.5 * summed("R", noise.unrotate(tr(noise.unrotate(rotated))))
    if "Z" in wanted:
        out["Z"] = summed("Z", noise.unrotate(_loadings(means, lead, by_step=wanted["Z"] or noise.correlated)))
    weight, N = cov.weights(lead)[:2] if wanted.keys() & {"Q", "R", "V0"} else (cov.gains.F_inv, r)
    x, shock_state = (means.states, cov.shock_state(lead)) if "B" in wanted else (r, r)
    sums = new_sums({name: wanted[name] for name in wanted.keys() - out}, r, *cov.gains.K.shape[1:4])
    add_scores(Sources(evidence, r, weight, N, x, shock_state), system.tinitx, sums)
    return out | sums.scores() | start_scores(wanted, system.B, system.tinitx, r[:, :1], N[:, :1]) | fit_measures(means)


def start_scores(wanted: Mapping[str, bool], B: Array, tinitx: int, r: Array, N: Array) -> Outputs:
    """Those of x0 and V0, from r and N on the way into the first step."""
    if not wanted.keys() & {"x0", "V0"}:
        return {}
    B = la.identity(r, r.shape[3]) if tinitx else B[:, :1]
    return {"x0": mul(r, B)} | ({"V0": 0.5 * la.sandwich(tr(B), _outer_less(r, r, N))} if "V0" in wanted else {})


def fit_measures(means: Means) -> Outputs:
    """The log-likelihood, and what shows a variance collapsing: each site's largest 1/F."""
    gains = means.cov.gains
    sharpest = la.zeros((gains.F_inv,), gains.F_inv.shape[2])
    keep_largest(gains.F_inv, sharpest)
    return {"loglik": means.loglik, "sharpest": sharpest, "redundant": gains.redundant}


def start(means: Means) -> Outputs:
    return {"x0": means.states[:, :1]}


def whitened_columns(means: Means) -> Outputs:
    """For each column of a system's u, a and x0: the errors whose squares sum to the deviance."""
    errors = means.filtered.innovation * np.sqrt(means.cov.gains.F_inv)[:, :, None]
    prior = la.zeros((errors,), 1, errors.shape[2], means.system.B.shape[2])  # as many rows in every slab
    if means.prior is not None:
        prior[:, :, :, : means.prior.shape[3]] = means.prior
    return {"errors": errors, "prior": prior} | fit_measures(means)


def _outer_less(left: Array, right: Array, covariance: Array) -> Array:
    out = mul(tr(left), right)
    out -= covariance
    return out


def _loadings(means: Means, lead: int | None, by_step: bool) -> Array:
    """The score of the filter's Z. Summing it as it is made spares an array of T n m numbers."""
    cov, evidence, x = means.cov, means.smoothed.evidence, means.states
    B, (P, K) = la.ahead(cov.system.B), cov.gains[:2]
    H = mul(tr(B), cov.known_start(lead).N[:, 1:], B, P[:, 1:])
    out = la.zeros((evidence,), K.shape[1] if by_step else 1, *K.shape[2:4])
    _loadings_pass(_Sites(cov.noise.Z, K, evidence), H, x, out)
    if cov.start is not None:
        evidence, x = cov.columns.evidence, cov.column_states
        la.add_product(out[:, : evidence.shape[1]], tr(evidence), x[:, 1:])
    return out


@kernel
def add_scores(sources: Sources, tinitx: int, out: Sums) -> None:
    """From the last step to the first, as a sweep meets them. With tinitx=1 nothing enters the first."""
    for t in range(len(sources.evidence) - 1, -1, -1):
        expect(sources, t)
        e, r = sources.evidence[t, 0], sources.r[t, 0]
        for i in range(len(e) if len(out.a) else 0):
            at(out.a, t)[0, i] += e[i]
        for i in range(len(e) if len(out.R) else 0):
            at(out.R, t)[0, i] += e[i] * e[i] - sources.weight[t, i]
        if t < tinitx:
            continue
        for i in range(len(r) if len(out.u) else 0):
            at(out.u, t)[0, i] += r[i]
        if len(out.Q):
            _add_outer_less(at(out.Q, t), r, r, sources.N[t])
        if len(out.B):
            _add_outer_less(at(out.B, t), r, sources.x[t, 0], sources.shock_state[t])


@step
def _add_outer_less(out: Array, left: Array, right: Array, covariance: Array) -> None:
    for i in range(len(left)):
        for j in range(len(right)):
            out[i, j] += left[i] * right[j] - covariance[i, j]


@kernel
def keep_largest(values: Array, out: Array) -> None:
    for t in range(len(values)):
        for i in range(len(out)):
            out[i] = where(values[t, i] > out[i], values[t, i], out[i])


@kernel
def _loadings_pass(
    sites: _Sites, carried: Square, x: ByState, out: ByState, H: RoomForSquare, covariance: RoomForRow
) -> None:
    """Carry H = N P back through the sites of each step. For one site, cov(evidence, x) = K' (I - H)."""
    Z, K, evidence = sites
    m = len(covariance)
    for t in range(len(K)):
        rows, score = at(Z, t), at(out, t)
        copy(H, carried[t], 1.0)
        for i in range(len(rows) - 1, -1, -1):
            combine_rows(covariance, K[t, i], H)
            for j in range(m):
                covariance[j] = K[t, i, j] - covariance[j]
                score[i, j] += evidence[t, 0, i] * x[t + 1, 0, j] - covariance[j]
            for j in range(m):
                add_scaled(H[j], rows[i, j], covariance)
