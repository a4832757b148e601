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
from xmarss.core.inference import mixtures, moments, prediction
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


def last_steps(system: System, values: Values, horizon: int) -> Outputs:
    """The moments of θ and of the states at the last steps, whose values are missing, and the family there."""
    posterior = propagate(system, values)
    analysis = functools.partial(prediction.last_steps, horizon)
    out = posterior.verdict(analyse(analysis, posterior.system, posterior.sites.value))
    own = {f"own_{name}": part[..., -horizon:, :] for name, part in values._asdict().items() if name != "y"}
    return out | {name: np.broadcast_to(part, out["signal_mean"].shape).astype(float) for name, part in own.items()}


def _ahead(found: Outputs) -> Values:
    """The values still to come, from the result of `last_steps`. A series that failed may have lost its family."""
    family, extent, dispersion, noise = (found[f"own_{name}"] for name in Values._fields if name != "y")
    return Values(np.nan_to_num(family), np.full(family.shape, np.nan), extent, dispersion, noise)


def forecast(system: System, values: Values, horizon: int, alpha: float) -> Outputs:
    out, z = last_steps(system, values, horizon), ndtri(1 - alpha / 2)
    ahead, signal, variance = _ahead(out), out["signal_mean"], out["signal_var"]
    found = _predictions(ahead, signal, out["noisy_var"], alpha)
    out |= dict(zip(("prediction", "prediction_var", "lower", "upper"), found, strict=True))
    out["median"] = ahead.each(predictive.median, signal, out["noisy_var"])[0]
    out["fitted_var"] = ahead.each(_expected, signal, variance)[1]
    for end, sign in (("lower", -z), ("upper", z)):
        out[f"fitted_{end}"] = ahead.each(_expected, signal + sign * np.sqrt(variance), 0 * variance)[0]
        out[f"state_{end}"] = out["state_mean"] + sign * np.sqrt(out["state_var"])
    return out


def mixed_forecast(alpha: float, best: Outputs, drawn: Outputs) -> Outputs:
    """Mix the draws' `last_steps` on the scale of θ, and put the normal with the same limits through the family.

    The family's own variance is linear in the noise and in 1 / dispersion, so it takes the means of those.
    """
    out, signal = mixtures.forecast(alpha, best, drawn), best["signal_mean"]
    noise = mixtures.average(mixtures.without_shortfall(drawn["own_noise"], best["own_noise"]))
    spread = mixtures.average(mixtures.without_shortfall(1 / drawn["own_dispersion"], 1 / best["own_dispersion"]))
    ahead = _ahead(best)._replace(dispersion=1 / spread, noise=noise)
    middle, sd = (out["upper"] + out["lower"]) / 2, (out["upper"] - out["lower"]) / (2 * ndtri(1 - alpha / 2))
    out["lower"], out["upper"] = ahead.each(functools.partial(predictive.limits, alpha), middle, sd**2)
    out["prediction_var"] = ahead.each(predictive.moments, signal, out["prediction_var"])[1]
    out["fitted_var"] = ahead.each(_expected, signal, out["fitted_var"])[1]
    for name in ("fitted_lower", "fitted_upper"):
        out[name] = ahead.each(_expected, out[name], 0 * signal)[0]
    return out
