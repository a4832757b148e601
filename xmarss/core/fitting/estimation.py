"""Fit a batch of problems, and say what was found."""


import numpy as np

from xmarss.core.compiler import Array
from xmarss.core.fitting import starts
from xmarss.core.fitting.objective import Objective, slots
from xmarss.core.fitting.optimizer import Runs, curvature, difference_steps
from xmarss.core.fitting.problems import Estimator, Problems, Report, as_rows, select
from xmarss.core.packing import Outputs
from xmarss.core.system import Blueprint, Status

BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
_SUSPECT = 1e-2  # the smallest eigenvalue of the scaled Hessian, below which it is taken again with care
_SINGULAR = 1e-7


def fit(estimator: Estimator, fixed: Blueprint, y: Array, init: Array | None, report: Report | None) -> Outputs:
    """Fit every problem of a block, and give its matrices too. `init` is θ, with NaN where unknown."""
    problems = Problems(estimator, fixed, y, *([] if init is None else [(init, 1)]))
    pieces = []
    for chosen, part in problems.groups(report):
        known, data = problems.fixed(chosen), problems.data(chosen)
        outputs = estimate(estimator, known, data, None if init is None else problems.vectors(init, chosen), part)
        pieces.append(outputs | fitted_matrices(estimator, known, outputs["estimate"], problems.replicates) | describe_data(data))
    return problems.gathered(pieces)


def describe_data(y: Array) -> Outputs:
    """Count each problem's values, and sum a hash of them that no order of the values changes."""
    seen = ~np.isnan(y)
    bits = np.where(seen, y + 0.0, 0.0).view(np.uint64) + seen
    mixed = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15)
    checksum = (mixed >> np.uint64(33)).reshape(len(y), -1).sum(axis=1) % np.uint64(2**31)
    return {"n_observations": seen.reshape(len(y), -1).sum(axis=1).astype(np.int32), "data_checksum": checksum.astype(np.int32)}


def fitted_matrices(estimator: Estimator, fixed: Blueprint, theta: Array, replicates: int) -> Outputs:
    """Each matrix that depends on θ, as (problem, replicate, time, ...)."""
    structure = estimator.structure
    rows, local = as_rows(estimator, fixed, theta, replicates)
    matrices = structure.matrices(local)
    if structure.stationary:
        system = structure.system(rows, local)
        matrices |= {name: {"x0": system.x0[:, 0], "V0": system.V0}[name] for name in structure.stationary}
    return {name: np.broadcast_to(values, (len(local), *values.shape[1:])).reshape(len(theta), replicates, *values.shape[1:]) for name, values in matrices.items()}


def estimate(estimator: Estimator, fixed: Blueprint, y: Array, init: Array | None, report: Report) -> Outputs:
    """Maximize the likelihood of y (problem, replicate, T, n). What is not worth fitting gets NaN."""
    count, size = len(y), int(slots(estimator.structure, y.shape[1], estimator.pooled).max(initial=-1)) + 1
    out = {
        "estimate": np.full((count, size), np.nan),
        "loglik": np.full(count, np.nan),
        "iterations": np.zeros(count, dtype=np.int32),
        "at_boundary": np.zeros((count, size), dtype=bool),
        "identified": np.zeros((count, size), dtype=bool),
        "status": _check_data(y, size),
        "place": np.isinf(y).reshape(count, -1).argmax(axis=1),
    }
    chosen = np.flatnonzero(out["status"] == Status.SUCCESS)
    if len(chosen):
        objective = Objective(estimator.structure, estimator.constraints, select(fixed, chosen), y[chosen], estimator.pooled)
        known = None if init is None else init[chosen]
        for name, values in _maximize(estimator, objective, known, report).items():
            out[name][chosen] = values
    return out


def _check_data(y: Array, size: int) -> Array:
    low, high = np.fmin.reduce(y, axis=(1, 2)), np.fmax.reduce(y, axis=(1, 2))
    faults = [np.isinf(y).any(axis=(1, 2, 3)), np.isnan(low).all(axis=1), ~(high > low).any(axis=1) & (size > 0)]
    return np.select(faults, [Status.INFINITE_DATA, Status.NO_DATA, Status.CONSTANT_DATA]).astype(np.int8)


