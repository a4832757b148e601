"""A sum of parts, behind the interface. The parts make B, Q and V0; R, a and D stay linear."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.constraints import Constraints, Interval, NonNegative, Pattern
from xmarss.core.parameters.linear.parameters import LinearParameters
from xmarss.core.parameters.linear.patterns import find_patterns
from xmarss.core.parameters.linear.structure import Structure
from xmarss.core.parameters.parts.arma import Arma
from xmarss.core.parameters.parts.assembly import Assembly, Block
from xmarss.core.parameters.parts.form import complex_step, total
from xmarss.core.parameters.parts.guide import SumGuide
from xmarss.core.parameters.parts.structural import Structural


class SumParameters(LinearParameters):
    """`structure` counts all θ, and leaves the first to the `assembly`. Free loadings add to Z (T or 1, n, m)."""

    def __init__(self, names: Sequence[str], structure: Structure, assembly: Assembly, Z: Array | None) -> None:
        super().__init__(names, structure)
        self._assembly, self._Z = assembly, Z
        self.shapes = {**self.shapes, **{name: assembly.shape(name) for name in assembly.free}}
        if Z is not None:
            self.shapes["Z"] = Z.shape
        moving = {name: np.concatenate([block.moving(name) for block in assembly.blocks]) for name in assembly.free}
        self.uses = {**self.uses, **{name: np.isin(np.arange(self.size), places) for name, places in moving.items()}}
        self.coordinates = Standard(self.size, list(find_patterns(structure)), assembly.blocks)
        forms = [block.form for block in assembly.blocks]
        self.is_structural = not assembly.pace.continuous and all(isinstance(form, Structural) for form in forms)
        if len(forms) == len(assembly.blocks[0].places) == 1 and isinstance(forms[0], Arma) and "R" not in self.shapes:
            self.rivals = forms[0].rivals

    def matrices(self, theta: Array) -> dict[str, Array]:
        out = super().matrices(theta) | self._assembly.matrices(theta, self._assembly.free)
        return out if self._Z is None else out | {"Z": out["Z"] + self._Z}

    def gradient(self, theta: Array, scores: Mapping[str, Array]) -> Array:
        gradient = self._assembly.gradient(theta, scores)
        return gradient + super().gradient(theta, scores) if self._structure.codes else gradient

    def guide(self, fixed: Blueprint, y: Array) -> SumGuide:  # type: ignore[override]
        return SumGuide(self._assembly, super().guide(fixed, y) if self._structure.codes else None, self, fixed, y)

    @property
    def shapes_diffuse(self) -> bool:
        return any(block.form.diffuse and len(block.moving("B")) for block in self._assembly.blocks)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        low, high = super().bounds
        for form, _, _, places in self._assembly.blocks:
            low[places], high[places] = form.bounds()[form.free].T
        return low, high

    @cached_property
    def sites(self) -> Array:
        sites = super().sites
        for block in self._assembly.blocks:
            if len(loadings := block.moving("Z")):
                sites[loadings] = np.repeat(block.form.rows, len(block.form.states))[block.form.free]  # type: ignore[attr-defined]
            elif not block.pooled:
                sites[block.places] = np.where(block.sites.sum(axis=1) == 1, block.sites.argmax(axis=1), -1)[:, None]
        return sites


class Standard(Constraints):
    """Simple constraints hold the parts' standard values, which each form then turns into θ."""

    def __init__(self, size: int, patterns: Sequence[Pattern], blocks: Sequence[Block]) -> None:
        super().__init__(size, [*patterns, *(pattern for block in blocks for pattern in _patterns(block))])
        self._bent = [block for block in blocks if not block.form.plain and block.places.size]

    def theta(self, phi: Array, scales: Array) -> Array:
        theta = super().theta(phi, scales)
        for block in self._bent:
            theta[..., block.places] = block.form.from_standard(block.values(theta))[..., block.form.free]
        return theta

    def phi(self, theta: Array, scales: Array, floor: float = 0.0) -> Array:
        psi = theta.copy()
        for block in self._bent:
            psi[..., block.places] = block.form.to_standard(block.values(theta))[..., block.form.free]
        return super().phi(psi, scales, floor)

    def pull(self, phi: Array, scales: Array, gradient: Array) -> Array:
        inner = np.array(gradient)
        psi = super().theta(phi, scales) if self._bent else phi
        for block in self._bent:
            form, values, outer = block.form, block.values(psi), gradient[..., block.places]
            for places, k in zip(block.places.T, np.flatnonzero(form.free).tolist(), strict=True):
                if k in form.straight:
                    continue
                moved, step = complex_step(values, k)
                inner[..., places] = total(form.from_standard(moved).imag[..., form.free] * outer, 1) / step
        return super().pull(phi, scales, inner)


def _patterns(block: Block) -> Iterator[Pattern]:
    for places, (low, high) in zip(block.places.T, block.form.ranges()[block.form.free], strict=True):
        places = np.unique(places)
        if np.isfinite(high):
            yield from (Interval(int(place), low, high) for place in places)
        elif low == 0:
            yield from (NonNegative(place[None], np.zeros(1), np.ones((1, 1))) for place in places)
