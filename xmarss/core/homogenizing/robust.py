"""Statistics along the last axis that gaps and gross errors do not upset."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from xmarss.core.jit.compiler import Array

_CLIP = 4.0  # standard deviations


def mean(values: Array) -> Array:
    """The mean of what is not missing, or 0. It keeps its axis."""
    seen = ~np.isnan(values)
    return np.where(seen, values, 0.0).sum(axis=-1, keepdims=True) / np.maximum(seen.sum(axis=-1, keepdims=True), 1)


def capped_size(values: Array, reach: float, rounds: int, kept: float = 1.0) -> Array:
    """The mean size, taken again and again with sizes capped at `reach` times it, and over the share that is `kept`."""
    seen = ~np.isnan(values)
    sizes, count = np.where(seen, np.abs(values), 0.0), np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    size = sizes.sum(axis=-1, keepdims=True) / count
    for _ in range(rounds):
        size = np.minimum(sizes, reach * size).sum(axis=-1, keepdims=True) / count / kept
    return np.asarray(size)


def clipped(values: Array) -> Array:
    """Values about zero, with the wild ones drawn in. A median would fail where most are equal, as in rain."""
    limit = _CLIP * 1.25 * capped_size(values, _CLIP * 1.25, rounds=4)
    return np.clip(values, -limit, limit)


def spread(values: Array) -> Array:
    """The root mean square of the clipped values."""
    return np.sqrt(mean(clipped(values) ** 2))[..., 0]


def running_sum(values: Array, width: int) -> Array:
    """Over a centred window, whose width is made odd."""
    return uniform_filter1d(np.nan_to_num(values), width | 1, mode="constant") * (width | 1)


def running_mean(values: Array, width: int) -> Array:
    """NaN where the window is empty."""
    count = running_sum(1.0 * ~np.isnan(values), width)
    return running_sum(values, width) / np.where(count > 0.5, count, np.nan)


def changes(values: Array, lag: int) -> Array:
    """The differences between values that are `lag` apart."""
    return values[..., lag:] - values[..., :-lag]
