"""Check the values of a model, and say what is wrong and where."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xmarss.core.model import checks
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.schema.variables import CORE_DIMS, MODEL


def invalid_series(name: str, values: NDArray[Any], core_ndim: int, full: bool) -> NDArray[np.bool_]:
    """Mark, over the leading axes of a model variable, the series that cannot use it."""
    bad = ~np.isfinite(values)
    if MODEL[name].covariance:
        bad |= checks.invalid_covariance(values)[..., None, None] if full else values < 0
    return bad.any(axis=tuple(range(-core_ndim, 0))) if core_ndim else bad


def find_fault(name: str, variable: xr.Variable, frame: Frame) -> tuple[NDArray[np.bool_], str | None]:
    """Mark the series of an in-memory variable that are invalid, and describe the first fault."""
    core = [dim for dim in ("time", *MODEL[name].dims) if dim in variable.dims]
    order = (
        *(dim for dim in variable.dims if dim not in core and (dim not in CORE_DIMS or name == "covariates")),
        *core,
    )
    variable = variable if order == variable.dims else variable.transpose(*order)
    full = MODEL[name].covariance and MODEL[name].dims[-1] in variable.dims
    values = variable.values.astype(np.float64, copy=False)
    marks = invalid_series(name, values, len(core), full)
    return marks, _describe(name, values, variable.dims, full, frame) if marks.any() else None


def _describe(name: str, values: NDArray[Any], dims: tuple[Any, ...], full: bool, frame: Frame) -> str:
    def first(marks: NDArray[Any]) -> tuple[tuple[Any, ...], str]:
        position = np.unravel_index(marks.argmax(), marks.shape)
        order = sorted(range(len(position)), key=lambda axis: dims[axis] != "time")
        return position, frame.locate([dims[axis] for axis in order], [position[axis] for axis in order])

    if not np.isfinite(values).all():
        position, place = first(~np.isfinite(values))
        found = "NaN" if np.isnan(values[position]) else "infinite"
        advice = "Give it a finite value"
        if name == "covariates" and found == "NaN":
            return f"{name} is NaN{place}. Pass it with covariates=, which bridges gaps; leave out one that is all gap."
        if name == "V0" and found == "infinite":
            advice = "For a start that is wholly unknown, mark the state in `diffuse`"
        if name == "R" and found == "NaN" and "time" in dims and not full:
            return f"R is NaN{place}. Give it a finite value: it may be missing only where the observation is."
        return f"{name} is {found}{place}. {advice}: only the observations may be missing."
    if not full:
        position, place = first(values < 0)
        return f"{name} is not positive semi-definite{place}: it has the negative variance {values[position]:.3g}."
    correlations = checks.correlation(values)
    if (marks := checks.asymmetric(correlations)).any():
        position, place = first(marks)
        scaled = correlations[position]
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), scaled.shape)
        return (
            f"{name} is not symmetric{place}: it is {values[position][i, j]:.9g}{frame.locate(dims[-2:], (i, j))}, "
            f"but {values[position][j, i]:.9g} across the diagonal. A covariance needs the same value in both."
        )
    position, place = first(checks.indefinite(correlations))
    smallest = np.linalg.eigvalsh(values[position])[0]
    return (
        f"{name} is not positive semi-definite{place}: its smallest eigenvalue is {smallest:.3g}. "
        "Look for a negative variance, or covariances too large for their variances."
    )
