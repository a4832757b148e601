"""The observed information at an optimum, by central differences of the exact gradient."""

from typing import NamedTuple

import numpy as np

from xmarss.core.fitting.charts import chart_around
from xmarss.core.fitting.identification import on_ridges
from xmarss.core.fitting.objective import Evaluation, Objective
from xmarss.core.fitting.optimizer import at_edge, curvature, difference_steps
from xmarss.core.fitting.regression import FAR_FROM_ZERO
from xmarss.core.jit.compiler import Array

SINGULAR = 1e-7  # an eigenvalue below this, on the scale of correlations, is zero


class Information(NamedTuple):
    covariance: Array  # of θ; it holds for those that are identified
    identified: Array
    loglik: Array


def least_curvature(objective: Objective, problems: Array, x: Array, directions: Array) -> Array:
    """The smallest eigenvalue within the span of a few scaled eigenvectors: a cheap test for a ridge."""
    steps = difference_steps(1 / np.abs(directions).max(axis=1)) / np.abs(directions).max(axis=1)
    moves = (directions * steps[:, None]).swapaxes(1, 2)
    points = x[:, None, None] + np.stack([-moves, moves], axis=1)
    found = objective.evaluate(np.repeat(problems, 2 * moves.shape[1]), points.reshape(-1, objective.size))
    gradients = np.nan_to_num(found.gradient).reshape(points.shape)
    reduced = (gradients[:, 0] - gradients[:, 1]) @ directions / (2 * steps[..., None])
    return np.linalg.eigvalsh(0.5 * (reduced + reduced.swapaxes(1, 2)))[:, 0]


def information(plain: Objective, problems: Array, x: Array) -> Information:
    """At the optimum x of each of the problems."""
    charted = chart_around(plain, problems, x)
    objective, everyone, x = charted.objective, np.arange(len(x)), charted.x
    # The gradient is at most quadratic in the linear parameters, so long steps are exact, and round less.
    steps = np.where(objective.spread(objective.linear[None, None]), 0.1, difference_steps(charted.sd))
    found = objective.evaluate(everyone, x, steps, central=True)
    alone = objective.coordinates.variances | ~objective.coordinates.pivots
    held = at_edge(objective, x, charted.sd) & objective.spread(alone[None, None])
    bend = curvature(_decoupled(found, held))
    jacobian = np.zeros((len(x), objective.size, objective.size))
    for places, local in zip(objective.slots, objective.jacobian(everyone, x).swapaxes(0, 1), strict=True):
        jacobian[:, places[:, None], places] = local
    moves, flat = jacobian @ bend.directions, (bend.values < SINGULAR)[:, None]
    covariance = np.where(flat, 0.0, moves / bend.values[:, None]) @ moves.swapaxes(1, 2)
    # The optimum may be a special point, as when a variance of zero leaves a coefficient nothing to act on.
    # A flat direction of φ matters only if it moves θ: a Cholesky factor can turn and change nothing.
    adrift = np.where(flat, moves**2, 0.0).sum(axis=2) > 1e-4 * ((jacobian / bend.sd[:, None]) ** 2).sum(axis=2)
    if plain.priors is None:  # a prior can single out a point on a ridge of the likelihood
        adrift |= on_ridges(charted, plain.guide.propose(1, 0)[problems, 0])
    adrift |= charted.adrift
    # Far from zero a ridge can bend too sharply for any step. Then two sizes of step disagree, and neither holds.
    differs = (np.abs(np.log(bend.sd / charted.sd)) > 0.02) & (bend.sd > 1) & ~held
    covariance[(charted.skew > FAR_FROM_ZERO) & differs.any(axis=1)] = np.nan
    return Information(covariance, ~adrift, charted.loglik)


def _decoupled(found: Evaluation, held: Array) -> Evaluation:
    """A variance of zero, or a value at the end of its range, stays there whatever the others do.

    Its row of the Hessian holds only rounding.
    """
    assert found.hessian is not None
    assert found.diagonal is not None
    hessian = np.where(held[:, None] | held[:, :, None], -np.eye(held.shape[1]), found.hessian)
    return found._replace(hessian=hessian, diagonal=np.where(held, -1.0, found.diagonal))
