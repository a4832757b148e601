"""Filled values and their intervals, on the data's scale."""

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.networks.calibration import Calibration
from xmarss.core.networks.transforms import Scale


def interval(
    mean: Array, sd: Array, signs: Array | None, calibration: Calibration | None, scale: Scale, level: float
) -> Outputs:
    """From the model's mean and standard deviation. Without a calibration, errors are taken as normal."""
    if calibration is None or signs is None:
        margin, (filled, variance) = ndtri((1 + level) / 2), scale.moments(mean, sd)
    else:
        sd = sd * calibration.spread(signs)
        margin, (filled, variance) = calibration.margin(level), scale.moments(mean, sd, calibration.shape())
    lower, upper = scale.back(mean - margin * sd), scale.back(mean + margin * sd)
    # A narrow interval about the median of a skewed value can miss its mean.
    return {
        "filled": filled,
        "filled_var": variance,
        "lower": np.minimum(lower, filled),
        "upper": np.maximum(upper, filled),
    }
