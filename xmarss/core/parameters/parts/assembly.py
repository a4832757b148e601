"""Put the matrices of the parts along the diagonal of a model's, and take the scores back out."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.interface import over_steps
from xmarss.core.parameters.parts.form import Form, Matrices, Pace, total


class Block(NamedTuple):
    """The copies of one form, each for a group of sites."""

    form: Form
    sites: Array  # (copy, n) marks
    states: Array  # (copy, the form's states) their places in the model
    places: Array  # (copy, the form's free values) their places in θ

    @property
    def pooled(self) -> bool:
        """Whether several copies have the same θ."""
        return len(self.places) > 1 and np.array_equal(self.places[0], self.places[1])

    def values(self, theta: Array) -> Array:
        """(..., copy, the form's values)."""
        out = np.empty((*theta.shape[:-1], len(self.places), len(self.form.given)))
        out[...] = self.form.given
        out[..., self.form.free] = theta[..., self.places]
        return out

    def moving(self, name: str) -> Array:
        """The places in θ that a matrix depends on."""
        moves = np.isin(np.arange(len(self.form.given)), self.form.moves.get(name, ()))
        return self.places[:, moves[self.form.free]].ravel()

    def entries(self, name: str) -> tuple[Array, Array]:
        """Indexes (copy, rows, columns) into a matrix of the model."""
        rows = np.arange(self.sites.shape[1])[None] if name == "Z" else self.states
        return rows[:, :, None], self.states[:, None, :]


class Assembly:
    """B, Q, V0 and the free part of Z, for a model with `n` sites whose first θ belong to these blocks."""

    def __init__(self, blocks: Sequence[Block], pace: Pace, n: int) -> None:
        self.blocks, self.pace = blocks, pace
        self.size, m = sum(np.unique(block.places).size for block in blocks), sum(block.states.size for block in blocks)
        intervals = len(pace.gaps)
        self._shapes = {"B": (intervals, m, m), "Q": (intervals, m, m), "V0": (1, m, m), "Z": (1, n, m)}
        self.free = [name for name in self._shapes if any(len(block.moving(name)) for block in blocks)]
        which = np.zeros(1, dtype=int) if pace.which is None else pace.which
        self._gather = scipy.sparse.csr_array((np.ones(len(which)), (which, np.arange(len(which)))))

    def shape(self, name: str) -> tuple[int, ...]:
        return (self._gather.shape[1] if name in ("B", "Q") else 1, *self._shapes[name][1:])

    def matrices(self, theta: Array, names: Sequence[str]) -> Matrices:
        out = {name: np.zeros((*theta.shape[:-1], *self._shapes[name])) for name in names}
        for block in self.blocks:
            for name, matrix in block.form.matrices(block.values(theta)).items():
                if name in out:
                    by_copy = matrix[None] if matrix.ndim == 3 else matrix
                    out[name][(..., *block.entries(name))] = by_copy.swapaxes(-3, -4)
        if self.pace.which is not None:
            out |= {name: out[name].take(self.pace.which, axis=-3) for name in ("B", "Q") if name in out}
        return out

    def gradient(self, theta: Array, scores: Mapping[str, Array]) -> Array:
        out = np.zeros(theta.shape)
        for block in self.blocks:
            own = {name: self._own(block, name, scores[name]) for name in self.free if len(block.moving(name))}
            if own:
                by_copy = block.form.gradient(block.values(theta), own)[..., block.form.free]
                out[:, block.places] = total(by_copy.swapaxes(1, 2), 1)[:, None] if block.pooled else by_copy
        return out

    def _own(self, block: Block, name: str, score: Array) -> Array:
        """(row, copy, intervals or 1, rows, columns), from the model's score at each step."""
        score = score[(..., *block.entries(name))]
        if name in ("B", "Q") and self.pace.continuous:
            steps = np.moveaxis(score, 1, 0)
            return np.moveaxis((self._gather @ steps.reshape(len(steps), -1)).reshape(-1, *steps.shape[1:]), 0, 2)
        return over_steps(score, 1).swapaxes(1, 2)
