"""The map from the optimizer's free coordinates φ to the parameters θ.

θ = offset + mixing (scale ψ(φ)), where each ψ is φ itself, φ² for a variance or an eigenvalue,
sin² φ for an interval, or an entry of L L' for an unconstrained block. Squares, unlike logarithms,
reach the boundary, and there the optimum is an ordinary one in φ. Arrays have θ or φ last.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from xmarss.core.jit.compiler import Array


class Unconstrained(NamedTuple):
    """Each entry is a parameter of its own."""

    parameters: Array  # (k, k)


class NonNegative(NamedTuple):
    """offsets + rows θ ≥ 0, with as many rows as parameters: variances, or eigenvalues."""

    parameters: Array
    offsets: Array
    rows: Array


class Interval(NamedTuple):
    parameter: int
    low: float
    high: float


class Cone(NamedTuple):
    """constant + Σ θ slopes must be positive definite. Directions that are always zero are left out."""

    parameters: Array
    constant: Array  # (k, k)
    slopes: Array  # (parameters, k, k)


Pattern = Unconstrained | NonNegative | Interval | Cone


def _apply(matrix: scipy.sparse.csr_array | None, values: Array) -> Array:
    return values if matrix is None else (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)


class Constraints:
    """The `Coordinates` of `size` parameters, of which those in no pattern are free."""

    def __init__(self, size: int, patterns: Iterable[Pattern]) -> None:
        self.variances, self.bounded = np.zeros(size, dtype=bool), np.zeros(size, dtype=bool)
        self.blocks: list[Array] = []
        self.cones: list[Cone] = []
        self.offset, mixing, unmixing = np.zeros(size), np.eye(size), np.eye(size)
        for pattern in patterns:
            match pattern:
                case Unconstrained(parameters):
                    self.blocks.append(parameters)
                case NonNegative(parameters, offsets, rows):
                    place = np.ix_(parameters, parameters)
                    unmixing[place], mixing[place] = rows, np.linalg.inv(rows)
                    self.variances[parameters], self.offset[parameters] = True, -mixing[place] @ offsets
                case Interval(parameter, low, high):
                    self.bounded[parameter], self.offset[parameter] = True, low
                    mixing[parameter, parameter], unmixing[parameter, parameter] = high - low, 1 / ((high - low) or 1)
                case Cone():
                    self.cones.append(pattern)
        plain = (mixing == np.eye(size)).all()
        self._mixing, self._transposed, self._unmixing, self._spread = (
            None if plain else scipy.sparse.csr_array(matrix)
            for matrix in (mixing, mixing.T, unmixing, np.abs(unmixing))
        )
        self.needs_barrier = bool(self.cones)
        self.pivots = self.variances.copy()
        for block in self.blocks:
            self.pivots[block.diagonal()] = True

    def scales(self, natural: Array) -> Array:
        """The scale of each ψ, from the natural size of each θ."""
        scales = np.where(self.bounded, 1.0, _apply(self._spread, natural))
        for block in self.blocks:
            sd = np.sqrt(natural[..., block.diagonal()])
            scales[..., block] = sd[..., None] * sd[..., None, :]
        return scales

    def theta(self, phi: Array, scales: Array) -> Array:
        psi = np.where(self.variances, phi * phi, phi)
        if self.bounded.any():
            psi[..., self.bounded] = np.sin(phi[..., self.bounded]) ** 2
        for block in self.blocks:
            L = np.tril(phi[..., block])
            psi[..., block] = L @ L.swapaxes(-1, -2)
        return _apply(self._mixing, psi * scales) + self.offset

    def pull(self, phi: Array, scales: Array, gradient: Array) -> Array:
        inner = _apply(self._transposed, gradient) * scales
        out = np.where(self.variances, 2 * phi * inner, inner)
        if self.bounded.any():
            out[..., self.bounded] *= np.sin(2 * phi[..., self.bounded])
        for block in self.blocks:
            lower = np.tril_indices(len(block))
            product = (inner[..., block] * (1 + np.eye(len(block)))) @ np.tril(phi[..., block])
            out[..., block[lower]] = product[(..., *lower)]
        return out

    def phi(self, theta: Array, scales: Array, floor: float = 0.0) -> Array:
        """Invert the map. A variance below `floor`, in its natural size, is raised to it."""
        psi = _apply(self._unmixing, theta - self.offset) / scales
        phi = np.where(self.variances, np.sqrt(np.maximum(psi, floor)), psi)
        if self.bounded.any():
            phi[..., self.bounded] = np.arcsin(np.sqrt(np.clip(psi[..., self.bounded], floor, 1 - floor)))
        for block in self.blocks:
            values, vectors = np.linalg.eigh(np.nan_to_num(psi[..., block]))
            root = np.sqrt(np.maximum(values, floor))[..., None] * vectors.swapaxes(-1, -2)
            upper = np.triu_indices(len(block))
            phi[..., block[upper]] = np.linalg.qr(root).R[(..., *upper)]
        return phi

    def to_edge(self, phi: Array) -> Array:
        turns = phi - np.pi / 2 * np.round(phi / (np.pi / 2))
        return np.where(self.pivots, phi, np.where(self.bounded, turns, np.inf))

    def on_boundary(self, at_edge: Array, theta: Array, natural: Array) -> Array:
        spread = None if self._spread is None else self._spread.T
        marks = _apply(spread, at_edge.astype(float)) > 0
        for cone in self.cones:
            size = np.tensordot(natural[..., cone.parameters], np.abs(cone.slopes), 1) + np.abs(cone.constant)
            sd = np.sqrt(size.diagonal(axis1=-2, axis2=-1))
            scaled = _cone_matrix(cone, theta) / sd[..., None] / sd[..., None, :]
            marks[..., cone.parameters] |= (
                np.linalg.eigvalsh(np.nan_to_num(scaled))[..., :1] < 1e-6
            ) & cone.slopes.any(axis=(1, 2))
        return marks

    def barrier(self, theta: Array) -> tuple[Array, Array, Array]:
        """The sum of log det over the cones, with its derivatives in θ. Outside them it is -inf."""
        value, gradient = np.zeros(theta.shape[:-1]), np.zeros(theta.shape)
        hessian = np.zeros((*theta.shape, theta.shape[-1]))
        for cone in self.cones:
            M = np.nan_to_num(_cone_matrix(cone, theta))
            sd = np.sqrt(np.abs(M.diagonal(axis1=-2, axis2=-1))) + 1e-150
            values, vectors = np.linalg.eigh(M / sd[..., None] / sd[..., None, :])
            value += np.where(values[..., 0] > 0, np.log(np.abs(values) * sd**2).sum(axis=-1), -np.inf)
            root = (vectors / sd[..., None] / np.sqrt(np.abs(values))[..., None, :])[..., None, :, :]
            slopes = root.swapaxes(-1, -2) @ cone.slopes @ root
            gradient[..., cone.parameters] += np.trace(slopes, axis1=-2, axis2=-1)
            hessian[..., cone.parameters[:, None], cone.parameters] -= np.einsum("...pij,...qij->...pq", slopes, slopes)
        return value, gradient, hessian


def _cone_matrix(cone: Cone, theta: Array) -> Array:
    return cone.constant + np.einsum("...p,pij->...ij", theta[..., cone.parameters], cone.slopes)
