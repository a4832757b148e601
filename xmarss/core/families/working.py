"""Rough Gaussian stand-ins for the values: where the pseudo-values start, and what a fit sizes itself by."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.predictive.families.values import STUDENT, TWEEDIE, Values

_WILD = 6.0  # typical changes from the running median, at which a working value is cut off
_WINDOW = np.arange(-2, 3)


class Sites(NamedTuple):
    """The pseudo-values, and what they add to the diagonal of R. Each is (..., T, n)."""

    value: Array
    variance: Array


def working_values(values: Values) -> tuple[Sites, Sites]:
    """Stand-ins that go with the model's own R, but lack the dispersion; and the first pseudo-values."""
    seen = np.broadcast_to(values.y == values.y, values.shape)
    value, variance = np.full(seen.shape, np.nan), np.zeros(seen.shape)
    for places, family in values.groups(seen):
        value.reshape(-1)[places], variance.reshape(-1)[places] = family.working()
    if (values.family == TWEEDIE).any():
        value = np.where(values.family == TWEEDIE, _raised_zeros(value), value)
    first, direct = variance, values.inexact & ~values.having("linked")
    if not direct.any():
        return Sites(value, variance), Sites(value, np.where(variance > 0, variance, 0.1 * values.inexact))
    median, change = _running_median(value)
    heavy = values.family == STUDENT
    first = np.where(
        direct, change**2 + heavy * (value - median) ** 2, np.where(first > 0, first, 0.1 * values.inexact)
    )
    tamed = np.where(heavy, np.clip(value, median - _WILD * change, median + _WILD * change), value)
    return Sites(tamed, variance), Sites(value, first)


def _raised_zeros(logs: Array) -> Array:
    """At a site with zeros, nothing is below half the lower quartile of its other values, or else of all sites'."""
    zero = logs == -np.inf
    others = np.where(zero, np.nan, logs)
    own, overall = _quartile(others), _quartile(others.reshape(*logs.shape[:-2], -1, 1))
    floor = np.nan_to_num(np.where(np.isnan(own), overall, own)) - np.log(2)
    return np.where(zero.any(axis=-2, keepdims=True), np.maximum(logs, floor), logs)


def _quartile(y: Array) -> Array:
    return np.take_along_axis(np.sort(y, axis=-2), (y == y).sum(axis=-2, keepdims=True) // 4, axis=-2)


def _running_median(y: Array) -> tuple[Array, Array]:
    """That of the five nearest values at each site, and the site's typical change from one to the next."""
    missing = np.isnan(y)
    order, count = np.argsort(missing, axis=-2, kind="stable"), (~missing).sum(axis=-2, keepdims=True)
    closed, steps = np.take_along_axis(y, order, axis=-2), np.arange(y.shape[-2])[:, None]
    middle = np.clip(steps, 2, np.maximum(count - 3, 2))
    near = [np.take_along_axis(closed, np.clip(middle + k, 0, np.maximum(count - 1, 0)), axis=-2) for k in _WINDOW]
    median = np.empty_like(y)
    np.put_along_axis(median, order, np.sort(near, axis=0)[2], axis=-2)
    changes = np.abs(np.diff(closed, axis=-2, append=np.nan))
    changes = np.sort(np.where(changes > 0, changes, np.nan), axis=-2)
    change = np.take_along_axis(changes, (changes == changes).sum(axis=-2, keepdims=True) // 2, axis=-2)
    level = np.abs(closed[..., :1, :])
    return median, np.where(change > 0, change, np.where(level > 0, level, 1.0))
