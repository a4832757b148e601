"""The observed information at an optimum, by central differences of the exact gradient."""

import numpy as np

from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.optimizer import curvature, difference_steps
from xmarss.core.jit.compiler import Array

SINGULAR = 1e-7  # an eigenvalue below this, on the scale of correlations, is zero


def least_curvature(objective: Objective, problems: Array, x: Array, directions: Array) -> Array:
    """The smallest eigenvalue within the span of a few scaled eigenvectors: a cheap test for a ridge."""
    steps = difference_steps(1 / np.abs(directions).max(axis=1)) / np.abs(directions).max(axis=1)
    moves = (directions * steps[:, None]).swapaxes(1, 2)
    points = x[:, None, None] + np.stack([-moves, moves], axis=1)
    found = objective.evaluate(np.repeat(problems, 2 * moves.shape[1]), points.reshape(-1, objective.size))
    gradients = np.nan_to_num(found.gradient).reshape(points.shape)
    reduced = (gradients[:, 0] - gradients[:, 1]) @ directions / (2 * steps[..., None])
    return np.linalg.eigvalsh(0.5 * (reduced + reduced.swapaxes(1, 2)))[:, 0]


def information(objective: Objective, problems: Array, x: Array, sd: Array) -> tuple[Array, Array]:
    """The inverse of the observed information in θ, and which parameters it identifies."""
    bend = curvature(objective.evaluate(problems, x, difference_steps(sd), central=True))
    scales = objective.scales[problems, None, None]
    eye = np.eye(objective.parameters.size)
    jacobian = np.zeros((len(x), objective.size, objective.size))
    local = objective.coordinates.pull(
        x[:, objective.slots][:, :, None], scales, np.broadcast_to(eye, (len(x), len(objective.slots), *eye.shape))
    )
    jacobian[:, objective.slots[:, :, None], objective.slots[:, None]] = local
    moves = jacobian @ bend.directions
    flat = (bend.values < SINGULAR)[:, None]
    covariance = np.where(flat, 0.0, moves / bend.values[:, None]) @ moves.swapaxes(1, 2)
    # A flat direction of φ matters only if it moves θ: a Cholesky factor can turn and change nothing.
    adrift = np.where(flat, moves**2, 0.0).sum(axis=2) > 1e-4 * ((jacobian / bend.sd[:, None]) ** 2).sum(axis=2)
    return covariance, ~adrift
