"""An exact filter for one state under any family: densities on a fine grid, with SciPy's own distributions."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special, stats

import xmarss

B, Q, V0, R = 0.9, 0.15, 1.0, 0.2
DISPERSIONS = {"negative binomial": 2.0, "gamma": 3.0, "student t": 4.0}
NAMES = ["poisson", "negative binomial", "binomial", "gamma", "student t", "censored"]
GRID = np.linspace(-7, 7, 561)


def distribution(family, signal, extent=1.0, dispersion=None, noise=R):
    """That of y given the signal."""
    k = dispersion or DISPERSIONS.get(family)
    match family:
        case "poisson":
            return stats.poisson(extent * np.exp(signal))
        case "negative binomial":
            return stats.nbinom(k, k / (k + extent * np.exp(signal)))
        case "binomial":
            return stats.binom(extent, special.expit(signal))
        case "gamma":
            return stats.gamma(k, scale=np.exp(signal) / k)
        case "student t":
            return stats.t(k, signal, np.sqrt(noise))
    return stats.norm(signal, np.sqrt(noise))


def likelihood(family, y, signal, extent=1.0, **more):
    given = distribution(family, signal, extent, **more)
    if family == "censored" and extent:
        return given.cdf(y) if extent < 0 else given.sf(y)
    return given.pmf(y) if hasattr(given.dist, "pmf") else given.pdf(y)


def model_of(family, **changes):
    own = {"R": R} if family in ("student t", "censored") else {}
    own |= {} if family == "censored" else {"family": family, "dispersion": DISPERSIONS.get(family)}
    return xmarss.model(**{"B": B, "Q": Q, "V0": V0, "tinitx": 1} | own | changes)


def series(family, steps=40, seed=0, count=None, gaps=True):
    """Sparse data from `model_of`, with their extents, and the true states."""
    rng, shape = np.random.default_rng(seed), (count or 1, steps)
    x = rng.normal(size=shape) * np.sqrt(np.r_[V0, np.full(steps - 1, Q)])
    for t in range(1, steps):
        x[:, t] += B * x[:, t - 1]
    extent = rng.integers(1, 4, shape).astype(float) if family in NAMES[:3] else np.ones(shape)
    y = distribution(family, x, extent.astype(int)).rvs(shape, random_state=rng).astype(float)
    if family == "censored":
        extent, y = np.select([y < -0.3, y > 1.5], [-1.0, 1.0]), np.clip(y, -0.3, 1.5)
    y[:, [5, 6, 17] if gaps else []] = np.nan
    name = {"binomial": "trials", "censored": "censored"}.get(family, "exposure")
    dims = ("member", "time")
    y = xr.DataArray(y, dims=dims, coords={"time": np.arange(steps), name: (dims, extent)})
    return (y, x) if count else (y.isel(member=0), x[0])


def extents(y):
    return next(y[name].values for name in ("exposure", "trials", "censored") if name in y.coords)


class Exact(NamedTuple):
    """Each but the first is (step, grid), and sums to 1 over the grid."""

    loglik: float
    predicted: np.ndarray
    filtered: np.ndarray
    smoothed: np.ndarray
    left_out: np.ndarray


def exact(family, y):
    move = stats.norm.pdf(GRID[:, None], B * GRID, np.sqrt(Q)) * (GRID[1] - GRID[0])
    seen = [
        np.ones_like(GRID) if np.isnan(value) else likelihood(family, value, GRID, extent)
        for value, extent in zip(y.values, extents(y), strict=True)
    ]
    predicted, ahead, loglik = [stats.norm.pdf(GRID, 0, np.sqrt(V0)) * (GRID[1] - GRID[0])], [np.ones_like(GRID)], 0.0
    for each in seen:
        mass = predicted[-1] @ each
        predicted.append(move @ (predicted[-1] * each / mass))
        loglik += np.log(mass)
    for each in seen[:0:-1]:
        ahead.insert(0, move.T @ (each * ahead[0]) / (each * ahead[0]).max())
    predicted = np.array(predicted[:-1])
    parts = predicted, predicted * seen, predicted * seen * ahead, predicted * ahead
    return Exact(loglik, *(part / part.sum(axis=1, keepdims=True) for part in parts))


def moments(weights, values=GRID):
    mean = (weights * values).sum(axis=-1)
    return mean, (weights * values**2).sum(axis=-1) - mean**2
