"""The matrices of a model, and the status of a series. Throughout the core these letters mean the model's::

    x[t] = B x[t-1] + u + C c[t] + w[t]     w ~ N(0, Q)     x[tinitx] ~ N(x0, V0)
    y[t] = Z x[t]   + a + D c[t] + v[t]     v ~ N(0, R)

G and H are the fixed loadings, if any, through which a fit's Q and R enter.
"""

import math
from collections.abc import Collection, Mapping
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.checks import is_diagonal


class System(NamedTuple):
    """A model. Every array has a time axis, of length 1 if constant; covariates are in u and a.

    On the way into the core the arrays have batch axes in front; inside it they are packed.
    """

    B: Array  # (T, m, m)
    u: Array  # (T, 1, m)
    Q: Array  # (T, m, m)
    Z: Array  # (T, n, m)
    a: Array  # (T, 1, n)
    R: Array  # (T, n, n), or (T, n) if `diagonal_R`
    x0: Array  # (1, 1, m)
    V0: Array  # (1, m, m)
    tinitx: int
    diffuse: Array  # (m,) booleans, the same for all series
    diagonal_R: bool

    def matrices(self) -> dict[str, tuple[Array, int]]:
        """Each matrix, with the number of its axes that are not batch axes."""
        return {name: (getattr(self, name), 2 if name == "R" and self.diagonal_R else 3) for name in self._fields[:8]}

    def rows(self, marks: Array) -> "System":
        """The series that are marked in the batch, along one axis."""
        picked = [
            array.reshape(1, *array.shape[-core:])
            if name in self.shared()
            else np.broadcast_to(array, marks.shape + array.shape[-core:])[marks]
            for name, (array, core) in self.matrices().items()
        ]
        return System._make((*picked, *self[len(picked) :]))

    def at(self, batch: tuple[int, ...], place: tuple[int, ...]) -> "System":
        """One series of a batch."""
        picked = [
            np.broadcast_to(array, batch + array.shape[-core:])[place] for array, core in self.matrices().values()
        ]
        return System._make((*picked, *self[len(picked) :]))

    def shared(self) -> set[str]:
        """The matrices that are one for all series."""
        return {name for name, (array, core) in self.matrices().items() if math.prod(array.shape[:-core]) == 1}


class Status(IntEnum):
    """The values are stored in files: add to them, and never change one."""

    SUCCESS = 0
    INVALID_MODEL = 1
    INFINITE_DATA = 2
    IMPOSSIBLE_DATA = 3
    OVERFLOW = 4
    NO_DATA = 5
    CONSTANT_DATA = 6
    NO_VALID_START = 7
    UNBOUNDED_LIKELIHOOD = 8
    NOT_CONVERGED = 9
    OTHER_DATA = 10
    NOT_IDENTIFIED = 11
    FAILED_FOLDS = 12
    TOO_MANY_EVENTS = 13
    TOO_FEW_NEIGHBOURS = 14
    OUTSIDE_FAMILY = 15
    NOT_SETTLED = 16
    ERRATIC = 17
    UNRELIABLE = 18
    NOTHING_SCORED = 19
    CUMULATIVE = 20
    ZERO_BASE = 24


class Blueprint(NamedTuple):
    """A model's variables as they were given, each (..., time, rows[, columns]).

    Those named in `diagonals` hold only their diagonal. C, D and `covariates` may be absent.
    """

    arrays: Mapping[str, Array]
    diagonals: Collection[str]
    tinitx: int
    diffuse: Array

    def system(self) -> System:
        matrices = dict(self.arrays)
        for name in ("B", "Q", "V0"):
            if name in self.diagonals:
                matrices[name] = matrices[name][..., None] * np.eye(matrices[name].shape[-1])
        diagonal_R = "R" in self.diagonals
        if not diagonal_R and is_diagonal(matrices["R"]):
            matrices["R"], diagonal_R = np.diagonal(matrices["R"], axis1=-2, axis2=-1), True
        for name in ("Q", "V0") if diagonal_R else ("Q", "V0", "R"):
            matrices[name] = 0.5 * (matrices[name] + matrices[name].swapaxes(-1, -2))
        for offset, effects in (("u", "C"), ("a", "D")):
            for k in range(matrices[effects].shape[-1] if effects in matrices else 0):
                effect = matrices[effects][..., k] * matrices["covariates"][..., k, None]
                matrices[offset] = matrices[offset] + effect
        for name in ("u", "a", "x0"):
            matrices[name] = matrices[name][..., None, :]
        B, u, Q, Z, a, R, x0, V0 = (matrices[name] for name in System._fields[:8])
        return System(B, u, Q, Z, a, R, x0, V0, self.tinitx, self.diffuse, diagonal_R)
