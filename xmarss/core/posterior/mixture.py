"""A mixture of multivariate t distributions for each problem. Points are (problem, point, d)."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array

_ROUNDS = 4  # of expectation and maximization. A rough fit only slows the chains
_BORROWED = 10  # points for each dimension, that a part takes from the whole so that it cannot collapse


class Mixture(NamedTuple):
    """A draw of a part is its centre + (standard t draws) root."""

    shares: Array  # (problem, part)
    centre: Array  # (problem, part, 1, d)
    root: Array  # (problem, part, d, d)
    inverse: Array
    log_height: Array  # (problem, part, 1): the share over the determinant of the root

    @classmethod
    def fitted(cls, points: Array, parts: int) -> "Mixture":
        """The parts start as slices across the first principal axis."""
        centred = points - points.mean(axis=1, keepdims=True)
        whole = (centred.swapaxes(1, 2) @ centred / points.shape[1])[:, None]
        sd, _, vectors = _decomposed(whole)
        along = np.argsort(np.argsort((centred / sd[:, 0] @ vectors[:, 0, :, -1:]).sum(axis=2), axis=1), axis=1)
        belongs = weights = (along[:, None] * parts // points.shape[1] == np.arange(parts)[:, None]).astype(float)
        for turn in range(_ROUNDS):
            counts, total = belongs.sum(axis=2) + 1, weights.sum(axis=2)[..., None, None] + 1e-300
            centre = (weights @ points)[:, :, None] / total
            centred = points[:, None] - centre
            scatter = (weights[..., None] * centred).swapaxes(2, 3) @ centred / total
            own = (counts / (counts + _BORROWED * points.shape[2]))[..., None, None] if parts > 1 else 1.0
            sd, lengths, vectors = _decomposed(own * scatter + (1 - own) * whole)
            shares = counts / counts.sum(axis=1, keepdims=True)
            root, inverse = (vectors * lengths).swapaxes(2, 3) * sd, vectors / lengths / sd.swapaxes(2, 3)
            found = cls(shares, centre, root, inverse, np.log(shares)[..., None] - np.log(sd * lengths).sum(axis=3))
            if turn < _ROUNDS - 1:
                standard, belongs, _ = found.locate(points)
                weights = belongs / (degrees(points) + squares(standard))
        return found

    def at(self, problems: Array) -> "Mixture":
        return Mixture._make(field[problems] for field in self)

    def locate(self, points: Array) -> tuple[Array, Array, Array]:
        """The points as standard draws of each part, the chance that they are that part's, and their log density."""
        standard = (points[:, None] - self.centre) @ self.inverse
        logs = self.log_height - (degrees(points) + points.shape[2]) / 2 * np.log(degrees(points) + squares(standard))
        top = logs.max(axis=1)
        heights = np.exp(logs - top[:, None])
        total = heights.sum(axis=1)
        return standard, heights / total[:, None], top + np.log(total)

    def place(self, parts: Array, standard: Array) -> Array:
        return of_parts(self.centre + standard[:, None] @ self.root, parts)


def degrees(points: Array) -> float:
    """Of freedom. The tails are heavy, but in many dimensions few degrees would spread the radius far too widely."""
    return 4.0 + points.shape[-1]


def of_parts(values: Array, parts: Array) -> Array:
    """Each point's own, from values (problem, part, point, d)."""
    return values[np.arange(len(parts))[:, None], parts, np.arange(parts.shape[1])]


def choose(chances: Array, uniform: Array) -> Array:
    """A part for each point, from its chances (problem, part, point or 1)."""
    return (uniform[:, None] > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def squares(vectors: Array) -> Array:
    return np.einsum("...i,...i->...", vectors, vectors)


def _decomposed(scatter: Array) -> tuple[Array, Array, Array]:
    """The standard deviations, and the roots of the correlations' eigenvalues, as rows; and their eigenvectors."""
    sd = np.maximum(np.sqrt(scatter.diagonal(axis1=2, axis2=3)), 1e-12)[:, :, None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scatter / sd / sd.swapaxes(2, 3)))
    return sd, np.sqrt(np.maximum(values, 1e-10))[:, :, None], vectors
