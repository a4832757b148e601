"""Newton and BFGS steps for many runs at once. No run's path depends on another problem's.

A run takes a fresh Hessian as often as that is cheap, and updates its inverse by BFGS in between.
It has converged only when a fresh Hessian shows no way up, and next to nothing left to gain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xmarss.core.fitting.objective import Evaluation, Objective
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status

_RUNNING = -1
_TOLERANCE = 1e-7  # of the log-likelihood that is left to gain
_NOISE = 1e-4  # a run that can climb no further has converged if it expects less than this
_SADDLE = 1e-3  # negative curvature, on the scale of correlations, that is worth following
_SKETCHES = 2
_WATCHED = 8  # how many of the flattest directions are kept
_FLAT = 1e-6  # curvature below this, in natural units, is not told apart from none


class Curvature(NamedTuple):
    """-Hessian = (sd vectors) diag(values) (sd vectors)'."""

    sd: Array
    values: Array
    vectors: Array

    @property
    def directions(self) -> Array:
        """The eigenvectors as moves of x, in columns."""
        return self.vectors / self.sd[..., None]


def curvature(found: Evaluation) -> Curvature:
    assert found.hessian is not None
    assert found.diagonal is not None
    hessian, diagonal = (np.nan_to_num(part, posinf=0, neginf=0) for part in (found.hessian, found.diagonal))
    sd = np.sqrt(np.maximum(np.abs(diagonal), _FLAT))
    return Curvature(sd, *np.linalg.eigh(-hessian / sd[..., None] / sd[:, None]))


def difference_steps(sd: Array) -> Array:
    """A small part of a standard error, so that neither rounding nor bending spoils a difference."""
    return np.minimum(1e-4 / sd, 1e-4)


def at_edge(objective: Objective, x: Array, sd: Array) -> Array:
    """Mark the coordinates that are at the edge of their range, to within a trifle of likelihood."""
    past = np.abs(objective.to_edge(x))
    return (past < 1e-2) & (past * sd < 2e-3)