def _default_starts(objective: Objective) -> int:
    """More starts where there can be more optima, and fewer where each is dear."""
    nonlinear = int((~objective.linear).sum())
    if nonlinear <= 2:
        return 1
    wanted = 8 if {"B", "Z"} & set(objective.structure.codes) else 4
    return int(np.clip(1e8 // (objective.work * objective.size), 1, wanted))


def _starting_points(estimator: Estimator, objective: Objective, init: Array | None) -> tuple[Array, Array]:
    """The problem and the point of each run. A warm start stands alone, unless more are asked for."""
    everyone = np.arange(len(objective.y))
    if objective.size == 0:
        return everyone, np.zeros((len(everyone), 0))
    count = estimator.starts or _default_starts(objective)
    if init is None:
        x, valid = starts.cold_starts(objective, count)
    else:
        warm, usable = starts.warm_start(objective, init)
        x, valid = warm[:, None], usable[:, None]
        if estimator.starts or not usable.all():
            cold, sound = starts.cold_starts(objective, count)
            sound &= ~usable[:, None] | (np.arange(sound.shape[1]) < (estimator.starts or 1) - 1)
            x, valid = np.concatenate([x, cold], axis=1), np.concatenate([valid, sound], axis=1)
    valid[~valid.any(axis=1), 0] = True
    return np.nonzero(valid)[0], x[valid]


def _maximize(estimator: Estimator, objective: Objective, init: Array | None, report: Report) -> Outputs:
    problems, x = _starting_points(estimator, objective, init)
    if objective.size == 0:
        value = objective.evaluate(problems, x).value
        return {"loglik": value, "status": np.where(np.isfinite(value), Status.SUCCESS, Status.NO_VALID_START)}
    iterations = np.zeros(len(x), dtype=np.int32)
    for objective.barrier in BARRIERS if objective.constraints.cones else (0.0,):
        runs = Runs(objective, problems, x)
        runs.climb(estimator.max_iterations or 300 + 5 * objective.size, report)
        x, iterations = runs.x, iterations + runs.iterations
    best = _best_runs(runs)
    x, value, at_edge = _polish(objective, runs, best)
    status, everyone = runs.status[best], np.arange(len(best))
    identified = np.ones(x.shape, dtype=bool)
    if len(suspect := np.flatnonzero((status == Status.SUCCESS) & (runs.flattest[best] < _SUSPECT))):
        identified[suspect] = information(objective, suspect, x[suspect], runs.sd[best[suspect]])[1]
    theta = objective.theta(everyone, x)
    held = objective.constraints.on_boundary(at_edge[:, objective.slots], theta, objective.sizes.parameters[:, None])
    return {
        "estimate": np.where((status == Status.NO_VALID_START)[:, None], np.nan, objective.spread(theta)),
        "loglik": value,
        "status": status,
        "iterations": iterations[best],
        "at_boundary": objective.spread(held),
        "identified": identified,
    }


def _best_runs(runs: Runs) -> Array:
    """For each problem its highest run. One that converged wins a near tie, and beats an unbounded one."""
    merit = runs.value + 1e-3 * (runs.status == Status.SUCCESS)
    merit = np.round(merit - np.maximum.reduceat(merit, np.unique(runs.problems, return_index=True)[1])[runs.problems], 5)
    has_peak = np.bincount(runs.problems, runs.status == Status.SUCCESS) > 0
    unbounded = runs.status == Status.UNBOUNDED_LIKELIHOOD
    order = np.lexsort((-merit, np.where(has_peak[runs.problems], unbounded, ~unbounded), runs.problems))
    return order[np.unique(runs.problems[order], return_index=True)[1]]


def _polish(objective: Objective, runs: Runs, best: Array) -> tuple[Array, Array, Array]:
    """Take the last Newton step, and put what is all but on the boundary exactly on it."""
    everyone, done = np.arange(len(best)), (runs.status[best] == Status.SUCCESS)[:, None]
    x = runs.x[best] + runs.step[best] * done
    past = objective.spread(objective.constraints.to_edge(x[:, objective.slots]))
    at_edge = done & (np.abs(past) < 1e-2) & (np.abs(past) * runs.sd[best] < 2e-3)
    x = np.where(at_edge, x - past, x)
    value = objective.evaluate(everyone, x).value
    worse = ~(value >= runs.value[best] - 1e-6)
    x[worse], value[worse] = runs.x[best[worse]], runs.value[best[worse]]
    if objective.barrier:
        value -= objective.barrier * objective.constraints.barrier(objective.theta(everyone, x))[0].sum(axis=1)
    return x, value, at_edge


def information(objective: Objective, problems: Array, x: Array, sd: Array) -> tuple[Array, Array]:
    """The inverse of the observed information in θ, and which parameters it identifies."""
    hessian = objective.evaluate(problems, x, difference_steps(sd), central=True).hessian
    assert hessian is not None
    bend, scales = curvature(hessian), objective.scales[problems, None, None]
    eye = np.eye(objective.structure.size)
    jacobian = np.zeros((len(x), objective.size, objective.size))
    local = objective.constraints.pull(x[:, objective.slots][:, :, None], scales, np.broadcast_to(eye, (len(x), len(objective.slots), *eye.shape)))
    jacobian[:, objective.slots[:, :, None], objective.slots[:, None]] = local
    moves = jacobian @ bend.directions
    flat = (bend.values < _SINGULAR)[:, None]
    covariance = np.where(flat, 0.0, moves / bend.values[:, None]) @ moves.swapaxes(1, 2)
    # A flat direction of φ matters only if it moves θ: a Cholesky factor can turn and change nothing.
    adrift = np.where(flat, moves**2, 0.0).sum(axis=2) > 1e-4 * ((jacobian / bend.sd[:, None]) ** 2).sum(axis=2)
    return covariance, ~adrift
