"""States, fitted values and forecasts. States are on the scale of θ, and the rest on that of the data."""

import functools

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.families import predictive
from xmarss.core.families.interface import Family
from xmarss.core.families.propagation import Posterior, propagate
from xmarss.core.families.values import GAUSSIAN, Values, noise_of
from xmarss.core.inference import moments, prediction
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System


def smooth(system: System, values: Values) -> Outputs:
    posterior = propagate(system, values)
    out = posterior.verdict(analyse(moments.smoothed_states, posterior.system, posterior.sites.value))
    out["signal"], out["signal_var"] = out["fitted"], out["fitted_var"]
    out["fitted"], out["fitted_var"] = fitted_values(values, posterior, out)
    out["imputed"], out["imputed_var"] = imputed_values(values, posterior, out)
    return out


def fitted_values(values: Values, posterior: Posterior, smoothed: Outputs) -> list[Array]:
    """The mean and the variance of E[y | x], from the `smoothed` moments of the pseudo-values."""
    normal = values.each(_expected, smoothed["fitted"], smoothed["fitted_var"])
    if not posterior.system.diagonal_R:
        return normal
    skewed = values.each(_expected_here, posterior.found["mean"], posterior.found["variance"])
    return [np.where(np.isfinite(skewed[1]), *pair) for pair in zip(skewed, normal, strict=True)]


def imputed_values(values: Values, posterior: Posterior, smoothed: Outputs) -> tuple[Array, Array]:
    """The mean and the variance of y given the data. A censored value has those of what lies beyond its limit."""
    missing, (pseudo, own) = np.isnan(values.y), posterior.sites
    mean, variance = values.each(predictive.moments, smoothed["imputed"], smoothed["imputed_var"], where=missing)
    censored, gain = values.inexact & (values.family == GAUSSIAN), 1 / (1 + own / posterior.found["variance"])
    beyond = posterior.found["mean"] + gain * (pseudo - posterior.found["mean"])
    return (
        np.where(missing, mean, np.where(censored, beyond, values.y)),
        np.where(missing, variance, np.where(censored, gain * own, 0.0)),
    )


def _expected(family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    return family.expected(mean, variance)


def _expected_here(family: Family, mean: Array, variance: Array) -> tuple[Array, Array]:
    return family.expected_here(mean, variance)


def filter_states(system: System, values: Values) -> Outputs:
    posterior = propagate(system, values, causal=True)
    return posterior.verdict(analyse(moments.filtered_states, posterior.system, posterior.sites.value, causal=True))


def one_step_ahead(system: System, posterior: Posterior) -> Outputs:
    """The `prediction` of θ from the earlier steps, and its `variance`. The posterior is causal."""
    out = analyse(_predicted, posterior.system, posterior.sites.value, causal=True)
    return out | {"variance": out["variance"] + noise_of(system)}


def _predicted(means: Means) -> Outputs:
    cov, undefined = means.cov, means.cov.undefined_sites(lag=1)
    variance = la.variances(means.system.Z, cov.predicted, la.diagonal(cov.predicted))[0]
    mean = means.fitted(means.advance(means.filtered.x))
    return {"prediction": moments.blank(mean, undefined), "variance": moments.blank(variance, undefined)}


def hidden(system: System, values: Values) -> Outputs:
    """The `prediction` of θ where y is missing, and its `variance`."""
    posterior = propagate(system, values)
    return posterior.verdict(analyse(prediction.hidden_values, posterior.system, posterior.sites.value))


def fill(system: System, values: Values, alpha: float) -> Outputs:
    out = hidden(system, values)
    found = _predictions(values, out["prediction"], out["variance"], alpha)
    return out | dict(zip(("filled", "filled_var", "lower", "upper"), found, strict=True))


def _predictions(values: Values, mean: Array, variance: Array, alpha: float) -> list[Array]:
    functions = (predictive.moments, functools.partial(predictive.limits, alpha))
    return [part for each in functions for part in values.each(each, mean, variance, where=np.isnan(values.y))]


def forecast(system: System, values: Values, horizon: int, alpha: float) -> Outputs:
    """For the last steps, whose values are missing."""

    def last_steps(means: Means) -> Outputs:
        return {name: part[:, -horizon:] for name, part in moments.smoothed_states(means, covariances=False).items()}

    posterior, z = propagate(system, values), ndtri(1 - alpha / 2)
    out = posterior.verdict(analyse(last_steps, posterior.system, posterior.sites.value))
    ahead = Values._make(part[..., -horizon:, :] for part in values)
    found = _predictions(ahead, out["imputed"], out["imputed_var"], alpha)
    out |= dict(zip(("prediction", "prediction_var", "lower", "upper"), found, strict=True))
    signal, variance = out["fitted"], out["fitted_var"]
    out["fitted_var"] = ahead.each(_expected, signal, variance)[1]
    for end, sign in (("lower", -z), ("upper", z)):
        out[f"fitted_{end}"] = ahead.each(_expected, signal + sign * np.sqrt(variance), 0 * variance)[0]
        out[f"state_{end}"] = out["state_mean"] + sign * np.sqrt(out["state_var"])
    return out
