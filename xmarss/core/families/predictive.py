"""A value's predictive distribution: its family's, mixed over a normal θ. These arrays are flat."""

import math

import numpy as np
from scipy.special import ndtr, ndtri, ndtri_exp

from xmarss.core.families.direct import Gaussian
from xmarss.core.families.interface import Family, Tails
from xmarss.core.jit.compiler import Array

_CELLS = 256  # of a distribution, for its ranked probability score
_RUNGS = np.linspace(-1, 1, _CELLS + 1)
_HALVINGS = 56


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
        margin = -ndtri(alpha / 2) * np.sqrt(variance)
        return mean - margin, mean + margin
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
    """E|Y - y| - E|Y - Y'| / 2, over cells of the distribution. Small counts have one each, and then it is exact."""
    if isinstance(family, Gaussian):
        return _normal_score_of(family, mean, variance)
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
    mass /= mass.sum(axis=1, keepdims=True)
    width = np.where(width > 0, width, 1.0)
    inner = width - family.discrete / width  # three times E|Y - Y'| within a cell
    offset = np.abs(middle - family.y[:, None])
    distance = np.where(offset < width / 2, (offset**2 + (width**2 - family.discrete) / 4) / width, offset)
    before = np.cumsum(mass, axis=1) - mass / 2
    spread = (mass * ((2 * before - 1) * (middle - family.y[:, None]) + mass * inner / 6)).sum(axis=1)
    return (mass * distance).sum(axis=1) - spread


def _normal_score_of(family: Gaussian, mean: Array, variance: Array) -> Array:
    """The integrals of F² below the value and of (1 - F)² above it. Beyond a censored value, the answer is unknown."""

    def below(z: Array) -> Array:
        density = np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return z * ndtr(z) ** 2 + 2 * density * ndtr(z) - ndtr(math.sqrt(2) * z) / math.sqrt(math.pi)

    z = (family.y - mean) / np.sqrt(variance)
    return np.sqrt(variance) * (below(z) * (family.extent >= 0) + below(-z) * (family.extent <= 0))
