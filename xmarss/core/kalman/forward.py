"""The Kalman filter: a pass over the covariances, and a pass over the means.

Sites are taken one at a time (Koopman and Durbin 2000), which needs a diagonal R and costs O(n).
With z a site's row of Z, F the variance of its innovation, and K its gain::

    each step    P <- B P B' + Q                 x <- B x + u
    each site    F = z P z' + R                  innovation = y - a - z x
                 K = P z' / F                    x <- x + K innovation
                 P <- P - K F K'

A site that is missing, or that the others determine exactly, has 1/F = 0 and so changes nothing.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array, ByState, RoomForRow, RoomForSquare, Square, kernel, step
from xmarss.core.jit.lanes import anywhere, exponent, mantissa, where
from xmarss.core.jit.spans import spans
from xmarss.core.jit.views import at
from xmarss.core.linalg.algebra import empty
from xmarss.core.linalg.small import (
    ROUNDING,
    SHARP,
    add_scaled,
    clear_if,
    combine_rows,
    congruence,
    copy,
    copy_diagonal,
    dot,
    magnitude,
    refine,
    set_scaled,
    significant,
)


class Model(NamedTuple):
    """A model as the passes over the covariances see it, with independent sites."""

    B: Square
    B_transposed: Square
    Q: Square
    Z: ByState
    R: Array  # (T, n)
    tinitx: int


class Gains(NamedTuple):
    P: Array  # (T + 1, m, m) variance of the state, given the data so far
    K: Array  # (T, n, m)
    F_inv: Array  # (T, n)
    log_det: Array  # () sum of log(2π F)
    redundant: Array  # () how many observed values had F = 0


class Updates(NamedTuple):
    """The part of `Gains` that has steps."""

    P: Square
    K: ByState
    F_inv: Array


class Filter(NamedTuple):
    """What the means go through."""

    B: Square
    Z: ByState
    K: ByState
    tinitx: int


class Inputs(NamedTuple):
    """Columns that go through one filter. Each is (time, column, row)."""

    y: Array
    a: Array
    u: ByState
    x0: ByState


class Filtered(NamedTuple):
    x: ByState  # (T + 1, columns, m) mean of the state, given the data so far
    innovation: Array  # (T, columns, n)


class Totals(NamedTuple):
    """Each is (1,). The product of all F is kept in two parts, so that one logarithm is enough."""

    mantissa: Array
    power_of_two: Array
    used: Array  # how many values had F > 0
    observed: Array

    def summed_up(self) -> tuple[Array, Array]:
        """`log_det` and `redundant` of the `Gains`."""
        log_det = np.log(self.mantissa) + math.log(2) * self.power_of_two + math.log(2 * math.pi) * self.used
        return log_det[:, 0], (self.observed - self.used)[:, 0]


class Work(NamedTuple):
    P: RoomForSquare
    half: RoomForSquare  # B P
    predicted: RoomForRow  # the diagonal of P before the step's sites
    Pz: RoomForRow
    target: RoomForRow  # what P z' should be after the site
    spare: RoomForRow


def filter_covariances(y: Array, model: Model, V0: Array) -> Gains:
    """Run the half of the filter that needs only to know where y is NaN."""
    sources = (y, model.B, model.Q, model.Z, model.R, V0)
    steps, n, m = y.shape[1], y.shape[2], V0.shape[2]
    out = Updates(empty(sources, steps + 1, m, m), empty(sources, steps, n, m), empty(sources, steps, n))
    totals = new_totals(len(out.P), y.shape[-1])
    out.P[:, :1] = V0
    covariance_pass(y, model, out, totals)
    return Gains(*out, *totals.summed_up())


def new_totals(groups: int, width: int) -> Totals:
    return Totals(np.ones((groups, 1, width)), *np.zeros((3, groups, 1, width)))


def filter_means(inputs: Inputs, through: Filter, steps: int) -> Filtered:
    """Run the half of the filter that needs the values, over the first `steps`."""
    sources, columns = (*inputs, through.K), max(array.shape[2] for array in inputs)
    n, m = through.Z.shape[2], through.B.shape[2]
    out = Filtered(empty(sources, steps + 1, columns, m), empty(sources, steps, columns, n))
    out.x[:, :1] = inputs.x0
    mean_pass(inputs, through, out)
    return out


@kernel
def covariance_pass(y: Array, model: Model, out: Updates, totals: Totals, work: Work) -> None:
    """From P[0] on. The totals are added to."""
    product, power, used, observed = totals.mantissa[0], totals.power_of_two[0], totals.used[0], totals.observed[0]
    P = work.P
    copy(P, out.P[0], 1.0)
    for t in range(len(y)):
        if t >= model.tinitx:  # P <- B P B' + Q
            congruence(P, at(model.B, t), at(model.B_transposed, t), work.half, work.spare)
            for j in range(len(P)):
                add_scaled(P[j], 1.0, at(model.Q, t)[j])
        copy_diagonal(work.predicted, P)
        Z, R = at(model.Z, t), at(model.R, t)
        for i in range(len(Z)):
            seen = y[t, i] == y[t, i]
            F, out.F_inv[t, i] = _observe(seen, Z[i], R[i], out.K[t, i], work)
            product *= where(F > 0.0, F, 1.0)
            power += exponent(product)
            product = mantissa(product)
            used += where(F > 0.0, 1.0, 0.0)
            observed += where(seen, 1.0, 0.0)
        copy(out.P[t + 1], P, 1.0)
    totals.mantissa[0], totals.power_of_two[0], totals.used[0], totals.observed[0] = product, power, used, observed


@step
def _observe(seen: Any, z: Array, R: Any, K: Array, work: Work) -> tuple[Any, Any]:
    """Condition P on one site. Set its gain, and return F and 1/F, or zeros if it says nothing."""
    P, Pz = work.P, work.Pz
    if not anywhere(seen):
        for j in spans(z, len(z)):
            K[j] = 0.0
        return 0.0, 0.0
    combine_rows(Pz, z, P)
    signal = dot(z, Pz)
    scale = 0.0  # of the rounding error in z P z', which matters only where there is no R to hide it
    if anywhere(R == 0.0):
        scale = where(R == 0.0, magnitude(z, work.predicted), 0.0)
    F = where(seen, significant(signal, scale) + R, 0.0)  # F = z P z' + R
    F_inv = where(F > 0.0, 1.0 / F, 0.0)
    set_scaled(K, F_inv, Pz)  # K = P z' / F
    for k in spans(z, len(z)):  # P <- P - K F K'
        entry = Pz[k]
        for j in range(len(z)):
            P[j][k] -= Pz[j] * entry * F_inv
    sharp = R < SHARP * F
    if anywhere(sharp):  # digits were lost: restore P z' = K R, and clear what is known exactly
        set_scaled(work.target, R, K)
        refine(sharp, P, z, K, work.target, work.spare)
        for j in range(len(z)):
            spent = P[j, j] < ROUNDING * (work.predicted[j] + K[j] * K[j] * scale)
            clear_if(sharp & (R == 0.0) & spent, P, j)
    return F, F_inv


@kernel
def mean_pass(inputs: Inputs, through: Filter, out: Filtered, x: RoomForRow) -> None:
    for t in range(len(out.innovation)):
        B, Z = at(through.B, t), at(through.Z, t)
        for c in range(out.innovation.shape[1]):
            y, a, u = at(at(inputs.y, t), c), at(at(inputs.a, t), c), at(at(inputs.u, t), c)
            for j in range(len(x)):
                x[j] = dot(B[j], out.x[t, c]) + u[j] if t >= through.tinitx else out.x[t, c, j]
            for i in range(len(Z)):
                innovation = where(y[i] == y[i], y[i] - a[i] - dot(Z[i], x), 0.0)
                add_scaled(x, innovation, through.K[t, i])
                out.innovation[t, c, i] = innovation
            set_scaled(out.x[t + 1, c], 1.0, x)
