"""Fit a batch of problems, and say what was found."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting.information import SINGULAR, information, least_curvature
from xmarss.core.fitting.marginal import poles
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.regression import FAR_FROM_ZERO
from xmarss.core.fitting.rows import select, slots
from xmarss.core.fitting.search import Summits, search, search_mode
from xmarss.core.fitting.workload import Estimator, Report, Workload, as_rows
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, Status

_SUSPECT = 1e-2  # a scaled Hessian whose smallest eigenvalue is below about this is taken again, with care


def fit(estimator: Estimator, fixed: Blueprint, y: Array, init: Array | None, report: Report | None) -> Outputs:
    """Fit every problem of a block, and give its matrices too. `init` is θ, with NaN where unknown."""
    problems = Workload(estimator, fixed, y, *([] if init is None else [(init, 1)]))
    pieces = []
    for chosen, part in problems.groups(report):
        known, data = problems.fixed(chosen), problems.data(chosen)
        outputs = estimate(estimator, known, data, None if init is None else problems.vectors(init, chosen), part)
        if may_have_poles(estimator, fixed.diffuse):
            outputs["unbounded"] = np.zeros(outputs["estimate"].shape, dtype=bool)
            if len(fitted := np.flatnonzero(np.isfinite(outputs["loglik"]))):
                outputs["unbounded"][fitted] = poles(estimator.objective(select(known, fitted), data[fitted]))
        pieces.append(outputs | fitted_matrices(estimator, known, outputs["estimate"], problems.replicates))
    return problems.gathered(pieces)


def may_have_poles(estimator: Estimator, diffuse: Array) -> bool:
    """Whether parameters may shape the data's response to the diffuse states, and be rewarded for it."""
    return bool(diffuse.any() and not estimator.marginal and estimator.parameters.shapes_diffuse)


def fitted_matrices(estimator: Estimator, fixed: Blueprint, theta: Array, replicates: int) -> Outputs:
    """Each matrix that depends on θ, as (problem, replicate, time, ...)."""
    parameters = estimator.parameters
    rows, local = as_rows(estimator, fixed, theta, replicates)
    matrices = parameters.matrices(local)
    if parameters.stationary:
        system = parameters.system(rows, local)
        matrices |= {name: {"x0": system.x0[:, 0], "V0": system.V0}[name] for name in parameters.stationary}
    return {
        name: np.broadcast_to(values, (len(local), *values.shape[1:])).reshape(
            len(theta), replicates, *values.shape[1:]
        )
        for name, values in matrices.items()
    }


def estimate(estimator: Estimator, fixed: Blueprint, y: Array, init: Array | None, report: Report) -> Outputs:
    """Maximize the likelihood of y (problem, replicate, T, n), times any priors. What is not worth fitting gets NaN."""
    count, size = len(y), int(slots(estimator.parameters, y.shape[1], estimator.pooled).max(initial=-1)) + 1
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
        objective = estimator.objective(select(fixed, chosen), y[chosen])
        known = None if init is None else init[chosen]
        for name, values in _maximize(estimator, objective, known, report).items():
            out[name][chosen] = values
    return out


def _check_data(y: Array, size: int) -> Array:
    low, high = np.fmin.reduce(y, axis=(1, 2)), np.fmax.reduce(y, axis=(1, 2))
    faults = [np.isinf(y).any(axis=(1, 2, 3)), np.isnan(low).all(axis=1), ~(high > low).any(axis=1) & (size > 0)]
    return np.select(faults, [Status.INFINITE_DATA, Status.NO_DATA, Status.CONSTANT_DATA]).astype(np.int8)


def _maximize(estimator: Estimator, objective: Objective, init: Array | None, report: Report) -> Outputs:
    everyone = np.arange(len(objective.y))
    if objective.size == 0:
        value = objective.evaluate(everyone, np.zeros((len(everyone), 0))).value
        return {"loglik": value, "status": np.where(np.isfinite(value), Status.SUCCESS, Status.NO_VALID_START)}
    if estimator.priors is None:
        best = search(estimator, objective, init, report)
    else:
        objective, best = search_mode(estimator, objective, init, report)
    edge = best.at_edge(objective)
    x, value = _polish(objective, best, edge)
    identified = np.ones(x.shape, dtype=bool)
    if len(suspect := _suspects(objective, best, x, edge)):
        identified[suspect] = information(objective, suspect, x[suspect]).identified
    theta = objective.theta(everyone, x)
    held = objective.coordinates.on_boundary(edge[:, objective.slots], theta, objective.guide.natural[:, None])
    if objective.priors is not None:
        held = held | objective.priors.at_wall(objective.spread(theta))[:, objective.slots]
    return {
        "estimate": np.where((best.status == Status.NO_VALID_START)[:, None], np.nan, objective.spread(theta)),
        "loglik": value,
        "status": best.status,
        "iterations": best.iterations,
        "at_boundary": objective.spread(held),
        "identified": identified,
    }


def _suspects(objective: Objective, best: Summits, x: Array, edge: Array) -> Array:
    """The problems whose optimum may be on a ridge: one that is flat, ends on the boundary, or hides in rounding."""
    slack = (best.sd < np.where(objective.spread(objective.linear[None, None]), _SUSPECT, 1)).any(axis=1)
    flat = (best.status == Status.SUCCESS) & (best.flattest < _SUSPECT)
    if not objective.hessians_are_dear:
        slack |= (edge.sum(axis=1) > 1) | (objective.magnitude(best.problems, x) > FAR_FROM_ZERO)
    elif len(cheap := np.flatnonzero(flat & np.isfinite(best.weakest).all(axis=(1, 2)))) and not objective.barrier:
        least = least_curvature(objective, cheap, x[cheap], best.weakest[cheap])
        # What curvature a ridge shows comes from the gradient that is left, and so goes with the last Newton step.
        stepped = (
            (x != best.x).any(axis=1) & ~edge.any(axis=1) & (objective.magnitude(best.problems, x) < FAR_FROM_ZERO)
        )
        real = stepped[cheap] & (least > 10 * SINGULAR) & (np.abs(least - best.flattest[cheap]) < 0.05 * least)
        flat[cheap] = (least < _SUSPECT**2) & ~real
    return np.flatnonzero((flat | (slack & (best.status == Status.SUCCESS))) & ~best.identified)


def _polish(objective: Objective, best: Summits, edge: Array) -> tuple[Array, Array]:
    """Take the last Newton step, and put what is at the `edge` on it.

    A variance stops a hair short of zero, too little to change the likelihood. At zero its residuals
    would have no z-scores, though these have a perfectly good limit.
    """
    x = best.x + best.step * (best.status == Status.SUCCESS)[:, None]
    hair = objective.spread(objective.coordinates.variances[None, None]) * np.minimum(1e-7, 1e-5 / best.sd)
    x = np.where(edge, x - objective.to_edge(x) + hair, x)
    value = objective.value(best.problems, x)
    worse = ~(value >= best.value - 1e-6)
    x[worse], value[worse] = best.x[worse], best.value[worse]
    return x, objective.loglik(best.problems, x, value)
