"""Starting values: propose candidates, solve their linear parameters outright, and keep the best."""

import numpy as np

from xmarss.core.batch import analyse
from xmarss.core.compiler import Array
from xmarss.core.fitting import scores
from xmarss.core.fitting.objective import Objective, join
from xmarss.core.fitting.scales import changes
from xmarss.core.fitting.structure import COVARIANCES
from xmarss.core.system import Status

# The first candidates differ in the ratio of process to observation variance, and in B's diagonal.
_RATIOS = (1.0, 0.01, 10.0, 0.1, 1e-3, 1e-4)
_PERSISTENCES = (0.5, 0.95, 0.2, 0.8, 0.99, 0.9)
_FLOOR = 1e-8


def cold_starts(objective: Objective, count: int) -> tuple[Array, Array]:
    """`count` points for each problem, (problem, start, x), and whether each is valid."""
    nonlinear = int((~objective.linear).sum())
    candidates = 1 if nonlinear == 0 else max(len(_RATIOS) if nonlinear <= 2 or count == 1 else 12, 2 * count)
    phi = propose(objective, candidates)
    problems = np.repeat(np.arange(len(phi)), candidates)
    x, merit = screen(objective, problems, objective.spread(phi.reshape(len(problems), 1, -1)), learn=True)
    x, merit = x.reshape(len(phi), candidates, -1), merit.reshape(len(phi), candidates)
    # How good a start is says little of where it leads, so half are taken in their own order, for variety.
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1)
    turn = np.where(rank < (count + 1) // 2, rank, candidates + np.arange(candidates))
    chosen = np.argsort(np.where(np.isfinite(merit), turn, np.inf), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(x, chosen[..., None], axis=1), np.isfinite(np.take_along_axis(merit, chosen, axis=1))


def warm_start(objective: Objective, init: Array) -> tuple[Array, Array]:
    """A point for each problem from its θ, and whether it is valid. NaN entries get cold values."""
    constraints, scales, everyone = objective.constraints, objective.scales[:, None], np.arange(len(init))
    given, cold = init[:, objective.slots], constraints.theta(propose(objective, 1), scales)
    theta = np.where(np.isfinite(given), given, cold)
    if constraints.cones:
        theta += 1e-3 * (cold - theta) * ~objective.linear
    x = objective.spread(constraints.phi(theta, scales, _FLOOR))
    x, merit = screen(objective, everyone, x, learn=False)
    return x, np.isfinite(merit) & np.isfinite(init).any(axis=1)


def propose(objective: Objective, count: int) -> Array:
    """(problem, candidate, φ). The random ones are the same for every problem and every call."""
    sizes, rng = objective.sizes, np.random.default_rng(0)
    wild = (np.arange(count) >= len(_RATIOS))[:, None]
    ratio = np.resize(_RATIOS, count)[:, None] ** ~wild
    targets = {}
    for name, terms in sizes.terms.items():
        entry, on_diagonal = sizes.entries(name)[:, None], terms.row == terms.column
        jitter = rng.uniform(-1, 1, (count, len(terms.row))) * wild
        if name in COVARIANCES:
            part = 1 / (ratio + 2) if name == "R" else ratio / (ratio + 2)
            target = entry * on_diagonal * part * 10 ** ((1.0 if name == "R" else 2.0) * (jitter - 0.5 * wild))
        elif name == "B":
            persistence = np.where(wild, 0.5, np.resize(_PERSISTENCES, count)[:, None])
            target = entry * np.where(on_diagonal, persistence + 0.49 * jitter, 0.3 * jitter / np.sqrt(sizes.states.shape[1]))
        elif name == "Z":
            loadings = _principal_loadings(objective)[:, :, terms.row, terms.column]
            target = entry * (loadings[:, np.arange(count) % 2] * np.maximum(ratio, 0.01) ** 0.25 + 0.3 * jitter)
        else:
            target = entry * np.zeros_like(jitter) + terms.constant
        targets[name] = (target - terms.constant) * terms.share / terms.coefficient
    theta = _inside_cones(objective, sizes.average(targets))
    return objective.constraints.phi(theta, objective.scales[:, None], _FLOOR)


def _inside_cones(objective: Objective, theta: Array) -> Array:
    """Raise the variances until they can carry the fixed covariances."""
    for cone in objective.constraints.cones:
        variances = cone.parameters[np.trace(cone.slopes, axis1=1, axis2=2) > 0]
        for attempt in range(40):
            outside = ~np.isfinite(objective.constraints.barrier(theta)[0])[..., None]
            if not outside.any():
                break
            theta[..., variances] += outside * objective.sizes.parameters[:, None, variances] * 0.01 * 3.0**attempt
    return theta


def _principal_loadings(objective: Objective) -> Array:
    """(problem, 2, n, m): loadings from principal components of the values, and of their changes.

    They are in natural units, and rotated to the lower triangle that factor models ask for.
    """
    y, m = objective.y / objective.sizes.sites[:, None, None], objective.sizes.states.shape[1]
    seen = ~np.isnan(y)
    levels = np.nan_to_num(y - np.nansum(y, axis=2, keepdims=True) / seen.sum(axis=2, keepdims=True))
    out = np.zeros((len(y), 2, y.shape[3], m))
    for k, values in enumerate((levels, np.nan_to_num(changes(y)))):
        rows = values.reshape(len(y), -1, y.shape[3])
        variances, vectors = (part[..., ::-1][..., :m] for part in np.linalg.eigh(rows.swapaxes(1, 2) @ rows))
        weights = np.sqrt(np.abs(variances) / variances[:, :1])
        triangle = np.linalg.qr(np.nan_to_num(vectors * weights[:, None]).swapaxes(1, 2)).R
        triangle *= np.where(triangle.diagonal(axis1=1, axis2=2) < 0, -1, 1)[..., None]
        out[:, k, :, : triangle.shape[1]] = triangle.swapaxes(1, 2) * np.sqrt(y.shape[3]) * 0.4
    return out + 0.02


def screen(objective: Objective, problems: Array, x: Array, learn: bool) -> tuple[Array, Array]:
    """Solve the linear parameters by generalized least squares, and score each point.

    With `learn`, also set the common level of the variances where they are all free.
    """
    linear = np.flatnonzero(objective.linear)
    outputs = _regress(objective, problems, x, linear)
    usable = np.where(outputs["status"] == Status.SUCCESS, outputs["redundant"], np.inf)
    np.minimum.at(objective.redundant, problems, usable)
    merit = objective.judge(problems, outputs)[0]
    gram = np.nan_to_num(outputs["gram"], posinf=0, neginf=0)
    squares = np.ascontiguousarray(gram[:, :, 0, 0]).sum(axis=1)
    if len(linear):
        shift, gain = _solve(objective, gram, linear)
        x, squares, merit = x + shift, squares - gain, merit + gain / 2
    if objective.constraints.cones:
        merit = np.where(np.isfinite(objective.constraints.barrier(objective.theta(problems, x))[0]).all(axis=1), merit, -np.inf)
    elif learn and (free := _variance_coordinates(objective)) is not None:
        count = (~np.isnan(objective.y)).sum(axis=(1, 2, 3))[problems]
        level = np.clip(squares / count, 1e-6, 1e12)
        merit = merit + (squares - squares / level - count * np.log(level)) / 2
        x = x * np.where(free, np.sqrt(level)[:, None], 1.0)
    return x, np.where(np.isfinite(x).all(axis=1) & np.isfinite(merit), merit, -np.inf)


def _variance_coordinates(objective: Objective) -> Array | None:
    """Mark the coordinates that scale Q and R together, if no fixed entry stands in the way."""
    structure, constraints = objective.structure, objective.constraints
    marks = structure.only_in(["Q", "R"])
    shared = any((structure.uses[name] & ~marks).any() for name in ("Q", "R") if name in structure.uses)
    if shared or constraints.offset.any() or any(objective.sizes.constant_size(name).any() for name in ("Q", "R")):
        return None
    return objective.spread(marks[None, None])


def _regress(objective: Objective, problems: Array, x: Array, linear: Array) -> dict[str, Array]:
    """The Gram matrix of the errors at x, and of their changes with each linear coordinate."""
    structure, columns, found = objective.structure, len(linear) + 1, []
    theta = objective.theta(problems, x).reshape(-1, structure.size)
    moves = np.concatenate([np.zeros((1, structure.size)), np.eye(structure.size)[linear]])
    scales = np.repeat(objective.scales[problems], objective.y.shape[1], axis=0)
    for rows, fixed, y in objective.pieces(problems, 1, columns):
        system = structure.system(fixed, theta[rows])
        if len(linear):
            arrays = {name: np.repeat(array, columns, axis=0) if len(array) > 1 else array for name, array in fixed.arrays.items()}
            moved = (theta[rows, None] + moves * scales[rows, None]).reshape(-1, structure.size)
            variants = structure.system(fixed._replace(arrays=arrays), moved)
            u, a, x0 = (
                np.broadcast_to(values, (len(moved), *values.shape[1:]))[:, :, 0].reshape(len(y), columns, values.shape[1], -1).swapaxes(1, 2)
                for values in (variants.u, variants.a, variants.x0)
            )
            system = system._replace(u=u, a=a, x0=x0)
        outputs = analyse(scores.whitened_columns, system, y, lanes=objective.prefers_lanes)
        parts = [outputs.pop(name).swapaxes(1, 2).reshape(len(y), columns, -1) for name in ("errors", "prior") if name in outputs]
        for errors in parts:
            errors[:, 1:] -= errors[:, :1]
        found.append(outputs | {"gram": sum(errors @ errors.swapaxes(1, 2) for errors in parts)})
    return join(found, (len(problems), objective.y.shape[1]))


def _solve(objective: Objective, gram: Array, linear: Array) -> tuple[Array, Array]:
    """The least-squares step in x, and the fall in the sum of squares."""
    p = objective.structure.size
    matrix, vector = np.zeros((*gram.shape[:2], p, p)), np.zeros((*gram.shape[:2], p))
    matrix[(..., *np.ix_(linear, linear))], vector[..., linear] = gram[..., 1:, 1:], -gram[..., 0, 1:]
    places = np.unique(objective.slots[:, linear])
    matrix, vector = objective.gather(matrix, axes=2)[(..., *np.ix_(places, places))], objective.gather(vector)[:, places]
    sd = np.sqrt(np.maximum(matrix.diagonal(axis1=1, axis2=2), 1e-12))
    values, vectors = np.linalg.eigh(matrix / sd[..., None] / sd[:, None])
    along = ((vector / sd)[:, None] @ vectors)[:, 0]
    weights = np.where(values > 1e-12, along / values, 0.0)
    shift = np.zeros((len(gram), objective.size))
    shift[:, places] = (vectors @ weights[..., None])[..., 0] / sd
    return shift, (along * weights).sum(axis=1)
