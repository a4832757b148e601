"""Moments of the states, and of the missing data, given the observed data."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr


def blank(values: Array, undefined: Array | None, columns: Array | None = None) -> Array:
    """NaN in the undefined rows of vectors, and in the undefined rows and `columns` of matrices."""
    if undefined is None:
        return values
    if values.ndim > undefined.ndim:
        undefined = undefined[:, :, :, None] | (undefined if columns is None else columns)[:, :, None]
    return np.where(undefined, np.nan, values)


def missing_covariance(cov: Covariances, V: Array) -> Array:
    """U = var(Y[t] | data), from V = var(X[t] | data). It is zero in observed rows."""
    U = la.sandwich(cov.noise.gap_loadings, V)
    U += cov.noise.leftover
    return U


def missing_variances(cov: Covariances, V: Array, sizes: Array) -> tuple[Array, Array]:
    """The diagonal of U, and the scale of its rounding error."""
    noise = cov.noise
    scales = (la.variances(cov.system.Z, V, sizes)[1] + noise.variances) * noise.missing
    return la.cleared(la.variances(noise.gap_loadings, V, sizes)[0] + noise.leftover_variances, scales), scales


def missing_with_state(cov: Covariances, V: Array) -> Array:
    """S = cov(Y[t], X[s] | data), from V = cov(X[t], X[s] | data), for s = t - 1, t or t + 1."""
    return mul(cov.noise.gap_loadings, V)


def likelihood(means: Means) -> Outputs:
    return {"loglik": means.loglik}


def filtered_states(means: Means) -> Outputs:
    cov, x = means.cov, means.filtered.x
    now = _state_outputs("state", x[:, 1:], cov.filtered[:, 1:], cov.undefined_states())
    return now | _state_outputs("predicted_state", means.advance(x), cov.predicted, cov.undefined_states(lag=1))


def imputed_mean(means: Means) -> Array:
    """(T, n): E[Y | data]."""
    evidence, x, noise = means.smoothed.evidence, means.states, means.cov.noise
    return np.where(noise.missing, means.fitted(x[:, 1:]) + noise.load(tr(evidence))[:, :, :, 0], means.y)


def imputed(means: Means) -> tuple[Array, Array]:
    """The mean and the variance of Y given the data."""
    cov = means.cov
    V, undefined = cov.smoothed, cov.undefined_sites()
    variances = missing_variances(cov, V[:, 1:], cov.state_sizes(V)[:, 1:])[0]
    return blank(imputed_mean(means), undefined), blank(variances, undefined)


def smoothed_states(means: Means, covariances: bool = True) -> Outputs:
    cov, x = means.cov, means.states[:, 1:]
    V, sites = cov.smoothed, cov.undefined_sites()
    out = _state_outputs("state", x, V[:, 1:], cov.undefined_states())
    out["fitted"] = blank(means.fitted(x), sites)
    out["fitted_var"] = blank(la.variances(cov.system.Z, V[:, 1:], cov.state_sizes(V)[:, 1:])[0], sites)
    out["imputed"], out["imputed_var"] = imputed(means)
    if covariances:
        return out | {"state_lag_cov": cov.once(_lag_covariance)} | _initial_state(means)
    del out["state_cov"]
    return out


def _initial_state(means: Means) -> Outputs:
    """The state that x0 and V0 describe."""
    cov, step = means.cov, slice(means.system.tinitx, means.system.tinitx + 1)
    undefined = None if cov.start is None else cov.start.undefined_at_start()
    found = _state_outputs("initial_state", means.states[:, step], cov.smoothed[:, step], undefined)
    return {name: values[:, 0] for name, values in found.items()}


def _state_outputs(name: str, x: Array, V: Array, undefined: Array | None) -> Outputs:
    V = blank(V, undefined)
    return {f"{name}_mean": blank(x[:, :, 0], undefined), f"{name}_var": diagonal(V), f"{name}_cov": V}


def _lag_covariance(cov: Covariances) -> Array:
    lagged, now = cov.lagged.copy(), cov.undefined_states()
    if cov.start is not None and now is not None:
        lagged = blank(lagged, now, np.concatenate([cov.start.undefined_at_start(), now[:, :-1]], axis=1))
    if cov.system.tinitx:
        lagged[:, 0] = np.nan
    return lagged
