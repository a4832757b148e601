"""The usual ways to fill the gaps of a network. Each takes (time, site), and gives the values and their 95% margins."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

_Z = ndtri(0.975)
_NEIGHBOURS, _HARMONICS, _RIDGE = 10, 3, 1e-3
_MOST_PREDICTORS = 30  # of IterativeImputer, whose cost otherwise grows with the cube of the sites


def interpolation(y: Any, periods: list[float]) -> tuple[Any, None]:
    return pd.DataFrame(y).interpolate(limit_direction="both").to_numpy(), None


def iterative_imputer(y: Any, periods: list[float]) -> tuple[Any, None]:
    """On the anomalies. It has no intervals, short of running it many times."""
    cycles = _cycles(y, periods)
    nearest = _MOST_PREDICTORS if y.shape[1] > _MOST_PREDICTORS + 1 else None
    imputer = IterativeImputer(n_nearest_features=nearest, skip_complete=True, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return cycles + imputer.fit_transform(y - cycles), None


def regression(y: Any, periods: list[float]) -> tuple[Any, Any]:
    """Each site's anomalies on those of its best neighbours, with AR(1) errors that bridge the gaps.

    It runs twice. The neighbours' own gaps are first interpolated, and then hold the first run's values.
    """
    cycles = _cycles(y, periods)
    anomalies = y - cycles
    likeness = pd.DataFrame(anomalies).corr(min_periods=10).fillna(0).to_numpy() - 2 * np.eye(y.shape[1])
    ranking = np.argsort(-likeness, axis=1)[:, : min(_NEIGHBOURS, y.shape[1] - 1)]
    whole = interpolation(anomalies, periods)[0]
    for _ in range(2):
        sites = [_regress(anomalies[:, site], whole[:, near]) for site, near in enumerate(ranking)]
        whole, variance = np.transpose(sites, (1, 2, 0))
    return cycles + whole, _Z * np.sqrt(variance)


def _cycles(y: Any, periods: list[float]) -> Any:
    waves = [k / period for period in periods for k in range(1, _HARMONICS + 1) if 2 * k < period]
    angles = 2 * np.pi * np.outer(np.arange(len(y)), waves)
    design = np.column_stack([np.ones(len(y)), np.cos(angles), np.sin(angles)])
    return np.column_stack([_fitted(values, design) for values in y.T])


def _fitted(values: Any, design: Any) -> Any:
    seen = np.isfinite(values)
    gram = design[seen].T @ design[seen]
    return design @ np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-12), design[seen].T @ values[seen])


def _regress(values: Any, others: Any) -> tuple[Any, Any]:
    """An AR(1) error in a gap depends only on the errors at its two ends."""
    line = _fitted(values, np.column_stack([np.ones(len(values)), others]))
    errors, steps, seen = values - line, np.arange(len(values)), np.flatnonzero(np.isfinite(values))
    phi = np.clip(np.nan_to_num(pd.Series(errors).autocorr()), 0, 0.9999)
    ends, at_ends = np.r_[-np.inf, seen, np.inf], np.r_[0, errors[seen], 0]
    after = np.searchsorted(ends, steps)
    left, right = phi ** (steps - ends[after - 1]), phi ** (ends[after] - steps)
    both = 1 - (left * right) ** 2
    bridge = (left * (1 - right**2) * at_ends[after - 1] + right * (1 - left**2) * at_ends[after]) / both
    return line + bridge, np.nanvar(errors) * (1 - left**2) * (1 - right**2) / both
