"""Likelihoods by dense algebra, and posteriors by quadrature."""

import numpy as np
import xarray as xr


def walk(steps, seed, Q=0.02, R=0.02, u=-0.02):
    rng = np.random.default_rng(seed)
    values = 5 + rng.normal(u, Q**0.5, steps).cumsum() + rng.normal(0, R**0.5, steps)
    return xr.DataArray(values, {"time": np.arange(steps)})


def walk_loglik(y, Q, R, u):
    """That of the changes, a moving average whose eigenvectors do not depend on Q and R; but for a constant."""
    count = y.size - 1
    values, vectors = np.linalg.eigh(2 * np.eye(count) - np.eye(count, k=1) - np.eye(count, k=-1))
    changes, ones, weights = np.diff(y) @ vectors, vectors.sum(axis=0), 1 / (Q[..., None] + R[..., None] * values)
    squares = weights @ changes**2 - 2 * u * (weights @ (changes * ones)) + u**2 * (weights @ ones**2)
    return (np.log(weights).sum(axis=-1) - squares) / 2


def largest_miss(posterior, axes, log_density):
    """The largest distance between a marginal distribution of the draws and that on the grid, in 1 / sqrt(ess).

    `log_density` takes the `axes` by name, as arrays that broadcast. Kolmogorov's statistic exceeds 2 once in 1,500.
    """
    grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
    widths = np.meshgrid(*map(np.gradient, axes.values()), indexing="ij", sparse=True)
    logs = log_density(**grid) + sum(map(np.log, widths))
    weights, misses = np.exp(logs - logs.max()), []
    for axis, (name, points) in enumerate(axes.items()):
        shares = np.moveaxis(weights, axis, 0).reshape(len(points), -1).sum(axis=1) / weights.sum()
        own = posterior.sel(parameter=name)
        below = np.interp(np.sort(own.estimate_draw), points, shares.cumsum() - shares / 2)
        misses.append(np.abs(below - np.arange(0.5, len(below)) / len(below)).max() * own.ess.item() ** 0.5)
    assert posterior.status == 0
    return max(misses)
