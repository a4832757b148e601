"""Expectation propagation (Minka 2001), with all values updated at once in each round.

The backward pass gives each pseudo-value ỹ, of variance s, its cavity::

    mean = ỹ - evidence / weight            variance = 1 / weight - s

The value's likelihood tilts that, and ỹ and s move to where they would give θ the tilted mean and variance. The
log-likelihood is that of the pseudo-values, plus for each the log of the tilted mass over its own density.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.batching.batch import batch_shape, series_bytes, slabs
from xmarss.core.batching.packing import Outputs, Slab
from xmarss.core.families.working import Sites, working_values
from xmarss.core.inference.prediction import site_evidence, site_weights
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status, System
from xmarss.core.predictive.families.direct import StudentT
from xmarss.core.predictive.families.interface import Family, Tilt
from xmarss.core.predictive.families.special import log_normal
from xmarss.core.predictive.families.values import Places, Values, of_signal, with_variances

_WEAKEST = 1e-8  # the least precision of a pseudo-value, over its breadth. The cavity loses as many digits
_FLAT = 1e8  # a cavity this much wider than its pseudo-value is taken to be no wider
_ROUNDING = 1e-4  # changes below this that no longer shrink are rounding
_NARROW = 1e6  # a start at most this much wider than the noise costs the filter few digits
_TURNS = 6  # after which a value that still swings is made firmer
_ARRAYS = 24  # of the data's size, that a round holds beside the filter's


class Effort(NamedTuple):
    """A series has settled once no pseudo-value changes by more than `tolerance`, in its own standard deviations.

    Where the first round changes much, `relative` times that is enough, up to `loosest`.
    """

    tolerance: float = 1e-7
    relative: float = 0.0
    loosest: float = 1e-3
    fewest_rounds: int = 1
    most_rounds: int = 400
    lanes: bool = False
    lift: float = 0.0  # for Student's t: see its `precision`


_THOROUGH = Effort()


class Posterior(NamedTuple):
    """The Gaussian model that stands in for some series, over their whole batch."""

    system: System  # of the pseudo-values
    sites: Sites
    found: Outputs  # `status`; `correction` of the log-likelihood; the cavities' `mean` and `variance`; any scores

    def verdict(self, outputs: Outputs) -> Outputs:
        """Add the rounds' status, and their part of any log-likelihood, to an analysis of the pseudo-values."""
        status = np.where(outputs["status"] == Status.SUCCESS, self.found["status"], outputs["status"]).astype(np.int8)
        loglik = {"loglik": np.asarray(outputs["loglik"] + self.found["correction"])} if "loglik" in outputs else {}
        return outputs | loglik | {"status": status}


def propagate(
    system: System,
    values: Values,
    start: Sites | None = None,
    effort: Effort = _THOROUGH,
    causal: bool = False,
    scores: Callable[[Means], Outputs] | None = None,
) -> Posterior:
    """Find the pseudo-values. If `causal`, each depends only on the data up to its step.

    `scores` is an analysis of the last round. With it, the log masses' derivatives are found, and not the cavities.
    """
    signal, (steps, n) = of_signal(system, values.family), values.y.shape[-2:]
    batch = batch_shape(signal, *((part, 2) for part in values))
    size = series_bytes(steps, n, len(system.diffuse), not system.diagonal_R) + 8 * _ARRAYS * steps * n
    found: Outputs = {}
    with np.errstate(all="ignore"):
        start = start or working_values(values)[1]
        for slab in slabs(batch, size, effort.lanes):
            packed = (
                Values._make(slab.pack(part, 2) for part in values),
                Sites._make(slab.pack(part, 2) for part in start),
            )
            rounds = _Rounds(slab.pack_system(signal), *packed, slab, effort)
            outputs = rounds.settle(causal) | rounds.totals()
            slab.unpack(outputs | (rounds.cavities() if scores is None else rounds.scores(scores, outputs)), found)
            rounds.means.cov.close()
    found = {name: array.reshape(batch + array.shape[1:]) for name, array in found.items()}
    sites = Sites(found.pop("pseudo_value"), found.pop("pseudo_variance"))
    return Posterior(with_variances(signal, sites.variance), sites, found)


