"""Starting values: propose candidates, solve their linear parameters outright, and keep the best."""

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.fitting import derivatives
from xmarss.core.fitting.objective import Objective, join
from xmarss.core.fitting.scales import changes
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status
from xmarss.core.parameters.structure import COVARIANCES

# The first candidates differ in the ratio of process to observation variance, and in B's diagonal.
_RATIOS = (1.0, 1e-4, 30.0, 0.01, 0.1, 1e-3)
_PERSISTENCES = (0.9, 0.99, 0.2, 0.5, 0.8, 0.95)
_FLOOR = 1e-8


def cold_starts(objective: Objective, count: int) -> tuple[Array, Array]:
    """`count` points for each problem, (problem, start, x), and whether each is valid."""
    nonlinear = int((~objective.linear).sum())
    candidates = 1 if nonlinear == 0 else max(len(_RATIOS) if nonlinear <= 2 or count == 1 else 12, 2 * count)
    phi = propose(objective, candidates)
    problems = np.repeat(np.arange(len(phi)), candidates)
    x, merit = screen(objective, problems, objective.spread(phi.reshape(len(problems), 1, -1)), learn=True)
    x, merit = x.reshape(len(phi), candidates, -1), merit.reshape(len(phi), candidates)
    # How good a start is says little of where it leads, so most are taken in their own order, for variety.
    rank = np.argsort(np.argsort(-merit, axis=1, kind="stable"), axis=1)
    turn = np.where(rank < (count + 2) // 3, rank, candidates + np.arange(candidates))
    chosen = np.argsort(np.where(np.isfinite(merit), turn, np.inf), axis=1, kind="stable")[:, :count]
    return np.take_along_axis(x, chosen[..., None], axis=1), np.isfinite(np.take_along_axis(merit, chosen, axis=1))


def further_starts(objective: Objective, problems: Array, x: Array, count: int, seed: int) -> tuple[Array, Array]:
    """Points (problem, start, x) that are random, or neighbours of the optima x, and whether each is valid.

    Rival optima mostly differ in which variance is next to nothing, so a neighbour takes one
    variance away, or brings it back.
    """
    phi = x[:, objective.slots[0]]
    pivots = np.flatnonzero(np.isfinite(objective.constraints.to_edge(phi[0])) & ~objective.constraints.bounded)
    pivots = np.random.default_rng(seed).permutation(pivots)[:count]
    neighbours, small = np.repeat(phi[:, None], len(pivots), axis=1), np.abs(phi[:, pivots]) < 0.1
    neighbours += 0.1 * (np.abs(neighbours) < 0.1) * np.isin(np.arange(phi.shape[1]), pivots)
    neighbours[:, np.arange(len(pivots)), pivots] = np.where(small, 0.7, 0.01)
    points = np.concatenate(
        [neighbours, propose(objective, len(_RATIOS) + count, seed)[problems, len(_RATIOS) :]], axis=1
    )
    flat = objective.spread(points.reshape(-1, 1, phi.shape[1]))
    flat, merit = screen(objective, np.repeat(problems, points.shape[1]), flat, learn=False)
    return flat.reshape(*points.shape[:2], -1), np.isfinite(merit).reshape(points.shape[:2])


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


def propose(objective: Objective, count: int, seed: int = 0) -> Array:
    """(problem, candidate, φ). The random ones are the same for every problem and every call."""
    sizes, rng = objective.sizes, np.random.default_rng(seed)
    wild = (np.arange(count) >= len(_RATIOS))[:, None]
    ratio = np.resize(_RATIOS, count)[:, None] ** ~wild
    targets = {}
    loadings, leftover = _principal_components(objective) if "Z" in sizes.terms else (None, None)
    for name, terms in sizes.terms.items():
        entry, on_diagonal = sizes.entries(name)[:, None], terms.row == terms.column
        jitter = rng.uniform(-1, 1, (count, len(terms.row))) * wild
        if name in COVARIANCES:
            part = 1 / (ratio + 2) if name == "R" else ratio / (ratio + 2)
            target = entry * on_diagonal * part * 10 ** ((1.0 if name == "R" else 2.0) * (jitter - 0.5 * wild))
            if name == "R" and leftover is not None and name not in objective.structure.loadings:
                target[:, 0] = entry[:, 0] * on_diagonal * leftover[:, terms.row]
        elif name == "B":
            persistence = np.where(wild, 0.5, np.resize(_PERSISTENCES, count)[:, None])
            target = entry * np.where(
                on_diagonal, persistence + 0.49 * jitter, 0.6 * jitter / np.sqrt(sizes.states.shape[1])
            )
        elif name == "Z" and loadings is not None:
            guesses = loadings[:, np.arange(count) // 2 % 2][:, :, terms.row, terms.column]
            target = entry * (guesses * np.clip(ratio, 0.01, 1) ** 0.25 + 0.3 * jitter)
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


def _principal_components(objective: Objective) -> tuple[Array, Array]:
    """Two guesses at Z (problem, 2, n, m), and each site's leftover variance, in natural units.

    The first takes principal components of the values, scaled so that they walk with unit steps.
    The second takes those of the changes. Both are turned to the triangle that factor models ask for.
    """
    y, m = objective.y / objective.sizes.sites[:, None, None], objective.sizes.states.shape[1]
    (count, _, steps, n), seen = y.shape, ~np.isnan(y)
    centred = np.nan_to_num(y - np.nansum(y, axis=2, keepdims=True) / seen.sum(axis=2, keepdims=True))

    def moments(values: Array) -> Array:
        rows = values.reshape(count, -1, values.shape[3])
        return rows.swapaxes(1, 2) @ rows / max(1, rows.shape[1])

    def leading(M: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(M)
        return values[:, None, ::-1][..., :m], vectors[..., ::-1][..., :m]

    filled = centred
    for _ in range(10):
        vectors = leading(moments(filled))[1]
        factors = filled @ vectors[:, None]
        common = factors @ vectors[:, None].swapaxes(2, 3)
        filled = np.where(seen, centred, common)
    leftover = moments(filled - common).diagonal(axis1=1, axis2=2) / seen.mean(axis=(1, 2))
    # Noise adds the same to the variance of a short change and of a long one; a walk does not.
    lag = min(4, steps - 1)
    short, long = (moments(factors[:, :, k:] - factors[:, :, : steps - k]) for k in (1, lag))
    values, turn = leading((long - short) / max(1, lag - 1) + 0.02 * short)
    variances, directions = leading(moments(np.nan_to_num(changes(y))))
    out = np.zeros((count, 2, n, m))
    for k, Z in enumerate((vectors @ turn * np.sqrt(np.abs(values)), directions * np.sqrt(np.abs(variances) / 2))):
        triangle = np.linalg.qr(np.nan_to_num(Z).swapaxes(1, 2)).R
        triangle *= np.where(triangle.diagonal(axis1=1, axis2=2) < 0, -1, 1)[..., None]
        out[:, k, :, : triangle.shape[1]] = triangle.swapaxes(1, 2)
    return np.where(np.abs(out) < 1e-3, 1e-3, out), np.clip(np.nan_to_num(leftover), 0.05, 100)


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
        merit = np.where(
            np.isfinite(objective.constraints.barrier(objective.theta(problems, x))[0]).all(axis=1), merit, -np.inf
        )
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
            arrays = {
                name: np.repeat(array, columns, axis=0) if len(array) > 1 else array
                for name, array in fixed.arrays.items()
            }
            moved = (theta[rows, None] + moves * scales[rows, None]).reshape(-1, structure.size)
            variants = structure.system(fixed._replace(arrays=arrays), moved)
            u, a, x0 = (
                np.broadcast_to(values, (len(moved), *values.shape[1:]))[:, :, 0]
                .reshape(len(y), columns, values.shape[1], -1)
                .swapaxes(1, 2)
                for values in (variants.u, variants.a, variants.x0)
            )
            system = system._replace(u=u, a=a, x0=x0)
        outputs = analyse(derivatives.whitened_columns, system, y, lanes=objective.prefers_lanes, roomy=True)
        parts = [
            outputs.pop(name).swapaxes(1, 2).reshape(len(y), columns, -1)
            for name in ("errors", "prior")
            if name in outputs
        ]
        for errors in parts:
            errors[:, 1:] -= errors[:, :1]
        found.append(outputs | {"gram": np.sum([errors @ errors.swapaxes(1, 2) for errors in parts], axis=0)})
    return join(found, (len(problems), objective.y.shape[1]))


def _solve(objective: Objective, gram: Array, linear: Array) -> tuple[Array, Array]:
    """The least-squares step in x, and the fall in the sum of squares."""
    p = objective.structure.size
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
