"""Exact derivatives of the log-likelihood, from the backward pass.

None needs an inverse of Q or R, so they hold on the boundary too. With x the smoothed state::

    u: r        Q: (r r' - N) / 2        B: r x[t-1]' - cov(r, x[t-1])
    a: u        R: (u u' - D) / 2        Z: u x[t]'   - cov(u, x[t])
"""

from collections.abc import Mapping

import numpy as np

from xmarss.core import algebra as la
from xmarss.core.algebra import mul, tr
from xmarss.core.compiler import Array, ByState, Square, at, kernel
from xmarss.core.packing import Outputs
from xmarss.core.passes import Covariances, Means
from xmarss.core.small import add_scaled, combine_rows


def scores(wanted: Mapping[str, bool], full_R: bool, means: Means) -> Outputs:
    """The scores of the `wanted` matrices: for each step where that is True, else summed over time."""
    cov, system = means.cov, means.system
    lead = 0 if "R" in wanted and full_R else None
    u, r, x = means.smoothed
    unrotate = cov.noise.unrotate
    shocks = r[:, :-1]
    out: Outputs = {}

    def add(name: str, values: Array, first: int = 0) -> None:
        if first:
            values = np.concatenate([np.zeros_like(values[:, :1]), values[:, 1:]], axis=1)
        out[name] = values if wanted[name] else la.sum_over_time(values)

    if "u" in wanted:
        add("u", shocks, system.tinitx)
    if "a" in wanted:
        add("a", tr(unrotate(tr(u))))
    if "Q" in wanted:
        add("Q", _outer_less(shocks, shocks, cov.weights(lead).N[:, :-1]), system.tinitx)
    if "R" in wanted and lead is None:
        add("R", (u[:, :, 0] ** 2 - cov.weights().D)[:, :, None])
    elif "R" in wanted:
        add("R", unrotate(tr(unrotate(_outer_less(u, u, cov.weights(lead).D_full)))))
    if "B" in wanted:
        add("B", _outer_less(shocks, x[:, :-1], cov.shock_state(lead)), system.tinitx)
    if "Z" in wanted:
        add("Z", unrotate(_outer_less(u, x[:, 1:], _site_state(cov, lead))))
    if "x0" in wanted or "V0" in wanted:
        B = la.identity(r, r.shape[3]) if system.tinitx else system.B[:, :1]
        out["x0"] = mul(r[:, :1], B)
        if "V0" in wanted:
            out["V0"] = la.sandwich(tr(B), _outer_less(r[:, :1], r[:, :1], cov.weights(lead).N[:, :1]))
    halved = {name: 0.5 * out[name] for name in ("Q", "R", "V0") if name in out}
    return {name: halved.get(name, out[name]) for name in wanted} | fit_measures(means)


def fit_measures(means: Means) -> Outputs:
    """The log-likelihood, and what shows a variance collapsing: each site's largest 1/F."""
    gains = means.cov.gains
    return {"loglik": means.loglik, "sharpest": gains.F_inv.max(axis=1), "redundant": gains.redundant}


def whitened_columns(means: Means) -> Outputs:
    """For each column of a system's u, a and x0: the errors whose squares sum to the deviance."""
    errors = means.filtered.v * np.sqrt(means.cov.gains.F_inv)[:, :, None]
    out = {"errors": errors} if means.prior is None else {"errors": errors, "prior": means.prior}
    return out | fit_measures(means)


def _outer_less(left: Array, right: Array, covariance: Array) -> Array:
    out = mul(tr(left), right)
    out -= covariance
    return out


def _site_state(cov: Covariances, lead: int | None) -> Array:
    """(T, n, m): cov(u[t], x[t])."""
    B, (P, K) = la.ahead(cov.system.B), cov.gains[:2]
    H = mul(tr(B), cov.known_start(lead).N[:, 1:], B, P[:, 1:])
    out = la.empty((K,), *K.shape[1:4])
    _site_state_pass(cov.noise.Z, K, H, out)
    if cov.columns is not None:
        u, _, x = cov.columns
        la.subtract_product(out[:, : u.shape[1]], tr(u), x[:, 1:])
    return out


@kernel
def _site_state_pass(Z: ByState, K: ByState, H: Square, out: ByState) -> None:
    """Carry H = N P back through the sites of each step. For one site, cov(u, x) = K' (I - H)."""
    for t in range(len(K)):
        rows = at(Z, t)
        for i in range(len(rows) - 1, -1, -1):
            combine_rows(out[t, i], K[t, i], H[t])
            for j in range(K.shape[2]):
                out[t, i, j] = K[t, i, j] - out[t, i, j]
            for j in range(K.shape[2]):
                add_scaled(H[t, j], rows[i, j], out[t, i])
