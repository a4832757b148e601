"""From draws of a scheme's totals to what it publishes."""

from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status


class Totals(NamedTuple):
    """Draws (..., T, draw) of sums over the sites."""

    counted: Array  # of the counts, those that were missed included
    expected: Array  # of their means


def summarize(totals: Totals, y: Array, base: Array | None, alpha: float) -> Outputs:
    """For one scheme with the counts y (T, n). `base` has the steps whose mean total has the index 1."""
    observed, drawn = np.nansum(y, axis=1), totals.counted
    base = np.argmax(observed > 0, keepdims=True) if base is None else base
    total = np.median(drawn, axis=1)
    out = {"total": total, "observed": observed, "n_sites": (~np.isnan(y)).sum(axis=1)}
    out["total_lower"], out["total_upper"] = _limits(drawn, alpha)
    # A total of zero has no logarithm, so the expected one stands in for it.
    out["slope"] = slope = _slope(np.where(total > 0, total, np.median(totals.expected, axis=1)))
    out["slope_se"] = np.sqrt(np.mean((_slope(totals.expected) - slope) ** 2))
    if not total[base].mean() > 0:
        return out | {"status": np.array(Status.ZERO_BASE)}
    out["index"] = index = total / total[base].mean()
    bases = drawn[base].mean(axis=0)
    lower, upper = _limits(np.where(drawn == bases, 1.0, np.where(drawn == 0, 0.0, drawn / bases)), alpha)
    return out | {"index_lower": np.minimum(lower, index), "index_upper": np.maximum(upper, index)}


def _limits(drawn: Array, alpha: float) -> tuple[Array, Array]:
    return np.quantile(drawn, alpha / 2, axis=1, method="lower"), np.quantile(
        drawn, 1 - alpha / 2, axis=1, method="higher"
    )


def _slope(totals: Array) -> Array:
    """That of the least-squares line through the logarithms of totals (T, ...)."""
    centred = np.arange(len(totals)) - (len(totals) - 1) / 2
    return centred @ np.log(totals) / (centred @ centred)
