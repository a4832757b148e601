"""Score normal predictions, by value and by series."""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from xmarss.core.batching.batch import slabs
from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.lanes import where
from xmarss.core.linalg import algebra as la

_BY_VALUE = ("prediction", "prediction_var", "error", "z", "pit", "log_score", "crps")
_KNEE = 4.0  # s = _KNEE / (_KNEE + |z|) brings the whole tail into (0, 1]
_DEGREE = 24


def score(y: Array, mean: Array, variance: Array, alpha: float) -> Outputs:
    """For predictions (..., T, n) of y. Values are `covered` by central intervals of level 1 - alpha."""
    batch, size = mean.shape[:-2], math.prod(mean.shape[-2:])
    rows = [values.reshape(*values.shape[:-2], size) for values in (y, mean, variance)]
    outputs: Outputs = {}
    with np.errstate(all="ignore"):
        for slab in slabs(batch, 8 * 24 * size):
            slab.unpack(_score_packed(alpha, *(slab.pack(values, 1) for values in rows)), outputs)
    return {name: values.reshape(mean.shape if values.ndim > 1 else batch) for name, values in outputs.items()}


def _score_packed(alpha: float, y: Array, mean: Array, variance: Array) -> Outputs:
    """The work is split around exp and log, for which NumPy has vector instructions."""
    out = {name: la.empty((y, mean), y.shape[1]) for name in _BY_VALUE}
    bell, log_sd, covered = (la.empty((y, mean), y.shape[1]) for _ in range(3))
    totals = la.empty((y, mean), 5)
    _errors(y, mean, variance, out["prediction"], out["prediction_var"], out["error"], out["z"], bell, log_sd)
    np.exp(bell, out=bell)
    np.log(log_sd, out=log_sd)
    constants = la.workspace(y, _DEGREE + 2)
    constants[0] = np.append((1 - alpha) / 2, _tail_polynomial())[:, None]
    scores = out["pit"], out["log_score"], out["crps"], covered
    _scores(out["error"], variance, out["z"], bell, log_sd, constants, *scores, totals)
    count, elpd, squares, crps, inside = totals.swapaxes(0, 1)
    return out | {
        "covered": covered > 0,
        "elpd": np.where(count > 0, elpd, np.nan),
        "rmse": np.sqrt(squares / count),
        "mean_crps": crps / count,
        "coverage": inside / count,
        "n_scored": count.astype(np.int32),
    }


@functools.cache
def _tail_polynomial() -> Array:
    """The coefficients of p, highest first, with Φ(-|z|) = exp(-z²/2) s p(2s - 1).

    SciPy's own Φ takes one value at a time, and would cost more than the whole smoother.
    """

    def p(x: Array) -> Array:
        s = (x + 1) / 2
        return erfcx(_KNEE * (1 / s - 1) / math.sqrt(2)) / (2 * s)

    coefficients = Chebyshev.interpolate(p, _DEGREE).convert(kind=Polynomial).coef[::-1]
    coefficients[-1] = 0.5 - np.cumsum(coefficients)[-2]  # so that Φ(0) is 1/2 to the last digit
    return coefficients


@step
def _normal_cdf(z: Any, bell: Any, coefficients: Array) -> Any:
    s = _KNEE / (_KNEE + abs(z))
    p = coefficients[0]
    for k in range(1, _DEGREE + 1):
        p = p * (2.0 * s - 1.0) + coefficients[k]
    return where(z > 0.0, 1.0 - bell * s * p, bell * s * p)


@kernel
def _errors(
    y: Array, mean: Array, variance: Array,
    prediction: Array, prediction_var: Array, error: Array, z: Array, exponent: Array, sd: Array,
) -> None:  # fmt: skip
    """Where there is no z, the last two get values that are quick for exp and log."""
    for k in range(len(y)):
        seen, root = y[k] == y[k], math.sqrt(variance[k])
        prediction[k], prediction_var[k] = where(seen, mean[k], np.nan), where(seen, variance[k], np.nan)
        error[k] = y[k] - mean[k]
        z[k] = where(root > 0.0, error[k] / root, np.nan)
        exponent[k] = where(z[k] == z[k], -0.5 * z[k] * z[k], 0.0)
        sd[k] = where(z[k] == z[k], root * math.sqrt(2 * math.pi), 1.0)


@kernel
def _scores(
    error: Array, variance: Array, z: Array, bell: Array, log_sd: Array, constants: Array,
    pit: Array, log_score: Array, crps: Array, covered: Array, totals: Array,
) -> None:  # fmt: skip
    """`constants` holds half the intervals' level, and then the tail's polynomial."""
    count = elpd = squares = distance = inside = 0.0
    for k in range(len(z)):
        scored = z[k] == z[k]
        pit[k] = _normal_cdf(z[k], bell[k], constants[1:])
        log_score[k] = -0.5 * z[k] * z[k] - log_sd[k]
        spread = z[k] * (2 * pit[k] - 1) + math.sqrt(2 / math.pi) * bell[k] - 1 / math.sqrt(math.pi)
        crps[k] = math.sqrt(variance[k]) * spread
        covered[k] = where(abs(pit[k] - 0.5) <= constants[0], 1.0, 0.0)
        count += where(scored, 1.0, 0.0)
        elpd += where(scored, log_score[k], 0.0)
        squares += where(scored, error[k] * error[k], 0.0)
        distance += where(scored, crps[k], 0.0)
        inside += covered[k]
    totals[0], totals[1], totals[2], totals[3], totals[4] = count, elpd, squares, distance, inside
