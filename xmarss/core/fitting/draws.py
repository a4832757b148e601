"""Draws of θ from the normal approximation about a maximum of the likelihood.

They are normal in φ, so that each gives a valid model and a variance is skewed as its likelihood is.
To first order their covariance is that of θ. Arrays have the problems on their first axis.
"""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.roots import symmetric_root
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.parameters.interface import Coordinates

_REACH = 2.0  # at this many standard deviations of a φ, no θ may leave the tangent by more than as many of its own
_SHRINK, _MOST_SHRINKS = 0.8, 120


def standard_draws(count: int, size: int) -> Array:
    """(count, size), always the same. Their mean is exactly 0 and, if there are enough, their covariance exactly I."""
    half = np.random.default_rng(0).standard_normal((count // 2, size))
    if size <= len(half):
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = np.sqrt(len(half)) * left @ right
    return np.concatenate([half, -half])


def draw_parameters(coordinates: Coordinates, places: Array, theta: Array, covariance: Array, standard: Array) -> Array:
    """(problem, draw, p). A θ whose variance is NaN stays on its boundary, or at its estimate.

    The `coordinates` are those of the θ at these `places`. Any others are the starts of more replicates, and are free.
    """
    known, theta = np.isfinite(covariance.diagonal(axis1=1, axis2=2)), np.nan_to_num(theta, nan=1.0)
    covariance = np.where(known[:, None] & known[:, :, None], covariance, 0.0)
    changes = standard @ symmetric_root(covariance).swapaxes(1, 2)
    draws, se = theta[:, None] + changes, np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    draws[..., places] = _through_phi(coordinates, theta[:, places], se[:, places], changes[..., places])
    return draws


def _through_phi(coordinates: Coordinates, theta: Array, se: Array, changes: Array) -> Array:
    """Turn changes of θ into changes of φ along the tangent, and take those."""
    moving, size = se > 0, theta.shape[1]
    natural = np.where(moving, se, np.where(theta != 0, np.abs(theta), 1.0))
    scales = coordinates.scales(natural)[:, None]
    phi = coordinates.phi(theta[:, None], scales)
    rows = np.broadcast_to(np.eye(size), (len(theta), size, size))
    tangent = np.nan_to_num(coordinates.pull(np.broadcast_to(phi, rows.shape), scales, rows))  # dθ[i] / dφ[j]
    scaled = np.where(moving[:, None] & moving[:, :, None], tangent / natural[:, :, None], 0.0)
    lengths = np.linalg.norm(scaled, axis=1, keepdims=True)
    lengths[lengths == 0] = np.inf
    steps = (changes / natural[:, None]) @ np.linalg.pinv(scaled / lengths).swapaxes(1, 2) / lengths

    # Near an edge the tangent is flat, and asks for steps that would carry θ far past its standard error.
    trial = rows * _REACH * np.sqrt((steps**2).mean(axis=1))[:, :, None]
    allowed, shares = np.where(moving, _REACH * se, np.inf)[:, None], np.ones((len(theta), size))
    for _ in range(_MOST_SHRINKS):
        checkpoint()
        too_far = np.zeros(shares.shape, dtype=bool)
        for move in (trial * shares[:, :, None], -trial * shares[:, :, None]):
            bend = coordinates.theta(phi + move, scales) - theta[:, None] - move @ tangent.swapaxes(1, 2)
            too_far |= (np.abs(bend) > allowed).any(axis=2)
        if not (too_far := too_far & moving).any():
            break
        shares[too_far] *= _SHRINK
    return coordinates.theta(phi + steps * shares[:, None], scales)
