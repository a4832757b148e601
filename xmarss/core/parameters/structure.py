"""Matrices that are linear in the parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse

from xmarss.core.jit.compiler import Array
from xmarss.core.model.stationary import stationary_scores, with_stationary_start
from xmarss.core.model.system import Blueprint, System

COVARIANCES = ("Q", "R", "V0")
MEANS = ("u", "a", "x0", "C", "D")
_OFFSET = {"C": "u", "D": "a"}


class Linear(NamedTuple):
    """constant + the sum of coefficient * θ[parameter] over `terms`."""

    constant: float
    terms: tuple[tuple[int, float], ...]


class Structure:
    """The free matrices of a model.

    Each is an array of `codes` into `table`, shaped like the matrix in a `Blueprint`; an R with one
    axis for its sites is diagonal. With `loadings` G for it, Q enters the model as G Q G'; so does R.
    """

    def __init__(
        self,
        codes: Mapping[str, Array],
        table: Sequence[Linear],
        size: int,
        loadings: Mapping[str, Array],
        stationary: Sequence[str],
    ) -> None:
        self.codes, self.table, self.size = codes, table, size
        self.loadings, self.stationary = loadings, stationary
        entries = [(code, *term) for code, linear in enumerate(table) for term in linear.terms]
        rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
        self.coefficients = scipy.sparse.csr_array((values, (rows, columns)), shape=(len(table), size), dtype=float)
        self.constants = np.array([linear.constant for linear in table])
        flat = np.concatenate([np.zeros(0, dtype=int), *(array.ravel() for array in codes.values())])
        self.entries = len(flat)
        self._gather = self.coefficients[flat].T.tocsr()
        self.uses = {name: self._parameters(array) for name, array in codes.items()}
        self.full_R = "R" in codes and codes["R"].ndim == 3
        self.wanted = self._wanted_scores()

    def _parameters(self, codes: Array) -> Array:
        marks = np.zeros(self.size, dtype=bool)
        marks[[parameter for code in np.unique(codes) for parameter, _ in self.table[code].terms]] = True
        return marks

    def only_in(self, names: Sequence[str]) -> Array:
        """Mark the parameters that no other matrices hold."""
        others = [marks for name, marks in self.uses.items() if name not in names]
        return ~np.any([np.zeros(self.size, dtype=bool), *others], axis=0)

    def site_of(self) -> Array:
        """For each parameter the one site that it belongs to, or -1."""
        rows: list[set[int]] = [set() for _ in range(self.size)]
        for name, codes in self.codes.items():
            by_site = name in ("Z", "a", "D") or (name == "R" and not self.full_R)
            for row in range(codes.shape[1]):
                for code in np.unique(codes[:, row]):
                    for parameter, _ in self.table[code].terms:
                        rows[parameter].add(row if by_site else -1)
        return np.array([sites.pop() if len(sites) == 1 else -1 for sites in rows])

    def _wanted_scores(self) -> dict[str, bool]:
        wanted = dict.fromkeys(self.stationary, False)
        for name, codes in self.codes.items():
            by_step = len(codes) > 1 or name in _OFFSET or len(self.loadings.get(name, [])) > 1
            key = _OFFSET.get(name, name)
            wanted[key] = wanted.get(key, False) or by_step
        return wanted

    def matrices(self, theta: Array) -> dict[str, Array]:
        """The free matrices for each θ of a batch."""
        rows = theta.reshape(math.prod(theta.shape[:-1]), self.size)
        values = (self.coefficients @ rows.T).T.reshape(*theta.shape[:-1], len(self.table)) + self.constants
        out = {name: values[..., codes] for name, codes in self.codes.items()}
        for name, G in self.loadings.items():
            out[name] = G @ out[name] @ G.swapaxes(-1, -2)
        return out

    def system(self, fixed: Blueprint, theta: Array) -> System:
        matrices = self.matrices(theta)
        diagonals = set(fixed.diagonals) - set(matrices) | ({"R"} if "R" in matrices and not self.full_R else set())
        system = fixed._replace(arrays={**fixed.arrays, **matrices}, diagonals=diagonals).system()
        return with_stationary_start(system, self.stationary) if self.stationary else system

    def gradient(self, fixed: Blueprint, system: System, scores: dict[str, Array]) -> Array:
        """The derivatives in θ, from those in the matrices of the system."""
        if self.stationary:
            for name, extra in stationary_scores(system, {name: scores[name] for name in self.stationary}).items():
                if name in scores:
                    scores[name][:, :1] += extra
        parts = []
        for name, codes in self.codes.items():
            score = scores[_OFFSET.get(name, name)]
            if name in _OFFSET:
                score = score.swapaxes(-1, -2) * fixed.arrays["covariates"][..., None, :]
            elif name in self.loadings:
                score = self.loadings[name].swapaxes(-1, -2) @ score @ self.loadings[name]
            if score.shape[1] > len(codes):
                score = np.ascontiguousarray(np.moveaxis(score, 1, -1)).sum(axis=-1)
            parts.append(score.reshape(len(score), -1))
        return (self._gather @ np.concatenate(parts, axis=1).T).T
