"""Limits for the variables of a result."""

import functools
from collections.abc import Mapping

import numpy as np

from xmarss.analyses.fitting.draws import Carried
from xmarss.core.inference import mixtures
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays


def limits_of(fields: Mapping[str, Field], alpha: float, means: bool = False) -> Carried:
    """Add `_lower` and `_upper` for each of the fields, and with `means` also `_mean`.

    With a posterior the limits are plain quantiles, and the field itself becomes the median.
    """
    words = {"lower": "lower limit of the", "upper": "upper limit of the"}
    words |= {"mean": "mean over the parameters' uncertainty of the"} if means else {}
    added = {
        (name, end): Field(f.dims, f"{words[end]} {f.long_name}", None) for name, f in fields.items() for end in words
    }
    return Carried(
        functools.partial(_limits, alpha),
        {name: field.dims for name, field in fields.items()},
        {f"{name}_{end}": field for (name, end), field in added.items()},
        {f"{name}_{end}": name for name, end in added},
        centre=_no_estimate,
        points={name: f._replace(long_name=f"posterior median of the {f.long_name}") for name, f in fields.items()},
    )


def _no_estimate(draws: np.ndarray) -> np.ndarray:
    return np.full(draws.shape[:-1], np.nan)


def _limits(alpha: float, best: Arrays, drawn: Arrays) -> Arrays:
    out = {}
    for name, draws in drawn.items():
        out[f"{name}_lower"], out[f"{name}_upper"] = mixtures.limits(draws, best[name], alpha)
        out[name], out[f"{name}_mean"] = mixtures.quantile(draws, 0.5), mixtures.average(draws)
    return out
