"""The natural size of every parameter, from those of the entries that it is in."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.linear.structure import COVARIANCES, Structure
from xmarss.core.parameters.sizes import otherwise, root_mean_square, site_sizes, typical


class Terms(NamedTuple):
    """The distinct places of the parameters in one matrix. A vector has `column` equal to `row`."""

    row: Array
    column: Array
    parameter: Array
    coefficient: Array
    constant: Array
    share: Array  # this term's part of its entry


def terms_of(structure: Structure, name: str) -> Terms:
    found = {}
    for step in {step.tobytes(): step for step in structure.codes[name]}.values():
        for position, code in np.ndenumerate(step):
            linear = structure.table[code]
            for parameter, coefficient in linear.terms:
                found[position[0], position[-1], parameter] = coefficient, linear.constant, 1 / len(linear.terms)
    return Terms(*np.array(list(found)).T, *np.array(list(found.values())).T)


def average_terms(size: int, parameters: Array, values: Array, weights: Array) -> Array:
    """Average (..., term) values into (..., parameter)."""
    out = np.zeros((size, *values.shape[:-1]))
    np.add.at(out, parameters, np.moveaxis(values * weights, -1, 0))
    return np.moveaxis(out, 0, -1) / np.bincount(parameters, weights, size)


class Scales:
    """Sizes (problem, row) of one step's change in each site and state, and of each parameter."""

    def __init__(self, structure: Structure, fixed: Blueprint, y: Array) -> None:
        self._structure, self._fixed = structure, fixed
        self.sites = site_sizes(y)
        self.states = self._state_sizes()
        self.terms = {name: terms_of(structure, name) for name in structure.codes}
        logs = {name: np.log(self.entries(name) / np.abs(terms.coefficient)) for name, terms in self.terms.items()}
        self.parameters = np.exp(self.average(logs)) if logs else np.zeros((len(y), 0))

    def average(self, values: dict[str, Array]) -> Array:
        """Turn (..., term) values for each matrix into parameters. A variance outweighs other uses."""
        weights = [np.full(len(terms.row), 1e6 if name in COVARIANCES else 1.0) for name, terms in self.terms.items()]
        parameters = np.concatenate([terms.parameter for terms in self.terms.values()])
        return average_terms(
            self._structure.size, parameters, np.concatenate(list(values.values()), axis=-1), np.concatenate(weights)
        )

    def constant_size(self, name: str) -> Array:
        """(problem or 1, rows, columns): the size of the fixed entries of a matrix."""
        structure = self._structure
        if name in structure.codes:
            values = structure.matrices(np.zeros((1, structure.size)))[name][None]
        else:
            values = self._fixed.arrays[name]
        sizes = root_mean_square(values)
        return sizes[..., None] * np.eye(sizes.shape[-1]) if sizes.ndim == 2 and name != "R" else sizes

    def _state_sizes(self) -> Array:
        """Through the fixed loadings; failing that from a fixed Q, or from the states that it feeds."""
        sizes = typical(self.sites[:, :, None] / self.constant_size("Z"), axis=1)
        sizes = otherwise(sizes, np.sqrt(self.constant_size("Q").diagonal(axis1=1, axis2=2)))
        B = self.constant_size("B")
        for _ in range(sizes.shape[1] if not (sizes > 0).all() else 0):
            fed, feeding = typical(sizes[:, :, None] / B, axis=1), typical(sizes[:, None] * B, axis=2)
            sizes = otherwise(sizes, otherwise(fed, feeding))
        return otherwise(sizes, typical(self.sites, axis=1)[:, None])

    def rows(self, name: str) -> Array:
        sizes = self.sites if name in ("Z", "a", "R", "D") else self.states
        if name in self._structure.loadings:
            G = root_mean_square(self._structure.loadings[name][None, None])
            sizes = otherwise(typical(sizes[:, :, None] / G, axis=1), 1.0)
        return sizes

    def entries(self, name: str) -> Array:
        """(problem, term): the natural size of the entry that each term is in."""
        terms, rows = self.terms[name], self.rows(name)
        if name in COVARIANCES:
            return rows[:, terms.row] * rows[:, terms.column]
        if name in ("B", "Z"):
            return rows[:, terms.row] / self.states[:, terms.column]
        if name in ("C", "D"):
            return (
                rows[:, terms.row] / otherwise(root_mean_square(self._fixed.arrays["covariates"]), 1.0)[:, terms.column]
            )
        return rows[:, terms.row]
