"""The natural size of every parameter, from the data. It makes a fit independent of units."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.structure import COVARIANCES, Structure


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


def _typical(values: Array, axis: int) -> Array:
    """The geometric mean of the finite, positive values; NaN if there are none."""
    logs = np.log(values)
    usable = np.isfinite(logs)
    return np.exp(
        np.ascontiguousarray(np.moveaxis(np.where(usable, logs, 0.0), axis, -1)).sum(axis=-1) / usable.sum(axis)
    )


def _otherwise(values: Array, fallback: Array | float) -> Array:
    return np.where(np.isfinite(values) & (values > 0), values, fallback)


def _root_mean_square(values: Array) -> Array:
    """Over the replicate and time axes of (problem, replicate, time, ...), without the NaN."""
    rows = np.ascontiguousarray(np.moveaxis(values.reshape(len(values), -1, *values.shape[3:]), 1, -1))
    seen = ~np.isnan(rows)
    return np.sqrt((np.where(seen, rows, 0.0) ** 2).sum(axis=-1) / seen.sum(axis=-1))


def changes(y: Array) -> Array:
    """The change of each value since the one observed before it, for y (..., T, n)."""
    steps = np.arange(y.shape[-2])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(y), 0, steps), axis=-2)
    return y[..., 1:, :] - np.take_along_axis(y, latest, axis=-2)[..., :-1, :]


class Scales:
    """Sizes (problem, row) of one step's change in each site and state, and of each parameter."""

    def __init__(self, structure: Structure, fixed: Blueprint, y: Array) -> None:
        self._structure, self._fixed = structure, fixed
        sites = _root_mean_square(changes(y)) if y.shape[2] > 1 else np.zeros_like(y[:, 0, 0])
        self.sites = _otherwise(sites, _otherwise(_typical(sites, axis=1), 1.0)[:, None])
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
        sizes = _root_mean_square(values)
        return sizes[..., None] * np.eye(sizes.shape[-1]) if sizes.ndim == 2 and name != "R" else sizes

    def _state_sizes(self) -> Array:
        """Through the fixed loadings; failing that from a fixed Q, or from the states that it feeds."""
        sizes = _typical(self.sites[:, :, None] / self.constant_size("Z"), axis=1)
        sizes = _otherwise(sizes, np.sqrt(self.constant_size("Q").diagonal(axis1=1, axis2=2)))
        B = self.constant_size("B")
        for _ in range(sizes.shape[1] if not (sizes > 0).all() else 0):
            fed, feeding = _typical(sizes[:, :, None] / B, axis=1), _typical(sizes[:, None] * B, axis=2)
            sizes = _otherwise(sizes, _otherwise(fed, feeding))
        return _otherwise(sizes, _typical(self.sites, axis=1)[:, None])

    def rows(self, name: str) -> Array:
        sizes = self.sites if name in ("Z", "a", "R", "D") else self.states
        if name in self._structure.loadings:
            G = _root_mean_square(self._structure.loadings[name][None, None])
            sizes = _otherwise(_typical(sizes[:, :, None] / G, axis=1), 1.0)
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
                rows[:, terms.row]
                / _otherwise(_root_mean_square(self._fixed.arrays["covariates"]), 1.0)[:, terms.column]
            )
        return rows[:, terms.row]
