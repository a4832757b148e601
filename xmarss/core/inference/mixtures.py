"""Sum up a result over draws of the parameters. The draws are on the last axis, and NaN where they failed."""

import numpy as np
from scipy.special import ndtr, ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.prediction import INTERVALS
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint

_TOLERANCE, _MOST_STEPS = 1e-10, 200


def average(draws: Array) -> Array:
    used = ~np.isnan(draws)
    return np.ascontiguousarray(np.where(used, draws, 0.0)).sum(axis=-1) / used.sum(axis=-1)


def quantile(draws: Array, level: Array | float) -> Array:
    """At a level of its own for each result."""
    count = (~np.isnan(draws)).sum(axis=-1)
    place, ordered = np.clip(level * (count + 1) - 1, 0, np.maximum(count - 1, 0)), np.sort(draws, axis=-1)
    below, above = (
        np.take_along_axis(ordered, np.asarray(side(place), dtype=int)[..., None], axis=-1)[..., 0]
        for side in (np.floor, np.ceil)
    )
    return np.where(above == below, below, below + (above - below) * (place % 1))


def limits(draws: Array, estimate: Array, alpha: float) -> tuple[Array, Array]:
    """Bias-corrected percentiles (Efron 1987). Draws that tie with the estimate are no sign of bias."""
    count, margin = (~np.isnan(draws)).sum(axis=-1), 1e-12 * np.abs(estimate)
    smaller, not_larger = (draws < (estimate - margin)[..., None]), (draws <= (estimate + margin)[..., None])
    share = (np.clip(count / 2, smaller.sum(axis=-1), not_larger.sum(axis=-1)) + 0.5) / (count + 1)
    bias, z = np.where(np.isnan(estimate), 0.0, ndtri(share)), ndtri(1 - alpha / 2)
    lower, upper = quantile(draws, ndtr(2 * bias - z)), quantile(draws, ndtr(2 * bias + z))
    return np.where(lower > estimate, estimate, lower), np.where(upper < estimate, estimate, upper)


def without_shortfall(variances: Array, estimate: Array) -> Array:
    """Scale up variances that fall short of the estimate's on average, as those of a bootstrap do.

    The estimate's falls short of the truth by as much again (Pfeffermann and Tiller 2005).
    """
    mean = average(variances)
    return variances * np.where((estimate > mean) & (mean > 0), 2 * estimate / mean - 1, 1.0)[..., None]


def forecast(alpha: float, best: Outputs, drawn: Outputs) -> Outputs:
    """The limits of the mixture of the draws' forecasts, and its mean squared errors about the fit's own."""
    out = {}
    for prefix, (mean, variance) in INTERVALS.items():
        means, variances = drawn[mean], without_shortfall(drawn[variance], best[variance])
        out[f"{prefix or 'prediction_'}var"] = average(variances + (means - best[mean][..., None]) ** 2)
        for end, level in (("lower", alpha / 2), ("upper", 1 - alpha / 2)):
            out[f"{prefix}{end}"] = normal_quantile(means, variances, level)
    return out


def normal_quantile(means: Array, variances: Array, level: float) -> Array:
    """That of an even mixture of normals, by Newton's method within a bracket."""
    shape = means.shape[:-1]
    means, sd = means.reshape(-1, means.shape[-1]), np.sqrt(variances).reshape(-1, means.shape[-1])
    each = means + ndtri(level) * sd
    low, high, found = np.fmin.reduce(each, axis=1), np.fmax.reduce(each, axis=1), quantile(each, 0.5)
    open_ = np.flatnonzero(high > low)
    for _ in range(_MOST_STEPS):
        if not len(open_):
            break
        checkpoint()
        at, spread = found[open_], np.maximum(sd[open_], 1e-300)
        z = (at[:, None] - means[open_]) / spread
        miss, slope = average(ndtr(z)) - level, average(np.exp(-0.5 * z * z) / spread) / np.sqrt(2 * np.pi)
        low[open_], high[open_] = np.where(miss < 0, at, low[open_]), np.where(miss < 0, high[open_], at)
        newton, middle = at - miss / np.maximum(slope, 1e-300), 0.5 * (low[open_] + high[open_])
        done = (np.abs(miss) < _TOLERANCE) | (middle <= low[open_]) | (middle >= high[open_])
        found[open_] = np.where(done, at, np.where((newton > low[open_]) & (newton < high[open_]), newton, middle))
        open_ = open_[~done]
    return found.reshape(shape)
