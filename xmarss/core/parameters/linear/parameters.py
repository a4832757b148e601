"""Linear constraints, behind the interface."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.constraints import Constraints
from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.linear.guide import LinearGuide
from xmarss.core.parameters.linear.patterns import find_patterns
from xmarss.core.parameters.linear.structure import COVARIANCES, Structure

_MEANS = ("u", "a", "x0", "C", "D")


class LinearParameters(Parameters):
    coordinates: Constraints

    def __init__(self, names: Sequence[str], structure: Structure, stationary: Sequence[str] = ()) -> None:
        self.names, self._structure, self.stationary = names, structure, stationary
        self.shapes = {name: structure.shape(name) for name in structure.codes}
        self.uses = structure.uses
        self.coordinates = Constraints(self.size, find_patterns(structure))

    def matrices(self, theta: Array) -> dict[str, Array]:
        return self._structure.matrices(theta)

    def gradient(self, theta: Array, scores: Mapping[str, Array]) -> Array:
        return self._structure.gradient(scores)

    def guide(self, fixed: Blueprint, y: Array) -> LinearGuide:
        return LinearGuide(self._structure, self.coordinates, fixed, y)

    @cached_property
    def linear(self) -> Array:
        return self.only_in(_MEANS)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """A θ of which some variance is a multiple is positive."""
        low, high = super().bounds
        for name in set(COVARIANCES) & set(self._structure.codes):
            codes = self._structure.codes[name]
            for code in np.unique(codes.diagonal(axis1=1, axis2=2) if codes.ndim == 3 else codes):
                constant, terms = self._structure.table[code]
                if constant == 0 and len(terms) == 1 and terms[0][1] > 0:
                    low[terms[0][0]] = 0.0
        return low, high

    @cached_property
    def sites(self) -> Array:
        rows: list[set[int]] = [set() for _ in range(self.size)]
        for name, codes in self._structure.codes.items():
            by_site = name in ("Z", "a", "D") or (name == "R" and not self.full_R)
            for row in range(codes.shape[1]):
                for parameter in self._structure.parameters_in(codes[:, row]):
                    rows[parameter].add(row if by_site else -1)
        return np.array([sites.pop() if len(sites) == 1 else -1 for sites in rows])
