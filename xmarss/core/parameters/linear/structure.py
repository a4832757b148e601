"""The entries of the free matrices, each a linear expression in θ."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.interface import over_steps

COVARIANCES = ("Q", "R", "V0")


class Linear(NamedTuple):
    """constant + the sum of coefficient * θ[parameter] over `terms`."""

    constant: float
    terms: tuple[tuple[int, float], ...]


class Structure:
    """Each free matrix is an array of `codes` into `table`; an R with one axis for its sites is diagonal.

    With `loadings` G for it, Q enters the model as G Q G'; so does R.
    """

    def __init__(
        self, codes: Mapping[str, Array], table: Sequence[Linear], size: int, loadings: Mapping[str, Array]
    ) -> None:
        self.codes, self.table, self.size, self.loadings = codes, table, size, loadings
        entries = [(code, *term) for code, linear in enumerate(table) for term in linear.terms]
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        self.coefficients = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(table), size), dtype=float)
        self.constants = np.array([linear.constant for linear in table])
        flat = np.concatenate([np.zeros(0, dtype=int), *(array.ravel() for array in codes.values())])
        self._gather = self.coefficients[flat].T.tocsr()

    @cached_property
    def uses(self) -> dict[str, Array]:
        return {name: np.isin(np.arange(self.size), self.parameters_in(codes)) for name, codes in self.codes.items()}

    def parameters_in(self, codes: Array) -> list[int]:
        return [parameter for code in np.unique(codes) for parameter, _ in self.table[code].terms]

    def shape(self, name: str) -> tuple[int, ...]:
        """That of a free matrix as it enters the model."""
        if name not in self.loadings:
            return self.codes[name].shape
        steps, rows, _ = self.loadings[name].shape
        return max(steps, len(self.codes[name])), rows, rows

    def matrices(self, theta: Array) -> dict[str, Array]:
        rows = theta.reshape(math.prod(theta.shape[:-1]), self.size)
        values = (self.coefficients @ rows.T).T.reshape(*theta.shape[:-1], len(self.table)) + self.constants
        out = {name: values[..., codes] for name, codes in self.codes.items()}
        for name, G in self.loadings.items():
            out[name] = G @ out[name] @ G.swapaxes(-1, -2)
        return out

    def gradient(self, scores: Mapping[str, Array]) -> Array:
        parts = []
        for name, codes in self.codes.items():
            score = scores[name]
            if name in self.loadings:
                score = over_steps(self.loadings[name].swapaxes(-1, -2) @ score @ self.loadings[name], len(codes))
            parts.append(score.reshape(len(score), -1))
        return (self._gather @ np.concatenate(parts, axis=1).T).T
