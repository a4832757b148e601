"""Coordinates around a point in which large offsets do no harm.

A covariate far from zero makes its effect nearly collinear with the intercept, and data far from zero do
that to B and u. A Hessian from differences then loses the direction that tells them apart. So the linear
parameters are whitened by their regression, and made to follow any other parameter that they can stand in for.
"""

from typing import NamedTuple

import numpy as np

from xmarss.core.fitting.objective import Chart, Objective
from xmarss.core.fitting.optimizer import curvature
from xmarss.core.fitting.regression import Directions, directions, responses
from xmarss.core.jit.compiler import Array

_FAR = 1e12  # a move of a linear parameter so long that the data's own rounding is lost in its response
_EXACT = 1e-13  # the least relative error of such a response
_SHEARS = 4  # each gains about five digits


class Charted(NamedTuple):
    objective: Objective  # with one problem for each point
    x: Array  # the point, with its linear parameters solved anew
    loglik: Array  # before that
    sd: Array  # square roots of the Hessian's diagonal
    adrift: Array  # marks the linear parameters that others can replace exactly; the chart holds them still
    skew: Array  # how much longer a standard error is than the plain coordinates made it look


def chart_around(plain: Objective, problems: Array, x: Array) -> Charted:
    objective, linear = plain.subset(problems), np.flatnonzero(plain.linear)
    everyone, origin = np.arange(len(x)), x[:, plain.slots]
    basis = np.broadcast_to(np.eye(origin.shape[2]), (*origin.shape, origin.shape[2])).copy()
    adrift, skew = np.zeros(origin.shape, dtype=bool), np.ones(len(x))
    if len(linear):
        found, lengths = _linear_directions(objective, x, linear)
        basis[..., linear[:, None], linear], adrift[..., linear] = found.seen, found.adrift()
        skew = (np.linalg.norm(found.seen, axis=-1) * np.maximum(lengths, 1)).max(axis=(1, 2))
    objective.chart = Chart(origin, np.where(plain.linear, 0.0, origin), basis)
    x, whitened = objective.spread(objective.chart.anchor), objective.spread(plain.linear[None, None])
    # Where a ridge bends, the least slope across it would spoil the curvature along it.
    value, gradient = objective.evaluate(everyone, x)[:2]
    x += np.nan_to_num(gradient) * whitened
    sd, largest, active = np.ones(x.shape), np.zeros(x.shape), everyone
    for _ in range(_SHEARS):
        evaluation = objective.evaluate(active, x[active], np.where(whitened, 0.1, np.full(x[active].shape, 1e-6)))
        assert evaluation.hessian is not None
        sd[active] = curvature(evaluation).sd
        largest = np.maximum(largest, sd)
        shear = _shear(objective, np.nan_to_num(evaluation.hessian, posinf=0, neginf=0), sd[active])
        basis[active] += basis[active] @ shear
        if not len(active := active[shear.any(axis=(1, 2, 3))]):
            break
    skew = np.maximum(skew, (largest / np.maximum(sd, 1)).max(axis=1))
    return Charted(objective, x, objective.loglik(everyone, x, value), sd, objective.spread(adrift), skew)


def _linear_directions(objective: Objective, x: Array, linear: Array) -> tuple[Directions, Array]:
    """Also return the length of each one's response. Two moves of other sizes show the rounding error."""
    count, axes = len(linear), np.eye(objective.parameters.size)[linear]
    triangles, errors = [], []
    for _, parts in responses(objective, np.arange(len(x)), x, _FAR * np.concatenate([axes, -0.7 * axes])):
        padding = np.zeros((*parts[0].shape[:2], count))
        first, second = np.split(np.concatenate([*parts, padding], axis=2)[:, 1:] / _FAR, 2, axis=1)
        triangles.append(np.linalg.qr(np.nan_to_num(first).swapaxes(1, 2), mode="r"))
        errors.append(np.linalg.norm(first + second / 0.7, axis=2))
    triangle = np.concatenate(triangles).reshape(len(x), -1, count, count)
    lengths = np.linalg.norm(triangle, axis=2)
    tolerance = 10 * np.concatenate(errors).reshape(lengths.shape) + _EXACT * (lengths + 1)
    return directions(triangle, tolerance, objective.own[linear]), lengths


def _shear(objective: Objective, hessian: Array, sd: Array) -> Array:
    """(problem, replicate, p, p): how the whitened coordinates must follow each other one that they mostly explain."""
    places, linear, own = objective.slots, objective.linear, objective.own
    explained = (hessian**2 * objective.spread(linear[None, None])[..., None]).sum(axis=1)
    worthwhile = (explained > np.maximum(0.9 * sd**2, 1))[:, places][:, :, None]
    allowed = linear[:, None] & ~linear & (own[:, None] | ~own)
    return hessian[:, places[:, :, None], places[:, None]] * (allowed & worthwhile)
