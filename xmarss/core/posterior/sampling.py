"""Run the chains of a batch of problems until their draws are as good as independent, and sum those up."""

import math
from collections.abc import Sequence

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting.estimation import estimate, may_have_poles
from xmarss.core.fitting.marginal import poles
from xmarss.core.fitting.rows import select
from xmarss.core.fitting.workload import Estimator, Report, Workload
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.posterior import convergence
from xmarss.core.posterior.chains import Chains
from xmarss.core.posterior.density import Density

_LEAST_CHAINS = 256  # they measure the effective number of draws to a tenth, and outweigh the fixed cost of a step
_CHAINS_A_DIMENSION = 16  # for the covariance that guides the steps
_LEAST_KEPT = 4  # draws of each chain
_EFFICIENT = 0.5  # the effective share of the draws at which the chains stop
_MIXED = 0.25  # the least at which they count as converged, once their time is up
_DRIFT = 4.5  # standard errors, which chance exceeds in one of a thousand posteriors of 70 parameters
_FIRST_SPACING, _LONGEST = 2, 128  # steps between two draws that are kept
_VALUES = 2**19  # of θ, in all the chains that run at once
_STREAM = 3  # keeps the random numbers apart from those of simulations and bootstraps with the same seed


def posterior(
    estimator: Estimator,
    fixed: Blueprint,
    y: Array,
    theta: Array,
    series: Array,
    seed: int,
    draws: int,
    report: Report | None,
) -> Outputs:
    """`estimate_draw`, `prior_draw` (..., draw, θ), `ess` and `status` of each numbered series whose θ is not NaN."""
    problems, pieces = Workload(estimator, fixed, y, (theta, 1), (series, 0)), []
    size = max(1, _VALUES // (problems.size * max(draws, _LEAST_CHAINS * _LEAST_KEPT)))
    for group, part in problems.groups(report):
        for start in range(0, len(group), size):
            chosen = group[start : start + size]
            numbers = np.broadcast_to(problems.rows(series, 0, chosen)[:, 0], len(chosen))
            generators = [np.random.default_rng([seed, _STREAM, number]) for number in numbers.tolist()]
            given = problems.fixed(chosen), problems.data(chosen), problems.vectors(theta, chosen)
            pieces.append(_of_fits(estimator, *given, generators, draws))
            part((start + len(chosen)) / len(group))
    return problems.gathered(pieces)


def _of_fits(
    estimator: Estimator,
    fixed: Blueprint,
    y: Array,
    theta: Array,
    generators: Sequence[np.random.Generator],
    draws: int,
) -> Outputs:
    out = {
        "estimate_draw": np.full((len(y), draws, theta.shape[1]), np.nan),
        "prior_draw": np.full((len(y), draws, theta.shape[1]), np.nan),
        "ess": np.full(theta.shape, np.nan),
        "status": np.full(len(y), Status.NO_VALID_START, dtype=np.int8),
    }
    if len(fitted := np.flatnonzero(np.isfinite(theta).all(axis=1))):
        known, theta = (select(fixed, fitted), y[fitted]), theta[fitted]
        # A pole of the diffuse likelihood has no finite integral. The marginal likelihood is the same without it.
        if may_have_poles(estimator, fixed.diffuse) and poles(estimator.objective(*known)).any():
            estimator = estimator._replace(marginal=True)
            theta = np.nan_to_num(estimate(estimator, *known, None, lambda _: None)["estimate"])
        density = Density(estimator.objective(*known), estimator.priors, theta)
        for name, values in _sample(density, [generators[k] for k in fitted.tolist()], draws).items():
            out[name][fitted] = values
    return out


def _sample(density: Density, generators: Sequence[np.random.Generator], draws: int) -> Outputs:
    """Short rounds teach the chains their steps. More draws than those keep take one long round after them."""
    chains = Chains(density, generators, max(_LEAST_CHAINS, _CHAINS_A_DIMENSION * density.size))
    started, spacing = np.flatnonzero(chains.temper()), np.full(len(generators), _FIRST_SPACING)
    for kept in sorted({_LEAST_KEPT, max(_LEAST_KEPT, math.ceil(draws / chains.count))}):
        theta, efficiency, settled = _rounds(chains, started, spacing, kept)
    flat = theta.reshape(len(theta), -1, theta.shape[3])[:, -draws:]
    return {
        "estimate_draw": np.stack(
            [generator.permutation(own) for generator, own in zip(generators, flat, strict=True)]
        ),
        "prior_draw": density.prior_draws(draws),
        "ess": efficiency * draws,
        "status": np.where(settled, Status.SUCCESS, Status.NOT_CONVERGED),
    }


def _rounds(chains: Chains, active: Array, spacing: Array, kept: int) -> tuple[Array, Array, Array]:
    """The draws of each problem's last round, their efficiency, and whether they have converged.

    A round that falls short is the warm-up of the next, for which the `spacing` of the draws grows in place.
    """
    theta = np.full((len(spacing), kept, *chains.theta.shape[1:]), np.nan)
    efficiency, settled = np.full((len(spacing), theta.shape[3]), np.nan), np.zeros(len(spacing), dtype=bool)
    while len(active):
        theta[active], points = _round(chains, active, spacing[active], kept)
        scores = convergence.normal_scores(theta[active])
        efficiency[active] = convergence.efficiency(scores)
        least, steady = efficiency[active].min(axis=1), convergence.drift(scores).max(axis=1) < _DRIFT
        settled[active] = steady & (least >= _MIXED)
        chains.learn(active, points.reshape(len(active), kept * chains.count, -1))
        again = ~(steady & (least >= _EFFICIENT)) & (spacing[active] < _LONGEST)
        active, growth = active[again], np.clip(_EFFICIENT / least[again], 1.5, 2)
        spacing[active] = np.minimum(np.ceil(spacing[active] * growth), _LONGEST)
        if len(active):
            chains.step(active, tune=True)
    return theta, efficiency, settled


def _round(chains: Chains, problems: Array, spacing: Array, kept: int) -> tuple[Array, Array]:
    """θ and the points, (problem, kept, chain, ...), with this many steps between the draws of each problem."""
    theta, points = [], []
    for _ in range(kept):
        for step in range(spacing.max()):
            chains.step(problems[spacing > step])
        theta.append(chains.theta[problems])
        points.append(chains.points[problems])
    return np.stack(theta, axis=1), np.stack(points, axis=1)


def summarize(draws: Array, alpha: float) -> Outputs:
    """Moments and quantiles of the draws (..., draw, θ)."""
    by_parameter = np.ascontiguousarray(draws.swapaxes(-1, -2))
    centred = by_parameter - by_parameter.mean(axis=-1, keepdims=True)
    covariance = centred @ centred.swapaxes(-1, -2) / (draws.shape[-2] - 1)
    lower, median, upper = np.quantile(by_parameter, [alpha / 2, 0.5, 1 - alpha / 2], axis=-1, method="weibull")
    se = np.sqrt(covariance.diagonal(axis1=-2, axis2=-1))
    return {"se": se, "lower": lower, "upper": upper, "parameter_cov": covariance, "estimate_median": median}
