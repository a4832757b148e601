"""Standardize residuals by their variances, or by their joint covariance.

Missing rows are dropped before anything is factored. A component with no variance left is NaN.
"""

import math
from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array, step, strided_kernel
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.elimination import Elimination, eliminate, keep_or_drop, pivot_scale, room_to_eliminate
from xmarss.core.linalg.small import ROUNDING


class Rows(NamedTuple):
    errors: Array  # each residual, given the earlier ones
    bounds: Array  # on the scale of each pivot's rounding error
    inverse: Array  # one row of L⁻¹


def marginal(residuals: Array, variances: Array) -> Array:
    out = la.empty((residuals, variances), *residuals.shape[1:3])
    z_scores(residuals, variances, out)
    return out


def cholesky(residuals: Array, joint: Array, scales: Array) -> Array:
    """Each component given the earlier ones, over its standard deviation given them."""
    steps, size = residuals.shape[1:3]
    out = la.empty((residuals, joint), steps, size)
    whiten(residuals, joint, scales, out, room_to_whiten(joint), room_to_eliminate(joint))
    return out


def room_to_whiten(joint: Array) -> Rows:
    return Rows(*(la.workspace(joint, joint.shape[2]) for _ in Rows._fields))


def symmetric(residuals: Array, joint: Array, scales: Array) -> Array:
    """Marginal z-scores times the inverse square root of their correlation matrix.

    Where that is singular this is the pseudo-inverse, and the results have variances below 1.
    """
    variances = la.diagonal(joint)
    z = np.moveaxis(marginal(residuals, variances), -1, 1)
    present = np.isfinite(z)
    inverse_sd = np.moveaxis(la.inverse_root(variances), -1, 1)
    correlation = np.moveaxis(joint, -1, 1) * inverse_sd[..., None] * inverse_sd[..., None, :]
    usable = present[..., None] & present[..., None, :] & np.isfinite(correlation)
    values, vectors = np.linalg.eigh(np.where(usable, correlation, 0.0))
    errors = np.where(present, np.moveaxis(scales, -1, 1) * inverse_sd**2, 0.0)
    floor = ROUNDING * ((errors[..., None] * vectors**2).sum(axis=-2) + values[..., -1:])
    along = (np.where(present, z, 0.0)[..., None, :] @ vectors)[..., 0, :]
    along *= la.inverse_root(np.where(values > floor, values, 0.0))
    return np.moveaxis(np.where(present, (vectors @ along[..., None])[..., 0], np.nan), 1, -1)


@strided_kernel
def z_scores(residuals: Array, variances: Array, out: Array) -> None:
    for t in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[t, i] = where(variances[t, i] > 0.0, residuals[t, i] / math.sqrt(variances[t, i]), np.nan)


@strided_kernel
def whiten(residuals: Array, joint: Array, scales: Array, out: Array, rows: Rows, work: Elimination) -> None:
    """A cheap bound on a pivot's rounding error settles most rows, and spares finding L⁻¹."""
    for t in range(len(out)):
        for i in range(out.shape[1]):
            error, scale = residuals[t, i], scales[t, i]
            here = error == error
            pivot = eliminate(i, here, joint[t], work)
            for j in range(i):
                error -= work.L[i, j] * rows.errors[j]
                scale += work.L[i, j] * work.L[i, j] * rows.bounds[j]
            scale *= i + 1
            if anywhere(here & (pivot > 0.0) & (pivot <= ROUNDING * scale)):
                _invert_row(i, work.L, rows.inverse)
                scale = pivot_scale(i, rows.inverse, scales[t])
            kept = keep_or_drop(i, here, pivot, scale, work)
            rows.errors[i], rows.bounds[i] = where(kept, error, 0.0), where(kept, scale, 0.0)
            out[t, i] = where(kept, error / math.sqrt(pivot), np.nan)


@step
def _invert_row(i: int, L: Array, row: Array) -> None:
    """Row i of L⁻¹, without the earlier ones."""
    row[i] = 1.0
    for j in range(i - 1, -1, -1):
        entry = 0.0
        for k in range(j + 1, i + 1):
            entry -= row[k] * L[k, j]
        row[j] = entry
