"""Residuals under a family.

Those of the states, and all correlations, are the Gaussian ones of the pseudo-values. Those of the sites are
put on the scale of the data, and their z-scores come from the family's own predictive distribution.
"""

import functools

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.families.moments import fitted_values, one_step_ahead
from xmarss.core.families.propagation import Posterior, propagate
from xmarss.core.inference import moments
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import System
from xmarss.core.predictive import mixed as predictive
from xmarss.core.predictive.families.direct import StudentT
from xmarss.core.predictive.families.interface import Family
from xmarss.core.predictive.families.values import GAUSSIAN, Values, noise_of, of_signal, with_variances
from xmarss.core.residuals import assembly

_NUDGE = 1e-8  # a variance of θ small enough to measure the slope of the mean by


def residuals(system: System, values: Values, holdout: Array | None, options: assembly.Options) -> Outputs:
    seen = values if holdout is None else values._replace(y=np.where(holdout, np.nan, values.y))
    posterior = propagate(system, seen, causal=options.kind != "smoothation")
    if options.kind == "innovation":
        ahead = one_step_ahead(of_signal(system, values.family), posterior)
        mean, variance, used = ahead["prediction"], ahead["variance"], np.zeros((), dtype=bool)
        fitted, spread = values.each(predictive.moments, mean, variance)
    else:
        (mean, variance, fitted, spread), used = _conditional(values, seen, posterior, options.kind), seen.inexact
    own = (values.family != GAUSSIAN) | values.inexact
    z = values.each(predictive.z_score, mean, variance, where=values.inexact)[0]

    # Values that the filter did not see get the variance that they would have had, and a pseudo-value to match their z.
    unseen = own & np.isnan(seen.y)
    extra = np.nan_to_num(values.each(_as_normal, mean, where=unseen)[0], posinf=1 / _NUDGE)
    pseudo = np.where(unseen, mean + z * np.sqrt(variance + extra), np.where(own, posterior.sites.value, values.y))
    stand_in = with_variances(posterior.system, extra)
    out = posterior.verdict(assembly.residuals(stand_in, pseudo, holdout, options))

    linear, total = out["model_residual_var"], noise_of(stand_in)
    censored = values.inexact & (values.family == GAUSSIAN)
    # An observed value keeps the share of its variance that its leverage leaves, as in a generalized linear model.
    scale = np.sqrt(np.where(used, np.where(censored, values.noise**2 / total, spread) / total, spread / linear))
    scale = np.where(own & (linear > 0), scale, 1.0)
    y = np.where(censored, values.each(_tilted_mean, mean, variance, where=censored)[0], values.y)
    z = np.where(own & ~np.isnan(out["model_z"]), z, out["model_z"])
    if options.covariance:
        out["model_standardized"] = out["model_standardized"] + (z - out["model_z"])
        out["model_residual_cov"] = out["model_residual_cov"] * scale[..., None] * scale[..., None, :]
        out["cross_cov"] = out["cross_cov"] * scale[..., None]
    residual = np.where(own, y - fitted, out["model_residual"])
    return out | {"model_residual": residual, "model_residual_var": linear * scale**2, "model_z": z}


def _conditional(values: Values, seen: Values, posterior: Posterior, kind: str) -> tuple[Array, Array, Array, Array]:
    """θ given the other values; the fitted value; and the variance of y about it, given the state if y was seen."""
    analysis = functools.partial(moments.smoothed_states, covariances=False)
    smoothed = analyse(analysis, posterior.system, posterior.sites.value, causal=kind != "smoothation")
    mean, variance = (
        np.where(seen.inexact, posterior.found[name], smoothed[other])
        for name, other in (("mean", "imputed"), ("variance", "imputed_var"))
    )
    fitted, fitted_var = fitted_values(seen, posterior, smoothed)
    about_state = values.each(_scatter, smoothed["fitted"], fitted, fitted_var, where=seen.inexact)[0]
    predicted = values.each(predictive.moments, mean, variance, where=~seen.inexact)[1]
    return mean, variance, fitted, np.where(seen.inexact, about_state, predicted)


def _scatter(family: Family, signal: Array, fitted: Array, fitted_var: Array) -> tuple[Array]:
    """The mean of var(y | x)."""
    from_noise = family.fitted(signal, family.noise)[1] * family.linked
    return (family.scatter(fitted, fitted_var + from_noise) + from_noise,)


def _as_normal(family: Family, mean: Array) -> tuple[Array]:
    """The variance of y given θ, carried to the scale of θ."""
    if isinstance(family, StudentT):
        return (family.noise,)
    fitted, fitted_var = family.fitted(mean, np.full(len(mean), _NUDGE))
    return (np.minimum(_NUDGE * family.scatter(fitted, fitted_var) / fitted_var, 1 / _NUDGE),)


def _tilted_mean(family: Family, mean: Array, variance: Array) -> tuple[Array]:
    return (family.tilt(mean, variance).mean,)
