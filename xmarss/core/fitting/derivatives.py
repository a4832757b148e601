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
from xmarss.core.jit.compiler import Array, ByState, RoomForRow, RoomForSquare, Square, kernel
from xmarss.core.jit.lanes import where
from xmarss.core.jit.views import at
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import mul, tr
from xmarss.core.linalg.small import add_scaled, combine_rows, copy


class _Sites(NamedTuple):
    Z: ByState
    K: ByState
    evidence: Array


def scores(wanted: Mapping[str, bool], full_R: bool, means: Means) -> Outputs:
    """The scores of the `wanted` matrices: for each step where that is True, else summed over time."""
    cov, system = means.cov, means.system
    lead = 0 if "R" in wanted and full_R else None
    evidence, r = means.smoothed
    noise, first, out = cov.noise, system.tinitx, {}

    def summed(name: str, values: Array) -> Array:
        return values if wanted[name] else la.sum_over_time(values)

    def shocks(name: str, values: Array) -> Array:
        """With tinitx=1 nothing enters the first step."""
        if first and wanted[name]:
            return np.concatenate([np.zeros_like(values[:, :1]), values[:, 1:]], axis=1)
        return summed(name, values[:, first:])

    if "u" in wanted:
        out["u"] = shocks("u", r[:, :-1])
    if "a" in wanted:
        out["a"] = summed("a", tr(noise.unrotate(tr(evidence))))
    if "Q" in wanted:
        out["Q"] = 0.5 * shocks("Q", _outer_less(r[:, :-1], r[:, :-1], cov.weights(lead).N[:, :-1]))
    if "R" in wanted and lead is None:
        out["R"] = 0.5 * summed("R", evidence**2 - cov.weights().weight[:, :, None])
    elif "R" in wanted:
        rotated = _outer_less(evidence, evidence, cov.weights(lead).joint_weight)
        out["R"] = 0.5 * summed("R", noise.unrotate(tr(noise.unrotate(rotated))))
    if "B" in wanted:
        out["B"] = shocks("B", _outer_less(r[:, :-1], means.states[:, :-1], cov.shock_state(lead)))
    if "Z" in wanted:
        out["Z"] = summed("Z", noise.unrotate(_loadings(means, lead, by_step=wanted["Z"] or noise.correlated)))
    if "x0" in wanted or "V0" in wanted:
        B = la.identity(r, r.shape[3]) if first else system.B[:, :1]
        out["x0"] = mul(r[:, :1], B)
        if "V0" in wanted:
            out["V0"] = 0.5 * la.sandwich(tr(B), _outer_less(r[:, :1], r[:, :1], cov.weights(lead).N[:, :1]))
    return out | fit_measures(means)


def fit_measures(means: Means) -> Outputs:
    """The log-likelihood, and what shows a variance collapsing: each site's largest 1/F."""
    gains = means.cov.gains
    sharpest = la.zeros((gains.F_inv,), gains.F_inv.shape[2])
    _largest(gains.F_inv, sharpest)
    return {"loglik": means.loglik, "sharpest": sharpest, "redundant": gains.redundant}


def start(means: Means) -> Outputs:
    return {"x0": means.states[:, :1]}


def whitened_columns(means: Means) -> Outputs:
    """For each column of a system's u, a and x0: the errors whose squares sum to the deviance."""
    errors = means.filtered.innovation * np.sqrt(means.cov.gains.F_inv)[:, :, None]
    out = {"errors": errors} if means.prior is None else {"errors": errors, "prior": means.prior}
    return out | fit_measures(means)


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
def _largest(values: Array, out: Array) -> None:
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
