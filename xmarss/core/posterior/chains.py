"""A population of Markov chains for each problem. Arrays are (problem, chain, ...).

The chains start from a wide t distribution, and sequential Monte Carlo tempers that into the posterior. They move by
Crank-Nicolson steps that leave a mixture of t distributions unchanged, which is fitted to the population. Where it
fits well, a step is a fresh draw. Where it does not, the steps shorten to a random walk within one of its parts.
No problem's chains depend on another's.
"""

from collections.abc import Sequence

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.posterior.density import Density
from xmarss.core.posterior.mixture import Mixture, choose, degrees, of_parts, squares

_PARTS = 3  # two variances that trade places have a posterior like an L: two arms and a corner
_WIDER = 3.0  # than the Hessian says, for the start. Tempering soon narrows a start, but chains are slow to widen one
_ACCEPTED = 0.3  # the share of steps aimed at, near the 0.234 that is best for a random walk in many dimensions
_KEPT = 0.5  # the effective share of the chains after each tempering, as is usual
_MOST_STAGES = 60


class Chains:
    """Each problem has a generator of its own."""

    def __init__(self, density: Density, generators: Sequence[np.random.Generator], count: int) -> None:
        self._density, self._generators, self.count = density, generators, count
        everyone, size = np.arange(len(generators)), density.size
        scattered = density.scattered(self._student(everyone), _WIDER)
        self._origin, self._guide = Mixture.fitted(scattered, 1), Mixture.fitted(scattered, _PARTS)
        self._heat, self._stride = np.zeros(len(everyone)), np.full(len(everyone), min(1.0, 3 / np.sqrt(max(size, 1))))
        self.points = self._origin.centre[:, 0] + self._student(everyone) @ self._origin.root[:, 0]
        self.value, self.theta = self._evaluate(everyone, self.points)

    def _random(self, problems: Array, method: str, *arguments: float, shape: tuple[int, ...] = ()) -> Array:
        size = (self.count, *shape)
        return np.stack([getattr(self._generators[k], method)(*arguments, size=size) for k in problems.tolist()])

    def _student(self, problems: Array) -> Array:
        normal = self._random(problems, "standard_normal", shape=(self._density.size,))
        return normal * np.sqrt(degrees(normal) / self._random(problems, "chisquare", degrees(normal)))[..., None]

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
        gain = self.value[problems] - self._origin.at(problems).locate(self.points[problems])[2]
        gain -= gain.max(axis=1, keepdims=True)
        left, wanted = 1 - self._heat[problems], _KEPT * np.isfinite(gain).sum(axis=1)

        def effective(rise: Array) -> Array:
            weights = np.exp(rise[:, None] * gain)
            return weights.sum(axis=1) ** 2 / squares(weights)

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
        """Fit the mixture that guides the steps to these points (problem, any number, d)."""
        for field, new in zip(self._guide, Mixture.fitted(points, _PARTS), strict=True):
            field[problems] = new

    def step(self, problems: Array, tune: bool = False) -> None:
        """One Metropolis-Hastings step of every chain of these problems."""
        guide, points, stride = self._guide.at(problems), self.points[problems], self._stride[problems, None]
        standard, chances, before = guide.locate(points)
        parts = choose(chances, self._random(problems, "random"))
        standard = of_parts(standard, parts)
        scale = (degrees(points) + squares(standard)) / self._random(
            problems, "chisquare", degrees(points) + points.shape[2]
        )
        noise = np.sqrt(scale)[..., None] * self._random(problems, "standard_normal", shape=points.shape[2:])
        leap = self._random(problems, "random") / stride**2  # below 1 for a leap to any part, and then uniform
        parts = np.where(leap < 1, choose(guide.shares[..., None], leap), parts)
        proposed = guide.place(parts, np.sqrt(1 - stride**2)[..., None] * standard + stride[..., None] * noise)
        value, theta = self._evaluate(problems, proposed)
        rise = value - self.value[problems]
        if ((heat := self._heat[problems, None]) < 1).any():
            origin = self._origin.at(problems)
            rise = heat * rise + (1 - heat) * (origin.locate(proposed)[2] - origin.locate(points)[2])
        accepted = rise + before - guide.locate(proposed)[2] > -self._random(problems, "standard_exponential")
        rows, chains = np.nonzero(accepted)
        for array, new in ((self.points, proposed), (self.value, value), (self.theta, theta)):
            array[problems[rows], chains] = new[accepted]
        if tune:
            self._stride[problems] = np.clip(stride[:, 0] * np.exp(2 * (accepted.mean(axis=1) - _ACCEPTED)), 1e-3, 1)
