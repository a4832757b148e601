"""Cross-validation under a family: predict θ without each value, and score the value's own distribution."""

import functools
import math

import numpy as np
from scipy.special import ndtr

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval import holdout
from xmarss.core.crossval.windows import predict_folds
from xmarss.core.families import predictive
from xmarss.core.families.direct import Gaussian
from xmarss.core.families.interface import Family
from xmarss.core.families.propagation import propagate
from xmarss.core.families.values import Values
from xmarss.core.inference import moments, prediction
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import System

_BY_VALUE = ("prediction", "prediction_var", "error", "z", "log_score", "crps", "pit", "covered")


def in_one_pass(system: System, values: Values, whole_steps: bool) -> Outputs:
    """Leave out each value, or each step. The other pseudo-values stay as they were with it."""
    posterior = propagate(system, values)
    out = posterior.verdict(holdout.in_one_pass(posterior.system, posterior.sites.value, whole_steps))
    return out | {"variance": out["variance"] - posterior.sites.variance}


def in_windows(system: System, values: Values, codes: Array, folds: int, scheme: holdout.Scheme) -> Outputs:
    """The same, with a buffer."""
    posterior = propagate(system, values)
    out = predict_folds(posterior.system, posterior.sites.value, codes, folds, scheme)
    out = posterior.verdict(analyse(moments.likelihood, posterior.system, posterior.sites.value) | out)
    return out | {"variance": out["variance"] - posterior.sites.variance}


def rolling(system: System, values: Values, horizon: int) -> Outputs:
    posterior = propagate(system, values, causal=True)
    analysis = functools.partial(prediction.rolling, horizon)
    out = posterior.verdict(analyse(analysis, posterior.system, posterior.sites.value, causal=True))
    return out | {"variance": out["variance"] - posterior.sites.variance[..., None]}


def score(values: Values, mean: Array, variance: Array, shares: Array, alpha: float) -> Outputs:
    """For predictions (..., T, n) of θ. The uniform `shares` place each PIT value within its step."""
    found = values.each(functools.partial(_scores, alpha), mean, variance, shares, where=~np.isnan(values.y))
    out = dict(zip(_BY_VALUE, found, strict=True))
    scored = ~np.isnan(out["z"])
    out["covered"], count = (out["covered"] == 1) & scored, scored.sum(axis=(-1, -2))

    def total(array: Array) -> Array:
        return np.asarray(np.where(scored, array, 0.0).reshape(*count.shape, -1).sum(axis=-1))

    totals = {
        "elpd": np.where(count > 0, total(out["log_score"]), np.nan),
        "rmse": np.sqrt(total(out["error"] ** 2) / count),
        "mean_crps": total(out["crps"]) / count,
        "coverage": total(out["covered"]) / count,
        "n_scored": count.astype(np.int32),
    }
    return out | {name: np.asarray(array) for name, array in totals.items()}


def _scores(alpha: float, family: Family, mean: Array, variance: Array, shares: Array) -> tuple[Array, ...]:
    variance = predictive.usable(family, variance)
    tails, tilt, (expected, spread) = (
        family.tails(mean, variance),
        family.tilt(mean, variance),
        family.moments(mean, variance),
    )
    y = tilt.mean if isinstance(family, Gaussian) else family.y
    # Within the limits of `predictive.limits`. A censored value is covered if it may be.
    covered = np.minimum(np.logaddexp(tails.below, tails.atom), tails.rest) >= math.log(alpha / 2)
    z, pit = predictive.normal_score(tails), ndtr(predictive.normal_score(tails, shares))
    crps = predictive.ranked_probability_score(family, mean, variance)
    return expected, spread, y - expected, z, tilt.log_mass, crps, pit, covered
