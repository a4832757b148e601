"""Gaussian values z[site, t] = shared[t] + own[site, t] + noise, where the sites' own series are independent.

Given the shared series, each site is a small problem of its own, so the work grows in proportion to the sites. One
filter over all their states would take the cube. `shared` and `own` are covariances over the steps.
"""

from collections.abc import Iterator

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint

_VALUES_A_PIECE = 1_000_000  # drawn at once, which bounds the memory


class Panel:
    """The posterior given `values` (n, T), whose noise has `precision`. That is 0 at a gap."""

    def __init__(self, shared: Array, own: Array, values: Array, precision: Array) -> None:
        self._own, self._values, self._precision, eye = own, values, precision, np.eye(len(own))
        root = np.sqrt(precision)
        outer = root[:, :, None] * root[:, None, :]
        self._within = eye + outer * own
        self._inverse = np.linalg.inv(self._within) * outer  # of the covariance of a site's values, given the shared
        self._information = self._inverse.sum(axis=0)
        self._between = eye + shared @ self._information
        self._variance = np.linalg.solve(self._between, shared)
        self._mean = self._variance @ np.einsum("nij,nj->i", self._inverse, values)
        self._carried = (self._inverse.reshape(-1, len(own)) @ self._variance).reshape(outer.shape)
        self._evidence = np.einsum("nij,nj->ni", self._inverse, values - self._mean)

    def cavities(self, seen: Array) -> tuple[Array, Array]:
        """The mean and the variance of each marked value's signal, given all the other values."""
        weight = (np.einsum("nii->ni", self._inverse) - np.einsum("nij,nij->ni", self._carried, self._inverse))[seen]
        noise = 1 / self._precision[seen]
        return self._values[seen] - self._evidence[seen] / weight, np.maximum(1 / weight - noise, 1e-15 * noise)

    def loglik(self) -> float:
        determinants = np.linalg.slogdet(self._within)[1].sum() + np.linalg.slogdet(self._between)[1]
        noise = np.log(2 * np.pi / self._precision[self._precision > 0]).sum()
        return float(-(determinants + noise + (self._evidence * self._values).sum()) / 2)

    def scores(self) -> tuple[Array, Array]:
        """The derivatives of the log-likelihood in each entry of `shared`, and of `own`."""
        summed, information, steps = self._evidence.sum(axis=0), self._information, len(self._own)
        shared = np.outer(summed, summed) - information + information @ self._variance @ information
        explained = self._carried.swapaxes(1, 2).reshape(-1, steps).T @ self._inverse.reshape(-1, steps)
        return shared / 2, (self._evidence.T @ self._evidence - information + explained) / 2

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[tuple[slice, Array]]:
        """The signal (site, T, draw), for some sites at a time."""
        sites, steps = self._values.shape
        shared = self._mean[:, None] + _root(self._variance) @ rng.standard_normal((steps, count))
        stride = max(1, _VALUES_A_PIECE // (steps * count))
        for start in range(0, sites, stride):
            checkpoint()
            rows = slice(start, start + stride)
            gain = self._own @ self._inverse[rows]
            noise = _root(self._own - gain @ self._own) @ rng.standard_normal((len(gain), steps, count))
            yield rows, shared + gain @ (self._values[rows, :, None] - shared) + noise


def _root(covariance: Array) -> Array:
    """The symmetric root, which takes a singular matrix, and changes as little as the matrix does."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :] @ vectors.swapaxes(-1, -2)
