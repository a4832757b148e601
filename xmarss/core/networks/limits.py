"""The limits that the data keep to, such as zero for rain.

Each function judges the sites `own` (..., k, T) with the help of `others` (..., n, T), which may include them.
"""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import correlate

_ALIKE = 0.5  # the correlation from which a neighbour's crossing of a limit shows that it is none
_NEAR_CEILING = 0.8  # data that come this close to 1 or to 100, and never pass it, are shares


def limits(own: Array, others: Array, percent: bool | None) -> tuple[Array, Array]:
    """The floor and the ceiling of each site. `percent` is None without units."""
    alike = _alike(own, others)
    tops = np.where(alike, _largest(others)[..., None, :], -np.inf).max(axis=-1, initial=-np.inf)
    top = np.fmax(_largest(own), tops)
    ceiling = np.full(top.shape, 100.0 if percent else np.inf)
    for whole in (100.0, 1.0) if percent is None else ():
        ceiling[(_NEAR_CEILING * whole < top) & (top <= whole)] = whole
    positive = _holds(own, others, alike, 0.0) & np.isfinite(own).any(axis=-1)
    for value in np.unique(ceiling[np.isfinite(ceiling)]):
        ceiling[(ceiling == value) & ~_holds(-own, -others, alike, -value)] = np.inf
    return np.where(positive, 0.0, -np.inf), np.where(positive, ceiling, np.inf)


def within(own: Array, others: Array, floor: float, ceiling: float) -> tuple[float, float]:
    """For one site (T,): these limits, if they hold."""
    if not (np.isfinite(floor) or np.isfinite(ceiling)):
        return floor, ceiling
    alike = _alike(own[None], others)
    low, high = _holds(own[None], others, alike, floor), _holds(-own[None], -others, alike, -ceiling)
    return floor if low.item() else -np.inf, ceiling if high.item() else np.inf


def _holds(own: Array, others: Array, alike: Array, floor: float) -> Array:
    """A floor does not if the site passes it, or if a site like it does so well, in its gaps."""
    seen, centred = _centred(others)
    margin = 0.25 * np.sqrt((centred**2).sum(axis=-1, keepdims=True) / np.maximum(seen.sum(axis=-1, keepdims=True), 1))
    witnessed = alike & (_sums(np.isnan(own).astype(float), (others < floor - margin).astype(float)) > 0)
    return np.asarray(~(own < floor).any(axis=-1) & (~witnessed.any(axis=-1) | ((own == floor).mean(axis=-1) > 0.05)))


def _alike(own: Array, others: Array) -> Array:
    """(..., k, n) marks the others that may be measuring the same, in the same units, by the steps that both have."""
    correlation, overlap, ours, theirs = correlate(own, others)
    return np.asarray((overlap > 2) & (ours < 9 * theirs) & (theirs < 9 * ours) & (correlation > _ALIKE))


def _centred(y: Array) -> tuple[Array, Array]:
    """1 where there is a value, and the values less their mean. Both are 0 elsewhere."""
    seen = np.isfinite(y)
    mean = np.where(seen, y, 0.0).sum(axis=-1, keepdims=True) / np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    return seen.astype(float), np.where(seen, y - mean, 0.0)


def _sums(first: Array, second: Array) -> Array:
    return np.asarray(first @ second.swapaxes(-1, -2))


def _largest(y: Array) -> Array:
    return np.asarray(np.fmax.reduce(y, axis=-1, initial=-np.inf))
