"""Fitted, imputed and predicted values under a family, on the scale of the data."""

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.families.propagation import Posterior
from xmarss.core.inference import moments
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System
from xmarss.core.predictive import mixed as predictive
from xmarss.core.predictive.families.interface import Family
from xmarss.core.predictive.families.values import GAUSSIAN, Values, noise_of


def fitted_values(values: Values, posterior: Posterior, smoothed: Outputs) -> list[Array]:
    """The mean and the variance of E[y | x], from the `smoothed` moments of the pseudo-values."""
    normal = values.each(predictive.expected, smoothed["fitted"], smoothed["fitted_var"])
    if not posterior.system.diagonal_R:
        return normal
    skewed = values.each(_expected_here, posterior.found["mean"], posterior.found["variance"])
    return [np.where(np.isfinite(skewed[1]), *pair) for pair in zip(skewed, normal, strict=True)]


def imputed_values(values: Values, posterior: Posterior, smoothed: Outputs) -> tuple[Array, Array]:
    """The mean and the variance of y given the data. A censored value has those of what lies beyond its limit."""
    missing, (pseudo, own) = np.isnan(values.y), posterior.sites
    mean, variance = values.each(predictive.moments, smoothed["imputed"], smoothed["imputed_var"], where=missing)
    censored, gain = values.inexact & (values.family == GAUSSIAN), 1 / (1 + own / posterior.found["variance"])
    beyond = posterior.found["mean"] + gain * (pseudo - posterior.found["mean"])
    return (
        np.where(missing, mean, np.where(censored, beyond, values.y)),
        np.where(missing, variance, np.where(censored, gain * own, 0.0)),
    )


def _expected_here(family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    return family.expected_here(mean, variance)


def one_step_ahead(system: System, posterior: Posterior) -> Outputs:
    """The `prediction` of θ from the earlier steps, and its `variance`. The posterior is causal."""
    out = analyse(_predicted, posterior.system, posterior.sites.value, causal=True)
    return out | {"variance": out["variance"] + noise_of(system)}


def _predicted(means: Means) -> Outputs:
    cov, undefined = means.cov, means.cov.undefined_sites(lag=1)
    variance = la.variances(means.system.Z, cov.predicted, la.diagonal(cov.predicted))[0]
    mean = means.fitted(means.advance(means.filtered.x))
    return {"prediction": moments.blank(mean, undefined), "variance": moments.blank(variance, undefined)}
