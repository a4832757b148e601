"""The width of intervals, learnt from values that were hidden.

A model's own variance ignores that some days are wilder than others, and that errors have heavy tails. So the log
of the size of its standardized errors is regressed on what is known at a gap, and the quantiles are those of what
that leaves.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import beta, expit, ndtr, ndtri, stdtrit

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import moments
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg.recursions import decayed

SIGNS = (
    *("constant", "depth in the gap", "great depth", "model's variance", "share left unknown", "level"),
    *("neighbours' unrest", "own unrest", "own record"),
)
SCORES = np.arange(0.125, 3.2, 0.25)  # the normal scores at which the quantiles are kept
_PRIOR_VALUES = 100  # the weight of the plain model, with t-distributed errors
_PRIOR_TAILS, _TYPICAL = 6, np.sqrt(2 / np.pi)
_PRIOR_SIZE = 2 * np.sqrt(_PRIOR_TAILS) / ((_PRIOR_TAILS - 1) * beta(_PRIOR_TAILS / 2, 0.5))  # the mean of |t|
_DEEP, _DOUBT = 16, 0.15  # steps from which a depth is great, and the widening for each factor e beyond
_LARGEST = 25.0  # squared z-score that counts towards the unrest


class Calibration(NamedTuple):
    effects: Array  # (3, signs) of each sign on the log of the error's size; and the sign's least and largest value
    quantiles: Array  # (scores,) of the absolute error over that size

    def spread(self, signs: Array) -> Array:
        effects, least, largest = self.effects
        return np.exp(np.clip(signs, least, largest) @ effects)

    def margin(self, level: float) -> float:
        """Beyond the last score, the quantiles grow as the square of it, as those of an exponential tail do."""
        score = ndtri((1 + level) / 2)
        return np.interp(score, np.r_[0, SCORES], np.r_[0, self.quantiles]) * max(1.0, score / SCORES[-1]) ** 2

    def shape(self) -> tuple[Array, Array]:
        """Nodes and weights of the errors' distribution."""
        return np.r_[-self.quantiles, self.quantiles], np.tile(_bell(SCORES), 2)


def gap_moments(means: Means) -> Outputs:
    """Each missing value's mean and variance, and each observed one's squared z-score given all the others."""
    weights, evidence = means.cov.weights(gaps=True, shocks=False), means.smoothed.evidence[:, :, 0]
    return {
        "mean": moments.imputed_mean(means),
        "variance": weights.signal + means.cov.noise.variances,
        "surprise": evidence**2 / np.where(weights.weight > 0, weights.weight, np.nan),
    }


def signs_at(found: Outputs, site: int, usual: Array) -> Array:
    """(T, signs) from `gap_moments`. `usual` holds the site's centre, its scale, and its error given the neighbours."""
    surprise, (centre, scale, error) = np.minimum(found["surprise"], _LARGEST), usual
    own, others = surprise[:, [site]], np.delete(surprise, site, axis=1)
    steps, seen = np.arange(len(own)), np.flatnonzero(np.isfinite(own))
    edges = np.r_[-len(own), seen, 2 * len(own)]
    after = np.searchsorted(edges, steps)
    depth = np.log(np.maximum(np.minimum(edges[after] - steps, steps - edges[after - 1]), 1))
    unknown = np.maximum(found["variance"][:, site] / error**2, 1e-6)
    signs = [depth, np.maximum(depth - np.log(_DEEP), 0.0), np.log(unknown), np.minimum(unknown, 1.0)]
    signs += [(found["mean"][:, site] - centre) / scale, _unrest(others[:, :8], 2), _unrest(own, 4), _unrest(own, 100)]
    return np.column_stack([np.ones(len(own)), *signs])


def _unrest(surprise: Array, span: float) -> Array:
    """The log of the mean squared z-score around each step. It falls to 0 where few values are near.

    A record can be very smooth from step to step, as when it was interpolated, and yet be no surer across a gap. So
    this is -1 at least.
    """
    totals = np.array([np.nansum(surprise, axis=1), np.isfinite(surprise).sum(axis=1)])
    total, count = around(totals, span)
    return np.maximum(np.log((total + 1) / (count + 1)), -1.0)


def around(values: Array, span: float) -> Array:
    """Sums along the last axis, with weights that fall from 1 by a factor e every `span` steps, both ways."""
    factor = np.exp(-1 / span)
    return decayed(values, factor) + decayed(values[..., ::-1], factor)[..., ::-1] - values


def _bell(z: Array) -> Array:
    """The normal density."""
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def calibrate(z: Array, signs: Array) -> Calibration:
    """From the standardized errors of hidden values, and their (values, signs)."""
    size, effects = np.abs(z), _effects(np.abs(z), signs)
    quantiles = stdtrit(_PRIOR_TAILS, ndtr(SCORES)) * _TYPICAL / _PRIOR_SIZE
    if len(z):
        beyond = 2 * ndtr(-SCORES)
        found = np.quantile(size / np.exp(signs @ effects), 1 - beyond)
        trust = len(z) * beyond / (len(z) * beyond + 0.05 * _PRIOR_VALUES)
        quantiles = np.maximum.accumulate(trust * found + (1 - trust) * quantiles)
    # Deep in a gap the errors are alike, so the trials hold few independent ones, and leave more to allow for.
    effects[SIGNS.index("great depth")] += _DOUBT
    return Calibration(np.array([effects, signs.min(axis=0, initial=1), signs.max(axis=0, initial=0)]), quantiles)


def _effects(size: Array, signs: Array) -> Array:
    """A gamma regression by Fisher scoring, and then a smoothed quantile regression that corrects it in the tail."""
    penalty = np.diag(np.r_[5.0, np.full(len(SIGNS) - 1, _PRIOR_VALUES)])
    effects, curvature = np.zeros(len(SIGNS)), signs.T @ signs
    for _ in range(20):
        misses = np.minimum(size / (_TYPICAL * np.exp(signs @ effects)), 10.0) - 1  # none counts for more than 10
        effects += 0.7 * np.linalg.solve(curvature + penalty, signs.T @ misses - penalty @ effects)
    if len(size) < 10 * _PRIOR_VALUES:
        return effects
    left = np.log(np.maximum(size, 1e-9)) - signs @ effects
    left -= np.quantile(left, 0.95)
    density, tail = _bell(left / 0.15).mean() / 0.15 + 1e-3, np.zeros(len(SIGNS))
    for _ in range(15):
        misses = (expit((left - signs @ tail) / 0.05) - 0.05) / density
        tail += 0.7 * np.linalg.solve(curvature + 3 * penalty, signs.T @ misses - 3 * penalty @ tail)
    return effects + tail
