"""The families whose signal is on the scale of the data: Gaussian values, censored or not, and Student's t."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp, stdtrit

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families import quadrature
from xmarss.core.predictive.families.interface import COVERED, Family, Tails, Tilt
from xmarss.core.predictive.families.special import (
    LOG_TWO_PI,
    log_complement,
    log_less_digamma,
    log_normal,
    log_peak,
    truncation,
)

_TAIL_NODES = 128
_WEAKEST = 1e-6  # the least precision of a pseudo-value, over its breadth
_TINY = np.finfo(float).tiny


class _Direct(Family):
    linked = False

    def fitted(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean, variance


@dataclass
class _Truncated:
    mean: Array
    slope: Array
    precision: Array
    log_mass: Array


class Gaussian(_Direct):
    """The value is θ itself, noise included. If the extent is -1 or 1, θ is only known to be below or above it."""

    name, coordinate = "gaussian", "censored"

    def faults(self) -> Iterator[tuple[Array, str]]:
        reason = "censored must be -1 for a value below its limit, 1 for one above, or 0, but is {extent}"
        yield ~np.isin(self.extent, (-1, 0, 1)), reason

    @property
    def one_sided(self) -> Array:
        return self.extent != 0

    def breadth(self, variance: Array) -> Array:
        return variance

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> Tilt:
        sd, exact = np.sqrt(variance), self.extent == 0
        log_mass, hazard, left = truncation(self.extent * (mean - self.y) / sd)
        log_mass = np.where(exact, log_normal(self.y - mean, variance), log_mass)
        shift = np.where(exact, self.y - mean, self.extent * hazard * sd)
        return _Truncated(mean + shift, shift / variance, np.where(exact, np.inf, (1 / left - 1) / variance), log_mass)

    def tails(self, mean: Array, variance: Array) -> Tails:
        z = (self.y - mean) / np.sqrt(variance)
        below, above = log_ndtr(z), log_ndtr(-z)
        under = self.extent < 0
        atom = np.where(under, below, np.where(self.extent > 0, above, -np.inf))
        return Tails(np.where(under, -np.inf, below), np.where(under, 0.0, above), atom)

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return np.zeros_like(fitted)

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        return mean + COVERED * np.sqrt(variance) * rung

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        return signal

    def beyond(self, mean: Array, variance: Array, z: Array) -> Array:
        """The quantile of a censored value, given that it is beyond its limit, whose normal score is z."""
        sd = np.sqrt(variance)
        inward = ndtri_exp(log_ndtr(self.extent * (mean - self.y) / sd) + log_ndtr(-self.extent * z))
        return self.y + self.extent * np.maximum(self.extent * (mean - self.y) - sd * inward, 0.0)


class StudentT(_Direct):
    """Here θ leaves out the noise, which is t-distributed with the squared scale R."""

    name, dispersed = "student t", True

    def breadth(self, variance: Array) -> Array:
        return variance + self.noise

    def _mixture(self, mean: Array, variance: Array) -> quadrature.Mixture:
        scale = np.maximum(self.noise, np.maximum(1e-14 * variance, _TINY))
        return quadrature.mixture(self.y - mean, variance, scale, self.dispersion)

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> "_MixtureTilt":
        return _MixtureTilt(self._mixture(mean, variance), mean)

    def precision(self, tilt: Any, variance: Array, firmness: Array | float, lift: float) -> Array:
        """That of a pseudo-value, which cannot be negative where the likelihood is convex.

        With a `firmness` of 1, it lies no further off than its value. `lift` adds a share of the excess over the
        precision that is wanted.
        """
        precision = np.maximum(tilt.precision, _WEAKEST / self.breadth(variance) + firmness * tilt.sums.weight)
        excess = precision / (1 + variance * precision) - tilt.precision / (1 + variance * tilt.precision)
        return precision + lift * excess * (1 + variance * precision) ** 2 if lift else precision

    def scores(self, tilt: "_MixtureTilt") -> dict[str, Array]:
        return {"dispersion": (log_less_digamma(self.dispersion / 2) - tilt.sums.sag) / 2, "R": tilt.sums.scale_score}

    def tails(self, mean: Array, variance: Array) -> Tails:
        error, variance, scale, shape, top, spacing, nodes = (part[:, None] for part in self._mixture(mean, variance))
        spacing = spacing * nodes / (_TAIL_NODES - 1)
        log_w = top - spacing * np.arange(_TAIL_NODES)
        terms = log_ndtr(-np.abs(error) / np.sqrt(variance + scale * np.exp(-log_w))) - shape * (
            np.expm1(log_w) - log_w
        )
        small = np.minimum(logsumexp(terms, axis=1) + (np.log(shape * spacing) + log_peak(shape))[:, 0], 0.0)
        large, low = log_complement(small), self.y < mean
        return Tails(np.where(low, small, large), np.where(low, large, small), np.full(len(mean), -np.inf))

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        return np.where(self.dispersion > 2, self.noise * self.dispersion / (self.dispersion - 2), np.inf)

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        unit = np.sqrt(variance + self.noise)
        reach = COVERED * np.sqrt(variance) - np.sqrt(self.noise) * stdtrit(np.maximum(self.dispersion, 0.2), 1e-7)
        return mean + unit * np.sinh(rung * np.arcsinh(reach / np.maximum(unit, _TINY)))

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        return signal + np.sqrt(self.noise) * rng.standard_t(self.dispersion)


class _MixtureTilt:
    """Given the noise's precision everything is normal, so only that is integrated over. Two modes do no harm."""

    def __init__(self, given: quadrature.Mixture, mean: Array) -> None:
        self._shape, self.sums = given.shape, quadrature.mixture_sums(given)
        weight, doubt = self.sums.weight, given.error**2 * self.sums.weight_var
        self.slope = given.error * weight
        self.mean = mean + given.variance * self.slope
        self.precision = (weight - doubt) / (self.sums.noise_share + given.variance * doubt)

    @cached_property
    def log_mass(self) -> Array:
        return self.sums.peak + np.log(self.sums.mass * self._shape) + log_peak(self._shape) - LOG_TWO_PI / 2
