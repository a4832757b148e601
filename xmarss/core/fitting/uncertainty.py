"""The uncertainty of estimates: observed information, and two bootstraps."""

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting import estimation
from xmarss.core.fitting.information import information
from xmarss.core.fitting.search import BARRIERS
from xmarss.core.fitting.workload import Estimator, Report, Workload, as_rows
from xmarss.core.inference import simulation
from xmarss.core.inference.mixtures import percentiles
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, Status


def loglik_at(estimator: Estimator, fixed: Blueprint, y: Array, theta: Array) -> Array:
    """The log-likelihood of each problem of y (problem, replicate, T, n) at its θ."""
    out = estimator.loglik(*as_rows(estimator, fixed, theta, y.shape[1]), y.reshape(-1, *y.shape[2:]))
    return np.where(out["status"] == Status.SUCCESS, out["loglik"], -np.inf).reshape(y.shape[:2]).sum(axis=1)


def observed_information(estimator: Estimator, fixed: Blueprint, y: Array, theta: Array, alpha: float) -> Outputs:
    """Standard errors and intervals, and the log-likelihood at θ."""
    problems, pieces = Workload(estimator, fixed, y, (theta, 1)), []
    for chosen, _ in problems.groups():
        objective = estimator.objective(problems.fixed(chosen), problems.data(chosen)).with_priors(estimator.priors)
        objective.barrier = BARRIERS[-1] if objective.needs_barrier else 0.0
        estimate, everyone = problems.vectors(theta, chosen), np.arange(len(chosen))
        x = objective.spread(objective.coordinates.phi(estimate[:, objective.slots], objective.scales[:, None]))
        covariance, identified, loglik = information(objective, everyone, x)
        se, z = np.sqrt(covariance.diagonal(axis1=1, axis2=2)), ndtri(1 - alpha / 2)
        bounds = [objective.spread(ends[None, None]) for ends in estimator.parameters.bounds]
        pieces.append(
            {
                "se": se,
                "lower": _moved(estimate, -z * se, *bounds),
                "upper": _moved(estimate, z * se, *bounds),
                "parameter_cov": covariance,
                "identified": identified,
                "loglik": loglik,
            }
        )
    return problems.gathered(pieces)


def _moved(theta: Array, change: Array, low: Array, high: Array) -> Array:
    """θ + change, taken on the scale of the logarithm where θ has one bound, and of the logit where it has two."""
    above, below = theta - low, high - theta
    odds = above / below * np.exp(change / above + change / below)
    return np.select(
        [np.isfinite(high - low), np.isfinite(low), np.isfinite(high)],
        [
            high - (high - low) / (1 + odds),
            low + above * np.exp(change / above),
            high - below * np.exp(-change / below),
        ],
        theta + change,
    )


def check_data(estimator: Estimator, fixed: Blueprint, y: Array, theta: Array) -> Array:
    """The log-likelihood at θ, by which to tell whether these are the data that were fitted."""
    problems = Workload(estimator, fixed, y, (theta, 1))
    pieces = [
        {"loglik": loglik_at(estimator, problems.fixed(chosen), problems.data(chosen), problems.vectors(theta, chosen))}
        for chosen, _ in problems.groups()
    ]
    return problems.gathered(pieces)["loglik"]


def bootstrap(
    estimator: Estimator,
    fixed: Blueprint,
    y: Array,
    theta: Array,
    series: Array,
    seed: int,
    parametric: bool,
    report: Report | None,
) -> Outputs:
    """For each numbered series, draw new data with the old gaps, and fit them from θ.

    Also give the log-likelihood of the real data at the new estimate.
    """
    problems, pieces = Workload(estimator, fixed, y, (theta, 1), (series, 0)), []
    for chosen, part in problems.groups(report):
        known, data, start = problems.fixed(chosen), problems.data(chosen), problems.vectors(theta, chosen)
        model = as_rows(estimator, known, start, problems.replicates)
        numbers, rows = (
            np.broadcast_to(problems.rows(series, 0, chosen), data.shape[:2]).ravel(),
            data.reshape(-1, *data.shape[2:]),
        )
        if parametric:
            drawn, changed = estimator.simulated(*model, rows, numbers, (seed, 1))
        else:
            system = estimator.parameters.system(*model)
            drawn, changed = simulation.resample_innovations(system, rows, numbers, (seed, 1)), {}
        anew = known._replace(
            arrays={**known.arrays, **{name: new.reshape(data.shape) for name, new in changed.items()}}
        )
        out = estimation.estimate(
            estimator, anew, np.where(np.isnan(rows), np.nan, drawn).reshape(data.shape), start, part
        )
        estimate = np.where((out["status"] == Status.SUCCESS)[:, None], out["estimate"], np.nan)
        pieces.append({"estimate": estimate, "loglik": loglik_at(estimator, known, data, estimate)})
    return problems.gathered(pieces)


def summarize_draws(draws: Array, theta: Array, logliks: Array, best: Array, alpha: float) -> Outputs:
    """Moments and BCa intervals (Efron 1987) of the draws (..., draw, p) that converged, and AICb.

    Plain percentiles cover a variance too seldom. The acceleration is a sixth of the draws' skewness.
    """
    used = ~np.isnan(draws[..., 0])
    count = used.sum(axis=-1)
    by_parameter = np.ascontiguousarray(np.nan_to_num(draws).swapaxes(-1, -2))
    centred = (by_parameter - (by_parameter.sum(axis=-1) / count[..., None])[..., None]) * used[..., None, :]
    covariance = centred @ centred.swapaxes(-1, -2) / (count - 1)[..., None, None]
    se, total = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1)), count[..., None]
    acceleration = np.clip(np.nan_to_num((centred**3).sum(axis=-1) / total / se**3) / 6, -0.2, 0.2)
    smaller = (draws < theta[..., None, :]).sum(axis=-2) + 0.5 * (draws == theta[..., None, :]).sum(axis=-2)
    bounds = percentiles(draws.swapaxes(-1, -2), smaller, alpha, acceleration)
    optimism = np.ascontiguousarray(np.where(used, best[..., None] - logliks, 0.0)).sum(axis=-1) / count
    return {
        "se": se,
        "lower": bounds[0],
        "upper": bounds[1],
        "parameter_cov": covariance,
        "aicb": np.asarray(-2 * best + 4 * optimism),
        "n_failed": np.asarray(used.shape[-1] - count, dtype=np.int32),
    }