class _Update(NamedTuple):
    """One family's values in one round. The arrays are flat."""

    mean: Array  # of the cavity
    variance: Array
    tilt: Tilt
    value: Array  # the pseudo-value that the tilt asks for
    precision: Array
    pull: Array  # the change in the pseudo-value's slope, in standard deviations
    sharpening: Array  # the relative change in its precision


class _Restraint:
    """Under Student's t, values that disagree can take turns at being the outlier.

    Each that turns back is slowed, and one that keeps on is made firmer, until it settles.
    """

    def __init__(self) -> None:
        self.firmness: Any = 0.0
        self._strides: Any = 1.0
        self._turns: Any = 0
        self._before: _Update | None = None

    def strides(self, update: _Update, moving: Array) -> Array:
        before, self._before = self._before or update, update
        turned = moving & (update.pull * before.pull + update.sharpening * before.sharpening < 0)
        wide = turned & (np.abs(update.pull) + np.abs(update.sharpening) > 0.01)
        self._turns = self._turns + wide
        self.firmness = np.where(wide & (self._turns > _TURNS), np.clip(2 * self.firmness, 0.1, 1e3), self.firmness)
        self._strides = np.clip(np.where(turned, 0.6, 1.15) * self._strides, 0.05, 1.0)
        return moving * self._strides


