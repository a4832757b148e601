"""What the neighbours leave of a site: white noise, and a sum of small stationary processes.

They are picked from a ladder of time scales, to match the variogram of the residuals. That needs no pair of
consecutive values, and weighs a long gap as much as a short one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.optimize import lsq_linear, nnls

from xmarss.core.jit.compiler import Array

MOST_STATES = 5
_REACH = 0.1  # of the record: longer lags have too few independent pairs


class Process(NamedTuple):
    """A stationary process whose states are independent standard normals at any one step. The first is seen."""

    B: Array
    correlation: Array  # at the lags of the variogram


class Departure(NamedTuple):
    noise: float
    variances: Array
    processes: list[Process]


def fit_departure(residuals: Array, periods: Sequence[float]) -> Departure:
    variance = max(float(np.nanmean(residuals**2)), 1e-12)
    lags, halves, pairs = _variogram(residuals, periods)
    if len(lags) < 3:
        return Departure(variance, np.zeros(0), [])
    processes = _ladder(lags, periods)
    # The last row asks for the right variance, where no value is near.
    shapes = np.array([np.ones(len(lags) + 1), *(np.r_[1 - process.correlation, 1] for process in processes)]).T
    halves = np.r_[np.maximum(halves, 1e-6 * variance), variance]
    weights = np.r_[np.sqrt(pairs / pairs.max()) / lags**0.25, lags[-1] ** -0.25] / halves
    A, b = shapes * weights[:, None], halves * weights
    sizes = np.array([0, *(len(process.B) for process in processes)])
    kept = np.flatnonzero(_shares(A, b)[0])
    while sizes[kept].sum() > MOST_STATES:
        trials = [np.union1d(np.delete(kept, k), [0]) for k in np.flatnonzero(kept)]
        kept = min(trials, key=lambda trial: _shares(A[:, trial], b)[1])
    shares = np.zeros(len(sizes))
    shares[kept] = _shares(A[:, kept], b)[0]
    used = np.flatnonzero(shares[1:])
    return Departure(max(shares[0], 1e-2 * halves[0]), shares[1:][used], [processes[k] for k in used])


def _shares(A: Array, b: Array) -> tuple[Array, float]:
    """Non-negative least squares, and its misfit. A slight ridge settles the ties between processes that are alike."""
    sizes = np.linalg.norm(A, axis=0)
    A, b = np.vstack([A / sizes, 1e-5 * np.eye(len(sizes))]), np.r_[b, np.zeros(len(sizes))]
    try:
        shares, misfit = nnls(A, b, maxiter=100 * len(sizes))
    except RuntimeError:
        shares = lsq_linear(A, b, (0, np.inf), "bvls").x
        misfit = np.linalg.norm(A @ shares - b)
    return shares / sizes, misfit


def _variogram(residuals: Array, periods: Sequence[float]) -> tuple[Array, Array, Array]:
    """Lags on a logarithmic scale, half the mean squared change over each, and how many pairs that is from."""
    seen, values = np.isfinite(residuals), np.nan_to_num(residuals)
    reach = max(3, int(_REACH * np.ptp(np.flatnonzero(seen))))
    size = fft.next_fast_len(len(values) + reach + 1)
    ones, plain, squares = fft.rfft([seen, values, values**2], size)
    pairs, sums = fft.irfft([abs(ones) ** 2, (squares * ones.conj()).real - abs(plain) ** 2], size)[:, : reach + 1]
    found = np.flatnonzero(pairs > 4.5)[1:]
    if not len(found):
        return found, np.zeros(0), np.zeros(0)
    wanted = [np.geomspace(1, reach, int(3 * np.log2(reach)))]
    wanted += [period * np.arange(0.5, 4.1, 0.5) for period in periods if 4 * period < reach]
    lags = np.unique(found[np.minimum(np.searchsorted(found, np.rint(np.concatenate(wanted))), len(found) - 1)])
    return lags, sums[lags] / pairs[lags], pairs[lags]


def _ladder(lags: Array, periods: Sequence[float]) -> list[Process]:
    """Autoregressions, smooth ones of second order, and cycles that die away."""
    out = []
    for scale in 2.0 ** np.arange(-1, np.log2(lags[-1]) + 0.5):
        out.append(Process(np.array([[np.exp(-1 / scale)]]), np.exp(-lags / scale)))
        if scale <= lags[-1] / 8:  # the Matérn process of smoothness 3/2, with its slope
            B = np.exp(-1 / scale) * (np.eye(2) + np.array([[1, 1], [-1, -1]]) / scale)
            out.append(Process(B, (1 + lags / scale) * np.exp(-lags / scale)))
    for period in (period for period in periods if period > 2 and 4 * period < lags[-1]):
        cos, sin = np.cos(2 * np.pi / period), np.sin(2 * np.pi / period)
        for scale in period * np.array([0.5, 2, 8]):
            B = np.exp(-1 / scale) * np.array([[cos, sin], [-sin, cos]])
            out.append(Process(B, np.exp(-lags / scale) * np.cos(2 * np.pi * lags / period)))
    return out
