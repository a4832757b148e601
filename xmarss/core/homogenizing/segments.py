"""The stretches between a record's breaks: their levels, and which of them can be joined."""

import heapq

import numpy as np

from xmarss.core.jit.compiler import Array

# From this merit on, a break is kept however many there are. A step of two standard deviations between stretches of
# three years of months has it, if its log odds are 22. In real networks, few more than the usual number do.
_MATTERS = 40.0
_TREND = 10.0  # how much more an error in the trend counts than another; it then takes 88% off it for a central break


def means(values: Array, is_break: Array, seen: Array) -> Array:
    """(n, T): at each step, the mean of its segment."""
    numbers, weights = np.cumsum(is_break | (np.arange(seen.shape[1]) == 0)) - 1, seen.ravel() + 1e-9
    return (np.bincount(numbers, values.ravel() * weights) / np.bincount(numbers, weights))[numbers].reshape(seen.shape)


def with_trend(levels: Array, is_break: Array, seen: Array) -> Array:
    """(n, T): the segments' means, tilted so as to keep the linear trend of the `levels` that they stand for."""
    time = np.arange(seen.shape[1]) - means(np.indices(seen.shape)[1], np.zeros_like(is_break), seen)
    time = time / np.sqrt(np.sum(seen * time**2, axis=1, keepdims=True) + 1)
    flat, stairs = means(levels, is_break, seen), means(time, is_break, seen)
    lost, held = (np.sum(seen * time * values, axis=1, keepdims=True) for values in (levels - flat, stairs))
    return flat + stairs * _TREND * lost / (1 + _TREND * held)


def fewer(log_odds: Array, weights: Array, seen: Array, most: int) -> Array:
    """Drop the breaks of least merit until the `most` are left. `log_odds` (n, T) is NaN where there is none.

    A break's merit is the geometric mean of its log odds, and of the sum of squares that the levels would lose without
    it (Ward's criterion). `weights` (n, T, p) are those of the waves, in standard deviations of a typical contrast.
    """
    is_break, start = ~np.isnan(log_odds), ((0, 0), (1, 0))
    counts = np.pad(np.cumsum(seen + 1e-9, axis=1), start)
    sums = np.pad(np.cumsum(weights * (seen + 1e-9)[:, :, None], axis=1), (*start, (0, 0)))

    def weakest(site: int) -> tuple[float, int, int]:
        edges = np.r_[0, np.flatnonzero(is_break[site]), seen.shape[1]]
        sizes = np.diff(counts[site, edges])
        jumps = np.diff(np.diff(sums[site, edges], axis=0) / sizes[:, None], axis=0)
        squares = np.sum(jumps**2, axis=1) / (1 / sizes[1:] + 1 / sizes[:-1])
        merits = np.r_[np.sqrt(squares * np.maximum(log_odds[site, edges[1:-1]], 0.0)), np.inf]
        return float(merits.min()), site, int(edges[1 + merits.argmin()])

    queue = sorted(map(weakest, range(len(seen))))
    for _ in range(is_break.sum() - most):
        merit, site, step = queue[0]
        if merit > _MATTERS:
            break
        is_break[site, step] = False
        heapq.heapreplace(queue, weakest(site))
    return is_break
