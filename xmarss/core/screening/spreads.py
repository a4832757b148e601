"""How large z-scores really are, where a model takes them all for standard normals."""

import numpy as np
from scipy.special import ndtri

from xmarss.core.jit.compiler import Array
from xmarss.core.networks.predictors import around

_PRIOR_VALUES = 30  # the weight of the model's own word
_LEVELS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 1])
_MEAN_SIZE = np.sqrt(2 / np.pi)
# The spans in steps, and the powers, by which a site's own unrest and that of the others near it raise its spread.
_OWN, _NEAR = (8.0, 0.65), (0.7, 0.6)


def robust_spreads(z: Array, independent: Array | float | None = None) -> Array:
    """The standard deviation that each row's median size implies, drawn to 1 where few values are `independent`."""
    sizes, counts = np.sort(np.abs(z), axis=1), np.isfinite(z).sum(axis=1)
    medians = np.nan_to_num(sizes[np.arange(len(z)), counts // 2], nan=1.0)
    weights = counts if independent is None else independent
    return np.maximum(medians / ndtri(0.75), 1e-3) ** (weights / (weights + _PRIOR_VALUES))


def local_spread(z: Array, near: Array) -> tuple[Array, Array]:
    """For z (n, T): each site's spread, and how many times that it is at each step. A front stirs up many sites."""
    seen, spread = np.isfinite(z) * 1.0, robust_spreads(z)[:, None]
    sizes, own = np.nan_to_num(np.abs(z)) / (_MEAN_SIZE * spread), np.ones(z.shape)
    counts = around(seen, _OWN[0]) - seen + 3
    for _ in range(3):  # a value does not count for itself, and for others only up to three times their own spread
        capped = np.minimum(sizes, 3 * own)
        own = (around(capped, _OWN[0]) - capped + 3) / counts
    own **= _OWN[1]
    local = own * nearby(z / (spread * own), near, _NEAR[0]) ** _NEAR[1]
    return spread, local * robust_spreads(z / (spread * local))[:, None]


def nearby(z: Array, near: Array, span: float) -> Array:
    """The mean size of the z-scores at the sites `near` each one, around each step. It is 1 for standard normals."""
    parts = np.array([np.minimum(np.nan_to_num(np.abs(z)) / _MEAN_SIZE, 5.0), np.isfinite(z)])
    total, count = around(np.stack([parts[:, others[others >= 0]].sum(axis=1) for others in near], axis=1), span) + 2
    return total / count


def spread_by_level(z: Array, level: Array) -> Array:
    """The robust spread of the z-scores, over all sites, where the `level` has a like rank within its site."""
    seen = np.isfinite(z) & np.isfinite(level)
    ranks = np.array([_middle_ranks(row) for row in np.where(seen, level, np.inf)])
    ranks /= np.maximum(seen.sum(axis=1, keepdims=True), 1)
    classes = np.where(seen, np.searchsorted(_LEVELS, ranks) - 1, -1)
    spreads = [
        robust_spreads(np.r_[z[classes == k], np.nan][None], (classes == k).sum() / 10)[0]
        for k in range(len(_LEVELS) - 1)
    ]
    return np.interp(ranks, (_LEVELS[1:] + _LEVELS[:-1]) / 2, spreads)


def _middle_ranks(values: Array) -> Array:
    """How many values are below each, and half of those that are equal to it."""
    _, kinds, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[kinds]


def spike_threshold(z: Array, rate: float) -> float:
    """The size that a share `rate` of good values pass, if their tail goes on as it does from the 90th percentile to
    the 97th, where faults hardly reach. Where tails are as light as normal ones, a tenth of that share is enough."""
    least, sizes = float(-ndtri(rate / 20)), np.abs(z[np.isfinite(z)])
    if len(sizes) < 100:
        return 1.5 * least
    low, high = np.quantile(sizes, [0.9, 0.97])
    return max(least, float(high + (high - low) * np.log(0.03 / rate) / np.log(0.1 / 0.03)))
