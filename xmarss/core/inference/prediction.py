"""Predict values that the filter does not see: left out, hidden in folds, or still to come."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.moments import blank, imputed, smoothed_states
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.noise import CorrelatedNoise
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.model.interrupts import checkpoint

_LEAK = 1e-6  # a value with less weight than this in a direction without information is still predicted

# The mean and the variance behind each interval of a forecast, by the prefix of its ends.
INTERVALS = {
    "": ("signal_mean", "noisy_var"),
    "fitted_": ("signal_mean", "signal_var"),
    "state_": ("state_mean", "state_var"),
}


def site_weights(cov: Covariances) -> tuple[Array, Array]:
    """(T, n): the variance of the evidence for the real sites, and the scale of its rounding error."""
    if not isinstance(cov.noise, CorrelatedNoise):
        return cov.weights().weight, cov.known_start().weight
    return la.variances(tr(cov.noise.W), cov.weights(0).joint_weight, cov.known_start(0).weight)


def site_evidence(means: Means) -> Array:
    """(T, n): the evidence for the real sites."""
    return means.cov.noise.unrotate(tr(means.smoothed.evidence))[:, :, :, 0]


def leave_value_out(means: Means) -> Outputs:
    """Each value given all the others: its error is evidence / weight, with variance 1 / weight."""
    weight = means.cov.once(site_weights)[0]
    variance = np.where(weight > 0, 1 / weight, np.nan)
    return _from_errors(means, site_evidence(means) * variance, variance)


def leave_step_out(means: Means) -> Outputs:
    """Each step given all the others: the covariance of its errors is the inverse of the joint weight."""
    inverse, variance = means.cov.once(_inverse_weights)
    return _from_errors(means, mul(site_evidence(means)[:, :, None], inverse)[:, :, 0] + 0 * variance, variance)


def _from_errors(means: Means, error: Array, variance: Array) -> Outputs:
    return {"prediction": means.y - error, "variance": variance, "redundant": means.cov.gains.redundant}


def _inverse_weights(cov: Covariances) -> tuple[Array, Array]:
    """The inverse of the joint weight, and its diagonal: NaN where a diffuse start needs the step that is left out."""
    noise = cov.noise
    weight, scales = noise.unrotate(tr(noise.unrotate(cov.weights(0).joint_weight))), site_weights(cov)[1]
    W, pivots = la.factor(weight, noise.y, scales)
    root = W * la.inverse_root(pivots)[:, :, :, None]
    inverse = mul(tr(root), root)
    blind = np.abs(W) * (pivots == 0)[:, :, :, None] * np.sqrt(scales)[:, :, None]
    unknown = (blind > _LEAK * blind.max(axis=3, keepdims=True)).any(axis=2)
    return inverse, np.where(unknown | (diagonal(inverse) == 0), np.nan, diagonal(inverse))


def hidden_values(means: Means) -> Outputs:
    """Each value that the filter did not see, given those that it did."""
    return dict(zip(("prediction", "variance"), imputed(means), strict=True))


def last_steps(horizon: int, means: Means) -> Outputs:
    """The moments of the last steps, whose values are missing. `noisy_var` has the observation error in it."""
    found = smoothed_states(means, covariances=False)
    names = {"signal_mean": "fitted", "signal_var": "fitted_var", "noisy_var": "imputed_var"}
    return {name: found[names.get(name, name)][:, -horizon:] for name in (*names, "state_mean", "state_var")}


def rolling(horizon: int, means: Means) -> Outputs:
    """(T, n, horizon): each step's forecast from 1, 2, ... steps before it. Needs `causal`."""
    cov, system = means.cov, means.system
    x, P = means.filtered.x, cov.filtered
    out = {name: la.empty((x,), *means.y.shape[1:3], horizon) for name in ("prediction", "variance")}
    for lag in range(1, horizon + 1):
        checkpoint()
        x, P = means.advance(x), la.sandwich(system.B, P[:, :-1]) + system.Q
        undefined = cov.undefined_sites(lag)
        out["prediction"][:, :, :, lag - 1] = blank(means.fitted(x), undefined)
        out["variance"][:, :, :, lag - 1] = blank(
            la.variances(system.Z, P, diagonal(P))[0] + cov.noise.variances, undefined
        )
        for values in out.values():
            values[:, :lag, :, lag - 1] = np.nan
        x, P = (np.concatenate([values[:, :1], values], axis=1) for values in (x, P))
    return out
