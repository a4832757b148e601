"""Any parameters, with those of the dispersion after them, and last a free power of Tweedie's variance."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, System
from xmarss.core.parameters.interface import DELIBERATE, Coordinates, Guide, Parameters, over_steps
from xmarss.core.parameters.linear.structure import Structure
from xmarss.core.parameters.sizes import site_sizes, typical
from xmarss.core.predictive.families.tweedie import LEAST_POWER, MOST_POWER
from xmarss.core.predictive.families.values import FAMILIES, STUDENT, TWEEDIE, with_variances

WORKING_VARIANCE = "working_variance"  # in a blueprint; it makes the system that of the working values
FIRST_VALUE = "first_value"  # beside it: the first pseudo-values
POWER = "variance_power"
_MIDDLE_POWER, _POWER_RANGE = (LEAST_POWER + MOST_POWER) / 2, MOST_POWER - LEAST_POWER
_NEAR_ZERO = 1e-6  # keeps a dispersion within a factor of a million of its natural size, at its boundary
_USUAL_DEGREES = 5.0
_FACTORS = (1.0, 0.7, 8.0, 0.7, 1.0, 2.0)  # of the natural size, in the deliberate candidates for a start
_LINKED = np.array([family.linked for family in FAMILIES])
_WIDENS = np.array([family.linked and family.dispersed for family in FAMILIES])


class WithDispersion(Parameters):
    """`structure` has the matrices "dispersion" and "variance_power", (time or 1, n), as far as they are free."""

    def __init__(self, inner: Parameters, names: Sequence[str], structure: Structure, family: Array) -> None:
        self.inner, self._structure, self._family, self._split = inner, structure, family, inner.size
        self.names, self.stationary, self.rivals = [*inner.names, *names], inner.stationary, inner.rivals
        self.shapes = {**inner.shapes, **{name: structure.shape(name) for name in structure.codes}}
        self.uses = {name: self._padded(marks, False) for name, marks in inner.uses.items()}
        self._powers = structure.uses.get(POWER, np.zeros(len(names), dtype=bool))
        self._direct = (self._sites & (family == TWEEDIE)).any(axis=1) & ~self._powers
        self.coordinates = inner.coordinates
        if names:  # the power counts as part of the dispersion: both shape the family alone
            self.uses["dispersion"] = np.arange(self.size) >= inner.size
            self.coordinates = _Appended(inner.coordinates, inner.size, self._direct, self._powers)

    def _padded(self, values: Array, fill: float) -> Array:
        return np.concatenate([values, np.full(self.size - self._split, fill, dtype=values.dtype)])

    def matrices(self, theta: Array) -> dict[str, Array]:
        return self.inner.matrices(theta[..., : self._split]) | self._dispersion(theta)

    def _dispersion(self, theta: Array) -> dict[str, Array]:
        return self._structure.matrices(theta[..., self._split :]) if self._structure.codes else {}

    def carrying(self, fixed: Blueprint, theta: Array) -> Blueprint:
        """The fixed matrices, with only the dispersion put in."""
        return fixed._replace(arrays={**fixed.arrays, **self._dispersion(theta)})

    def blueprint(self, fixed: Blueprint, theta: Array) -> Blueprint:
        return self.inner.blueprint(self.carrying(fixed, theta), theta[..., : self._split])

    def bare_system(self, fixed: Blueprint, theta: Array) -> System:
        return self.inner.system(fixed, theta[..., : self._split])

    def system(self, fixed: Blueprint, theta: Array) -> System:
        system = self.bare_system(fixed, theta)
        if WORKING_VARIANCE not in fixed.arrays:
            return system
        arrays = self.carrying(fixed, theta).arrays
        spread = np.where(_WIDENS[self._family], 1 / arrays["dispersion"], 0.0)
        if (tweedie := self._family == TWEEDIE).any():
            mean = np.nan_to_num(arrays["extent"] * np.exp(arrays[FIRST_VALUE]), nan=1.0)
            spread = np.where(tweedie, arrays["dispersion"] * mean ** (arrays[POWER] - 2), spread)
        return with_variances(system, fixed.arrays[WORKING_VARIANCE] + spread)

    @cached_property
    def wanted(self) -> dict[str, bool]:
        return self.inner.wanted

    @property
    def shapes_diffuse(self) -> bool:
        return self.inner.shapes_diffuse

    def matrix_scores(self, fixed: Blueprint, system: System, scores: Mapping[str, Array]) -> dict[str, Array]:
        out = self.inner.matrix_scores(fixed, system, scores)
        for name in self._structure.codes:
            absent = np.zeros((len(scores["loglik"]), *self.shapes[name]))
            out[name] = over_steps(scores.get(f"own_{name}", absent), self.shapes[name][0])
        return out

    def gradient(self, theta: Array, scores: Mapping[str, Array]) -> Array:
        first = theta[:, : self._split]
        parts = [self.inner.gradient(first, scores) if self._split else first]
        return np.concatenate(parts + ([self._structure.gradient(scores)] if self._structure.codes else []), axis=1)

    def guide(self, fixed: Blueprint, y: Array) -> Guide:
        """On the scale of the signal, a dispersion k adds a variance of about 1 / k, and Tweedie's φ of φ μ^(p - 2)."""
        by_site = np.where(self._family == STUDENT, _USUAL_DEGREES, 3 / site_sizes(y) ** 2)
        if self._direct.any():
            power = _MIDDLE_POWER if self._powers.any() else fixed.arrays[POWER]
            logs = (2 - power) * (y + np.log(fixed.arrays["extent"]))
            mean = np.nansum(logs, axis=(1, 2)) / np.maximum((logs == logs).sum(axis=(1, 2)), 1)
            by_site = np.where(self._family == TWEEDIE, np.exp(mean), by_site)
        natural = np.empty((len(y), self.size - self._split))
        for number, sites in enumerate(self._sites):
            natural[:, number] = typical(by_site[:, sites], axis=1)
        natural[:, self._powers] = _MIDDLE_POWER
        turns = np.where(self._powers, 0, np.where(self._direct, -1, 1))
        return _Guide(self.inner.guide(fixed, y), natural, turns, scalable=not _LINKED[self._family].any())

    @cached_property
    def _sites(self) -> Array:
        """(θ of the dispersion, n): marks the sites that have each."""
        marks = np.zeros((self._structure.size, len(self._family)), dtype=bool)
        for codes in self._structure.codes.values():
            for site in range(len(self._family)):
                marks[self._structure.parameters_in(codes[:, site]), site] = True
        return marks

    @cached_property
    def linear(self) -> Array:
        return self._padded(self.inner.linear, False)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        low, high = self.inner.bounds
        return (
            np.r_[low, np.where(self._powers, LEAST_POWER, 0.0)],
            np.r_[high, np.where(self._powers, MOST_POWER, np.inf)],
        )

    @cached_property
    def sites(self) -> Array:
        return np.r_[self.inner.sites, np.where(self._sites.sum(axis=1) == 1, self._sites.argmax(axis=1), -1)].astype(
            int
        )


