"""Filled values and their intervals."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.scaled import Scaled

_NAMES = ("filled", "filled_var", "lower", "upper", "median", "matched")


def fill(alpha: float, with_median: bool, observed: Observed) -> Outputs:
    predictive, found = observed.gaps()
    out = found | dict(zip(_NAMES, predictive.summary(alpha), strict=False))
    if isinstance(predictive, Scaled):
        return out | {"median": predictive.median(), "matched": predictive.matched()}
    return out | {"median": predictive.median()} if with_median else out


def among_observed(outputs: Outputs, inputs: Outputs) -> Outputs:
    """The observed values stay as they are, even in a series that failed. A Gaussian model gives them itself."""
    y = np.broadcast_to(inputs["y"][..., : outputs["filled"].shape[-1]], outputs["filled"].shape)
    observed = np.equal(y, y, order="C")
    if outputs["status"].any() or np.isnan(outputs["filled"].max()):
        for name in set(_NAMES) & set(outputs):
            np.copyto(outputs[name], 0.0 if name == "filled_var" else y, where=observed)
    return outputs | {"observed": observed}
