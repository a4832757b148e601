"""The bounds that a network's values keep to. They come from values that rest on one, and never from their size."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array

# An extreme is a bound if it is a usual value, or far more frequent than those next to it. Rounding gives neither.
_USUAL, _HEAPED, _LEAST_COUNT = 0.05, 3.0, 5
_STAYS = 3  # separate spells on it, at all the sites together: a stuck sensor gives one
_COMMON = 1 / 3  # of the sites that must rest on a bound, for it to be one at the others too


class Bounds(NamedTuple):
    """Each is (n,)."""

    floor: Array
    ceiling: Array
    resolution: Array  # the least distance from a bound that is recorded; 0 unless values rest on one, or it was given


def find_bounds(
    y: Array, given: tuple[float, float] | None = None, limits: tuple[float, float] | None = None
) -> Bounds:
    """For y (n, T). Those that are `given` hold as they are, and the `limits` of the units unless y passes them."""
    low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
    if given is not None:
        floor, ceiling = (np.full(len(y), float(end)) for end in given)
    else:
        floor, ceiling = _rested_floor(y), -_rested_floor(-y)
        floor, ceiling = np.where(floor < ceiling, (floor, ceiling), np.array([[-np.inf], [np.inf]]))
    rests = (low <= floor) | (high >= ceiling)
    inside = np.fmin(y - floor[:, None], ceiling[:, None] - y)
    least = np.where(inside > 0, inside, np.inf).min(axis=1)
    usual = np.median(least[known]) if (known := rests & np.isfinite(least)).any() else 0.0
    resolution = np.where(np.isfinite(floor) | np.isfinite(ceiling), np.minimum(least, usual), 0.0)
    if given is not None:
        resolution = np.maximum(resolution, np.finfo(float).tiny)
    elif limits is not None and not (low < limits[0]).any():
        floor = np.maximum(floor, limits[0])
        ceiling = ceiling if (high > limits[1]).any() else np.minimum(ceiling, limits[1])
    return Bounds(floor, ceiling, resolution)


def _rested_floor(y: Array) -> Array:
    low, stays, heaped = np.fmin.reduce(y, axis=1), np.zeros(len(y)), np.zeros(len(y), dtype=bool)
    for site in np.flatnonzero(np.isfinite(low)):
        values = y[site, np.isfinite(y[site])]
        counts, there = np.unique(values, return_counts=True)[1], values == low[site]
        usual = counts[0] >= max(_USUAL * len(values), 2 * _LEAST_COUNT)
        heaped[site] = usual or counts[0] >= max(_HEAPED * counts[1:4].sum() / 3, _LEAST_COUNT)
        stays[site] = (there & ~np.r_[False, there[:-1]]).sum()
    floor, varied = np.full(len(y), -np.inf), np.fmax.reduce(y, axis=1) > low
    for value in np.unique(low[heaped & varied]):
        there = heaped & (low == value)
        # Sites that all stick at once, as when a logger fails, do so at values of their own.
        if stays[there].sum() >= _STAYS:
            common = there.sum() >= max(2, _COMMON * np.isfinite(low).sum())
            floor[(low == value) | (common & ~(low < value) & np.isinf(floor))] = value
    return floor
