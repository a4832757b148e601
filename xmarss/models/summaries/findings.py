"""What a user should know of a fit, in words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.core.parameters.sizes import LEAST_KEPT
from xmarss.labels.schema.variables import is_lazy, settings
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing
from xmarss.models.block import REASONS

READS = (
    "status",
    "components",
    "time_unit",
    "at_boundary",
    "identified",
    "unbounded",
    "n_observations",
    "x0_structure",
    "Q_structure",
    "R_structure",
    "dispersion_structure",
)
_ON_BOUNDARY = (
    "Standard errors do not apply there, and few data often put a variance there that is not zero. "
    "The posterior shows what they allow."
)
# Values at each site. Of walks whose Q is a quarter of R, maximum likelihood loses Q in most with 15, and few with 100.
_SHORT = 100


class Finding(NamedTuple):
    text: str
    serious: bool  # it casts doubt on the estimates


def findings(fit: xr.Dataset) -> list[Finding]:
    status = fit.variables["status"].values
    found = [*_failures(status), *_of_parameters(fit, status), *_too_many_starts(fit, status), *_too_quick(fit)]
    return [
        Finding(f"In {marks.sum():,} of {status.size:,} series: " + text if status.ndim else text, serious)
        for marks, (text, serious) in found
        if marks.any()
    ]


def lost_noise(fit: Any) -> str | None:
    """The warning for a fit to short series in which some variance of the states' noise is on the boundary."""
    needed = ("at_boundary", "n_observations", "estimate")
    if not isinstance(fit, xr.Dataset) or any(
        name not in fit.variables or is_lazy(fit[name].variable) for name in needed
    ):
        return None
    if "parameter" not in fit.indexes:
        return None
    names = fit.indexes["parameter"].astype(str)
    of_noise = np.asarray(names.str.contains(r"variance(?:\[|$)")) & ("components" in fit.variables)
    if "Q_structure" in fit.variables:
        entries = np.unique(settings(fit.variables["Q_structure"]).values.astype(str))
        of_noise |= names.isin([term.rpartition("*")[2] for entry in entries for term in (entry, *entry.split("+"))])
    short = fit["n_observations"] < _SHORT * fit.sizes.get("site", 1)
    lost = (fit["at_boundary"].astype(bool) & short).isel(parameter=of_noise)
    if not (series := lost.any("parameter")).any():
        return None
    return (
        f"In {int(series.sum()):,} of {series.size:,} series: "
        * bool(series.ndim)
        + f"The fit puts {listing(names[of_noise][lost.any(series.dims).values], 8)} on the boundary, which leaves out "
        "process noise, and this result takes that as known. Short series often do so by chance, and then limits are "
        "too narrow and risks too near 0 or 1. Use the posterior: uncertainty=data.marss.uncertainty(fit, "
        "method='posterior')."
    )


def _failures(status: np.ndarray) -> Iterator[tuple[np.ndarray, Finding]]:
    for code in np.unique(status[status != Status.SUCCESS]):
        reason = REASONS.get(Status(code), f"The fit failed with {Status(code).name.lower()}.")
        yield status == code, Finding(reason, code in (Status.UNBOUNDED_LIKELIHOOD, Status.NOT_CONVERGED))


def _of_parameters(fit: xr.Dataset, status: np.ndarray) -> Iterator[tuple[np.ndarray, Finding]]:
    def marked(name: str, value: bool, among: np.ndarray) -> tuple[np.ndarray, str]:
        """The series in which some parameter has this value, and those parameters."""
        values = fit.variables[name].transpose(*fit.variables["status"].dims, "parameter").values
        marks = (values == value) & among[..., None]
        return marks.any(axis=-1), listing(
            fit.variables["parameter"].values[marks.any(axis=tuple(range(among.ndim)))], 8
        )

    sound = np.asarray(status == Status.SUCCESS)
    series, names = marked("at_boundary", True, sound)
    limit = ", or a parameter at the end of its range" * ("components" in fit.variables)
    text = f"On the boundary, where a variance is zero or a covariance singular{limit}: {names}. "
    if "dispersion_structure" in fit.variables and "dispersion" in names:
        text += "For a dispersion that means none is needed: it is as good as infinite, or Tweedie's as zero. "
    yield series, Finding(text + _ON_BOUNDARY, False)
    series, names = marked("identified", False, sound)
    text = f"The model cannot be identified: other values of {names} fit the data equally well. "
    yield series, Finding(text + "Fix some of them, or tie them together.", True)
    if "unbounded" in fit.variables:
        series, names = marked("unbounded", True, np.ones_like(sound))
        text = (
            f"The diffuse likelihood is unbounded: {names} can hide a diffuse state from the data, and it rewards "
            "that without limit. These estimates are at best a local peak, and biased. Pass "
        )
        yield series, Finding(text + argument("marginal", True) + ", whose likelihood has no such flaw.", True)


def _too_many_starts(fit: xr.Dataset, status: np.ndarray) -> Iterator[tuple[np.ndarray, Finding]]:
    """With k starts among N values, a variance that they share is biased by about k/N, or k/√N standard errors."""
    starts, *variances = (_parameters_in(fit, name) for name in ("x0", "Q", "R"))
    if not any(0 < count < starts for count in variances):
        return
    values = fit.variables["n_observations"].transpose(*fit.variables["status"].dims).values
    text = (
        f"{starts:,} starts in x0 are estimated, each from few values. That biases the variances which they share, "
        "and more series will not mend it. Pass "
    )
    marks = (status == Status.SUCCESS) & (values <= min(50 * starts, starts**2 / 2))
    yield marks, Finding(text + argument("diffuse", True) + ", which has no such bias.", True)


def _too_quick(fit: xr.Dataset) -> Iterator[tuple[np.ndarray, Finding]]:
    if "time_unit" not in fit.variables:
        return
    names = fit.indexes["parameter"].astype(str)
    kept = np.asarray(names.str.contains(r"\.(?:ar1|damping|persistence)(?:\[|$)"))
    values = fit.variables["estimate"].transpose(*fit.variables["status"].dims, "parameter").values
    marks = kept & (values < 1e3 * LEAST_KEPT)
    text = (
        f"The estimate of {listing(names[marks.any(axis=tuple(range(marks.ndim - 1)))])} is held at the least "
        "that can be kept for a unit of time. Count the times in a shorter unit, such as days for years."
    )
    yield marks.any(axis=-1), Finding(text, True)


def _parameters_in(fit: xr.Dataset, name: str) -> int:
    """How many are an entry of this matrix. A pooled series has its label after an @."""
    if f"{name}_structure" not in fit.variables:
        return 0
    entries = set(fit.variables[f"{name}_structure"].values.ravel())
    return sum(
        str(label).partition("@")[0] in entries or label in entries for label in fit.variables["parameter"].values
    )
