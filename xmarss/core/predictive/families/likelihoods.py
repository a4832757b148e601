"""The two shapes of likelihood behind counts, proportions and gamma values, tilted by a normal cavity."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import digamma, expit, polygamma

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families import quadrature
from xmarss.core.predictive.families.special import (
    log_complement,
    log_normal,
    log_peak,
    shortfall,
    softplus,
    truncation,
)

_WIDE = 50.0**2  # beside a cavity this wide, a likelihood with one edge is as good as a normal's distribution function


def half_line(density: int) -> tuple[Array, Array]:
    """Nodes x = exp(t - exp(-t)), `density` to a unit of t, and their log weights (Takahasi and Mori 1974)."""
    steps = np.arange(math.floor(-2.75 * density), 5.5 * density) / density
    reach = np.exp(steps - np.exp(-steps))
    return reach, np.log(reach * (1 + np.exp(-steps)) / density)


_REACH, _LOG_WEIGHTS = half_line(4)


class Likelihood(NamedTuple):
    """The probability of `successes`, as a function of d = sign (θ - origin).

    Without `failures` it is Poisson's, with the mean successes e^d, or e^d if there are none. With them it is
    the binomial's, with log-odds d. Neither count need be whole.
    """

    successes: Array
    failures: Array | None
    origin: Array
    sign: int = 1

    def log_at(self, d: Array) -> Array:
        if self.failures is None:
            return log_peak(self.successes) - shortfall(self.successes, d)
        total = self.successes + self.failures
        out = -log_peak(total)
        for count, odds in ((self.successes, d), (self.failures, -d)):  # two Poisson counts, given their sum
            out += log_peak(count) - shortfall(count, np.log(total / np.where(count > 0, count, 1.0)) - softplus(-odds))
        return out

    def tails(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Read as the density of a threshold for θ: the log chances that θ is below that, and above it.

        The chance's derivative in the mean is the tilted mass, which is integrated from the mean on, downhill.
        """
        here = ConcaveTilt(self, mean, variance)
        length = 1 / (np.abs(here.slope) + np.sqrt(here.precision / (1 + variance * here.precision)))
        rising = here.slope > 0
        means = mean[:, None] + np.where(rising, -length, length)[:, None] * _REACH
        copies: Any = [None if part is None else np.repeat(part, len(_REACH)) for part in (*self[:3], variance)]
        along = ConcaveTilt(Likelihood._make([*copies[:3], self.sign]), means.ravel(), copies[3])
        terms = along.log_mass.reshape(means.shape) - here.log_mass[:, None] + _LOG_WEIGHTS
        height = self.successes if self.failures is None else 1 / (1 / self.successes + 1 / self.failures)
        small = np.minimum(here.log_mass + np.log(np.nansum(np.exp(terms), axis=1) * length * height), 0.0)
        large = log_complement(small)
        return np.where(rising, large, small), np.where(rising, small, large)


class ConcaveTilt:
    """A likelihood times the cavity N(mean, variance). `guess` is near its mode.

    The pseudo-value's `precision` is minus the regression of the log-likelihood's slope on θ. By Stein's lemma
    that is 1 / v - 1 / σ², but it keeps its digits however small the cavity's variance σ² is.
    """

    def __init__(self, likelihood: Likelihood, mean: Array, variance: Array, guess: Array | None = None) -> None:
        successes, failures, origin, sign = self.likelihood = likelihood
        self._mean, self._variance = sign * (mean - origin), variance
        start = np.zeros_like(mean) if guess is None else sign * (guess - mean)
        self._edged = variance > _WIDE
        if self._edged.any():
            self._edged &= (successes == 0) if failures is None else (successes == 0) | (failures == 0)
            variance = np.where(self._edged, 1.0, variance)
        given = quadrature.Concave(successes, successes if failures is None else failures, self._mean, variance, start)
        self.sums = sums = quadrature.concave_sums(given, failures is not None)
        shift, slope, self.precision = sums.offset + sums.shift, sums.slope, sums.precision
        if self._edged.any():
            _, slope[self._edged], self.precision[self._edged] = self._beside_edge
            shift = np.where(self._edged, slope * self._variance, shift)
        self.mean, self.slope = mean + sign * shift, sign * slope

    @cached_property
    def _beside_edge(self) -> tuple[Array, Array, Array]:
        """The log mass, slope and precision, from the mean and the variance of the edge's place."""
        successes, failures = self.likelihood[:2]
        edged, variance = self._edged, self._variance[self._edged]
        side, place, blur = np.where(successes[edged] == 0, 1, -1), digamma(1), math.pi**2 / 6
        if failures is not None:
            total = (successes + failures)[edged]
            place, blur = place - digamma(total), blur + polygamma(1, total)
        sd = np.sqrt(variance + blur)
        log_mass, hazard, left = truncation((place - side * self._mean[edged]) / sd)
        return log_mass, -side * hazard / sd, (1 - left) / (blur + variance * left)

    @cached_property
    def log_mass(self) -> Array:
        return self._log_mass()

    def _log_mass(self) -> Array:
        out = self.likelihood.log_at(self.sums.centre) + log_normal(self.sums.offset, self._variance)
        out += np.log(self.sums.mass)
        if self._edged.any():
            out[self._edged] = self._beside_edge[0]
        return out

    def mean_softplus(self) -> Array:
        """The tilted mean of -log(1 - p), for a binomial likelihood."""
        successes, failures = self.likelihood[:2]
        assert failures is not None
        out = (
            softplus(self.sums.centre)
            + expit(self.sums.centre) * self.sums.shift
            + self.sums.sag / (successes + failures)
        )
        return np.where(self._edged, 0.0, out)