class Runs:
    """Runs from the points x, each on one of the `problems`."""

    def __init__(self, objective: Objective, problems: Array, x: Array) -> None:
        count, size = x.shape
        self.objective, self.problems, self.x = objective, problems, x.copy()
        self.value, self.gradient = np.full(count, -np.inf), np.zeros((count, size))
        self.status, self.iterations = np.full(count, _RUNNING), np.zeros(count, dtype=np.int32)
        self.sd, self.flattest = np.full((count, size), 100.0), np.zeros(count)
        self.weakest = np.zeros((count, size, min(size, _WATCHED)))
        self.step, self._inverse = np.zeros((count, size)), np.zeros((count, size, size))
        self._length, self._radius, self._gain = np.ones(count), np.full(count, 0.5), np.full(count, np.inf)
        self._interval = 1 if objective.prefers_lanes else int(2 * objective.hessian_cost)
        self.identified = np.zeros(count, dtype=bool)
        self._due = np.zeros(count, dtype=int)  # accepted steps until the next Hessian
        self.records = np.full(len(objective.y), -np.inf)  # each problem's best optimum so far
        self._pace = np.zeros(count)  # the recent rise for each step
        # Where a Hessian is dear, the first few are only sketched.
        by_site = len(objective.slots) == 1 and not objective.barrier and objective.chart is None
        self._sketches = np.full(count, _SKETCHES if objective.hessians_are_dear and by_site else 0)
        self._fresh = np.zeros(count, dtype=bool)
        self._weights = objective.spread(np.where(objective.linear, 1e-3, 1.0)[None, None])[0]

    def climb(self, max_iterations: int, report: Callable[[float], None], ruthless: bool) -> None:
        """Go on until every run has a status. If `ruthless`, those that cannot win are stopped."""
        while len(active := np.flatnonzero(self.status == _RUNNING)):
            report(1 - len(active) / len(self.status))
            due, before = self._due[active] <= 0, self.value[active]
            rough = due & (self._sketches[active] > 0)
            for marks, how in ((rough, "sketch"), (due & ~rough, "hessian"), (~due, "gradient")):
                if marks.any():
                    self._try(active[marks], how)
            self.iterations[active] += 1
            rise = np.where(np.isfinite(before), self.value[active] - before, 0.0)
            self._pace[active] += 0.2 * (rise - self._pace[active])
            stopped = (self.iterations >= max_iterations) | (self._hopeless() & ruthless)
            self.status[(self.status == _RUNNING) & stopped] = Status.NOT_CONVERGED

    def _try(self, runs: Array, how: str) -> None:
        move = self._length[runs, None] * self.step[runs]
        place = self.problems[runs], self.x[runs] + move
        if how == "gradient":
            trial = self.objective.evaluate(*place)
        else:
            measure = self.objective.sketch if how == "sketch" else self.objective.evaluate
            trial = measure(*place, difference_steps(self.sd[runs]))
        slope = (self.gradient[runs] * move).sum(axis=1)
        rise = trial.value - self.value[runs]
        if self.objective.rough:  # near the top, go by the gradients, which have a root where the value has no peak
            rise = np.where(np.abs(slope) + np.abs(rise) < 1, (slope + (trial.gradient * move).sum(axis=1)) / 2, rise)
        better = np.isfinite(trial.value) & ((rise >= 1e-4 * slope) | ~move.any(axis=1))
        if not better.all():
            self._retreat(runs[~better], slope[~better], rise[~better])
            trial = Evaluation(*(None if part is None else part[better] for part in trial))  # type: ignore[arg-type]
        if better.any():
            self._accept(runs[better], move[better], trial)

    def _retreat(self, runs: Array, slope: Array, rise: Array) -> None:
        """Shorten the step to the top of a parabola. If that is no use, check the Hessian, then stop."""
        self._length[runs] *= np.clip(np.nan_to_num(slope / (2 * (slope - rise))), 0.1, 0.5)
        self.status[runs[np.isneginf(self.value[runs])]] = Status.NO_VALID_START
        spent = (self._length[runs] < 1e-9) | ((self._length[runs] < 1e-2) & (self._gain[runs] < _NOISE))
        stuck = runs[spent & np.isfinite(self.value[runs])]
        final = stuck[self._fresh[stuck]]
        self.status[final] = np.where(self._gain[final] < _NOISE, Status.SUCCESS, Status.NOT_CONVERGED)
        self.step[stuck], self._due[stuck] = 0.0, 0

    def _accept(self, runs: Array, move: Array, trial: Evaluation) -> None:
        change = self.gradient[runs] - trial.gradient
        self.x[runs] += move
        self.value[runs], self.gradient[runs] = trial.value, trial.gradient
        reach = np.abs(move * self._weights).max(axis=1)
        shortened = (self._length[runs] < 1) & (reach > 0)
        self._radius[runs] = np.clip(np.where(shortened, reach, np.maximum(self._radius[runs], 2 * reach)), 1e-8, 1e4)
        self._length[runs], self._fresh[runs] = 1.0, (trial.hessian is not None) & (self._sketches[runs] == 0)
        if trial.hessian is None:
            self._update(runs, move, change)
        else:
            self._refresh(runs, curvature(trial))
        self.status[runs[trial.collapsed]] = Status.UNBOUNDED_LIKELIHOOD

    def _refresh(self, runs: Array, bend: Curvature) -> None:
        """Take Newton's step along each eigenvector, always uphill, and no further than the radius."""
        directions, radius = bend.directions, self._radius[runs, None]
        along = (self.gradient[runs, None] @ directions)[:, 0]
        reach = np.abs(directions * self._weights[:, None]).max(axis=1)
        size = np.maximum(np.abs(bend.values), 1e-12)
        held = np.maximum(size, np.abs(along) * reach / radius)
        amounts = along / held
        gain = (along**2 / np.maximum(size, np.abs(along) * reach / np.maximum(radius, 1))).sum(axis=1) / 2
        saddle = (gain < 1e-3) & (bend.values[:, 0] < -_SADDLE)
        leap = np.copysign(np.minimum(radius[:, 0] / reach[:, 0], 1 / np.sqrt(size[:, 0])), along[:, 0])
        amounts[:, 0] = np.where(saddle, leap, amounts[:, 0])
        self.step[runs] = (directions @ amounts[..., None])[..., 0]
        if self._interval > 1:
            self._inverse[runs] = (directions / held[:, None]) @ directions.swapaxes(1, 2)
        self.sd[runs], self.flattest[runs], self._gain[runs] = bend.sd, bend.values[:, 0], gain
        self.weakest[runs] = directions[:, :, :_WATCHED]
        self._sketches[runs] = np.maximum(self._sketches[runs] - 1, 0)
        fresh = self._fresh[runs]
        self._due[runs] = np.select([self._sketches[runs] > 0, fresh & (gain < _NOISE)], [2, 0], self._interval - 1)
        self.status[runs[fresh & (gain < _TOLERANCE) & ~saddle]] = Status.SUCCESS

    def _update(self, runs: Array, move: Array, change: Array) -> None:
        inverse, bent = self._inverse[runs], (move * change).sum(axis=1)
        rho = np.where(bent > 1e-12 * np.abs(move * change).sum(axis=1), 1 / bent, 0.0)[:, None]
        image = (inverse @ change[..., None])[..., 0]
        half = rho * (0.5 * (1 + rho * (change * image).sum(axis=1, keepdims=True)) * move - image)
        inverse += np.stack([move, half], axis=2) @ np.stack([half, move], axis=1)
        step = (inverse @ self.gradient[runs, :, None])[..., 0]
        gain = (step * self.gradient[runs]).sum(axis=1) / 2
        step *= np.minimum(1, 2 * self._radius[runs] / np.abs(step * self._weights).max(axis=1))[:, None]
        self._inverse[runs], self.step[runs], self._gain[runs] = inverse, np.nan_to_num(step), gain
        self._due[runs] = np.where(gain < _TOLERANCE / 100, 0, self._due[runs] - 1)

    def _hopeless(self) -> Array:
        """Mark runs that trail their problem's record, and are either settling below it or crawling."""
        done = self.status == Status.SUCCESS
        np.maximum.at(self.records, self.problems[done], self.value[done])
        lead = self.records[self.problems] - self.value
        settling = self._fresh & (self.flattest > 0) & (self._gain < 1e-2) & (lead > self._gain / 2)
        return settling | ((self.iterations > 10) & (lead > 50 * self._interval * self._pace))
