"""Starting values: propose candidates, solve their linear parameters outright, and keep the best."""

import numpy as np

from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.regression import responses
from xmarss.core.fitting.rows import join
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status
from xmarss.core.parameters.interface import DELIBERATE

_FLOOR = 1e-8
_CANCELLED = 1e-12  # a difference this far below its terms has few digits


def cold_starts(objective: Objective, count: int) -> tuple[Array, Array]:
    """`count` points for each problem, (problem, start, x), and whether each is valid."""
    nonlinear = int((~objective.linear).sum())
    candidates = 1 if nonlinear == 0 else max(DELIBERATE if nonlinear <= 2 or count == 1 else 12, 2 * count)
    x, merit = screened(objective, candidates)
    # How good a start is says little of where it leads, so most are taken in their own order, for variety.
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1)
    turn = np.where(rank < (count + 2) // 3, rank, candidates + np.arange(candidates))
    chosen = np.argsort(np.where(np.isfinite(merit), turn, np.inf), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(x, chosen[..., None], axis=1), np.isfinite(np.take_along_axis(merit, chosen, axis=1))


def screened(objective: Objective, candidates: int) -> tuple[Array, Array]:
    """The guide's first candidates (problem, candidate, x), each at its best level, and their log-likelihoods."""
    phi = propose(objective, candidates)
    problems = np.repeat(np.arange(len(phi)), candidates)
    x, merit = screen(objective, problems, objective.spread(phi.reshape(len(problems), 1, -1)), learn=True)
    merit = objective.merit(problems, x, merit)
    return x.reshape(len(phi), candidates, -1), merit.reshape(len(phi), candidates)


def levelled(objective: Objective, problems: Array, count: int) -> Array:
    """Like `screened`, from gradients alone: along the common level, that is the squares less their number."""
    x = objective.spread(propose(objective, count)[problems].reshape(len(problems) * count, 1, -1))
    if (free := objective.guide.noise_level) is not None:
        values = (~np.isnan(objective.y[problems])).sum(axis=(1, 2, 3)).repeat(count)
        gradient = objective.evaluate(problems.repeat(count), x).gradient
        level = np.nan_to_num(1 + (gradient * x * free).sum(axis=1) / values, nan=1.0).clip(1e-2, 1e12)
        x = x * np.where(free, np.sqrt(level)[:, None], 1.0)
    return x.reshape(len(problems), count, -1)


def further_starts(objective: Objective, problems: Array, x: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Points (problem, start, x) that are random, or neighbours of the optima x, and whether each is valid.

    Rival optima mostly differ in which variance is next to nothing, so a neighbour takes one
    variance away, or brings it back.
    """
    phi = x[:, objective.slots[0]]
    pivots = np.flatnonzero(objective.coordinates.pivots)
    pivots = np.random.default_rng(seed).permutation(pivots)[:count]
    neighbours, small = np.repeat(phi[:, None], len(pivots), axis=1), np.abs(phi[:, pivots]) < 0.1
    neighbours += 0.1 * (np.abs(neighbours) < 0.1) * np.isin(np.arange(phi.shape[1]), pivots)
    neighbours[:, np.arange(len(pivots)), pivots] = np.where(small, 0.7, 0.01)
    points = np.concatenate([neighbours, propose(objective, DELIBERATE + count, seed)[problems, DELIBERATE:]], axis=1)
    flat = objective.spread(points.reshape(-1, 1, phi.shape[1]))
    flat, merit = screen(objective, np.repeat(problems, points.shape[1]), flat, learn=False)
    return flat.reshape(*points.shape[:2], -1), np.isfinite(merit).reshape(points.shape[:2])


def warm_start(objective: Objective, init: Array) -> tuple[Array, Array]:
    """A point for each problem from its θ, and whether it is valid. NaN entries get cold values."""
    coordinates, scales, everyone = objective.coordinates, objective.scales[:, None], np.arange(len(init))
    given, cold = init[:, objective.slots], coordinates.theta(propose(objective, 1), scales)
    theta = np.where(np.isfinite(given), given, cold)
    if coordinates.needs_barrier:
        theta += 1e-3 * (cold - theta) * ~objective.linear
    x = objective.spread(coordinates.phi(theta, scales, _FLOOR))
    solved, merit = screen(objective, everyone, x, learn=False)
    x = solved if objective.quadratic else np.where(np.isfinite(init), x, solved)
    return x, np.isfinite(merit) & np.isfinite(init).any(axis=1)


def within_priors(objective: Objective, x: Array) -> tuple[Array, Array]:
    """The points (problem, start, x) moved out of the priors' tails, and then again to their medians."""
    priors, problems = objective.priors, np.repeat(np.arange(len(x)), 2 * x.shape[1])
    assert priors is not None
    x = np.concatenate([x, x], axis=1)
    theta = priors.inside(objective.spread(objective.theta(problems, x.reshape(len(problems), -1)))).reshape(x.shape)
    theta[:, x.shape[1] // 2 :, priors.named] = priors.median[priors.named]
    local = theta.reshape(len(problems), -1)[:, objective.slots]
    moved = objective.spread(objective.coordinates.phi(local, objective.scales[problems, None], _FLOOR))
    moved, merit = screen(objective, problems, moved, learn=False)
    return moved.reshape(x.shape), np.isfinite(merit).reshape(x.shape[:2])


def propose(objective: Objective, count: int, seed: int = 0) -> Array:
    """(problem, candidate, φ). The random ones are the same for every problem and every call."""
    return objective.coordinates.phi(objective.guide.propose(count, seed), objective.scales[:, None], _FLOOR)


def screen(objective: Objective, problems: Array, x: Array, learn: bool) -> tuple[Array, Array]:
    """Solve the linear parameters by generalized least squares, and score each point.

    With `learn`, also set the common level of the variances where they are all free.
    """
    solved, merit, far = _screen(objective, problems, x, learn)
    if len(lost := np.flatnonzero(far & np.isfinite(merit))):
        nearer = np.where(objective.spread(objective.linear[None, None]), solved[lost], x[lost])
        solved[lost], merit[lost], _ = _screen(objective, problems[lost], nearer, learn)
    return solved, merit


def _screen(objective: Objective, problems: Array, x: Array, learn: bool) -> tuple[Array, Array, Array]:
    """Also mark the points that were so far from their solution that rounding has spoilt their scores."""
    linear = np.flatnonzero(objective.linear)
    outputs = _regress(objective, problems, x, linear)
    usable = np.where(outputs["status"] == Status.SUCCESS, outputs["redundant"], np.inf)
    np.minimum.at(objective.redundant, problems, usable)
    merit = objective.judge(problems, outputs)[0]
    gram = np.nan_to_num(outputs["gram"], posinf=0, neginf=0)
    squares = np.ascontiguousarray(gram[:, :, 0, 0]).sum(axis=1)
    shift, gain = _solve(objective, gram, linear) if len(linear) else (0.0, 0.0)
    x, squares, merit = x + shift, squares - gain, merit + gain / 2
    if objective.coordinates.needs_barrier:
        merit = np.where(
            np.isfinite(objective.coordinates.barrier(objective.theta(problems, x))[0]).all(axis=1), merit, -np.inf
        )
    elif learn and (free := objective.guide.noise_level) is not None:
        count = (~np.isnan(objective.y)).sum(axis=(1, 2, 3))[problems]
        level = np.clip(squares / count, 1e-6, 1e12)
        merit = merit + (squares - squares / level - count * np.log(level)) / 2
        x = x * np.where(objective.spread(free[None, None]), np.sqrt(level)[:, None], 1.0)
    return x, np.where(np.isfinite(x).all(axis=1) & np.isfinite(merit), merit, -np.inf), squares < _CANCELLED * gain


def _regress(objective: Objective, problems: Array, x: Array, linear: Array) -> dict[str, Array]:
    """The Gram matrix of the errors at x, and of their changes with each linear coordinate."""
    found = [
        outputs | {"gram": np.sum([errors @ errors.swapaxes(1, 2) for errors in parts], axis=0)}
        for outputs, parts in responses(objective, problems, x, np.eye(objective.parameters.size)[linear])
    ]
    return join(found, (len(problems), objective.y.shape[1]))


def _solve(objective: Objective, gram: Array, linear: Array) -> tuple[Array, Array]:
    """The least-squares step in x, and the fall in the sum of squares."""
    p = objective.parameters.size
    matrix, vector = np.zeros((*gram.shape[:2], p, p)), np.zeros((*gram.shape[:2], p))
    matrix[..., linear[:, None], linear], vector[..., linear] = gram[..., 1:, 1:], -gram[..., 0, 1:]
    places = np.unique(objective.slots[:, linear])
    matrix, vector = (
        objective.gather(matrix, axes=2)[:, places[:, None], places],
        objective.gather(vector)[:, places],
    )
    sd = np.sqrt(np.maximum(matrix.diagonal(axis1=1, axis2=2), 1e-12))
    values, vectors = np.linalg.eigh(matrix / sd[..., None] / sd[:, None])
    along = ((vector / sd)[:, None] @ vectors)[:, 0]
    weights = np.where(values > 1e-12, along / values, 0.0)
    shift = np.zeros((len(gram), objective.size))
    shift[:, places] = (vectors @ weights[..., None])[..., 0] / sd
    return shift, (along * weights).sum(axis=1)
