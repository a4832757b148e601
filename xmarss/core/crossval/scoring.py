"""Score normal predictions, by value and by series."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from xmarss.core.batching.batch import slabs
from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.lanes import where
from xmarss.core.linalg import algebra as la


class _Errors(NamedTuple):
    prediction: Array
    prediction_var: Array
    error: Array
    z: Array


class _Terms(NamedTuple):
    bell: Array  # exp(-z² / 2)
    log_sd: Array  # of √(2π variance)
    pit: Array


class _Scores(NamedTuple):
    log_score: Array
    crps: Array


class _Totals(NamedTuple):
    """Each is (1,), over the values that are scored."""

    scored: Array
    log_score: Array
    squares: Array
    crps: Array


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
    """The work is split around the functions that NumPy and SciPy provide."""

    def room(kind: Any, size: int = y.shape[1]) -> Any:
        return kind(*(la.empty((y, mean), size) for _ in kind._fields))

    errors, terms, scores, totals = room(_Errors), room(_Terms), room(_Scores), room(_Totals, 1)
    _errors(y, mean, variance, errors, terms)
    np.exp(terms.bell, out=terms.bell)
    np.log(terms.log_sd, out=terms.log_sd)
    ndtr(errors.z, out=terms.pit)
    _scores(errors, terms, scores, totals)
    covered, count = np.abs(terms.pit - 0.5) <= (1 - alpha) / 2, totals.scored[:, 0]
    by_value = errors._asdict() | scores._asdict() | {"pit": terms.pit, "covered": covered}
    return by_value | {
        "elpd": np.where(count > 0, totals.log_score[:, 0], np.nan),
        "rmse": np.sqrt(totals.squares[:, 0] / count),
        "mean_crps": totals.crps[:, 0] / count,
        "coverage": np.count_nonzero(covered, axis=1) / count,
        "n_scored": count.astype(np.int32),
    }


@kernel
def _errors(y: Array, mean: Array, variance: Array, out: _Errors, terms: _Terms) -> None:
    """The terms get what goes into exp and log. Where there is no z, that is a value which is quick for them."""
    for k in range(len(y)):
        seen, root = y[k] == y[k], math.sqrt(variance[k])
        out.prediction[k], out.prediction_var[k] = where(seen, mean[k], np.nan), where(seen, variance[k], np.nan)
        out.error[k] = y[k] - mean[k]
        out.z[k] = z = where(root > 0.0, out.error[k] / root, np.nan)
        terms.bell[k] = where(z == z, -0.5 * z * z, 0.0)
        terms.log_sd[k] = where(z == z, root * math.sqrt(2 * math.pi), 1.0)


@kernel
def _scores(errors: _Errors, terms: _Terms, out: _Scores, totals: _Totals) -> None:
    count = log_score = squares = crps = 0.0
    for k in range(len(errors.z)):
        z = errors.z[k]
        out.log_score[k] = -0.5 * z * z - terms.log_sd[k]
        spread = z * (2 * terms.pit[k] - 1) + math.sqrt(2 / math.pi) * terms.bell[k] - 1 / math.sqrt(math.pi)
        out.crps[k] = math.sqrt(errors.prediction_var[k]) * spread
        count += where(z == z, 1.0, 0.0)
        log_score += where(z == z, out.log_score[k], 0.0)
        squares += where(z == z, errors.error[k] * errors.error[k], 0.0)
        crps += where(z == z, out.crps[k], 0.0)
    totals.scored[0], totals.log_score[0], totals.squares[0], totals.crps[0] = count, log_score, squares, crps
