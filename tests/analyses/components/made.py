"""Data for the tests of components, and a Gaussian process written out in full."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def series(values, time=None, **coords):
    values = np.asarray(values, dtype=float)
    sites = {"site": list("abcdefghijklmnop")[: values.shape[1]]} if values.ndim > 1 else {}
    time = np.arange(len(values)) if time is None else time
    return xr.DataArray(values, {"time": time, **sites}).assign_coords({key: ("site", v) for key, v in coords.items()})


def with_gaps(values, rng, share=0.1):
    return np.where(rng.uniform(size=np.shape(values)) < share, np.nan, values)


def arma_series(ar, ma, steps, rng):
    return lfilter(np.r_[1, ma], np.r_[1, -np.array(ar)], rng.normal(size=steps + 300))[300:]


def uneven_times(count, rng):
    return np.cumsum(rng.exponential(1.0, count) + 0.05)


def dense(y, covariance, design=None, mean=0.0):
    """The log-likelihood of the values of y that are not NaN, and the mean and variance of all entries given them.

    The effects of the columns of `design` have a flat prior, whose density counts as that of a standard normal at 0.
    """
    y = np.ravel(y)
    seen, X = ~np.isnan(y), np.zeros((len(y), 0)) if design is None else design
    error, inverse = (y - mean)[seen], np.linalg.inv(covariance[np.ix_(seen, seen)])
    information = X[seen].T @ inverse @ X[seen]
    effects = np.linalg.solve(information, X[seen].T @ inverse @ error)
    left, weights = error - X[seen] @ effects, covariance[:, seen] @ inverse
    logs = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
    loglik = -0.5 * (seen.sum() * np.log(2 * np.pi) + logs + left @ inverse @ left)
    beyond = X - weights @ X[seen]
    variance = covariance - weights @ covariance[seen] + beyond @ np.linalg.solve(information, beyond.T)
    return loglik, mean + X @ effects + weights @ left, variance.diagonal()


def walk_kernel(t):
    return np.minimum.outer(t - t[0], t - t[0])


def slope_kernel(t):
    low, high = walk_kernel(t), np.maximum.outer(t - t[0], t - t[0])
    return low**2 * (3 * high - low) / 6


def decay_kernel(t, kept, variance):
    return variance / (1 - kept**2) * kept ** np.abs(t[:, None] - t)


def estimates(fit):
    return fit.estimate.to_series().to_dict()
