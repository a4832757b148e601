"""The distribution of a network's errors, learnt from values that were hidden.

A model's own variance ignores that some days are wilder than others, that errors have heavy tails, and that rain
cannot fall below zero. So the errors are regressed on the `predictors`, as logistic ones whose log scale is linear in
those. Where values rest on a bound they are censored, and the centre is linear in the predictors too. The shape is
then that of what the regression leaves. All sites share it, so that each of a dry country needs few wet days.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, ndtr, stdtrit

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import moments
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg.statistics import ridge
from xmarss.core.networks.predictors import GENERAL, OF_BOUNDS, Surroundings
from xmarss.core.predictive.scaled import Shape

NAMES = (*GENERAL, *OF_BOUNDS)
SCORES = np.arange(-4.125, 4.2, 0.25)  # the normal scores at which the quantiles are kept
_LOGISTIC_SD = np.pi / np.sqrt(3)
LOGISTIC = Shape.at_even_scores(SCORES, np.log(ndtr(SCORES) / ndtr(-SCORES)) / _LOGISTIC_SD)
_PRIOR_TAILS = 6  # degrees of freedom of the errors, where the trials hold too few to tell
_PRIOR_VALUES = 5  # in a tail, from which the trials count as much as that
# The precision of each effect before the trials. A bound needs large effects, and any other quantity small ones.
_PRECISION = {False: 100.0, True: 3.0}
_LEAST_RESTING = 0.02  # the share of values on a bound from which the centre is fitted
_DOUBT = 0.15  # the widening for each factor e of great depth: errors are alike there, so few trials are independent


class Calibration(NamedTuple):
    names: tuple[str, ...]  # of the predictors
    effects: Array  # (4, predictors): on the log spread; the least and the largest value seen; and on the centre
    shape: Shape

    def apply(self, table: Array, mean: Array, variance: Array, unit: Array | float) -> tuple[Array, Array]:
        """The calibrated centre and variance. The `unit` of the effects on the centre is the site's scale."""
        on_spread, least, largest, on_centre = self.effects
        table = np.clip(table, least, largest)
        return mean + unit * (table @ on_centre), variance * np.exp(2 * table @ on_spread)

    def of(self, surroundings: Surroundings) -> tuple[Array, Array]:
        """Only the predictors that have an effect are worked out."""
        used = self.effects[[0, 3]].any(axis=0)
        names, found = tuple(np.array(self.names)[used]), surroundings.found
        table = surroundings.table(names) if names else np.zeros((len(found["variance"]), 0))
        own = Calibration(names, self.effects[:, used], self.shape)
        return own.apply(table, surroundings.centre, found["variance"], surroundings.site.scale)


def gap_moments(means: Means) -> Outputs:
    """Each missing value's mean and variance, and each observed one's squared z-score given all the others."""
    weights, evidence = means.cov.weights(gaps=True, shocks=False), means.smoothed.evidence[:, :, 0]
    return {
        "prediction": moments.imputed_mean(means),
        "variance": weights.signal + means.cov.noise.variances,
        "surprise": evidence**2 / np.where(weights.weight > 0, weights.weight, np.nan),
    }


class Errors(NamedTuple):
    """A row for each hidden value, on the model's scale."""

    value: Array  # or the threshold beyond which it lies
    side: Array  # on which it is censored, or 0
    mean: Array
    variance: Array
    unit: Array
    table: Array  # (values, predictors)


def calibrate(errors: Errors) -> Calibration:
    resting = bool((errors.side != 0).sum() > _LEAST_RESTING * len(errors.side))
    table = errors.table * (resting | (np.arange(len(NAMES)) < len(GENERAL)))
    on_centre, on_spread = _regress(errors._replace(table=table), resting)
    # Beyond what the trials saw, the predictors say no more.
    least, largest = np.quantile(table, [0.001, 0.999], axis=0) if len(table) else np.zeros((2, len(NAMES)))
    least[0] = largest[0] = 1.0
    found = Calibration(NAMES, np.array([on_spread, least, largest, on_centre]), LOGISTIC)
    mean, variance = found.apply(table, errors.mean, errors.variance, errors.unit)
    quantiles = _quantiles((errors.value - mean) / np.sqrt(variance), errors.side, resting)
    found.effects[0, NAMES.index("great depth")] += _DOUBT * (not resting)
    return found._replace(shape=Shape.at_even_scores(SCORES, quantiles))


