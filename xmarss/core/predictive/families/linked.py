"""The families whose signal is a logarithm or log-odds."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import expit

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families.interface import COVERED, Family, Tails
from xmarss.core.predictive.families.likelihoods import ConcaveTilt, Likelihood
from xmarss.core.predictive.families.special import log_less_digamma, shortfall

_HUGE = 1e15  # a count whose Poisson noise is beyond its own digits
_LARGEST = 30.0  # a ladder of counts ends at most this far above their median, in logarithms
_SKEWED, _VAGUE = 1e-3, 1e6  # variances of θ from which its skew shows, and from which a cavity says nothing
_LOGISTIC = (16 * 3**0.5 / (15 * np.pi)) ** 2  # noise of variance R flattens a logistic curve by √(1 + this R)
_NARROW = 1e-5  # a variance below which a mean is linear in θ


class Linked(Family):
    coordinate = "exposure"

    def _faults_of_extent(self) -> Iterator[tuple[Array, str]]:
        usable = (self.extent > 0) & (self.extent < np.inf)
        yield ~usable, "The exposure must be positive where there is a value, but is {extent}"

    def fitted(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        fitted = self.extent * np.exp(mean + variance / 2)
        return fitted, fitted**2 * np.expm1(variance)

    def expected(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return self.fitted(mean + self.noise / 2, variance)

    def expected_here(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """A zero cuts off the upper tail of θ, which makes the mean of e^θ. Weighing by e^θ moves the cavity."""
        own = np.maximum(variance - self.noise, 0.0)
        none, once, twice = (self.tilt(mean + power * own, variance).log_mass for power in range(3))
        fitted, spread = self.extent * np.exp(mean + variance / 2 + once - none), own + twice - 2 * once + none
        fitted = np.where((spread > _SKEWED) & (variance < _VAGUE), fitted, np.nan)
        return fitted, fitted**2 * np.expm1(spread)


class _Count(Linked):
    discrete = True

    @abstractmethod
    def likelihood(self) -> Likelihood: ...

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> ConcaveTilt:
        return ConcaveTilt(self.likelihood(), mean, variance, guess)

    def faults(self) -> Iterator[tuple[Array, str]]:
        yield self.y < 0, "A count cannot be negative, but is {y}"
        yield self.y != np.round(self.y), "A count must be a whole number, but is {y}"
        yield from self._faults_of_extent()

    @property
    def one_sided(self) -> Array:
        return self.y == 0

    def working(self) -> tuple[Array, Array]:
        return np.log((self.y + 0.5) / self.extent), 1 / (self.y + 0.5)

    def _threshold(self) -> Likelihood:
        """The density of the θ from which the count would be y or more."""
        return self.likelihood()

    def tails(self, mean: Array, variance: Array) -> Tails:
        below, rest, some = np.full(len(mean), -np.inf), np.zeros(len(mean)), self.y > 0
        below[some], rest[some] = self[some]._threshold().tails(mean[some], variance[some])
        return Tails(below, rest, self.tilt(mean, variance).log_mass)


class Poisson(_Count):
    name = "poisson"

    @cached_property
    def _origin(self) -> Array:
        return np.log(np.where(self.y > 0, self.y, 1.0) / self.extent)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.y, None, self._origin)

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return fitted

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        return _count_ladder(np.log(self.extent) + mean, np.sqrt(variance), np.inf, rung)

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        return poisson_draw(rng, self.extent * np.exp(signal))


class NegativeBinomial(_Count):
    """The successes before failure number k, which is the dispersion."""

    name, dispersed = "negative binomial", True

    def likelihood(self) -> Likelihood:
        return Likelihood(self.y, self.dispersion, np.log(self.dispersion / self.extent))

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> ConcaveTilt:
        return _Scaled(self.likelihood(), mean, variance, guess, self.dispersion / (self.y + self.dispersion))

    def scores(self, tilt: ConcaveTilt) -> dict[str, Array]:
        y, k = self.y, self.dispersion
        digammas = np.log1p(y / k) + log_less_digamma(k) - log_less_digamma(y + k)
        return {"dispersion": digammas - tilt.mean_softplus() - tilt.slope / k}

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return fitted + (fitted**2 + fitted_var) / self.dispersion

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        return _count_ladder(np.log(self.extent) + mean, np.sqrt(variance), self.dispersion, rung)

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        return poisson_draw(rng, self.extent * np.exp(signal) * rng.gamma(self.dispersion) / self.dispersion)


class Binomial(_Count):
    name, coordinate = "binomial", "trials"

    def _faults_of_extent(self) -> Iterator[tuple[Array, str]]:
        usable = (self.extent > 0) & (self.extent < np.inf) & (self.extent == np.round(self.extent))
        yield ~usable, "The trials must be a positive whole number where there is a value, but are {extent}"
        yield self.y > self.extent, "There are {y} successes in {extent} trial(s)"

    @property
    def one_sided(self) -> Array:
        return (self.y == 0) | (self.y == self.extent)

    def working(self) -> tuple[Array, Array]:
        successes, failures = self.y + 0.5, self.extent - self.y + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def likelihood(self) -> Likelihood:
        return Likelihood(self.y, self.extent - self.y, np.zeros_like(self.y))

    def _threshold(self) -> Likelihood:
        return Likelihood(self.y, self.extent - self.y + 1, np.zeros_like(self.y))

    def fitted(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """From the chance of the rarer outcome in one trial, and the slope of its logarithm."""
        zeros = np.zeros_like(mean)
        once = ConcaveTilt(Likelihood(zeros + 1, zeros, zeros), -np.abs(mean), np.maximum(variance, 1e-20))
        rare = np.exp(once.log_mass)
        spread = np.where(variance < _NARROW, variance * (rare * once.slope) ** 2, rare * (1 - rare - once.slope))
        return self.extent * np.where(mean > 0, 1 - rare, rare), self.extent**2 * np.maximum(spread, 0.0)

    def expected(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        flatter = 1 + _LOGISTIC * self.noise
        return self.fitted(mean, variance + self.noise)[0], self.fitted(mean / np.sqrt(flatter), variance / flatter)[1]

    def expected_here(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return Family.expected_here(self, mean, variance)

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return np.maximum(fitted - (fitted**2 + fitted_var) / np.maximum(self.extent, 1), 0.0)

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        n, ends = self.extent, []
        for side in (-1, 1):
            odds = mean + side * COVERED * np.sqrt(variance)
            count = n * expit(odds)
            count = np.clip(count + side * COVERED * (np.sqrt(count * expit(-odds)) + 1), 0, n)
            ends.append(np.log((count + 1) / (n - count + 1)))
        return np.clip((n + 2) * expit(between(ends[0], ends[1], rung)) - 1, 0, n)

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        return rng.binomial(self.extent.astype(np.int64), expit(signal)).astype(np.float64)


class Gamma(Linked):
    """Its density is shape / y times the Poisson probability of `shape` events with the mean shape y / μ."""

    name, dispersed = "gamma", True

    def faults(self) -> Iterator[tuple[Array, str]]:
        yield self.y <= 0, "A gamma value must be positive, but is {y}"
        yield from self._faults_of_extent()

    def working(self) -> tuple[Array, Array]:
        return np.log(self.y / self.extent), np.zeros_like(self.y)

    def likelihood(self) -> Likelihood:
        return Likelihood(self.dispersion, None, np.log(self.y / self.extent), -1)

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> ConcaveTilt:
        return _Scaled(self.likelihood(), mean, variance, guess, self.dispersion / self.y)

    def scores(self, tilt: ConcaveTilt) -> dict[str, Array]:
        k, d = self.dispersion, tilt.sums.centre
        return {
            "dispersion": log_less_digamma(k) - np.expm1(d) * tilt.sums.shift - (shortfall(k, d) + tilt.sums.sag) / k
        }

    def tails(self, mean: Array, variance: Array) -> Tails:
        return Tails(*self.likelihood().tails(mean, variance), np.full(len(mean), -np.inf))

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return (fitted**2 + fitted_var) / self.dispersion

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        sd, (down, up) = np.sqrt(variance), gamma_reach(self.dispersion)
        low, high = -COVERED * sd - down, COVERED * sd + up
        unit = np.sqrt(variance + np.minimum(1 / self.dispersion, 4.0))
        above = unit * np.sinh(between(np.arcsinh(low / unit), np.arcsinh(high / unit), rung))
        return self.extent * np.exp(mean + above)

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        drawn = np.maximum(np.exp(signal) * rng.gamma(self.dispersion) / self.dispersion, np.finfo(float).tiny)
        return self.extent * drawn


class _Scaled(ConcaveTilt):
    """The tilt of a likelihood times a `factor`."""

    def __init__(self, likelihood: Likelihood, mean: Array, variance: Array, guess: Array | None, factor: Array):
        super().__init__(likelihood, mean, variance, guess)
        self._factor = factor

    def _log_mass(self) -> Array:
        return super()._log_mass() + np.log(self._factor)


def between(low: Array, high: Array, rung: Array) -> Array:
    return (low + high + rung * (high - low)) / 2


def gamma_reach(shape: Array | float) -> tuple[Array, Array]:
    """How far the logarithm of a gamma variable of mean 1 goes down, and up."""
    fall = np.divide(COVERED**2 / 2, shape)
    return np.minimum(fall + np.sqrt(2 * fall), 600.0), np.log1p(fall + np.sqrt(2 * fall))


def _count_ladder(log_mean: Array, sd: Array, shape: Array | float, rung: Array) -> Array:
    down, up = gamma_reach(shape)
    low, high = (
        np.exp(log_mean - COVERED * sd - down),
        np.exp(np.minimum(log_mean + COVERED * sd + up, np.maximum(log_mean, 0.0) + _LARGEST)),
    )
    low, high = np.maximum(low - COVERED * np.sqrt(low), 0.0), high + COVERED * (np.sqrt(high) + 1)
    return np.maximum(np.expm1(between(np.log1p(low), np.log1p(high), rung)), 0.0)


def poisson_draw(rng: np.random.Generator, mean: Array) -> Array:
    return np.where(mean < _HUGE, rng.poisson(np.where(mean < _HUGE, mean, 0.0)), np.round(mean))
