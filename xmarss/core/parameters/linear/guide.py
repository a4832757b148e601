"""Candidates for a start: aim at a value for each entry, and average those into the parameters."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.constraints import Constraints
from xmarss.core.parameters.factors import principal_components
from xmarss.core.parameters.interface import DELIBERATE
from xmarss.core.parameters.linear.scales import Scales
from xmarss.core.parameters.linear.structure import COVARIANCES, Structure

# The deliberate candidates differ in the ratio of process to observation variance, and in B's diagonal.
_RATIOS = (1.0, 1e-4, 30.0, 0.01, 0.1, 1e-3)
_PERSISTENCES = (0.9, 0.99, 0.2, 0.5, 0.8, 0.95)
_RESONANT = (1, 2, 3)  # the seeds that give roots near the unit circle; the others find optima that these miss


class LinearGuide:
    def __init__(self, structure: Structure, constraints: Constraints, fixed: Blueprint, y: Array) -> None:
        self._structure, self._constraints, self._y = structure, constraints, y
        self._sizes = Scales(structure, fixed, y)
        self.natural = self._sizes.parameters
        # As in an ARMA model: with more states than sites, the roots of B can all but cancel those that Z makes.
        self.rugged = {"B", "Z"} <= set(structure.codes) and len(fixed.diffuse) > y.shape[3]

    @cached_property
    def noise_level(self) -> Array | None:
        return self.noise_in(("Q", "R"))

    def noise_in(self, names: Collection[str]) -> Array | None:
        """The parameters of these covariances, unless a fixed entry or a use in another matrix stands in the way."""
        noise, elsewhere = np.zeros((2, self._structure.size), dtype=bool)
        for name, marks in self._structure.uses.items():
            (noise if name in names else elsewhere)[marks] = True
        held = self._constraints.offset.any() or any(self._sizes.constant_size(name).any() for name in names)
        return None if held or (noise & elsewhere).any() else noise

    def propose(self, count: int, seed: int) -> Array:
        rng, wild = np.random.default_rng(seed), (np.arange(count) >= DELIBERATE)[:, None]
        values = {}
        for name, terms in self._sizes.terms.items():
            target = self._target(name, wild, rng.uniform(-1, 1, (count, len(terms.row))) * wild)
            values[name] = (target - terms.constant) * terms.share / terms.coefficient
        theta = self._inside_cones(self._sizes.average(values))
        if self.rugged and seed in _RESONANT:
            theta[:, DELIBERATE:] = self._resonant(theta[:, DELIBERATE:], rng)
        return theta

    def _resonant(self, theta: Array, rng: np.random.Generator) -> Array:
        """Scatter B and Z widely, and draw B in until it is just stable. Its roots are then near the unit circle."""
        uses = self._structure.uses
        noise = np.any([np.zeros_like(uses["B"]), *(uses[name] for name in COVARIANCES if name in uses)], axis=0)
        theta = np.where(
            (uses["B"] | uses["Z"]) & ~noise, self.natural[:, None] * rng.uniform(-2, 2, theta.shape[1:]), theta
        )
        for _ in range(60):
            B = np.nan_to_num(self._structure.matrices(theta)["B"][:, :, 0])
            explosive = np.abs(np.linalg.eigvals(B)).max(axis=-1, keepdims=True) > 0.98
            theta = np.where(explosive & uses["B"] & ~noise, 0.95 * theta, theta)
        return theta

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return principal_components(self._y / self._sizes.sites[:, None, None], self._sizes.states.shape[1])

    def _target(self, name: str, wild: Array, jitter: Array) -> Array:
        """(problem, candidate, term): the value wanted for the entry that each term is in."""
        sizes, count = self._sizes, len(wild)
        terms, entry = sizes.terms[name], sizes.entries(name)[:, None]
        ratio, on_diagonal = np.resize(_RATIOS, count)[:, None] ** ~wild, terms.row == terms.column
        if name in COVARIANCES:
            part = 1 / (ratio + 2) if name == "R" else ratio / (ratio + 2)
            target = entry * on_diagonal * part * 10 ** ((1.0 if name == "R" else 2.0) * (jitter - 0.5 * wild))
            if name == "R" and "Z" in sizes.terms and name not in self._structure.loadings:
                target[:, 0] = entry[:, 0] * on_diagonal * self._factors[1][:, terms.row]
            return target
        if name == "B":
            diagonal = np.where(wild, 0.5, np.resize(_PERSISTENCES, count)[:, None]) + 0.49 * jitter
            return entry * np.where(on_diagonal, diagonal, 0.6 * jitter / np.sqrt(sizes.states.shape[1]))
        if name == "Z":
            guesses = self._factors[0][:, np.arange(count) // 2 % 2][:, :, terms.row, terms.column]
            return entry * (guesses * np.clip(ratio, 0.01, 1) ** 0.25 + 0.3 * jitter)
        return entry * np.zeros_like(jitter) + terms.constant

    def _inside_cones(self, theta: Array) -> Array:
        """Raise the variances until they can carry the fixed covariances."""
        for cone in self._constraints.cones:
            variances = cone.parameters[np.trace(cone.slopes, axis1=1, axis2=2) > 0]
            for attempt in range(40):
                outside = ~np.isfinite(self._constraints.barrier(theta)[0])[..., None]
                if not outside.any():
                    break
                theta[..., variances] += outside * self.natural[:, None, variances] * 0.01 * 3.0**attempt
        return theta
