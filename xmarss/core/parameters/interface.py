"""What a fit knows of a model's parameters.

θ holds the parameters as they are named and reported: a variance, a period, a coefficient. The
optimizer moves φ, which has as many entries and is free of units and of constraints. Arrays have θ
or φ on their last axis. An implementation holds plain data only, so that it can go to a worker.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.stationary import stationary_scores, with_stationary_start
from xmarss.core.model.system import Blueprint, System

DELIBERATE = 6  # the first candidates for a start are chosen with care, and later ones at random
_OFFSET = {"C": "u", "D": "a"}


class Coordinates(Protocol):
    """The map between φ and θ. Every φ gives a valid model, unless a barrier has to see to that."""

    variances: Array  # marks the φ whose square is a variance
    pivots: Array  # marks those, and the other φ at whose zero a covariance is singular
    blocks: list[Array]  # the places (k, k) of each unconstrained covariance, whose φ are its Cholesky factor
    needs_barrier: bool

    def scales(self, natural: Array) -> Array:
        """What the other methods need to know of the units, from the natural size of each θ."""

    def theta(self, phi: Array, scales: Array) -> Array: ...

    def phi(self, theta: Array, scales: Array, floor: float = 0.0) -> Array:
        """Invert the map, and keep at least `floor` of the natural size away from any edge."""

    def pull(self, phi: Array, scales: Array, gradient: Array) -> Array:
        """Derivatives in φ, from derivatives in θ."""

    def to_edge(self, phi: Array) -> Array:
        """How far each coordinate is past the nearest edge of its range; infinite if it has none."""

    def on_boundary(self, at_edge: Array, theta: Array, natural: Array) -> Array:
        """Mark the θ that are held by a constraint, given the coordinates that are at their edge."""

    def barrier(self, theta: Array) -> tuple[Array, Array, Array]:
        """A function that is -inf for invalid θ, with two derivatives. The θ in it are `scales` times φ."""


class Guide(Protocol):
    """What the data of some problems suggest about θ, before any likelihood is taken."""

    @property
    def natural(self) -> Array:
        """(problem, p): the natural size of each θ, which follows the data's units."""

    @property
    def noise_level(self) -> Array | None:
        """Mark the φ that, times k, make Q and R k² times as large; None if there are none."""

    @property
    def rugged(self) -> bool:
        """Whether the best optimum can hide from most starts, so that their agreement proves little."""

    def propose(self, count: int, seed: int) -> Array:
        """(problem, count, p): valid candidates for a start. The `linear` θ need no good guess."""


class Parameters(ABC):
    """The free matrices of a model, as functions of θ.

    A matrix is shaped as in a `Blueprint`, (time or 1, rows[, columns]), and only R may be held as
    its diagonal. A name that is no matrix of a `System`, nor C or D, is carried in the `blueprint`.
    """

    names: Sequence[str]
    shapes: Mapping[str, tuple[int, ...]]  # of each free matrix
    uses: Mapping[str, Array]  # for each free matrix, marks the θ that it depends on
    coordinates: Coordinates
    stationary: Sequence[str] = ()  # which of x0 and V0 follow from B, u and Q
    is_structural = (
        False  # only R and a diagonal Q are free, but for `linear` θ, and no state has a variance at the start
    )
    rivals = 0  # if there are any, the guide's first so many candidates lie near every optimum worth a climb

    @abstractmethod
    def matrices(self, theta: Array) -> dict[str, Array]:
        """The free matrices at each θ of a batch."""

    @abstractmethod
    def gradient(self, theta: Array, scores: Mapping[str, Array]) -> Array:
        """The derivatives in θ (row, p), from those in each entry of `matrices(theta)`."""

    @abstractmethod
    def guide(self, fixed: Blueprint, y: Array) -> Guide:
        """Size up y (problem, replicate, T, n). The fixed matrices have the same two leading axes, or 1s."""

    @property
    def linear(self) -> Array:
        """Mark the θ that move only u, a and x0, and in proportion. Least squares solves them outright."""
        return np.zeros(self.size, dtype=bool)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The ends of each θ's range that a confidence interval must stay within."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    @property
    def sites(self) -> Array:
        """For each θ the one site that it belongs to, or -1. It makes a rough Hessian cheap."""
        return np.full(self.size, -1)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def entries(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    @property
    def full_R(self) -> bool:
        return len(self.shapes.get("R", ())) == 3

    @property
    def shapes_diffuse(self) -> bool:
        """Whether θ may change how the data respond to a diffuse state."""
        return bool({"B", "Z"} & set(self.shapes))

    @cached_property
    def wanted(self) -> dict[str, bool]:
        """The matrices of the system whose scores are needed, and whether for each step or summed."""
        wanted = dict.fromkeys(self.stationary, False)
        for name, shape in self.shapes.items():
            key = _OFFSET.get(name, name)
            wanted[key] = wanted.get(key, False) or shape[0] > 1 or name in _OFFSET
        return wanted

    def only_in(self, names: Collection[str]) -> Array:
        """Mark the θ that no other matrices depend on."""
        others = [marks for name, marks in self.uses.items() if name not in names]
        return ~np.any([np.zeros(self.size, dtype=bool), *others], axis=0)

    def blueprint(self, fixed: Blueprint, theta: Array) -> Blueprint:
        """The fixed matrices, with the free ones put in."""
        diagonals = set(fixed.diagonals) - set(self.shapes)
        if "R" in self.shapes and not self.full_R:
            diagonals.add("R")
        return fixed._replace(arrays={**fixed.arrays, **self.matrices(theta)}, diagonals=diagonals)

    def system(self, fixed: Blueprint, theta: Array) -> System:
        system = self.blueprint(fixed, theta).system()
        return with_stationary_start(system, self.stationary) if self.stationary else system

    def matrix_scores(self, fixed: Blueprint, system: System, scores: Mapping[str, Array]) -> dict[str, Array]:
        """The scores that `gradient` takes, from the `wanted` ones of the system, which this changes."""
        if self.stationary:
            for name, extra in stationary_scores(system, {name: scores[name] for name in self.stationary}).items():
                if name in scores:
                    scores[name][:, :1] += extra
        out = {}
        for name, shape in self.shapes.items():
            score = scores[_OFFSET.get(name, name)]
            if name in _OFFSET:
                score = score.swapaxes(-1, -2) * fixed.arrays["covariates"][..., None, :]
            out[name] = over_steps(score, shape[0]).reshape(len(score), *shape)
        return out


def over_steps(score: Array, steps: int) -> Array:
    """Sum a score (row, time, ...) over time if its matrix has one step, in an order that no batch changes."""
    if score.shape[1] == steps:
        return score
    return np.ascontiguousarray(np.moveaxis(score, 1, -1)).sum(axis=-1)[:, None]
