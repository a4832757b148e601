"""Tweedie's distribution for a power p between 1 and 2: the sum of a Poisson number of gamma amounts.

With mean μ and dispersion φ its variance is φ μ^p. Here a = p - 1 and b = 2 - p. The sum has λ = μ^b / (φ b) terms
on average, each of the shape b / a, and is zero with the chance exp(-λ).
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families import quadrature
from xmarss.core.predictive.families.interface import COVERED, Tails
from xmarss.core.predictive.families.likelihoods import ConcaveTilt, Likelihood, half_line
from xmarss.core.predictive.families.linked import Linked, between, gamma_reach, poisson_draw
from xmarss.core.predictive.families.special import log_complement, log_less_digamma, log_normal, log_peak

# Nearer to 1 the density is a row of spikes, and on rounded data the likelihood has no maximum. Nearer to 2, values
# that are not zero fall below the smallest float.
LEAST_POWER, MOST_POWER = 1.05, 1.95
_TERMS = np.arange(-18, 28)  # strides from the series' largest term, within which it is spent
_STRIDES_AN_SD = 1.1  # the error of a strided sum is exp(-2 π² times the square of this), or 4e-11
_REACH, _LOG_WEIGHTS = half_line(6)
_MOST_STEPS = 60
_LOG_RANGE = 690.0  # of a float
_LOG_MOST_TERMS = 46.0  # beyond 1e20 terms, rounding swamps the density


class Tweedie(Linked):
    name, dispersed, mass_at_zero = "tweedie", True, True

    def faults(self) -> Iterator[tuple[Array, str]]:
        yield self.y < 0, "A Tweedie value cannot be negative, but is {y}"
        yield from self._faults_of_extent()

    @property
    def one_sided(self) -> Array:
        return self.y == 0

    def working(self) -> tuple[Array, Array]:
        """-inf for a zero, whose stand-in depends on the other values' units."""
        with np.errstate(divide="ignore"):
            return np.log(self.y / self.extent), np.zeros_like(self.y)

    def log_terms(self, log_mean: Array) -> Array:
        """log λ."""
        b = 2 - self.variance_power
        return b * log_mean - np.log(self.dispersion * b)

    def tilt(self, mean: Array, variance: Array, guess: Array | None = None) -> "TweedieTilt":
        return TweedieTilt(self, mean, variance)

    def scores(self, tilt: "TweedieTilt") -> dict[str, Array]:
        parts = [part.scores() for part in tilt.parts]
        return {name: tilt.joined(*(part[name] for part in parts)) for name in parts[0]}

    def scatter(self, fitted: Array, fitted_var: Array) -> Array:
        """The mean of μ^p, for a lognormal μ."""
        p = self.variance_power
        spread = fitted_var / np.where(fitted > 0, fitted, 1.0) ** 2
        return self.dispersion * fitted**p * (1 + spread) ** (p * (p - 1) / 2)

    def tails(self, mean: Array, variance: Array) -> Tails:
        none = _Zeros(self, mean, variance).log_mass()
        below, rest, some = np.full(len(mean), -np.inf), np.zeros(len(mean)), self.y > 0
        part, rising = self[some]._beyond(mean[some], variance[some])
        lower = np.minimum(np.logaddexp(none[some], part), 0.0)
        below[some] = np.where(rising, lower, log_complement(part))
        rest[some] = np.where(rising, log_complement(lower), part)
        return Tails(below, rest, np.where(some, -np.inf, none))

    def _beyond(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The log chance of the positive values that lie downhill from y, and whether those are the smaller ones.

        The density is integrated over log y. Its slope there is taken without the ripples that single terms leave.
        """
        here = _Amounts(self, mean, variance)
        a, b, terms = here.a, here.b, here.terms
        slope = b / a * np.maximum(terms + a / 2, 1.0) - here.below * (1 + here.sums.down)
        length = 1 / (np.abs(slope) + 1 / np.sqrt(variance + 1 / (b * np.maximum(terms, a))))
        logs = np.log(self.y)[:, None] + np.where(slope > 0, -length, length)[:, None] * _REACH
        rows, nodes = np.nonzero((np.abs(logs) < _LOG_RANGE) & (self[:, None].log_terms(logs) < _LOG_MOST_TERMS))
        along = _Amounts(self[rows].at(np.exp(logs[rows, nodes])), mean[rows], variance[rows])
        heights = np.full(logs.shape, -np.inf)
        heights[rows, nodes] = along.log_mass() + logs[rows, nodes] + _LOG_WEIGHTS[nodes]
        return np.minimum(np.logaddexp.reduce(heights, axis=1) + np.log(length), 0.0), slope > 0

    def ladder(self, mean: Array, variance: Array, rung: Array) -> Array:
        """Zero up to the rung -1. A sum of few terms spreads like one of them, and one of many like a gamma value."""
        a, b, sd = self.variance_power - 1, 2 - self.variance_power, np.sqrt(variance)
        log_mean = mean + np.log(np.where(self.extent > 0, self.extent, 1.0))
        ends = []
        for side in (-1, 0, 1):
            log_terms = self.log_terms(log_mean + side * COVERED * sd)
            terms, size = np.exp(np.clip(log_terms, 0.0, _LOG_RANGE)), side * COVERED * sd - np.minimum(log_terms, 0.0)
            down, up = gamma_reach(b * terms)
            down = np.where(terms > COVERED**2 / 2, down, gamma_reach(b / a)[0] + np.log(terms))
            ends.append(size + (-down, 0.0, up)[side + 1])
        unit = np.sqrt(variance + np.minimum(np.exp(-np.maximum(self.log_terms(log_mean), 0.0)) / b, 4.0))
        low, high = (np.arcsinh((end - ends[1]) / unit) for end in ends[::2])
        logs = log_mean + ends[1] + unit * np.sinh(between(low, high, rung))
        return np.where((rung > -1) & (self.extent > 0), np.exp(np.clip(logs, -_LOG_RANGE, _LOG_RANGE)), 0.0)

    def draw(self, rng: np.random.Generator, signal: Array) -> Array:
        a, b, mean = self.variance_power - 1, 2 - self.variance_power, self.extent * np.exp(signal)
        terms = poisson_draw(rng, mean**b / (self.dispersion * b))
        return rng.gamma(terms * b / a) * self.dispersion * a * mean**a


class TweedieTilt:
    """That of the zeros and that of the other values, side by side."""

    def __init__(self, family: Tweedie, mean: Array, variance: Array) -> None:
        self._zero = zero = family.y == 0
        self.parts = (
            _Zeros(family[zero], mean[zero], variance[zero]),
            _Amounts(family[~zero], mean[~zero], variance[~zero]),
        )
        self.slope = self.joined(*(part.slope for part in self.parts))
        self.precision = self.joined(*(part.precision for part in self.parts))
        self.mean = mean + self.joined(*(part.shift for part in self.parts))

    def joined(self, of_zeros: Array, of_others: Array) -> Array:
        out = np.empty(len(self._zero))
        out[self._zero], out[~self._zero] = of_zeros, of_others
        return out

    @cached_property
    def log_mass(self) -> Array:
        return self.joined(*(part.log_mass() for part in self.parts))


class _Zeros:
    """A Poisson count of no terms, whose log mean is linear in θ."""

    def __init__(self, family: Tweedie, mean: Array, variance: Array) -> None:
        self._family, self._log_mean, self._variance = family, mean + np.log(family.extent), variance
        b, none, centre = 2 - family.variance_power, np.zeros_like(mean), family.log_terms(self._log_mean)
        self._tilt = tilt = ConcaveTilt(Likelihood(none, None, none), centre, b * b * variance)
        self.shift, self.slope, self.precision = (tilt.mean - centre) / b, b * tilt.slope, b * b * tilt.precision

    def log_mass(self) -> Array:
        return self._tilt.log_mass

    def scores(self) -> dict[str, Array]:
        """The parameters move the mean and the variance of log λ."""
        b, by_mean = 2 - self._family.variance_power, self._tilt.slope
        curvature = self._tilt.precision / (1 + self._variance * self.precision)
        return {
            "dispersion": -by_mean / self._family.dispersion,
            "variance_power": by_mean * (1 / b - self._log_mean) - b * self._variance * (by_mean**2 - curvature),
        }


class _Amounts:
    """Positive values. With d = log(μ / y), the log density is `terms` (e^(b d) + e^(-a d) b / a) below a constant."""

    def __init__(self, family: Tweedie, mean: Array, variance: Array) -> None:
        self._family, self._variance, self._log_y = family, variance, np.log(family.y)
        self.a, self.b = a, b = family.variance_power - 1, 2 - family.variance_power
        self.terms = np.exp(family.log_terms(self._log_y))  # λ, if the mean were y
        cavity = mean + np.log(family.extent) - self._log_y
        self._centre, self._offset = d, offset = self._mode(cavity)
        self.above, self.below = self.terms * np.exp(b * d), self.terms * b / a * np.exp(-a * d)
        slope = self.terms * b * (np.expm1(-a * d) - np.expm1(b * d))
        given = quadrature.Walls(slope - offset / variance, 1 / variance, self.above, b, self.below, a)
        self.sums = sums = quadrature.wall_sums(given)
        self.shift = offset + sums.shift
        self.slope = slope - b * self.above * sums.up + a * self.below * sums.down
        self.precision = (b * self.above * sums.up_cov - a * self.below * sums.down_cov) / sums.spread

    def _mode(self, cavity: Array) -> tuple[Array, Array]:
        """A d near the tilted mode, and that less the cavity's mean: either may have digits that the other lacks.

        Newton's steps start from a bound on the mode, which lies between there and 0.
        """
        a, b, stiffness = self.a, self.b, 1 / self._variance
        reach = np.log1p(np.abs(cavity) * stiffness / (self.terms * b)) / np.where(cavity > 0, b, a)
        d = np.sign(cavity) * np.minimum(np.abs(cavity), reach)
        offset, low, high = d - cavity, np.minimum(d, 0.0), np.maximum(d, 0.0)
        for _ in range(_MOST_STEPS):
            up, down = np.expm1(b * d), np.expm1(-a * d)
            lean = self.terms * b * (down - up) - offset * stiffness
            newton = lean / (self.terms * b * (1 + b * up + a * down) + stiffness)
            if not (far := (newton * lean > 0.1) | (np.abs(newton) > 0.5)).any():
                break
            move = np.where(far, np.clip(newton, low - d, high - d), 0.0)
            d, offset = d + move, offset + move
        return d, offset

    @cached_property
    def _series(self) -> tuple[Array, Array, Array, Array]:
        """The density at a mean of y, as a sum over the number of terms (Dunn and Smyth 2005).

        Returns the log of y times that, and for each summand that matters its value's row, its number and its share.
        """
        sd = np.sqrt(self.a * self.terms)  # few terms are skewed, and are all taken
        stride = np.where(sd < 3, 1.0, np.floor(sd / _STRIDES_AN_SD))
        first = np.maximum(np.round(self.terms), 1.0)
        numbers = first[:, None] + stride[:, None] * _TERMS
        more = np.maximum(numbers, 1.0) - self.terms[:, None]
        fall = (numbers * np.log1p(more / self.terms[:, None]) - more) / self.a[:, None]
        least = fall[:, -_TERMS[0]]
        rows, places = np.nonzero((numbers > 0) & (fall <= least[:, None] + quadrature.SPENT + 2))
        count = numbers[rows, places]
        shape = count * (self.b / self.a)[rows]
        heights = np.exp(log_peak(count) + log_peak(shape) - fall[rows, places] + least[rows]) * shape
        total = np.bincount(rows, heights, len(first))
        return np.log(total * stride) - least, rows, count, heights / total[rows]

    def _fall(self) -> tuple[Array, Array]:
        """e^x - 1 - x at the centre, for x = b d and x = -a d."""
        up, down = self.b * self._centre, -self.a * self._centre
        return np.expm1(up) - up, np.expm1(down) - down

    def log_mass(self) -> Array:
        up, down = self._fall()
        at_centre = self._series[0] - self._log_y - self.terms * (up + self.b / self.a * down)
        return at_centre + log_normal(self._offset, self._variance) + np.log(self.sums.mass)

    def scores(self) -> dict[str, Array]:
        """Through log `terms`, through the shape b / a, and through the two rates."""
        a, b, terms, sums, d = self.a, self.b, self.terms, self.sums, self._centre
        (_, rows, count, shares), (up, down) = self._series, self._fall()
        # The tilted means of `terms` (e^x - 1 - x), for the two x.
        up = terms * (up - b * sums.shift) + self.above * sums.up
        down = terms * (down + a * sums.shift) + self.below * a / b * sums.down
        by_terms = np.bincount(rows, shares * (count - terms[rows]), len(a)) / a - up - b / a * down
        excess = np.log(terms[rows] / count)
        own = count * (log_less_digamma(count * (b / a)[rows]) - np.expm1(excess) + excess)
        by_shape = np.bincount(rows, shares * own, len(a)) - down
        walls = terms * (np.expm1(b * d) + b / a * np.expm1(-a * d)) + self.above * sums.up + self.below * sums.down
        by_rates = walls * (d + sums.shift) + self.above * sums.up_cov + self.below * sums.down_cov
        return {
            "dispersion": -by_terms / self._family.dispersion,
            "variance_power": by_terms * (1 / b - self._log_y) - by_shape / a**2 + by_rates,
        }
