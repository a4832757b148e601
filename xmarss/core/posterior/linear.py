"""The linear parameters given the others: a regression of the filter's whitened errors."""

from typing import NamedTuple

import numpy as np

from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.regression import responses
from xmarss.core.fitting.rows import join
from xmarss.core.jit.compiler import Array

_JITTER = 1e-13  # on the scale of correlations: above rounding, so that every precision has a Cholesky factor


class Conditional(NamedTuple):
    """A normal distribution of the linear φ, as moves from a point. Each field has the points first."""

    loglik: Array  # at the point
    slope: Array  # (q,) of the log-likelihood there
    information: Array  # (q, q)

    def loglik_at(self, moves: Array) -> Array:
        bent = np.einsum("nij,nj->ni", self.information, moves)
        return self.loglik + np.einsum("ni,ni->n", self.slope - bent / 2, moves)


def regress(objective: Objective, problems: Array, x: Array) -> Conditional:
    """The log-likelihood of a Gaussian model is quadratic in the linear φ. A family has that of its working values."""
    linear, p = np.flatnonzero(objective.linear), objective.parameters.size
    found = [
        outputs | {"gram": errors @ errors.swapaxes(1, 2) + of_start @ of_start.swapaxes(1, 2)}
        for outputs, (errors, of_start) in responses(objective, problems, x, np.eye(p)[linear])
    ]
    outputs = join(found, (len(problems), objective.y.shape[1]))
    gram, places = outputs["gram"], np.unique(objective.slots[:, linear], return_inverse=True)[1]
    size = places.max(initial=-1) + 1
    slope, information = np.zeros((len(x), size)), np.zeros((len(x), size, size))
    for replicate, own in enumerate(places.reshape(len(objective.slots), -1)):
        slope[:, own] -= gram[:, replicate, 0, 1:]
        information[:, own[:, None], own] += gram[:, replicate, 1:, 1:]
    return Conditional(objective.judge(problems, outputs)[0], slope, information)


def factor(information: Array, precision: Array) -> Array:
    """L with L L' = the information plus a diagonal precision; NaN where that has overflowed."""
    total, diagonal = information.copy(), np.arange(information.shape[-1])
    total[:, diagonal, diagonal] = total[:, diagonal, diagonal] * (1 + _JITTER * len(diagonal)) + precision
    unusable = ~np.isfinite(total.sum(axis=(1, 2)))
    total[unusable] = np.eye(len(diagonal))
    L = np.linalg.cholesky(total)
    L[unusable] = np.nan
    return L


def log_determinant(L: Array) -> Array:
    return np.log(L.diagonal(axis1=1, axis2=2)).sum(axis=1)


def draw(L: Array, slope: Array, standard: Array) -> Array:
    """L'⁻¹ (L⁻¹ slope + standard). A loop over the few rows is far quicker than LAPACK on each of many points."""
    out = np.empty_like(slope)
    for i in range(out.shape[1]):
        out[:, i] = (slope[:, i] - np.einsum("nj,nj->n", L[:, i, :i], out[:, :i])) / L[:, i, i]
    out += standard
    for i in reversed(range(out.shape[1])):
        out[:, i] = (out[:, i] - np.einsum("nj,nj->n", L[:, i + 1 :, i], out[:, i + 1 :])) / L[:, i, i]
    return out
