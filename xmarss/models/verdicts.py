"""The one check of a result before it is returned, against the data and against its own interval.

What fails keeps its values, and gets a `status` and a warning.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.block import Finish

_BEYOND = 100.0  # times the range and the size of the data, by which a mean may pass them
WILD_MEANS = (
    "the signal is so uncertain that some means lie above their upper limits, or far beyond all the data: rare, huge "
    "values make up such a mean. Go by a median and the limits, or let sparse sites share a state or a variance."
)
_NOTHING_SCORED = (
    "no value could be predicted without its fold, so there are no scores. There may be no data, or a fold may hold "
    "all that a diffuse state or a parameter is known by, as a whole site or a whole series does. Use smaller folds."
)


class Checks(NamedTuple):
    """The fields of an analysis that are checked. One that has `means` predicts the data."""

    means: tuple[str, ...] = ()
    upper: str | None = None  # the upper limit of the first of those, if its level is a usual one
    scored: str | None = None  # the count of the values that were scored


Doubt = Callable[[Checks, Arrays, Arrays], Any]  # from the outputs and the inputs of a block, to marks on its series


def has_wild_means(checks: Checks, outputs: Arrays, inputs: Arrays) -> Any:
    """A mean under a link is that of a skewed distribution, whose far tail can carry it off."""
    batch, y = outputs["status"].shape, inputs["y"].astype(np.float64, copy=False)
    low, high = (end.reduce(y, axis=(-2, -1)) for end in (np.fmin, np.fmax))
    most, wild = high + _BEYOND * (high - low + np.abs(high) + 1), np.zeros(batch, dtype=bool)
    for name in checks.means:
        wild |= np.fmax.reduce(outputs[name].reshape(*batch, -1), axis=-1) > most
    if checks.upper is not None:  # a count's limit is a whole number, and so may be 0
        wild |= (outputs[checks.means[0]] > outputs[checks.upper] + 1).reshape(*batch, -1).any(axis=-1)
    return wild


def judged(checks: Checks, doubt: Doubt | None, finish: Finish | None, outputs: Arrays, inputs: Arrays) -> Arrays:
    """Check a block, and `finish` it."""
    status = outputs["status"]
    if doubt is not None and checks.means and checks.means[0] in outputs:
        status = np.where((status == Status.SUCCESS) & doubt(checks, outputs, inputs), Status.UNRELIABLE, status)
    if checks.scored is not None and checks.scored in outputs:
        scored = outputs[checks.scored].reshape(*np.shape(status), -1).any(axis=-1)
        status = np.where((status == Status.SUCCESS) & ~scored, Status.NOTHING_SCORED, status)
    return (outputs if finish is None else finish(outputs, inputs)) | {"status": np.asarray(status, dtype=np.int8)}


def tell(result: xr.Dataset, doubts: Callable[[], str]) -> None:
    """Warn of what `judged` found."""
    status = result.variables["status"]
    for code, words in ((Status.UNRELIABLE, doubts), (Status.NOTHING_SCORED, lambda: _NOTHING_SCORED)):
        if (marks := status.values == code).any():
            where = f"In {marks.sum():,} of {marks.size:,} series" if marks.ndim else "In this series"
            if status.dims == ("site",):
                where = "At every site" if marks.all() else f"At {listing(result.get_index('site')[marks])}"
            warn(f"{where}, {words()} `status` is {code.name.lower()}.")
