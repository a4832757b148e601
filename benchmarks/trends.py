"""How often a trend is called significant at 5%, with none and with one: `python -m benchmarks.trends`."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, stats

import xmarss  # noqa: F401

RECORDS = 4000
CASES = ((40, 0.0), (40, 0.4), (40, 0.7), (20, 0.4), (100, 0.4))  # years, and their autocorrelation


def mann_kendall(y: Any, corrected: bool) -> Any:
    """P-values. Hamed and Rao (1998) widen the variance by the significant autocorrelations of the detrended ranks."""
    n, (first, second) = y.shape[1], np.triu_indices(y.shape[1], 1)
    changes = y[:, second] - y[:, first]
    score, variance = np.sign(changes).sum(axis=1), n * (n - 1) * (2 * n + 5) / 18
    if corrected:
        ranks = stats.rankdata(y - np.median(changes / (second - first), axis=1)[:, None] * np.arange(n), axis=1)
        ranks, lags = ranks - (n + 1) / 2, np.arange(1, n)
        rho = np.array([(ranks[:, lag:] * ranks[:, :-lag]).sum(axis=1) for lag in lags]) / (ranks**2).sum(axis=1)
        weights = (n - lags) * (n - lags - 1) * (n - lags - 2) / (n * (n - 1) * (n - 2))
        variance = variance * np.maximum(1 + 2 * weights @ np.where(abs(rho) > 1.96 / np.sqrt(n), rho, 0), 1e-3)
    return 2 * stats.norm.sf((abs(score) - 1) / np.sqrt(variance))


def main() -> None:
    """The real trend is that which generalized least squares, knowing the noise, finds in 80% of records."""
    for years, rho in CASES:
        covariance, X = linalg.toeplitz(rho ** np.arange(years)), np.c_[np.ones(years), np.arange(years)]
        noise = np.random.default_rng(0).normal(size=(RECORDS, years)) @ np.linalg.cholesky(covariance).T
        whitened = np.linalg.solve(covariance, X)
        weights, se = np.linalg.solve(X.T @ whitened, whitened.T)[1], np.linalg.inv(X.T @ whitened)[1, 1] ** 0.5
        for name, y in {"no trend": noise, "a trend": noise + 2.8 * se * X[:, 1]}.items():
            data = xr.DataArray(y, {"time": 1950 + X[:, 1]}, ("record", "time"))
            found = {
                "trend": data.marss.trend().p_value.values,
                "least squares that knows the noise": 2 * stats.norm.sf(abs(y @ weights) / se),
                "Mann-Kendall": mann_kendall(y, False),
                "corrected": mann_kendall(y, True),
            }
            print(f"{years} years, {rho}, {name}:", ", ".join(f"{k} {np.mean(p < 0.05):.3f}" for k, p in found.items()))


if __name__ == "__main__":
    main()