class _Guide:
    """`turns` is 1 for a θ whose growth takes noise away, -1 for one whose growth adds it, and else 0."""

    def __init__(self, inner: Guide, natural: Array, turns: Array, scalable: bool) -> None:
        self._inner, self._natural, self._turns, self.rugged = inner, natural, turns, inner.rugged
        self.natural = np.concatenate([inner.natural, natural], axis=1)
        marks = inner.noise_level if scalable else None
        self.noise_level = None if marks is None else np.r_[marks, np.zeros(natural.shape[1], dtype=bool)]

    def propose(self, count: int, seed: int) -> Array:
        wild = 10 ** np.random.default_rng(seed).uniform(-0.5, 1, (count, self._natural.shape[1]))
        factors = np.where((np.arange(count) < DELIBERATE)[:, None], np.resize(_FACTORS, count)[:, None], wild)
        own = self._natural[:, None] * factors**self._turns
        return np.concatenate([self._inner.propose(count, seed), own], axis=2)


class _Appended:
    """Other coordinates, and then φ with θ = scale / φ². The Poisson or normal limit is their boundary, at 0.

    A `direct` θ, which is Tweedie's dispersion, is scale φ² instead. Its units depend on the power, and so its scale
    follows a free one. That has sin² φ of its range.
    """

    def __init__(self, inner: Coordinates, split: int, direct: Array, powers: Array) -> None:
        self._direct, self._powers = direct, powers
        self._inner, self._first, self._last = inner, (..., slice(split)), (..., slice(split, None))
        self.variances, self.pivots = (np.r_[marks, ~powers] for marks in (inner.variances, inner.pivots))
        self.blocks, self.needs_barrier, self._count = inner.blocks, inner.needs_barrier, len(direct)

    def _ask(self, method: str, own: Array, *arrays: Array, **options: float) -> Array:
        """Join the inner coordinates' answer for their part of the arrays to the answer for the rest."""
        first = [array[self._first] for array in arrays]
        found = getattr(self._inner, method)(*first, **options) if first[0].shape[-1] else own[..., :0]
        batch = np.broadcast_shapes(found.shape[:-1], own.shape[:-1])
        return np.concatenate([np.broadcast_to(part, (*batch, part.shape[-1])) for part in (found, own)], axis=-1)

    def scales(self, natural: Array) -> Array:
        return self._ask("scales", natural[self._last], natural)

    def _sizes(self, scales: Array, power: Array) -> Array:
        """The scales at this power, which is (..., 1), or (..., 0) if it is fixed."""
        own = scales[self._last]
        return own ** np.where(self._direct, (2 - power) / (2 - _MIDDLE_POWER), 1.0) if power.shape[-1] else own

    def _own_theta(self, phi: Array, scales: Array) -> Array:
        own = phi[self._last]
        power, square = LEAST_POWER + _POWER_RANGE * np.sin(own) ** 2, own**2 + _NEAR_ZERO
        sizes = self._sizes(scales, power[..., self._powers])
        return np.where(self._powers, power, np.where(self._direct, sizes * square, sizes / square))

    def theta(self, phi: Array, scales: Array) -> Array:
        return self._ask("theta", self._own_theta(phi, scales), phi, scales)

    def phi(self, theta: Array, scales: Array, floor: float = 0.0) -> Array:
        own = theta[self._last]
        sizes = self._sizes(scales, own[..., self._powers])
        root = np.sqrt(np.maximum(np.where(self._direct, own / sizes, sizes / own) - _NEAR_ZERO, floor))
        angle = np.arcsin(np.sqrt(np.clip((own - LEAST_POWER) / _POWER_RANGE, floor, 1 - floor)))
        return self._ask("phi", np.where(self._powers, angle, root), theta, scales, floor=floor)

    def pull(self, phi: Array, scales: Array, gradient: Array) -> Array:
        own, by_log = phi[self._last], self._own_theta(phi, scales) * gradient[self._last]
        square = own**2 + _NEAR_ZERO
        slope = -2 * own * scales[self._last] / square**2
        pulled = np.where(self._direct, 2 * own / square * by_log, slope * gradient[self._last])
        if self._powers.any():
            by_scales = (by_log * np.log(scales[self._last]))[..., self._direct].sum(axis=-1, keepdims=True)
            by_power = gradient[self._last] - by_scales / (2 - _MIDDLE_POWER)
            pulled = np.where(self._powers, _POWER_RANGE * np.sin(2 * own) * by_power, pulled)
        return self._ask("pull", pulled, phi, scales, gradient)

    def to_edge(self, phi: Array) -> Array:
        own = phi[self._last]
        return self._ask("to_edge", own - self._powers * np.pi / 2 * np.round(own / (np.pi / 2)), phi)

    def on_boundary(self, at_edge: Array, theta: Array, natural: Array) -> Array:
        return self._ask("on_boundary", at_edge[self._last], at_edge, theta, natural)

    def barrier(self, theta: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self._inner.barrier(theta[self._first])
        none, more = [(0, 0)] * (theta.ndim - 1), (0, self._count)
        return value, np.pad(gradient, [*none, more]), np.pad(hessian, [*none, more, more])
