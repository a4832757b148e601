"""Which parameters the data could determine at all.

Along a ridge the distribution of the data does not change, so neither does that of any value given the others.
The derivatives of those distributions lose rank exactly, wherever on the ridge they are taken. The Hessian
does so only at an exact optimum, and cannot see a ridge that ends on the boundary.
"""

import numpy as np
import scipy.sparse

from xmarss.core.batching.batch import analyse
from xmarss.core.fitting.charts import Charted
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.regression import Directions, directions
from xmarss.core.inference.prediction import leave_value_out
from xmarss.core.jit.compiler import Array

_UNSEEN = 1e-4  # a response this small, beside a coordinate's whole or per natural unit, is none
_COARSEST = 3e-2  # the most that the data's rounding may raise that to
_ASIDE = (0.02, 0.2)  # in natural units
_INWARD = 0.05  # the share of the way to a plain start by which variances leave their boundary


def on_ridges(charted: Charted, start: Array) -> Array:
    """Mark the θ that can change without changing the distribution of the data. `start` is a θ well inside."""
    x, moved = _inside(charted.objective, charted.x, start)
    adrift = _adrift(charted, x, moved)
    others = charted.objective.spread((~moved & ~charted.objective.linear)[None, None])
    # Rank is also lost on a fold, as where a moving average has a unit root. A ridge is still there beside it.
    # One move alone might run along the fold, and a move of B might leave the model without a stationary start.
    rng, in_B = np.random.default_rng(0), charted.objective.parameters.uses.get("B", np.zeros_like(moved))
    for marks in (others & ~charted.objective.spread(in_B[None, None]), others):
        for distance in _ASIDE:
            if adrift.any() and marks.any():
                aside = x + marks * np.where(x > 0, -distance, distance) * rng.uniform(0, 1, marks.shape)
                adrift &= _adrift(charted, aside, moved).any(axis=1, keepdims=True)
    return adrift


def _adrift(charted: Charted, x: Array, moved: Array) -> Array:
    objective, everyone = charted.objective, np.arange(len(x))
    local, linear = x[:, objective.slots], objective.linear
    natural = np.maximum(np.abs(local), 1)
    steps = np.where(moved, 1e-4 * natural, np.minimum(1e-5 * natural, 1e-3 / charted.sd[:, objective.slots]))
    steps = np.where(linear, 1e6, steps)
    response = _responses(objective, local, steps)
    if (shaping := objective.parameters.only_in(["dispersion"])).any():  # it shows in more than two moments
        own = np.broadcast_to(np.eye(len(shaping))[shaping], (*response.shape[:2], shaping.sum(), len(shaping)))
        response = np.concatenate([response * ~shaping, own], axis=2)
    lengths = np.maximum(np.linalg.norm(response, axis=2), 1 / natural)
    error = 2e-15 * objective.magnitude(everyone, x) * np.sqrt(objective.y[0, 0].size)
    rounding = np.minimum(error[:, None, None] / steps, _COARSEST * lengths)
    found = directions(response, np.where(linear, _UNSEEN**2, _UNSEEN) * lengths + rounding, objective.own)
    jacobian = objective.jacobian(everyone, x)
    return objective.spread(Directions(jacobian @ found.seen, jacobian @ found.unseen).adrift())


def _inside(objective: Objective, x: Array, start: Array) -> tuple[Array, Array]:
    """A point near x that is on no boundary, and which coordinates moved to get there."""
    local, coordinates = x[:, objective.slots], objective.coordinates
    moved = objective.parameters.only_in(["Q", "R", "V0"]) | np.isfinite(coordinates.to_edge(local[0, 0]))
    theta = objective.theta(np.arange(len(x)), x)
    phi = coordinates.phi(theta + _INWARD * (start[:, None] - theta) * moved, objective.scales[:, None])
    return objective.spread(np.where(moved, phi, local)), moved


def _responses(objective: Objective, local: Array, steps: Array) -> Array:
    """(problem, replicate, value, p): the derivatives of each value's z-score and log variance, given the others."""
    everyone, p = np.arange(len(local)), local.shape[2]
    points = local[:, :, None] + np.concatenate([np.eye(p), -np.eye(p)]) * steps[:, :, None]
    phi = objective.phi(everyone, points)
    theta = objective.coordinates.theta(phi, objective.scales[:, None, None]).reshape(-1, p)
    fold, pieces = _folding(2 * objective.y[0, 0].size, 4 * p + 32), []
    for rows, fixed, y in objective.pieces(everyone, 2 * p):
        out = analyse(
            leave_value_out, objective.parameters.system(fixed, theta[rows]), y, lanes=objective.prefers_lanes
        )
        values = np.stack([(y - out["prediction"]) / np.sqrt(out["variance"]), np.log(out["variance"])], axis=1)
        pieces.append((fold @ np.nan_to_num(values, posinf=0, neginf=0).reshape(len(y), -1).T).T)
    ahead, behind = np.split(np.concatenate(pieces).reshape(*points.shape[:3], -1), 2, axis=2)
    return ((ahead - behind) / (2 * steps[..., None])).swapaxes(2, 3)


def _folding(values: int, sums: int) -> scipy.sparse.csr_array:
    """Fixed random sums of the values. They keep ranks, and lengths roughly, in little memory."""
    rng, columns = np.random.default_rng(0), np.repeat(np.arange(values), 4)
    weights = rng.choice([-0.5, 0.5], len(columns)) * rng.uniform(0.7, 1.3, len(columns))
    return scipy.sparse.csr_array((weights, (rng.integers(sums, size=len(columns)), columns)), shape=(sums, values))
