"""Outliers and breaks under a family.

An outlier's z-score is that of its mid-p value given the other values. A break's comes from the pseudo-values,
which were tuned to a world without it; so where it stands out, the series is run again with that jump allowed,
and the gain in log-likelihood gives the z-score.
"""

import numpy as np
from scipy import ndimage

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.events import detection, shocks
from xmarss.core.families.propagation import Effort, Posterior, propagate
from xmarss.core.families.working import Sites
from xmarss.core.inference.moments import imputed
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import Status, System
from xmarss.core.predictive import mixed as predictive
from xmarss.core.predictive.families.values import Values

_NOTABLE = 2.5  # the |z| from which a break is run again
_TRIAL_JUMP, _TAKEN_JUMP = 4.0, 25.0  # variances of a jump, over its squared size. Wider ones unsettle zeros
_TRIAL_BYTES = 32 * 2**20
_ENOUGH = Effort(tolerance=1e-4)


def detect(system: System, values: Values, alpha: float, correction: str) -> Outputs:
    out, n = _look(system, values), values.y.shape[-1]
    z, size, se, linear = (out.pop(name) for name in ("z", "size", "se", "linear_z"))
    out["chi_square"] = np.maximum(out["chi_square"] + np.nansum(z[..., :n] ** 2 - linear**2, axis=-1), 0.0)

    def search(marks: Array, level: Array) -> detection.Search:
        return _Search(system.rows(marks), values.rows(marks), level, correction == "fdr")

    return detection.flag(out, detection.Look(z, size, se), len(system.diffuse), search, alpha, correction)


def _look(system: System, values: Values, hidden: Array | bool = False) -> Outputs:
    """`z`, `size` and `se` (..., T, n + m). The `hidden` values are judged too, and have no say."""
    seen, n = values._replace(y=np.where(hidden, np.nan, values.y)), values.y.shape[-1]
    posterior = propagate(system, seen)
    out = posterior.verdict(analyse(_shocks, posterior.system, posterior.sites.value))
    se = np.where(out["weight"] > 0, 1 / np.sqrt(out["weight"]), np.nan)
    z, size = out["evidence"] * se, out["evidence"] * se**2
    out["linear_z"], judged = z[..., :n].copy(), (seen.inexact & ~np.isnan(z[..., :n])) | hidden
    mean = np.where(hidden, out.pop("imputed"), posterior.found["mean"])
    variance = np.where(hidden, out.pop("imputed_var"), posterior.found["variance"])
    expected, spread = values.each(predictive.moments, mean, variance, where=judged)
    np.copyto(z[..., :n], values.each(predictive.z_score, mean, variance, where=judged)[0], where=judged)
    np.copyto(size[..., :n], values.y - expected, where=judged)
    # Student's t may have no variance. Its squared scale stands in.
    np.copyto(se[..., :n], np.sqrt(np.where(spread < np.inf, spread, variance + values.noise)), where=judged)
    look = detection.Look(z, size, se)
    _confirm_breaks(system, seen, posterior, out, detection.Look._make(part[..., n:] for part in look))
    return out | look._asdict()


def _shocks(means: Means) -> Outputs:
    gaps = dict(zip(("imputed", "imputed_var"), imputed(means), strict=True))
    return shocks.first_look(means) | gaps | {"loglik": means.loglik}


