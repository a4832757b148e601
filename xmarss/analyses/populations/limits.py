"""Confidence limits for the variables of a result."""

import functools
from collections.abc import Mapping

from xmarss.analyses.fitting.draws import Carried
from xmarss.core.inference import mixtures
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays


def limits_of(fields: Mapping[str, Field], alpha: float, means: bool = False) -> Carried:
    """Add `_lower` and `_upper` for each of the fields, and with `means` also `_mean`."""
    words = {"lower": "lower confidence limit of the", "upper": "upper confidence limit of the"}
    words |= {"mean": "mean over the parameters' uncertainty of the"} if means else {}
    added = {
        (name, end): Field(f.dims, f"{words[end]} {f.long_name}", None) for name, f in fields.items() for end in words
    }
    return Carried(
        functools.partial(_limits, alpha),
        {name: field.dims for name, field in fields.items()},
        {f"{name}_{end}": field for (name, end), field in added.items()},
        {f"{name}_{end}": name for name, end in added},
    )


def _limits(alpha: float, best: Arrays, drawn: Arrays) -> Arrays:
    out = {}
    for name, draws in drawn.items():
        out[f"{name}_lower"], out[f"{name}_upper"] = mixtures.limits(draws, best[name], alpha)
        out[f"{name}_mean"] = mixtures.average(draws)
    return out
