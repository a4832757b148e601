"""Cross-validation: hide folds, and predict them. These arrays are plain."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting import estimation
from xmarss.core.fitting.workload import Estimator, Report, Workload
from xmarss.core.inference import prediction, swept
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, Status, System


class Scheme(NamedTuple):
    """Fold k holds the values whose code is k. With a `horizon`, codes are steps and k is an origin."""

    buffer: int = 0
    horizon: int = 0

    def hidden(self, codes: Array, k: Array | int) -> Array:
        if self.horizon:
            return codes > k
        held = codes == k
        return maximum_filter1d(held, 2 * self.buffer + 1, axis=-2, mode="constant") if self.buffer else held


def in_one_pass(system: System, y: Array, whole_steps: bool) -> Outputs:
    """Leave out each value, or each step."""
    analysis = prediction.leave_step_out if whole_steps else prediction.leave_value_out
    out = analyse(
        analysis, system, y, blocks=whole_steps, swept=None if whole_steps else swept.leave_value_out(y.shape[-1])
    )
    # The one-pass formulas do not see that a value with no variance can stand in for one left out.
    tied = (out.pop("redundant") > 0) & (out["status"] == Status.SUCCESS)
    if tied.any():
        shape = y.shape[-2:]
        codes = np.arange(shape[0])[:, None] if whole_steps else np.arange(math.prod(shape)).reshape(shape)
        system, y = system.rows(tied), np.broadcast_to(y, out["variance"].shape)[tied]
        slow = fold_by_fold(lambda _: system, y, codes, np.unique(codes), Scheme())
        for name in ("prediction", "variance"):
            out[name][tied] = slow[name]
    return out


def fold_by_fold(system_of: Callable[[int], System], y: Array, codes: Array, folds: Array, scheme: Scheme) -> Outputs:
    """Predict each of the `folds` with `system_of(its position)`. `failed` counts those that could not be."""

    def predict(position: int, seen: Array) -> Outputs:
        return analyse(prediction.hidden_values, system_of(position), seen, swept=swept.hidden_values(y.shape[-1]))

    return each_fold(predict, y, codes, folds, scheme, ("prediction", "variance"))


def each_fold(
    predict: Callable[[int, Array], Outputs], y: Array, codes: Array, folds: Array, scheme: Scheme, names: Sequence[str]
) -> Outputs:
    """Gather, at the values of each fold, the named outputs of `predict(its position, y without it)`."""
    out: Outputs = {}
    for position, k in enumerate(folds):
        found = predict(position, np.where(scheme.hidden(codes, k), np.nan, y))
        if not out:
            shape = found["variance"].shape + (scheme.horizon,) * bool(scheme.horizon)
            out = {name: np.full(shape, np.nan) for name in names}
            out["failed"] = np.zeros(found["status"].shape, dtype=np.int32)
        sound = found["status"] == Status.SUCCESS
        out["failed"] += ~sound
        for name in names:
            values = np.where(sound[..., None, None], found[name], np.nan)
            if not scheme.horizon:
                np.copyto(out[name], values, where=codes == k)
            for lag in range(1, min(scheme.horizon, y.shape[-2] - 1 - k) + 1):
                out[name][..., k + lag, :, lag - 1] = values[..., k + lag, :]
    return out


def refit(
    estimator: Estimator,
    fixed: Blueprint,
    y: Array,
    codes: Array,
    fold: Array,
    scheme: Scheme,
    init: Array | None,
    report: Report | None,
) -> Outputs:
    """Estimate θ without each `fold`. The data are masked a few problems at a time."""
    problems = Workload(estimator, fixed, y, (codes, 2), (fold, 0), *([] if init is None else [(init, 1)]))
    pieces = []
    for chosen, part in problems.groups(report):
        hidden = scheme.hidden(problems.rows(codes, 2, chosen), problems.rows(fold, 0, chosen)[..., None, None])
        start = None if init is None else problems.vectors(init, chosen)
        pieces.append(
            estimation.estimate(
                estimator, problems.fixed(chosen), np.where(hidden, np.nan, problems.data(chosen)), start, part
            )
        )
    return problems.gathered(pieces)
