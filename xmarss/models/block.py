"""What runs on each block of series: check the model, call the core, and deal with what failed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.model.system import Blueprint, Status
from xmarss.labels.inputs.checks import find_fault, invalid_series
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import MODEL, SECOND
from xmarss.labels.wording.advice import Remedy, remedy

Core = Callable[[Blueprint, Arrays], Arrays]
Finish = Callable[[Arrays, Arrays], Arrays]  # from the outputs and the inputs, once what failed is NaN
_UNFINISHED = [Status.NOT_CONVERGED, Status.NOT_IDENTIFIED, Status.FAILED_FOLDS, Status.TOO_MANY_EVENTS]
REASONS = {
    Status.OVERFLOW: "The states or their variances overflowed. Check for an explosive B over a long gap, "
    "and for data or variances near the limits of float64.",
    Status.NO_DATA: "There is nothing to fit: every value is missing.",
    Status.CONSTANT_DATA: "There is nothing to fit: the data are constant, so no variance can be estimated.",
    Status.NO_VALID_START: "No starting values gave a finite likelihood. Check that the fixed entries allow valid "
    "covariances, that B can be stable if the start is stationary, and that zero variances do not make the data "
    "impossible, as R=0 does with V0=0 and tinitx=1. You can also give a start with init=.",
    Status.UNBOUNDED_LIKELIHOOD: "The likelihood is unbounded: it grows without limit as a variance goes to zero and "
    "some values are fitted exactly, so it has no maximum. This happens with a free x0, V0=0 and tinitx=1 (use "
    "tinitx=0 or diffuse=True), with duplicate or constant sites, and with too many parameters for the data. With "
    "counts, a variance can also grow without limit, where nearly all are zeros.",
    Status.NOT_CONVERGED: "The fit did not converge. Go on from it with init=, raise max_iterations, or simplify "
    "the model.",
    Status.OUTSIDE_FAMILY: "Some value cannot come from the family, such as a negative count, or one without a "
    "positive exposure. Analyse that series alone, and the error names the value.",
    Status.NOT_SETTLED: "The approximation to the family did not converge. Nothing bounds a diffuse state whose "
    "values are all zeros, all successes or all censored: give it a start with x0 and V0, or leave its sites out. "
    "Under Student's t, very precise sites that disagree can cause it too: give them a larger R.",
    Status.OTHER_DATA: "These are not the data, or not the covariates, that the model was fitted to. Fit it to them "
    "first, as with data.marss.fit(init=fit).",
}


@dataclass(frozen=True)
class Block:
    """A call on a `single` series raises where a batch would set a flag."""

    core: Core
    layout: dict[str, tuple[str, ...]]  # the core dimensions of each model variable
    unchecked: tuple[str, ...]
    tinitx: int
    diffuse: Any
    pool: str | None
    unpooled: dict[str, int]  # the inputs that lack the pool's axis, and how many core axes they have
    single: Frame | None
    unfinished: bool
    finish: Finish | None = None

    def __call__(self, arrays: Arrays) -> Arrays:
        for name, core_ndim in self.unpooled.items():
            arrays[name] = np.expand_dims(arrays[name], -1 - core_ndim)
        blueprint, invalid = self._blueprint(arrays)
        with np.errstate(all="ignore"):
            outputs = self.core(blueprint, arrays)
        status = outputs["status"] = np.where(invalid, np.int8(Status.INVALID_MODEL), outputs["status"])
        # A fit that stopped early is still a place to go on from. Alone, it comes with a warning.
        kept = _UNFINISHED + [Status.UNBOUNDED_LIKELIHOOD] * (self.single is not None) if self.unfinished else []
        if status.any() and (failed := (status != Status.SUCCESS) & ~np.isin(status, kept)).any():
            if self.single is not None:
                raise ValueError(self._explain(outputs, arrays.get("y"), self.single))
            for values in outputs.values():
                if values.dtype.kind == "f":
                    values[failed] = np.nan
        return outputs if self.finish is None else self.finish(outputs, arrays)

    def _blueprint(self, arrays: Arrays) -> tuple[Blueprint, Any]:
        matrices, diagonals, invalid = {}, [], np.zeros((), dtype=bool)
        for name, dims in self.layout.items():
            values, whole = arrays.pop(name).astype(np.float64, copy=False), ["time", *MODEL[name].dims]
            if whole[-1] in SECOND and whole[-1] not in dims:
                diagonals.append(name)
                whole.pop()
            if name in self.unchecked:
                pool = [] if self.pool is None else [self.pool]
                marks = invalid_series(name, values, len(pool) + len(dims), full=name not in diagonals)
                if self.single is not None and marks.any():
                    raise ValueError(find_fault(name, xr.Variable([*pool, *dims], values), self.single)[1])
                invalid = invalid | marks
            matrices[name] = values[(..., *(slice(None) if dim in dims else None for dim in whole))]
        return Blueprint(matrices, diagonals, self.tinitx, self.diffuse), invalid

    def _explain(self, outputs: Arrays, y: Any, frame: Frame) -> str:
        status = Status(int(outputs["status"]))
        if status in REASONS:
            return REASONS[status]
        position = np.unravel_index(outputs["place"], y.shape)
        place = frame.locate((self.pool, "time", "site")[-y.ndim :], position)
        if status == Status.INFINITE_DATA:
            return f"The data are infinite{place}. " + remedy(Remedy.MASK_INFINITE)
        return (
            f"The data are impossible under this model: the value {y[position]:.9g}{place} has zero variance, "
            "given the start and the values before it, yet differs from its prediction. "
            "Give R, Q or V0 some variance, or mark the value as missing."
        )
