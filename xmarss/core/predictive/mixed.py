"""A value's predictive distribution: its family's, mixed over a normal θ. The functions take flat arrays."""

import functools
import math
import zlib
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri_exp

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.predictive import crps
from xmarss.core.predictive.families.direct import Gaussian
from xmarss.core.predictive.families.interface import Family, Tails
from xmarss.core.predictive.families.values import TWEEDIE, Values
from xmarss.core.predictive.interface import SCORES, Predictive, with_totals
from xmarss.core.predictive.normal import Normal

_CELLS = 256  # of a distribution, for its ranked probability score
_RUNGS = np.linspace(-1, 1, _CELLS + 1)
_HALVINGS = 56
_OF_VALUES = 1  # the last number of a stream's seed; those of the signal have none


@dataclass(frozen=True)
class Mixed(Predictive):
    values: Values  # only their families count
    mean: Array
    variance: Array
    noisy: bool = True  # or else it is the distribution of E[y | x]

    def moments(self) -> tuple[Array, Array]:
        mean, variance = self.values.each(moments if self.noisy else expected, self.mean, self.variance)
        return mean, variance

    def limits(self, alpha: float) -> tuple[Array, Array]:
        if self.noisy:
            lower, upper = self.values.each(functools.partial(limits, alpha), self.mean, self.variance)
        else:
            ends = Normal(self.mean, self.variance).limits(alpha)
            lower, upper = (self.values.each(expected, end, 0 * end)[0] for end in ends)
        return lower, upper

    def median(self) -> Array:
        return self.values.each(median, self.mean, self.variance)[0]

    def without_noise(self, variance: Array) -> "Mixed":
        return Mixed(self.values, self.mean, variance, noisy=False)

    def draws(self, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
        return draw_values(self.values, signal, series, seed)

    def scores(self, y: Array, alpha: float, seed: int) -> Outputs:
        function, values = functools.partial(_scores, alpha), self.values._replace(y=y)
        found = values.each(function, self.mean, self.variance, shares(y, seed), where=~np.isnan(y))
        return with_totals(dict(zip(SCORES, found, strict=True)))


def draw_values(values: Values, signal: Array, series: Array, seed: tuple[int, int]) -> Array:
    shape = np.broadcast_shapes(values.shape, signal.shape)
    out, wide = np.broadcast_to(signal, shape).copy(), [np.broadcast_to(part, shape) for part in values]
    for place, number in np.ndenumerate(np.broadcast_to(series, shape[:-2])):
        checkpoint()
        rng, own = np.random.default_rng([*seed, number, _OF_VALUES]), Values._make(part[place] for part in wide)
        drawn = np.isfinite(out[place]) & (~own.having("dispersed") | (own.dispersion > 0))
        drawn &= (own.family != TWEEDIE) | (own.variance_power > 1)
        for places, family in own._replace(family=own.family[:1]).groups(drawn):
            out[place].reshape(-1)[places] = family.draw(rng, out[place].reshape(-1)[places])
    return out


def expected(family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    return family.expected(mean, variance)


def usable(family: Family, variance: Array) -> Array:
    """The variance of θ, kept from zero where the family has noise of its own."""
    return np.maximum(variance, 0.0 if isinstance(family, Gaussian) else 1e-20 * family.breadth(0 * variance))


def normal_score(tails: Tails, share: Array | float = 0.5) -> Array:
    """The normal quantile of P(less) + share P(equal), from whichever tail is the smaller."""
    lower = np.logaddexp(tails.below, tails.atom + np.log(share))
    upper = tails.rest + np.log1p(-share * np.exp(np.fmin(tails.atom - tails.rest, 0.0)))
    return np.where(lower < upper, ndtri_exp(lower), -ndtri_exp(upper))


def z_score(family: Family, mean: Array, variance: Array, share: Array | float = 0.5) -> tuple[Array]:
    """That of the mid-p value. With a uniform `share` it is exactly normal, whatever the family."""
    return (normal_score(family.tails(mean, usable(family, variance)), share),)


def moments(family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    return family.moments(mean, variance)


def limits(alpha: float, family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    """The quantiles that leave at most alpha / 2 on each side."""
    if isinstance(family, Gaussian):
        return Normal(mean, variance).limits(alpha)
    variance = usable(family, variance)
    return _quantile(family, mean, variance, alpha / 2, upper=False), _quantile(family, mean, variance, alpha / 2, True)


def median(family: Family, mean: Array, variance: Array) -> tuple[Array]:
    return (_quantile(family, mean, usable(family, variance), 0.5, upper=False) if family.linked else mean,)


def _quantile(family: Family, mean: Array, variance: Array, tail: float, upper: bool) -> Array:
    """By halving the ladder. A count's quantile is the largest y with too little of the distribution below it."""
    low, high, out = np.full(len(mean), -2.0), np.full(len(mean), 2.0), np.zeros(len(mean))
    left = np.flatnonzero((family.extent > 0) | (not family.discrete))

    def value(rungs: Array) -> Array:
        found = family[left].ladder(mean[left], variance[left], rungs[left])
        return np.floor(found + 0.5) if family.discrete else found

    for _ in range(_HALVINGS):
        below, above = value(low), value(high)
        if family.discrete and (near := above - below == 1).any():  # one test of `above` settles it
            high[left[near]] = low[left[near]] = np.where(
                _is_short(family[left[near]].at(above[near]), mean[left[near]], variance[left[near]], tail, upper),
                high[left[near]],
                low[left[near]],
            )
            below, above = value(low), value(high)
        out[left] = below
        left = left[(above > below) & (high[left] - low[left] > 1e-9 * (not family.discrete))]
        if not len(left):
            break
        middle = (low + high) / 2
        short = _is_short(family[left].at(value(middle)), mean[left], variance[left], tail, upper)
        low[left[short]], high[left[~short]] = middle[left[short]], middle[left[~short]]
    return out


def _is_short(family: Family, mean: Array, variance: Array, tail: float, upper: bool) -> Array:
    """Whether the quantile is at least y."""
    tails = family.tails(mean, variance)
    return tails.rest > math.log(tail) if upper else tails.below < math.log(tail)


def ranked_probability_score(family: Family, mean: Array, variance: Array) -> Array:
    """Over cells of the distribution. Small counts have one each, and then it is exact."""
    if isinstance(family, Gaussian):
        return np.sqrt(variance) * crps.of_censored((family.y - mean) / np.sqrt(variance), family.extent)
    edges = family[:, None].ladder(mean[:, None], variance[:, None], _RUNGS)
    if family.discrete:
        edges = np.floor(edges + 0.5) + 0.5
        edges[:, 0] -= 1
        edges[:, 1] = np.maximum(edges[:, 1], edges[:, 0] + 1)
        edges = np.where(
            edges[:, -1:] - edges[:, :1] <= _CELLS,
            np.minimum(edges[:, :1] + np.arange(_CELLS + 1), edges[:, -1:]),
            edges,
        )
    width, middle = np.diff(edges, axis=1), (edges[:, 1:] + edges[:, :-1]) / 2
    rows, cells = np.nonzero(width > 0)
    mass = np.zeros_like(width)
    mass[rows, cells] = np.exp(family[rows].at(middle[rows, cells]).tilt(mean[rows], variance[rows]).log_mass)
    mass *= width
    if family.mass_at_zero:  # in a cell of no width, before the others
        none = np.exp(family.at(np.zeros_like(mean)).tilt(mean, variance).log_mass)[:, None]
        mass = np.hstack([none, mass * (1 - none) / np.maximum(mass.sum(axis=1, keepdims=True), np.finfo(float).tiny)])
        edges = np.hstack([edges[:, :1], edges])
    return crps.of_cells(family.y, edges, mass / mass.sum(axis=1, keepdims=True), family.discrete)


def _scores(alpha: float, family: Family, mean: Array, variance: Array, shares: Array) -> tuple[Array, ...]:
    variance = usable(family, variance)
    tails, tilt = family.tails(mean, variance), family.tilt(mean, variance)
    centre, spread = family.moments(mean, variance)
    y = tilt.mean if isinstance(family, Gaussian) else family.y
    # Within the `limits`. A censored value is covered if it may be.
    covered = np.minimum(np.logaddexp(tails.below, tails.atom), tails.rest) >= math.log(alpha / 2)
    z, pit, distance = (
        normal_score(tails),
        ndtr(normal_score(tails, shares)),
        ranked_probability_score(family, mean, variance),
    )
    return centre, spread, y - centre, z, tilt.log_mass, distance, pit, covered


def shares(y: Array, seed: int) -> Array:
    """Uniform numbers for y (..., T, n). A series' stream comes from its own values, so no batch changes it."""
    out = np.empty(y.shape)
    for place in np.ndindex(y.shape[:-2]):
        columns = np.ascontiguousarray(np.nan_to_num(y[place].T, nan=-0.5) + 0.0)
        marks = [zlib.crc32(column) for column in columns]
        drawn = np.random.default_rng([seed, *sorted(marks)]).uniform(1e-12, 1 - 1e-12, columns.shape)
        out[place][:, np.argsort(marks, kind="stable")] = drawn.T
    return out
