"""Run an analysis on a network's own scale, and bring back to the data's scale what predicts the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from xmarss.core.model.system import Blueprint
from xmarss.core.networks.transforms import Scale, log_slope, transformed
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.block import Core

_MEANS = ("fitted", "imputed", "prediction")  # each with a variance
_LIMITS = ("lower", "upper", "fitted_lower", "fitted_upper")
_SCORES = ("error", "crps", "rmse", "mean_crps")
_ON_DATA_SCALE = {*_MEANS, *(f"{name}_var" for name in _MEANS), *_LIMITS, *_SCORES}
_SCORES_AT = np.linspace(-5, 5, 101)  # the normal scores over which the CRPS is integrated


@dataclass(frozen=True)
class Transformed:
    """Wraps a core. Its inputs have `power`, `floor` and `ceiling`, which broadcast against the sites."""

    core: Core

    def __call__(self, model: Blueprint, inputs: Arrays) -> Arrays:
        power = inputs["power"][..., None, :]
        if (power == 1).all():
            return self.core(model, inputs)
        y = inputs.get("y")
        out = self.core(model, inputs if y is None else inputs | {"y": transformed(y, power)})
        floor, ceiling = (np.where(power == 1, end, inputs[name][..., None, :]) for name, end in _ENDS.items())
        scale, before = Scale(power, floor, ceiling), dict(out)
        if "elpd" in out and y is not None:  # cross-validation may score the first sites only, and add a horizon
            width, ahead = out["z"].shape[-1], (None,) * (out["z"].ndim - out["status"].ndim - 2)
            y, *parts = (np.asarray(part)[(..., *ahead, slice(None), slice(width))] for part in (y, *scale))
            scale = Scale(*parts)
        for name in set(_MEANS) & set(out):
            if f"{name}_var" in out:
                out[name], out[f"{name}_var"] = scale.moments(before[name], np.sqrt(before[f"{name}_var"]))
        out |= {name: scale.back(out[name]) for name in (*_LIMITS, "observations", "site_draw") if name in out}
        if y is not None:
            as_given = [name for name in ("imputed", "site_draw") if name in out and "lower" not in out]  # no forecast
            out |= {name: np.where(np.isnan(y), out[name], y) for name in as_given}
            out |= _scores(y, before, out["prediction"], scale) if "elpd" in out else {}
        return out


_ENDS = {"floor": -np.inf, "ceiling": np.inf}


def _scores(y: np.ndarray, found: Arrays, prediction: np.ndarray, scale: Scale) -> Arrays:
    """A value of 0 under a power has no density: its score is that of being no larger."""
    z, sd, scored = found["z"], np.sqrt(found["prediction_var"]), np.isfinite(found["z"])
    log_score = np.where((y == 0) & (scale.power != 1), log_ndtr(z), found["log_score"] + log_slope(y, scale.power))
    crps, step = np.zeros(z.shape), _SCORES_AT[1] - _SCORES_AT[0]
    for score in _SCORES_AT:  # twice the mean loss of the quantiles
        miss = y - scale.back(found["prediction"] + score * sd)
        crps += 2 * miss * (ndtr(score) - (miss < 0)) * (ndtr(score + step / 2) - ndtr(score - step / 2))
    out = {"error": y - prediction, "log_score": log_score, "crps": np.where(scored, crps, np.nan)}
    elpd, squares, distance = (np.where(scored, v, 0).sum(axis=(-1, -2)) for v in (log_score, out["error"] ** 2, crps))
    count = np.where(found["n_scored"] > 0, found["n_scored"], np.nan) + 0 * found["elpd"]
    totals = {"elpd": elpd + 0 * count, "rmse": np.sqrt(squares / count), "mean_crps": distance / count}
    return out | {name: np.asarray(total) for name, total in totals.items()}


def described(fields: Mapping[str, Field]) -> dict[str, Field]:
    """The fields of a result that may be transformed. Those that stay on the model's scale lose the data's units."""
    return {
        name: field._replace(long_name=f"{field.long_name}, on the model's scale", units=None)
        if "y" in (field.units or "") and name not in {*_ON_DATA_SCALE, "observations", "site_draw"}
        else field
        for name, field in fields.items()
    }
