"""The natural sizes of things, from the data. They make a fit independent of units."""

import numpy as np

from xmarss.core.jit.compiler import Array

LEAST_KEPT = 1e-120  # of a decaying state, over a unit of time: its square, in a variance, is still a number


def typical(values: Array, axis: int) -> Array:
    """The geometric mean of the finite, positive values; NaN if there are none."""
    logs = np.log(values)
    usable = np.isfinite(logs)
    return np.exp(
        np.ascontiguousarray(np.moveaxis(np.where(usable, logs, 0.0), axis, -1)).sum(axis=-1) / usable.sum(axis)
    )


def otherwise(values: Array, fallback: Array | float) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, fallback)


def root_mean_square(values: Array) -> Array:
    """Over the replicate and time axes of (problem, replicate, time, ...), without the NaN."""
    rows = np.ascontiguousarray(np.moveaxis(values.reshape(len(values), -1, *values.shape[3:]), 1, -1))
    seen = ~np.isnan(rows)
    return np.sqrt((np.where(seen, rows, 0.0) ** 2).sum(axis=-1) / seen.sum(axis=-1))


def changes(y: Array) -> Array:
    """The change of each value since the one observed before it, for y (..., T, n)."""
    steps = np.arange(y.shape[-2])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(y), 0, steps), axis=-2)
    return y[..., 1:, :] - np.take_along_axis(y, latest, axis=-2)[..., :-1, :]


def site_sizes(y: Array) -> Array:
    """(problem, n): the size of one step's change at each site, for y (problem, replicate, T, n)."""
    sites = root_mean_square(changes(y)) if y.shape[2] > 1 else np.zeros_like(y[:, 0, 0])
    return otherwise(sites, otherwise(typical(sites, axis=1), 1.0)[:, None])
