"""Tests on the standardized innovations. Gaps are kept where they are, never closed up."""

import numpy as np
from scipy.special import chdtrc, fdtr, fdtrc, ndtr, ndtri

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.moments import blank
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.statistics import correlate
from xmarss.core.model.system import System
from xmarss.core.residuals import standardize
from xmarss.core.residuals.parts import Innovations

_FEWEST = 6  # innovations that a test needs


def diagnose(system: System, y: Array, lags: int, alpha: float) -> Outputs:
    out = analyse(_innovations, system, y, causal=True, blocks=y.shape[-1] > 1)
    return out | tests(out["innovation_z"], out.pop("whitened"), lags, alpha)


def tests(z: Array, whitened: Array, lags: int, alpha: float) -> Outputs:
    """Of each site's own z-scores (..., T, n), and of those that should be independent between the sites too."""
    z = np.ascontiguousarray(z.swapaxes(-1, -2))
    count = (~np.isnan(z)).sum(axis=-1)
    z = np.where((count >= _FEWEST)[..., None], z, np.nan)
    centred = z - (np.nansum(z, axis=-1) / count)[..., None]
    found = _autocorrelation(centred, lags, alpha) | _normality(centred, count) | _changing_variance(z, count)
    return found | _site_correlation(whitened) | {"n_innovations": count.astype(np.int32)}


def _innovations(means: Means) -> Outputs:
    """Each site's own z-score, and the innovations with the model's correlation between sites taken out."""
    parts = Innovations(means.cov, lead=0, blocks=True)
    errors, spread = blank(parts.residuals(means, means.y)[0], parts.undefined()[0]), parts.site_spread()
    z = standardize.marginal(errors, spread.variances)
    whitened = z if parts.n == 1 else standardize.symmetric(errors, la.symmetric(parts.site_block()), spread.scales)
    return {"innovation_z": z, "whitened": np.ascontiguousarray(whitened)}


def _autocorrelation(x: Array, lags: int, alpha: float) -> Outputs:
    """Ljung-Box, with each lag weighed by the pairs that it really has (Stoffer and Toloi 1992)."""
    seen, x, steps = ~np.isnan(x), np.nan_to_num(x), x.shape[-1]
    shifts, count = np.arange(1, lags + 1), seen.sum(axis=-1, keepdims=True)
    pairs = np.stack([(seen[..., k:] & seen[..., :-k]).sum(axis=-1) for k in shifts], axis=-1)
    raw = np.stack([(x[..., k:] * x[..., :-k]).sum(axis=-1) for k in shifts], axis=-1) / (x * x).sum(
        axis=-1, keepdims=True
    )
    sd = np.sqrt(np.where(pairs > 0, pairs / (count * (count + 2.0)), np.nan))
    degrees = (pairs > 0).sum(axis=-1)
    statistic = np.where(degrees > 0, np.where(pairs > 0, (raw / sd) ** 2, 0.0).sum(axis=-1), np.nan)
    # Scale up for the pairs that gaps remove from within the span of the data.
    span = steps - seen.argmax(axis=-1, keepdims=True) - seen[..., ::-1].argmax(axis=-1, keepdims=True)
    scale = np.where(pairs > 0, (span - shifts) / span * count / pairs, np.nan)
    return {
        "acf": raw * scale,
        "acf_bound": ndtri(1 - alpha / 2) * sd * scale,
        "ljung_box": statistic,
        "ljung_box_p": chdtrc(degrees, statistic),
    }


def _normality(x: Array, count: Array) -> Outputs:
    second, third, fourth = (np.nansum(x**power, axis=-1) / count for power in (2, 3, 4))
    skewness, kurtosis = third / second**1.5, fourth / second**2
    statistic = count / 6 * (skewness**2 + (kurtosis - 3) ** 2 / 4)
    return {"skewness": skewness, "kurtosis": kurtosis, "jarque_bera": statistic, "jarque_bera_p": chdtrc(2, statistic)}


def _changing_variance(z: Array, count: Array) -> Outputs:
    """The sum of squares of the last third of the values over that of the first (Harvey 1989)."""
    third, order, squares = np.round(count / 3), np.cumsum(~np.isnan(z), axis=-1), np.nan_to_num(z) ** 2
    ratio = (squares * (order > (count - third)[..., None])).sum(axis=-1) / (squares * (order <= third[..., None])).sum(
        axis=-1
    )
    return {
        "variance_ratio": ratio,
        "variance_ratio_p": 2 * np.minimum(fdtr(third, third, ratio), fdtrc(third, third, ratio)),
    }


def _site_correlation(e: Array) -> Outputs:
    """For each pair of sites, over the steps that both have. The mean is known to be zero."""
    correlation, shared, ours, theirs = correlate(e.swapaxes(-1, -2), e.swapaxes(-1, -2), centred=False)
    correlation = np.where((shared >= _FEWEST) & (ours * theirs > 0), correlation, np.nan)
    p = 2 * ndtr(-np.abs(np.arctanh(correlation)) * np.sqrt(shared - 2))
    return {"site_correlation": correlation, "site_correlation_p": np.where(np.eye(e.shape[-1], dtype=bool), np.nan, p)}
