"""A population of Markov chains for each problem. Arrays are (problem, chain, ...).

The chains start from a t distribution, and sequential Monte Carlo tempers that into the posterior. They move by
Crank-Nicolson steps that leave a t distribution unchanged (Grumitt, Karamanis and Seljak 2024), which is fitted to
the population. Where it fits well, a step is a fresh draw. Where it does not, the steps shorten to a random walk.
No problem's chains depend on another's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.posterior.density import Density

_DEGREES = 5.0  # tails heavier than a posterior's, with a variance that is still finite
_ACCEPTED = 0.3  # the share of steps aimed at, near the 0.234 that is best for a random walk in many dimensions
_KEPT = 0.5  # the effective share of the chains after each tempering, as is usual
_MOST_STAGES = 60


class Student(NamedTuple):
    """A multivariate t distribution for each problem: centre + (standard draws) root."""

    centre: Array  # (problem, 1, d)
    root: Array  # (problem, d, d)
    inverse: Array

    @classmethod
    def fitted(cls, points: Array) -> "Student":
        """By a few rounds of expectation and maximization. Correlations shrink by their noise."""
        (count, size), weights = points.shape[1:], np.ones((*points.shape[:2], 1))
        for _ in range(3):
            total = weights.sum(axis=1, keepdims=True)
            centre = weights.swapaxes(1, 2) @ points / total
            centred = points - centre
            scatter = (weights * centred).swapaxes(1, 2) @ centred / total
            sd = np.maximum(np.sqrt(scatter.diagonal(axis1=1, axis2=2)), 1e-12)[:, None]
            values, vectors = np.linalg.eigh(np.nan_to_num(scatter / sd / sd.swapaxes(1, 2)))
            lengths = np.sqrt(np.maximum(values, 1e-10))[:, None]
            found = cls(centre, (vectors * lengths).swapaxes(1, 2) * sd, vectors / lengths / sd.swapaxes(1, 2))
            weights = 1 / (_DEGREES + _squares(centred @ found.inverse))[..., None]
        return found

    def at(self, problems: Array) -> "Student":
        return Student._make(part[problems] for part in self)

    def standardized(self, points: Array) -> Array:
        return (points - self.centre) @ self.inverse


def _squares(vectors: Array) -> Array:
    return np.einsum("...i,...i->...", vectors, vectors)


def _log_student(standard: Array) -> Array:
    return -(_DEGREES + standard.shape[-1]) / 2 * np.log(_DEGREES + _squares(standard))


class Chains:
    """Each problem has a generator of its own."""

    def __init__(self, density: Density, generators: Sequence[np.random.Generator], count: int) -> None:
        self._density, self._generators, self.count = density, generators, count
        everyone, size = np.arange(len(generators)), density.size
        self._origin = Student.fitted(density.scattered(self._student(everyone)))
        self._guide = Student._make(part.copy() for part in self._origin)
        self._heat, self._stride = np.zeros(len(everyone)), np.full(len(everyone), min(1.0, 3 / np.sqrt(max(size, 1))))
        self.points = self._origin.centre + self._student(everyone) @ self._origin.root
        self.value, self.theta = self._evaluate(everyone, self.points)

    def _random(self, problems: Array, method: str, *arguments: float, shape: tuple[int, ...] = ()) -> Array:
        size = (self.count, *shape)
        return np.stack([getattr(self._generators[k], method)(*arguments, size=size) for k in problems.tolist()])

    def _student(self, problems: Array) -> Array:
        normal = self._random(problems, "standard_normal", shape=(self._density.size,))
        return normal * np.sqrt(_DEGREES / self._random(problems, "chisquare", _DEGREES))[..., None]

    def _evaluate(self, problems: Array, points: Array) -> tuple[Array, Array]:
        checkpoint()
        rows, standard = (
            len(problems) * self.count,
            self._random(problems, "standard_normal", shape=(self._density.extra,)),
        )
        value, theta = self._density(
            np.repeat(problems, self.count), points.reshape(rows, -1), standard.reshape(rows, -1)
        )
        return value.reshape(points.shape[:2]), theta.reshape(*points.shape[:2], -1)

    def temper(self) -> Array:
        """Take the chains to the posterior, and mark the problems for which that succeeded."""
        active = np.flatnonzero(np.isfinite(self.value).any(axis=1))
        for _ in range(_MOST_STAGES):
            if not len(active := active[self._heat[active] < 1]):
                break
            self._reweigh(active)
            self.learn(active, self.points[active])
            # A chain needs about 1 / stride² accepted steps to part from its copies.
            moves = np.ceil(1 / self._stride[active] ** 2).clip(max=20)
            for move in range(int(moves.max())):
                self.step(active[moves > move], tune=True)
        return self._heat == 1

    def _reweigh(self, problems: Array) -> None:
        """Raise the power of the posterior as far as the weights allow, and resample by those."""
        gain = self.value[problems] - _log_student(self._origin.at(problems).standardized(self.points[problems]))
        gain -= gain.max(axis=1, keepdims=True)
        left, wanted = 1 - self._heat[problems], _KEPT * np.isfinite(gain).sum(axis=1)

        def effective(rise: Array) -> Array:
            weights = np.exp(rise[:, None] * gain)
            return weights.sum(axis=1) ** 2 / _squares(weights)

        low, high = np.full(len(problems), -30.0), np.zeros(len(problems))
        for _ in range(10):  # bisection, in the log of the share of the way that is left
            enough = effective(left * np.exp(middle := (low + high) / 2)) >= wanted
            low, high = np.where(enough, middle, low), np.where(enough, high, middle)
        rise = np.where(last := effective(left) >= wanted, left, left * np.exp(low))
        self._heat[problems] = np.where(last, 1.0, self._heat[problems] + rise)
        for problem, totals in zip(problems.tolist(), np.exp(rise[:, None] * gain).cumsum(axis=1), strict=True):
            marks = (np.arange(self.count) + self._generators[problem].random()) / self.count * totals[-1]
            chosen = np.searchsorted(totals, marks)
            for array in (self.points, self.value, self.theta):
                array[problem] = array[problem, chosen]

    def learn(self, problems: Array, points: Array) -> None:
        """Fit the distribution that guides the steps to these points (problem, any number, d)."""
        for part, new in zip(self._guide, Student.fitted(points), strict=True):
            part[problems] = new

    def step(self, problems: Array, tune: bool = False) -> None:
        """One Metropolis-Hastings step of every chain of these problems."""
        guide, points, size = self._guide.at(problems), self.points[problems], self._density.size
        standard, stride = guide.standardized(points), self._stride[problems, None, None]
        scale = (_DEGREES + _squares(standard)) / self._random(problems, "chisquare", _DEGREES + size)
        noise = np.sqrt(scale)[..., None] * self._random(problems, "standard_normal", shape=(size,))
        moved = np.sqrt(1 - stride**2) * standard + stride * noise
        proposed = guide.centre + moved @ guide.root
        value, theta = self._evaluate(problems, proposed)
        rise = value - self.value[problems]
        if ((heat := self._heat[problems, None]) < 1).any():
            before, after = (_log_student(self._origin.at(problems).standardized(at)) for at in (points, proposed))
            rise = heat * rise + (1 - heat) * (after - before)
        accepted = rise + _log_student(standard) - _log_student(moved) > -self._random(problems, "standard_exponential")
        rows, chains = np.nonzero(accepted)
        for array, new in ((self.points, proposed), (self.value, value), (self.theta, theta)):
            array[problems[rows], chains] = new[accepted]
        if tune:
            self._stride[problems] = np.clip(stride[:, 0, 0] * np.exp(2 * (accepted.mean(axis=1) - _ACCEPTED)), 1e-3, 1)
