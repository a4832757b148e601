"""Lay a block of series out as a list of problems, and back."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting.marginal import MarginalObjective, loglik
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.priors import Priors
from xmarss.core.fitting.rows import slots
from xmarss.core.inference import simulation
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.interface import Parameters

Report = Callable[[float], None]
_GROUP_BYTES = 64 * 2**20


class Estimator(NamedTuple):
    parameters: Parameters
    pooled: bool
    starts: int | None = None
    max_iterations: int | None = None
    marginal: bool = False
    priors: Priors | None = None

    def objective(self, fixed: Blueprint, y: Array) -> Objective:
        kind = MarginalObjective if self.marginal and fixed.diffuse.any() else Objective
        return kind(self.parameters, fixed, y, self.pooled)

    def loglik(self, fixed: Blueprint, theta: Array, y: Array) -> Outputs:
        """For rows of θ and of y (row, T, n), with the `status`."""
        return loglik(self.parameters.system(fixed, theta), y, self.marginal)

    def simulated(
        self, fixed: Blueprint, theta: Array, y: Array, series: Array, seed: simulation.Seed
    ) -> tuple[Array, dict[str, Array]]:
        """New values like the rows of y, and any of the fixed arrays that change with them."""
        return simulation.simulate(self.parameters.system(fixed, theta), series, y.shape[1], seed)["observations"], {}


class Workload:
    """A block of problems with one axis. Its arrays come in as (..., [replicate,] time, ...)."""

    def __init__(self, estimator: Estimator, fixed: Blueprint, y: Array, *others: tuple[Array, int]) -> None:
        self.estimator = estimator
        cores = {name: _core_axes(name, fixed) for name in fixed.arrays}
        everything = [(y, 2), *others, *((fixed.arrays[name], core) for name, core in cores.items())]
        shape = np.broadcast_shapes(*(array.shape[: array.ndim - core] for array, core in everything))
        self.batch = shape[:-1] if estimator.pooled else shape
        self.replicates: int = shape[-1] if estimator.pooled else 1
        self.count = math.prod(self.batch)
        self._fixed, self._cores, self._y = fixed, cores, y
        self.size = int(slots(estimator.parameters, self.replicates, estimator.pooled).max(initial=-1)) + 1

    def rows(self, array: Array, core_ndim: int, chosen: Array) -> Array:
        """(chosen problem or 1, replicate or 1, ...)."""
        if not self.estimator.pooled:
            array = np.expand_dims(array, -1 - core_ndim)
        own, rest = array.shape[: array.ndim - core_ndim - 1], array.shape[array.ndim - core_ndim - 1 :]
        if math.prod(own) == 1:
            return array.reshape(1, *rest)
        return np.broadcast_to(array, self.batch + rest)[np.unravel_index(chosen, self.batch)]

    def vectors(self, theta: Array, chosen: Array) -> Array:
        """(chosen problem, p)."""
        return np.broadcast_to(self.rows(theta, 1, chosen)[:, 0], (len(chosen), theta.shape[-1]))

    def data(self, chosen: Array) -> Array:
        y = self.rows(self._y, 2, chosen)
        return np.broadcast_to(y, (len(chosen), self.replicates, *y.shape[2:])).astype(np.float64)

    def fixed(self, chosen: Array) -> Blueprint:
        return self._fixed._replace(
            arrays={name: self.rows(self._fixed.arrays[name], core, chosen) for name, core in self._cores.items()}
        )

    def groups(self, report: Report | None = None) -> Iterator[tuple[Array, Report]]:
        """As many problems at a time as fit in memory, each group with its share of the progress."""
        need = 8 * (8 * self.replicates * math.prod(self._y.shape[-2:]) + 50 * self.replicates * self.size**2)
        size = min(2048, max(1, _GROUP_BYTES // need))
        for start in range(0, self.count, size):
            checkpoint()
            chosen = np.arange(start, min(start + size, self.count))

            def part(done: float, start: int = start, count: int = len(chosen)) -> None:
                if report is not None:
                    report((start + done * count) / self.count)

            yield chosen, part

    def gathered(self, pieces: list[Outputs]) -> Outputs:
        joined = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        return {name: values.reshape(self.batch + values.shape[1:]) for name, values in joined.items()}


def _core_axes(name: str, fixed: Blueprint) -> int:
    return 2 if name in ("u", "a", "x0", "covariates") or name in fixed.diagonals else 3


def as_rows(estimator: Estimator, fixed: Blueprint, theta: Array, replicates: int) -> tuple[Blueprint, Array]:
    """The fixed matrices and θ, with one row for each replicate of each problem."""
    local = theta[:, slots(estimator.parameters, replicates, estimator.pooled)]
    count = len(theta) * replicates
    arrays = {
        name: array[0]
        if array.shape[:2] == (1, 1)
        else np.broadcast_to(array, local.shape[:2] + array.shape[2:]).reshape(count, *array.shape[2:])
        for name, array in fixed.arrays.items()
    }
    return fixed._replace(arrays=arrays), local.reshape(count, estimator.parameters.size)
