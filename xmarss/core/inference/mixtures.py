"""Sum up a result over draws of the parameters. The draws are on the last axis, and NaN where they failed."""

import numpy as np
from scipy.special import ndtr, ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.prediction import INTERVALS
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint

_TOLERANCE = 1e-10  # of a probability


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


def percentiles(draws: Array, smaller: Array, alpha: float, acceleration: Array | float = 0.0) -> list[Array]:
    """The limits of a BCa interval (Efron 1987), about an estimate that this many draws are `smaller` than."""
    bias = ndtri((smaller + 0.5) / ((~np.isnan(draws)).sum(axis=-1) + 1))
    scores = (bias + z for z in ndtri([alpha / 2, 1 - alpha / 2]))
    return [quantile(draws, ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-3))) for z in scores]


def limits(draws: Array, estimate: Array, alpha: float) -> tuple[Array, Array]:
    """Bias-corrected percentiles. Draws that tie with the estimate are no sign of bias, and NaN has none."""
    half, margin = (~np.isnan(draws)).sum(axis=-1) / 2, 1e-12 * np.abs(estimate)
    smaller, not_larger = (draws < (estimate - margin)[..., None]), (draws <= (estimate + margin)[..., None])
    below = np.where(np.isnan(estimate), half, np.clip(half, smaller.sum(axis=-1), not_larger.sum(axis=-1)))
    lower, upper = percentiles(draws, below, alpha)
    return np.where(lower > estimate, estimate, lower), np.where(upper < estimate, estimate, upper)


def without_shortfall(variances: Array, estimate: Array) -> Array:
    """Scale up variances that fall short of the estimate's on average, as those of a bootstrap do.

    The estimate's falls short of the truth by as much again (Pfeffermann and Tiller 2005).
    """
    mean = average(variances)
    return variances * np.where((estimate > mean) & (mean > 0), 2 * estimate / mean - 1, 1.0)[..., None]


def forecast(alpha: float, best: Outputs, drawn: Outputs) -> Outputs:
    """The limits of the mixture of the draws' forecasts, and its mean squared errors about the fit's own."""
    out = {"prediction": best["signal_mean"], "state_mean": best["state_mean"]}
    for prefix, (mean, variance) in INTERVALS.items():
        means, variances = drawn[mean], without_shortfall(drawn[variance], best[variance])
        out[f"{prefix or 'prediction_'}var"] = average(variances + (means - best[mean][..., None]) ** 2)
        for end, level in (("lower", alpha / 2), ("upper", 1 - alpha / 2)):
            out[f"{prefix}{end}"] = normal_quantile(means, variances, level)
    return out


def normal_quantile(means: Array, variances: Array, level: float) -> Array:
    """That of an even mixture of normals. It lies among those of its members."""
    from scipy.optimize.elementwise import find_root  # slow to import

    shape = means.shape[:-1]
    means, sd = means.reshape(-1, means.shape[-1]), np.sqrt(variances).reshape(-1, means.shape[-1])
    each = means + ndtri(level) * sd
    low, high = np.fmin.reduce(each, axis=1), np.fmax.reduce(each, axis=1)

    def miss(at: Array, rows: Array) -> Array:
        checkpoint()
        return average(ndtr((at[:, None] - means[rows]) / np.maximum(sd[rows], 1e-300))) - level

    found = find_root(miss, (low, high), args=(np.arange(len(low)),), tolerances={"fatol": _TOLERANCE})
    return np.where(found.success, found.x, np.where(found.f_bracket[1] < 0, high, low)).reshape(shape)
