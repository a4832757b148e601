"""The predictive distribution of a network's value: an error of any shape about a signal, on the data's scale."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import log_ndtr, ndtr, ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.predictive import crps
from xmarss.core.predictive.interface import Predictive, with_totals
from xmarss.core.predictive.mixed import shares
from xmarss.core.predictive.scales import Scale

_EDGES = np.linspace(-4.5, 4.5, 61)  # the normal scores of the cells over which the CRPS is summed


class Shape(NamedTuple):
    """The distribution of a standardized error, by its quantiles at some normal scores."""

    scores: Array
    quantiles: Array
    weights: Array  # of each, in a mean

    @classmethod
    def at_even_scores(cls, scores: Array, quantiles: Array) -> "Shape":
        bell = np.exp(-(scores**2) / 2)
        return cls(scores, quantiles, bell / bell.sum())

    def quantile(self, score: Any) -> Array:
        """Beyond the last score it grows as the square of that, as those of an exponential tail do."""
        return np.interp(score, self.scores, self.quantiles) * np.maximum(1.0, np.abs(score) / self.scores[-1]) ** 2

    def score(self, error: Array) -> Array:
        """The inverse of `quantile`."""
        beyond = np.maximum(1.0, np.maximum(error / self.quantiles[0], error / self.quantiles[-1]))
        return np.interp(error, self.quantiles, self.scores) * np.sqrt(beyond)

    def log_density(self, error: Array) -> Array:
        score = self.score(error)
        slope = (self.quantile(score + 0.125) - self.quantile(score - 0.125)) / 0.25
        return -(score**2) / 2 - np.log(np.sqrt(2 * np.pi) * slope)


_NODES, _WEIGHTS = hermegauss(32)
NORMAL = Shape(_NODES, _NODES, _WEIGHTS / _WEIGHTS.sum())


@dataclass(frozen=True)
class Scaled(Predictive):
    """On the model's scale, a value is `mean` + √`variance` × an error of that `shape`, but at most `reach`."""

    scale: Scale
    mean: Array
    variance: Array
    shape: Shape = NORMAL
    reach: Any = np.inf  # a power would make the far tail absurd
    censored: Any = 0  # the side on which an observed value is only a limit

    def value(self, error: Any) -> Array:
        """That of a standardized error. Directions stay unwrapped."""
        return self.scale.back(np.minimum(self.mean + np.sqrt(self.variance) * error, self.reach))

    def quantile(self, score: Any) -> Array:
        """At a normal score."""
        return self.scale.wrapped(self.value(self.shape.quantile(score)))

    def where_known(self) -> tuple[Array, "Scaled"]:
        """Marks on the values that have a distribution, and those distributions in a row."""
        marks = ~np.isnan(self.mean + self.variance)

        def pick(part: Any) -> Any:
            return np.ravel(part)[0] if np.size(part) == 1 else np.broadcast_to(part, marks.shape)[marks]

        mean, variance = (np.broadcast_to(part, marks.shape)[marks] for part in (self.mean, self.variance))
        return marks, Scaled(Scale._make(map(pick, self.scale)), mean, variance, self.shape, pick(self.reach))

    def moments(self) -> tuple[Array, Array]:
        marks, known = self.where_known()
        centre, first, second = known.value(0.0), 0.0, 0.0
        for error, weight in zip(self.shape.quantiles, self.shape.weights, strict=True):
            change = known.value(error) - centre
            first, second = first + weight * change, second + weight * change**2
        mean, variance = np.full((2, *marks.shape), np.nan)
        mean[marks], variance[marks] = centre + first, np.maximum(second - first**2, 0.0)
        mean = np.clip(mean, self.scale.floor, self.scale.ceiling)
        uniform = np.where(self.scale.circle > 0, self.scale.circle**2 / 12, np.inf)
        return self.scale.wrapped(mean), np.minimum(variance, uniform)

    def limits(self, alpha: float) -> tuple[Array, Array]:
        """On a circle, the arc runs from the lower one up to the upper, and is short of a whole turn."""
        centre, half = self.value(0.0), np.where(self.scale.circle > 0, 0.499 * self.scale.circle, np.inf)
        ends = (self.value(self.shape.quantile(z)) for z in ndtri([alpha / 2, 1 - alpha / 2]))
        lower, upper = (self.scale.wrapped(np.clip(end, centre - half, centre + half)) for end in ends)
        return lower, upper

    def summary(self, alpha: float) -> list[Array]:
        """The limits make room for the mean, which lies outside them where nearly all of the chance is on a bound."""
        mean, variance, lower, upper = super().summary(alpha)
        straight = np.where(self.scale.circle > 0, np.nan, mean)
        return [mean, variance, np.fmin(lower, straight), np.fmax(upper, straight)]

    def median(self) -> Array:
        return self.quantile(0.0)

    def without_noise(self, variance: Array) -> "Scaled":
        return replace(self, variance=variance)

    def draws(self, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
        return self.quantile((signal - self.mean) / np.sqrt(np.maximum(self.variance, 1e-300)))

    def matched(self) -> Array:
        """Each site's values take, in the order of their means, the quantiles of all their distributions together."""
        (marks, known), out = self.where_known(), np.full(self.mean.shape, np.nan)
        nodes, sites = np.array([known.value(error) for error in self.shape.quantiles]), np.nonzero(marks)[-1]
        ends = [np.broadcast_to(end, marks.shape)[marks] for end in (self.scale.floor, self.scale.ceiling)]
        found = np.empty(len(sites))
        for site in np.unique(sites):
            own = sites == site
            found[own] = _quantile_mapping(nodes[:, own], self.shape.weights, *(end[own][0] for end in ends))
        out[marks] = found
        return self.scale.wrapped(out)

    def likelihood(self, y: Array) -> tuple[Array, Array, Array]:
        """The log score of y, its normal score, and the side on which it is censored. There the score is a mass."""
        sides, (low, high) = self.scale.sides(y), self.scale.thresholds()
        z = self.scale.wrapped(self.scale.forward(np.where(sides < 0, low, np.where(sides > 0, high, y))), self.mean)
        at_origin = (y == self.scale.origin) & (self.scale.power != 1)  # a power has no density there
        sides = np.where(sides != 0, sides, np.where(at_origin, -1, np.nan_to_num(self.censored)))
        sd = np.sqrt(np.where(self.variance > 0, self.variance, np.nan))
        score = self.shape.score(error := (z - self.mean) / sd)
        density = self.shape.log_density(error) - np.log(sd) + self.scale.log_slope(y)
        return np.where(sides == 0, density, log_ndtr(-sides * score)), score, sides

    def scores(self, y: Array, alpha: float, seed: int) -> Outputs:
        seen = replace(self, mean=self.mean + 0 * y)
        (log_score, score, sides), (mean, variance) = seen.likelihood(y), seen.moments()
        below = np.where(sides < 0, 0.0, ndtr(score))
        atom = np.where(sides == 0, 0.0, np.exp(log_score))
        edges = np.stack([seen.value(error) for error in self.shape.quantile(_EDGES)], axis=-1)
        return with_totals(
            {
                "prediction": mean,
                "prediction_var": variance,
                "error": self.scale.wrapped(y, mean) - mean,
                "z": np.where(sides == 0, score, sides * -ndtri(np.maximum(atom / 2, 1e-300))),
                "log_score": log_score,
                "crps": crps.of_cells(self.scale.wrapped(y, seen.mean), edges, np.diff(ndtr(_EDGES))) + 0 * score,
                "pit": below + atom * shares(y, seed),
                "covered": (below + atom >= alpha / 2) & (below <= 1 - alpha / 2),
            }
        )


def _quantile_mapping(nodes: Array, weights: Array, floor: float, ceiling: float) -> Array:
    """Cut the pool of (nodes, values) into a slice for each value. It gets the slice's mean, so that the total is kept,
    or the bound if most of the slice is on that."""
    order, count = np.argsort(nodes, axis=None), nodes.shape[1]
    pool, masses = nodes.ravel()[order], np.repeat(weights, count)[order]
    reached, cuts = np.r_[0.0, np.cumsum(masses)], np.arange(count + 1.0)
    means = pool[0] + np.diff(np.interp(cuts, reached, np.r_[0.0, np.cumsum(masses * (pool - pool[0]))]))
    medians = pool[np.searchsorted(reached, cuts[:-1] + 0.5) - 1]
    slices = np.where((medians == floor) | (medians == ceiling), medians, np.clip(means, floor, ceiling))
    return slices[np.argsort(np.argsort(weights @ nodes, kind="stable"))]
