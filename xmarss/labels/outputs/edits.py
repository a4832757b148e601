"""Notice that a model is no longer the one that was fitted, or that `concat` has spoiled it.

A fit holds a fingerprint of its matrices: a sum that no order, label or broadcast changes. It is continuous,
so that fits which agree to rounding have fingerprints that do. It cannot see values that only trade places.
"""

import functools
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import MODEL, REQUIRED, is_lazy
from xmarss.labels.wording.messages import warn

FINGERPRINT = "model_fingerprint"
EDITED = (
    "was changed after it was fitted, so its estimates and criteria are not those of its matrices. For those, "
    "fit again with the changed matrix fixed, or take data.marss.loglik(model)."
)
# The fingerprint is stored in files: add to the end of these, and change nothing in `_summed`.
_AXES = {name: entry.dims for name, entry in MODEL.items()} | {
    "tinitx": (),
    "diffuse": ("state",),
    "dispersion": ("site",),
    "variance_power": ("site",),
}
_ORDER: tuple[str, ...]
_ORDER = ("B", "u", "Q", "Z", "a", "R", "x0", "V0", "C", "D", "covariates", "tinitx", "diffuse", "dispersion")
_ORDER += ("variance_power",)
_SAME = 1e-12


def fingerprint(variables: Mapping[Hashable, xr.Variable], batch: xr.Variable) -> xr.Variable:
    """One number for each place of `batch`. Any other dimension, such as time, is averaged over."""
    inputs, sizes = {"batch": Input(batch, ())}, dict(batch.sizes)
    for name in (name for name in _ORDER if name in variables):
        variable = variables[name].to_base_variable()
        own = [dim for dim in _AXES[name] if dim in variable.dims and dim not in batch.dims]
        others = [str(dim) for dim in variable.dims if dim not in batch.dims and dim not in own]
        inputs[name], sizes = Input(variable, (*others, *own)), sizes | dict(variable.sizes)
    layout = {name: item.core_dims for name, item in inputs.items() if name != "batch"}
    found = bridge.apply(functools.partial(_summed, layout), inputs, {"sum": Output(())}, sizes)["sum"]
    return xr.Variable(found.dims, found.data, {"long_name": "fingerprint of the matrices as they were fitted"})


def _summed(layout: Mapping[str, tuple[str, ...]], arrays: Arrays) -> Arrays:
    total = np.zeros(arrays["batch"].shape)
    for name, dims in layout.items():
        values = np.nan_to_num(np.asarray(arrays[name], dtype=np.float64, order="C"))
        rows = np.abs(values) ** 0.2 * np.where(values < 0, 0.6, 1.0)
        if len(_AXES[name]) == 2 and _AXES[name][1] in dims:
            rows, dims = rows.sum(axis=-1), dims[:-1]
        copies = np.prod(
            [size for dim, size in zip(dims[::-1], rows.shape[::-1], strict=False) if dim not in _AXES[name]]
        )
        sums = (rows**1.25).reshape(*rows.shape[: rows.ndim - len(dims)], -1).sum(axis=-1)
        total = total + np.sqrt(2 + _ORDER.index(name)) * sums / copies
    return {"sum": np.asarray(total)}


def edited(fit: xr.Dataset) -> xr.Variable:
    """Mark the series whose matrices are not those that were fitted. What cannot be checked counts as unchanged."""
    if not {FINGERPRINT, "loglik", *REQUIRED} <= set(fit.variables):
        return xr.Variable((), False)
    differs = ~_matches(fit.variables, fit.variables[FINGERPRINT]) & fit.variables[FINGERPRINT].notnull()
    spread = spread_diagonals(fit) if is_lazy(differs) or differs.any() else None
    return differs if spread is None else differs & ~spread


def restamped(model: xr.Dataset, fit: xr.Dataset) -> xr.Dataset:
    """For a model that is another form of the fit, with the same likelihood. An earlier edit still shows."""
    if FINGERPRINT not in fit.variables:
        return model
    stored = fit.variables[FINGERPRINT]
    return model.assign({FINGERPRINT: fingerprint(model.variables, stored).where(~edited(fit), stored)})


def _matches(variables: Mapping[Hashable, xr.Variable], stored: xr.Variable) -> xr.Variable:
    return abs(fingerprint(variables, stored) - stored) <= _SAME * stored


def spread_diagonals(model: xr.Dataset) -> xr.Variable | None:
    """Mark the fits whose diagonal R fills whole rows, as after `concat` with a full one. None if there are none."""
    R = model.variables["R"]
    if FINGERPRINT not in model.variables or R.sizes.get("site2", 1) == 1:
        return None
    if is_lazy(R) and not model.variables["tinitx"].ndim:
        return None
    stored = model.variables[FINGERPRINT]
    filled = _fills_rows(R, "site2", stored.dims)
    if not is_lazy(filled) and not filled.any():
        return None
    return filled & _matches({**model.variables, "R": R.isel(site2=0)}, stored)


def warn_of_spread_diagonals(model: xr.Dataset) -> None:
    """With no fingerprint to tell, a batch in which only some matrices have rows of one value is suspect."""
    for name in ("B", "Q", "R", "V0"):
        variable, (first, second) = model.variables[name], MODEL[name].dims
        batch = tuple(dim for dim in variable.dims if dim not in ("time", first, second))
        if not batch or variable.sizes.get(second, 1) == 1 or is_lazy(variable) or FINGERPRINT in model.variables:
            continue
        filled, nonzero = _fills_rows(variable, second, batch), variable != 0
        if (filled & nonzero).any() and not filled.all() and model.variables["tinitx"].ndim:
            warn(
                f"Some of these models have rows of {name} that repeat one value, and are used so. xr.concat does that "
                f"to a diagonal {name} when another has {second!r}. Give each its full {name} before joining them."
            )


def _fills_rows(matrix: xr.Variable, second: str, batch: tuple[Hashable, ...]) -> xr.Variable:
    return (matrix == matrix.isel({second: 0})).all([dim for dim in matrix.dims if dim not in batch])
