"""What runs on a block of series with a family. Each takes the arguments of the Gaussian core that it replaces."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from xmarss.analyses import decomposition, detection, diagnostics, forecasting, residuals, simulation, states
from xmarss.analyses.crossval import cross_validation
from xmarss.analyses.fitting import fit, uncertainty
from xmarss.analyses.networks import filling
from xmarss.analyses.populations import extinction
from xmarss.core.crossval import holdout
from xmarss.core.families import detection as family_detection
from xmarss.core.families import diagnostics as family_diagnostics
from xmarss.core.families import draws, inference, scoring
from xmarss.core.families import residuals as family_residuals
from xmarss.core.families.propagation import propagate
from xmarss.core.families.values import Values, values_of
from xmarss.core.fitting import marginal
from xmarss.core.model.system import Blueprint, System
from xmarss.core.populations import risk
from xmarss.core.residuals.assembly import Options
from xmarss.labels.running.bridge import Arrays
from xmarss.models.block import Core

_BY_FOLD = ("prediction", "variance", "dispersion", "noise")


def _posed(model: Blueprint, inputs: Arrays) -> tuple[System, Values]:
    system = model.system()
    return system, values_of(model, system, inputs["y"])


def _loglik(is_marginal: bool, model: Blueprint, inputs: Arrays) -> Arrays:
    posterior = propagate(*_posed(model, inputs))
    return posterior.verdict(marginal.loglik(posterior.system, posterior.sites.value, is_marginal))


def _states(_: Any, causal: bool, model: Blueprint, inputs: Arrays) -> Arrays:
    return (inference.filter_states if causal else inference.smooth)(*_posed(model, inputs))


def _residuals(options: Options, model: Blueprint, inputs: Arrays) -> Arrays:
    return family_residuals.residuals(*_posed(model, inputs), inputs.get("holdout"), options)


def _forecast(horizon: int, alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    return inference.forecast(*_posed(model, inputs), horizon, alpha)


def _moments(horizon: int, _: float, model: Blueprint, inputs: Arrays) -> Arrays:
    return inference.last_steps(*_posed(model, inputs), horizon)


def _risk(question: risk.Question, model: Blueprint, inputs: Arrays) -> Arrays:
    posterior = propagate(*_posed(model, inputs))
    found = risk.risk(question, posterior.system, posterior.sites.value, inputs["floor"], inputs["share"])
    return posterior.verdict(found)


def _fill(level: float, _: Any, model: Blueprint, inputs: Arrays) -> Arrays:
    return inference.fill(*_posed(model, inputs), 1 - level)


def _sample(seed: int, model: Blueprint, inputs: Arrays) -> Arrays:
    return draws.sample(*_posed(model, inputs), inputs["series"], seed)


def _simulate(_: int, seed: int, model: Blueprint, inputs: Arrays) -> Arrays:
    return draws.simulate(*_posed(model, inputs), inputs["series"], (seed, 0))


def _detect(alpha: float, correction: str, model: Blueprint, inputs: Arrays) -> Arrays:
    return family_detection.detect(*_posed(model, inputs), alpha, correction)


def _diagnose(lags: int, alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    return family_diagnostics.diagnose(*_posed(model, inputs), lags, alpha)


def _decompose(states: Any, covariates: Any, count: int, model: Blueprint, inputs: Arrays) -> Arrays:
    """The contributions are to the signal, so the model of the pseudo-values has them."""
    posterior = propagate(*_posed(model, inputs))
    diagonals = {*model.diagonals, "R"} if posterior.system.diagonal_R else model.diagonals
    stand_in = model._replace(arrays={**model.arrays, "R": posterior.system.R}, diagonals=diagonals)
    return posterior.verdict(decomposition._run(states, covariates, count, stand_in, {"y": posterior.sites.value}))


def _cross_validate(plan: cross_validation.Predict, model: Blueprint, inputs: Arrays) -> Arrays:
    y, scheme, found = inputs["y"].astype(np.float64, copy=False), plan.scheme, _predictions(plan, model, inputs)
    family, extent, shares = model.arrays["family"], model.arrays["extent"], draws.shares(inputs["y"], plan.seed)
    mean, variance, dispersion, noise = (found.pop(name) for name in _BY_FOLD)
    if scheme.horizon:
        mean, variance, dispersion, noise = (np.moveaxis(part, -1, -3) for part in (mean, variance, dispersion, noise))
        family, y, extent, shares = (part[..., None, :, :] for part in (family, y, extent, shares))
    scores = scoring.score(Values(family, y, extent, dispersion, noise), mean, variance, shares, plan.alpha)
    return cross_validation.with_failures(found | scores, inputs["y"])


def _predictions(plan: cross_validation.Predict, model: Blueprint, inputs: Arrays) -> Arrays:
    """Single values and steps take one pass. Larger folds are hidden in earnest, and the rounds are run again."""
    codes, scheme = inputs["codes"], plan.scheme

    def of_fold(position: int, y: Any) -> Arrays:
        if plan.parameters is None:
            system, values = _posed(model, {"y": y})
        else:
            theta = inputs["theta"][..., position, :]
            system = plan.parameters.system(model, theta)
            values = values_of(plan.parameters.blueprint(model, theta), system, y)
        out = inference.hidden(system, values)
        return out | {name: np.broadcast_to(getattr(values, name), out["variance"].shape) for name in _BY_FOLD[2:]}

    if plan.parameters is not None or plan.name not in ("point", "time", "rolling"):
        out = holdout.each_fold(of_fold, inputs["y"], codes, plan.numbers, scheme, _BY_FOLD)
        if plan.parameters is None:
            return _loglik(False, model, inputs) | out
        return out | {"status": np.zeros(out["failed"].shape, dtype=np.int8)}
    system, values = _posed(model, inputs)
    if plan.name == "rolling":
        out = plan.from_first_origin(scoring.rolling(system, values, scheme.horizon))
        return out | {"dispersion": values.dispersion[..., None], "noise": values.noise[..., None]}
    if scheme.buffer:
        out = scoring.in_windows(system, values, codes, len(plan.numbers), scheme)
    else:
        out = scoring.in_one_pass(system, values, plan.name == "time")
    return out | {"dispersion": values.dispersion, "noise": values.noise}


# These find the family through their estimator.
_OF_FITS: list[Callable[..., Arrays]] = [
    fit._run,
    uncertainty._check,
    uncertainty._observed_information,
    uncertainty._draw,
    cross_validation._fit_folds,
]
# By the function behind a Gaussian core.
_COUNTERPARTS: dict[Callable[..., Arrays], Callable[..., Arrays]] = {
    states._loglik: _loglik,
    states._run: _states,
    residuals._run: _residuals,
    forecasting._forecast: _forecast,
    forecasting._moments: _moments,
    extinction._run: _risk,
    forecasting._sample: _sample,
    filling._from_model: _fill,
    simulation._run: _simulate,
    detection._run: _detect,
    decomposition._run: _decompose,
    diagnostics._run: _diagnose,
}
_COUNTERPARTS |= {function: function for function in _OF_FITS}


def counterpart(core: Core) -> Core | None:
    """None for an analysis that holds only for Gaussian values."""
    if isinstance(core, cross_validation.Predict):
        return functools.partial(_cross_validate, core)
    if isinstance(core, functools.partial) and core.func in _COUNTERPARTS:
        return functools.partial(_COUNTERPARTS[core.func], *core.args)
    return None