class _Rounds:
    """The rounds of one slab. Each series takes its own steps, and stands still once it has settled."""

    means: Means  # of the last round

    def __init__(self, system: System, values: Values, start: Sites, slab: Slab, effort: Effort) -> None:
        self.system, self.effort, self.shape = system, effort, (slab.groups, *values.y.shape[1:3], slab.width)
        inexact = np.broadcast_to(values.inexact, self.shape)
        self.sites = Sites(np.where(inexact, start.value, values.y), np.where(inexact, start.variance, 0.0))
        used = np.arange(slab.groups * slab.width).reshape(-1, 1, 1, slab.width) < slab.stop - slab.start
        self.groups = list(values.groups(inexact if used.mean() > 0.8 else inexact & used))
        self.updates: list[_Update] = []
        self._restraint = _Restraint()
        reach = (system.Z**2).max(axis=1) * la.diagonal(system.V0)
        self._start_reach = np.inf if system.diffuse.any() else reach.sum(axis=2).max(axis=1)

    def settle(self, causal: bool) -> Outputs:
        series, effort = (self.shape[0], self.shape[3]), self.effort
        moving, stride, before = np.ones(series, dtype=bool), np.ones(series), np.full(series, np.inf)
        for number in range(1, effort.most_rounds + 1):
            change = self._measure(causal)
            if number == 1:
                tolerance = np.clip(effort.relative * change, effort.tolerance, effort.loosest)
            stalled = change > 0.9 * before
            settled = (change < tolerance) | ((change < _ROUNDING) & (change > before) & (stride < 0.3))
            moving &= ~(settled & (number >= effort.fewest_rounds)) & (change < np.inf)
            if not moving.any() or number == effort.most_rounds:
                break
            # Updates that overshoot, as those of many values on one signal can, are damped until they do not.
            stride = np.where(stalled, np.maximum(0.6 * stride, 0.2), np.minimum(1.1 * stride, 1.0))
            before = change
            self._move(stride * moving)
        status = np.where(moving, Status.NOT_SETTLED, np.where(change < np.inf, Status.SUCCESS, Status.OVERFLOW))
        return {"status": status.astype(np.int8)}

    def _measure(self, causal: bool) -> Array:
        """Run the filter, and tilt every cavity. Return each series' largest change."""
        checkpoint()
        extra = self.sites.variance if self.system.diagonal_R else la.diagonal_matrix(self.sites.variance)
        system = self.system._replace(R=self.system.R + extra)
        noise = system.R if system.diagonal_R else la.diagonal(system.R)
        narrow = bool(
            (self._start_reach < _NARROW * np.where(np.isnan(self.sites.value), np.inf, noise).min(axis=(1, 2))).all()
        )
        split = self.means.cov.split if self.updates and system.diffuse.any() else None
        self.means = Means(Covariances(system, self.sites.value, causal, narrow, split), system, self.sites.value)
        self._weight, self._evidence = site_weights(self.means.cov)[0], site_evidence(self.means)
        unknown = self.means.cov.undefined_sites(lag=1) if causal else None
        self.updates = [self._update(places, family, unknown) for places, family in self.groups]
        changes = [np.maximum(np.abs(update.pull), np.abs(update.sharpening)) for update in self.updates]
        return self._spread(changes).max(axis=(1, 2))

    def _update(self, places: Places, family: Family, unknown: Array | None) -> _Update:
        value, own, weight, evidence = (
            array.reshape(-1)[places] for array in (*self.sites, self._weight, self._evidence)
        )
        vague = weight * own < 1 / _FLAT
        total = np.where(vague, _FLAT * own, 1 / weight)
        mean = value - np.where(vague, 0.0, evidence * total)
        variance = np.maximum(total - own, 1e-15 * (np.minimum(own, 1.0) if family.linked else own))
        posterior = value - own * evidence
        tilt, breadth = family.tilt(mean, variance, posterior), family.breadth(variance)
        precision = np.maximum(tilt.precision, _WEAKEST / breadth)
        if isinstance(family, StudentT):
            precision = family.precision(tilt, variance, self._restraint.firmness, self.effort.lift)
        wanted = tilt.mean + tilt.slope / precision
        if unknown is not None:
            vague |= np.broadcast_to(unknown, self.shape).reshape(-1)[places]
        if vague.any():  # nothing holds such a θ on its other side, so its pseudo-value would run off
            held = vague & family.one_sided
            precision, wanted = np.where(held, 1 / own, precision), np.where(held, value, wanted)
        unit = 1 / (precision + 1 / breadth)
        pull = precision * (wanted - posterior) - (value - posterior) / own
        return _Update(mean, variance, tilt, wanted, precision, pull * np.sqrt(unit), (precision - 1 / own) * unit)

    def _move(self, stride: Array) -> None:
        """Go this share of the way, in the precision and in the precision times the value."""
        strides = np.broadcast_to(stride[:, None, None], self.shape).reshape(-1)
        value, variance = (array.reshape(-1) for array in self.sites)
        for (places, family), update in zip(self.groups, self.updates, strict=True):
            share, own = strides[places], variance[places]
            if isinstance(family, StudentT):
                share = self._restraint.strides(update, share > 0)
            gained = share * update.precision
            moved = own / (1 - share + gained * own)
            value[places] += np.where(share > 0, gained * moved * (update.value - value[places]), 0.0)
            variance[places] = np.where(share > 0, moved, own)

    def _spread(self, parts: list[Any], fill: float = 0.0) -> Array:
        if len(parts) == 1 and isinstance(self.groups[0][0], slice):
            return parts[0].reshape(self.shape)
        out = np.full(self.shape, fill)
        for (places, _), part in zip(self.groups, parts, strict=True):
            out.reshape(-1)[places] = part
        return out

    def totals(self) -> Outputs:
        value, variance = (array.reshape(-1) for array in self.sites)
        corrections = [
            update.tilt.log_mass - log_normal(value[places] - update.mean, update.variance + variance[places])
            for (places, _), update in zip(self.groups, self.updates, strict=True)
        ]
        by_series = np.ascontiguousarray(np.moveaxis(self._spread(corrections), -1, 1))
        correction = by_series.reshape(*by_series.shape[:2], -1).sum(axis=-1)
        return {"pseudo_value": self.sites.value, "pseudo_variance": self.sites.variance, "correction": correction}

    def cavities(self) -> Outputs:
        names = ("mean", "variance")
        return {name: self._spread([getattr(update, name) for update in self.updates], np.nan) for name in names}

    def scores(self, analysis: Callable[[Means], Outputs], outputs: Outputs) -> Outputs:
        """The analysis, with its `status`; and the families' own scores, with the prefix `own_`."""
        found = [family.scores(update.tilt) for (_, family), update in zip(self.groups, self.updates, strict=True)]
        own = {
            f"own_{name}": self._spread([each.get(name, 0.0) for each in found])
            for name in dict.fromkeys(name for each in found for name in each)
        }
        status = self.means.faults(self.means.y)["status"]
        return analysis(self.means) | own | {"status": np.where(status == Status.SUCCESS, outputs["status"], status)}
