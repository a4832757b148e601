"""What a sum knows of one part: a few states, whose matrices are functions of a few values.

Arrays have a form's values on their last axis, the given ones among them. The optimizer moves
*standard* values ψ, each within a range of its own, which a form turns into those that are reported.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.parts.spectra import Spectrum

Matrices = dict[str, Array]


class Pace(NamedTuple):
    """The times of a model. On a grid they count its steps."""

    times: Array  # (T,) since the first
    gaps: Array  # the distinct intervals
    which: Array | None  # (T,) the one that leads into each step; None on a grid
    usual: float

    @classmethod
    def of_grid(cls, steps: int) -> "Pace":
        return cls(np.arange(float(steps)), np.ones(1), None, 1.0)

    @classmethod
    def of_gaps(cls, gaps: Array) -> "Pace":
        """No interval leads into the first step. It gets the usual one, which nothing uses."""
        usual = float(np.sort(gaps)[len(gaps) // 2]) if len(gaps) else 1.0
        distinct, which = np.unique(np.r_[usual, gaps], return_inverse=True)
        return cls(np.r_[0.0, np.cumsum(gaps)], distinct, which, usual)

    @property
    def continuous(self) -> bool:
        return self.which is not None


class Form(ABC):
    """`given` holds a number for each value that is fixed, and NaN for the others."""

    values: Sequence[str]
    states: Sequence[str]
    loads: Array  # (states,) how a site that has the part sees them
    moves: Mapping[str, Sequence[int]]  # the values that each matrix depends on
    diffuse = False
    plain = False  # the matrices are linear in the values, which are the standard ones too
    straight: Sequence[int] = ()  # the values that are their standard ones, and that no other depends on
    frequencies: Sequence[float] = ()  # of the waves that it would make without any noise

    def __init__(self, pace: Pace, given: Sequence[float | None]) -> None:
        self.pace, self.given = pace, np.array(given, dtype=float)
        self.free = np.isnan(self.given)
        self.variances = np.array([name.endswith("variance") for name in self.values], dtype=bool)

    @abstractmethod
    def matrices(self, values: Array) -> Matrices:
        """B and Q for each of the distinct intervals, and any V0 or Z: (..., intervals or 1, rows, columns).

        They must be analytic in the values, unless `gradient` is replaced.
        """

    @abstractmethod
    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        """Candidates (..., count, values), with standard variances in their natural sizes.

        `shares` (count, values) suggests how much of the data's changes each variance might explain.
        """

    def gradient(self, values: Array, scores: Matrices) -> Array:
        """The derivatives in the values, from those in the matrices that they move."""
        out = np.zeros(values.shape)
        for k in np.flatnonzero(self.free).tolist():
            moved, step = complex_step(values, k)
            for name, matrix in self.matrices(moved).items():
                if name in scores and k in self.moves[name]:
                    out[..., k] += total(matrix.imag * scores[name], 3) / step
        return out

    def ranges(self) -> Array:
        """(values, 2): the ends of each standard value."""
        return np.where(self.variances[:, None], [0, np.inf], [-np.inf, np.inf])

    def bounds(self) -> Array:
        """(values, 2): the ends within which a confidence interval stays."""
        return Form.ranges(self)

    def natural(self, size: Array) -> Array:
        """The natural sizes of the standard values, from that of a step's change in the first state."""
        return np.where(self.variances, size[..., None] ** 2, 1.0)

    def from_standard(self, psi: Array) -> Array:
        return self.with_variances(np.where(self.variances, psi, self._shapes(psi)))

    def with_variances(self, values: Array) -> Array:
        """Turn the variances alone from standard into reported ones, and put in what is given."""
        values = np.where(self.free, values, self.given)
        return np.where(self.free & self.variances, values * self._factor(values)[..., None], values)

    def to_standard(self, values: Array) -> Array:
        return np.where(self.variances, values / self._factor(values)[..., None], self._standard_shapes(values))

    def _shapes(self, psi: Array) -> Array:
        """The values that are no variances."""
        return psi

    def _standard_shapes(self, values: Array) -> Array:
        return values

    def _factor(self, values: Array) -> Array:
        """A reported variance over its standard one."""
        return np.ones(values.shape[:-1])


def complex_step(values: Array, k: int) -> tuple[Array, Array]:
    """Move one value by a tiny imaginary step. An analytic function's derivative is then its imaginary part over that.

    Nothing is subtracted, so the result is exact to rounding (Squire and Trapp 1998).
    """
    moved, step = values.astype(complex), 1e-25 * np.where(values[..., k] == 0, 1.0, np.abs(values[..., k]))
    moved[..., k] += 1j * step
    return moved, step


def total(values: Array, axes: int) -> Array:
    """Sum the last axes, in an order that no batch changes."""
    return np.ascontiguousarray(values).reshape(*values.shape[:-axes], -1).sum(axis=-1)


def rotation(angle: Array) -> Array:
    """(..., 2, 2)."""
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos, sin, -sin, cos], axis=-1).reshape(*np.shape(angle), 2, 2)