def _confirm_breaks(system: System, values: Values, posterior: Posterior, out: Outputs, breaks: detection.Look) -> None:
    """Run the peak of each notable stretch again, and scale the stretch to agree with it, in place."""
    batch, (steps, m) = out["status"].shape, breaks.z.shape[-2:]
    notable = (np.abs(breaks.z) > _NOTABLE) & ((out["status"] == Status.SUCCESS) & values.inexact.any(axis=(-1, -2)))[
        ..., None, None
    ]
    along_time = np.pad(np.ones((1,) * len(batch) + (3, 1), dtype=bool), [(1, 1)] * len(batch) + [(0, 0), (1, 1)])
    stretches, count = ndimage.label(notable, along_time)
    if not count:
        return
    members = np.flatnonzero(notable)
    members = members[np.argsort(-np.abs(breaks.z[notable]), kind="stable")]
    peaks = np.unravel_index(members[np.unique(stretches.flat[members], return_index=True)[1]], notable.shape)
    z, size, se = (part[peaks] for part in breaks)
    series = np.ravel_multi_index(peaks[:-2], batch) if batch else np.zeros(count, dtype=np.intp)
    everyone, jumps = np.ones(batch, dtype=bool), _TRIAL_JUMP * size**2
    rows = system.rows(everyone), values.rows(everyone), Sites._make(part[everyone] for part in posterior.sites)
    group, gain, found = max(1, _TRIAL_BYTES // (8 * steps * (m * m + 8 * values.y.shape[-1]))), *np.empty((2, count))
    for start in range(0, count, group):
        own = slice(start, start + group)
        gain[own], found[own] = _with_jump(*rows, series[own], (peaks[-2][own], peaks[-1][own]), jumps[own])
    # For Gaussian data a jump of variance J gains z² share / 2 - log(1 + J / se²) / 2, and shrinks to that share.
    share = 1 / (1 + se**2 / jumps)
    square = (2 * (gain - out["loglik"].reshape(-1)[series]) + np.log1p(jumps / se**2)) / share
    strength, length = np.sqrt(np.maximum(square, 1e-2)) / np.abs(z), np.abs(found / share / size)
    strength, length = (np.r_[1.0, np.where(part > 0, part, 1.0)][stretches] for part in (strength, length))
    for part, factor in zip(breaks, (strength, length, length / strength), strict=True):
        part *= factor


def _with_jump(
    system: System, values: Values, sites: Sites, series: Array, place: tuple[Array, Array], jumps: Array
) -> tuple[Array, Array]:
    """For each of the `series`: the log-likelihood if a state may jump at this place, and the mean of that jump."""

    def own(array: Array) -> Array:
        return array[series] if len(array) > 1 else array

    (step, state), steps, trial = place, values.y.shape[-2], np.arange(len(series))
    matrices = [own(matrix) for matrix, _ in system.matrices().values()]
    system = System._make((*matrices, *system[len(matrices) :]))
    Q = np.broadcast_to(system.Q, (len(series), steps, *system.Q.shape[-2:])).copy()
    Q[trial, step, state, state] += jumps
    posterior = propagate(system._replace(Q=Q), Values._make(map(own, values)), Sites._make(map(own, sites)), _ENOUGH)
    out = posterior.verdict(analyse(_evidence, posterior.system, posterior.sites.value))
    sound = np.where(out["status"] == Status.SUCCESS, 1.0, np.nan)
    return out["loglik"] * sound, jumps * out["r"][trial, step, state] * sound


def _evidence(means: Means) -> Outputs:
    return {"loglik": means.loglik, "r": means.smoothed.r[:, :, 0]}


class _Search(detection.Search):
    def __init__(self, system: System, values: Values, level: Array, stepping: bool) -> None:
        super().__init__(system, values.y, level, stepping)
        self._values = values

    def look(self, active: Array) -> tuple[Array, Array]:
        n, system, taken = self.n, self.system.rows(active), self.se[active] > 0
        jumps = _TAKEN_JUMP * (self.se[active] * self.first_z[active])[..., n:] ** 2
        if jumps.any():
            system = system._replace(Q=system.Q + jumps[..., None] * np.eye(jumps.shape[-1]))
        out = _look(system, self._values.rows(active), taken[..., :n])
        sizes = np.concatenate([out["size"][..., :n], jumps * out["evidence"][..., n:]], axis=-1)
        self.sizes[active] = np.where(taken, sizes, np.nan)
        self.strengths[active] = np.concatenate([out["z"][..., :n], (sizes / self.se[active])[..., n:]], axis=-1)
        return np.where((out["status"] == Status.SUCCESS)[:, None, None], out["z"], np.nan), out["se"]