def _regress(errors: Errors, resting: bool) -> tuple[Array, Array]:
    """The effects on the centre and on the log spread, by penalized maximum likelihood and Fisher scoring."""
    sd, X, censored = np.sqrt(errors.variance) / _LOGISTIC_SD, errors.table, errors.side != 0
    z, A = (errors.value - errors.mean) / sd, X * (resting * errors.unit / sd)[:, None]
    precision = np.tile(np.r_[1.0, np.full(len(NAMES) - 1, _PRECISION[resting])], 2)

    def measure(effects: Array) -> tuple[float, Array, Array]:
        log_spread = np.clip(X @ effects[len(NAMES) :], -12, 12)
        u = (z - A @ effects[: len(NAMES)]) * np.exp(-log_spread)
        # A gross error counts as one of twelve scales would, but for a slow growth.
        tame = np.where(np.abs(u) > 12, 12 * np.sign(u) * (1 + np.log(np.maximum(np.abs(u), 12) / 12) / 4), u)
        fit = np.where(censored, log_expit(-errors.side * tame), 2 * log_expit(tame) - tame - log_spread)
        return fit.sum() - precision @ effects**2 / 2, u, log_spread

    effects = np.zeros(2 * len(NAMES))
    best, u, log_spread = measure(effects)
    for _ in range(60):
        below, damping = expit(u), np.where(np.abs(u) > 12, 3 / np.maximum(np.abs(u), 12), 1.0)
        pull = damping * np.where(censored, below - (errors.side < 0), 2 * below - 1)
        slopes = np.hstack([A * np.exp(-log_spread)[:, None], X * u[:, None]])  # of -u
        gradient = slopes.T @ pull - np.r_[np.zeros(len(NAMES)), X.T @ ~censored] - precision * effects
        curvature = (slopes.T * (below * (1 - below) * (2 - censored))) @ slopes
        curvature[len(NAMES) :, len(NAMES) :] += (X.T * np.maximum(pull * u, 0.0)) @ X
        step = ridge(curvature, gradient, precision)
        if step @ gradient < 1e-8:
            break
        while (tried := measure(effects + step))[0] < best and step @ gradient > 1e-10:
            step /= 2
        effects, (best, u, log_spread) = effects + step, tried
    return effects[: len(NAMES)], effects[len(NAMES) :]


def _quantiles(errors: Array, sides: Array, resting: bool) -> Array:
    """Those of the errors at the `SCORES`, drawn towards a prior where few lie beyond.

    A censored error is spread over its side as a logistic one would be. Without a bound they are made symmetric, so
    that the centre stays the mean.
    """
    levels = ndtr(SCORES)
    prior = LOGISTIC.quantiles if resting else stdtrit(_PRIOR_TAILS, levels) * np.sqrt(1 - 2 / _PRIOR_TAILS)
    if not len(errors):
        return prior
    shares = ((np.argsort(np.argsort(errors, kind="stable")) + 0.5) * (np.sqrt(5) - 1) / 2) % 1  # evenly spread
    tail = np.maximum(expit(-sides * errors * _LOGISTIC_SD) * shares, 1e-12)
    errors = np.where(sides == 0, errors, -sides * np.log(tail / (1 - tail)) / _LOGISTIC_SD)
    errors = errors if resting else np.r_[errors, -errors]
    found, beyond = np.quantile(errors, levels), len(errors) * ndtr(-np.abs(SCORES))
    # Far in a tail the largest few errors say too little: go on from the last quantiles that are sure.
    sure = np.flatnonzero(beyond >= 4 * _PRIOR_VALUES)
    if len(sure) > 4:
        prior = np.where(SCORES < 0, prior * found[sure[0]] / prior[sure[0]], prior * found[sure[-1]] / prior[sure[-1]])
    trust = beyond**2 / (beyond**2 + _PRIOR_VALUES**2)
    return np.maximum.accumulate(trust * found + (1 - trust) * prior - 0.02 * SCORES) + 0.02 * SCORES
