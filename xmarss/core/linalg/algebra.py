"""Matrix algebra on packed arrays, at every step of every series."""

import numpy as np

from xmarss.core.jit import memory
from xmarss.core.jit.compiler import WIDE_FROM, Array, ByState, Square, kernel, step, strided_kernel
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.jit.views import at
from xmarss.core.linalg.elimination import Elimination, eliminate, keep_or_drop, pivot_scale, room_to_eliminate
from xmarss.core.linalg.small import (
    ROUNDING,
    add_scaled,
    copy,
    dot,
    magnitude,
    multiply,
    quadratic,
    set_scaled,
    significant,
)

workspace = memory.workspace

_BLAS_FROM = 512  # multiplications in one product
SET, ADD, SUBTRACT = 0, 1, -1


def empty(sources: tuple[Array, ...], *shape: int) -> Array:
    """A new packed array with room for all the series of its sources."""
    return memory.aligned((max(map(len, sources)), *shape, sources[0].shape[-1]))


def zeros(sources: tuple[Array, ...], *shape: int) -> Array:
    out = empty(sources, *shape)
    out.fill(0.0)
    return out


def tr(A: Array) -> Array:
    """The transposes, as a view."""
    return A.swapaxes(2, 3)


def diagonal(A: Array) -> Array:
    """The diagonals, as a writable view."""
    return np.einsum("gtiil->gtil", A)


def diagonal_matrix(values: Array) -> Array:
    size = values.shape[2]
    out = zeros((values,), values.shape[1], size, size)
    diagonal(out)[...] = values
    return out


def identity(like: Array, size: int) -> Array:
    return diagonal_matrix(np.ones((1, 1, size, like.shape[-1])))


def ahead(A: Array) -> Array:
    """The entry of the next step at each step. The last one is repeated, and means nothing."""
    return A if A.shape[1] == 1 else np.concatenate([A[:, 1:], A[:, -1:]], axis=1)


def mul(A: Array, *others: Array) -> Array:
    """The product of matrices, from the left."""
    for B in others:
        out = empty((A, B), max(A.shape[1], B.shape[1]), A.shape[2], B.shape[3])
        if A.shape[-1] == 1 and A.shape[2] * A.shape[3] * B.shape[3] >= _BLAS_FROM:
            np.matmul(A[..., 0], B[..., 0], out=out[..., 0])
        else:
            product(A, B, SET, out)
        A = out
    return A


def scale_rows(factors: Array, M: Array) -> Array:
    """diag(factors) M."""
    out = empty((factors, M), max(factors.shape[1], M.shape[1]), *M.shape[2:4])
    _scale_rows(factors, M, out)
    return out


def add_product(out: Array, A: Array, B: Array) -> None:
    """out += A B, over the steps of A and B. An `out` of one step takes the sum over time."""
    product(A, B, ADD, out)


def subtract_product(out: Array, A: Array, B: Array) -> None:
    """out -= A B, as in `add_product`."""
    product(A, B, SUBTRACT, out)


def sum_of_products(A: Array, B: Array) -> Array:
    """The sum of A B over time, as one step."""
    out = zeros((A, B), 1, A.shape[2], B.shape[3])
    add_product(out, A, B)
    return out


def sum_over_time(A: Array) -> Array:
    """As one step, and in an order that does not depend on how the series are packed."""
    out = zeros((A,), 1, *A.shape[2:4])
    _sum_over_time(A, out)
    return out


def sandwich(A: Array, M: Array) -> Array:
    """A M A'."""
    return mul(A, M, tr(A))


def symmetric(M: Array) -> Array:
    return 0.5 * (M + tr(M))


def variances(A: Array, M: Array, sizes: Array) -> tuple[Array, Array]:
    """The diagonal of A M A', and the scale of its rounding error if M's own is that of `sizes`."""
    steps = max(A.shape[1], M.shape[1])
    values, scales = (empty((A, M), steps, A.shape[2]) for _ in range(2))
    if A.shape[-1] == 1 and M.shape[2] >= WIDE_FROM:
        _contiguous_variances(*map(np.ascontiguousarray, (A, M, sizes)), values, scales, workspace(A, *A.shape[2:4]))
    else:
        _strided_variances(A, M, sizes, values, scales, A[:1, 0, :0])
    return values, scales


def cleared(values: Array, scales: Array) -> Array:
    """Variances, with zero for those that are only rounding error."""
    return np.where(values <= ROUNDING * scales, 0.0, values)


def factor(M: Array, present: Array, scales: Array) -> tuple[Array, Array]:
    """Find the unit lower triangle W and the pivots d with W M W' = diag(d).

    Rows that are NaN in `present` are dropped: W and d are zero there. A row with no variance left,
    given the earlier ones, has pivot zero, and no later row is regressed on it. `scales` are those
    of the rounding error on the diagonal of M.
    """
    steps, size = max(M.shape[1], present.shape[1]), M.shape[2]
    W, pivots = empty((M, present), steps, size, size), empty((M, present), steps, size)
    _factor(M, present, scales, W, pivots, room_to_eliminate(M))
    return W, pivots


def inverse_root(pivots: Array, otherwise: float = 0.0) -> Array:
    """1 / sqrt(pivots) where they are positive."""
    return np.divide(1.0, np.sqrt(pivots), out=np.full(pivots.shape, otherwise), where=pivots > 0)


def root(M: Array) -> Array:
    """C with C' C = M, for a covariance that may be singular."""
    variances = diagonal(M)
    if np.count_nonzero(M) == np.count_nonzero(variances):
        return M * inverse_root(variances)[:, :, :, None]
    W, pivots = factor(M, np.zeros_like(M[:1, :1, 0]), variances)
    return mul(W, M) * inverse_root(pivots)[:, :, :, None]


def total(values: Array) -> Array:
    """Sum a (row,) array."""
    return sum_over_time(values[:, :, None, None])[:, 0, 0, 0]


@strided_kernel
def product(A: Array, B: Array, mode: int, out: Array) -> None:
    """`SET` out to A B at each step, `ADD` that to it, or `SUBTRACT` it."""
    sign = float(mode)
    for t in range(max(len(A), len(B))):
        left, right, result = at(A, t), at(B, t), at(out, t)
        for i in range(result.shape[0]):
            for j in range(result.shape[1]):
                entry = 0.0
                for k in range(len(right)):
                    entry += left[i, k] * right[k, j]
                result[i, j] = entry if mode == SET else result[i, j] + sign * entry


@strided_kernel
def _scale_rows(factors: Array, M: Array, out: Array) -> None:
    for t in range(len(out)):
        for i in range(out.shape[1]):
            set_scaled(out[t, i], at(factors, t)[i], at(M, t)[i])


def _variances(A: ByState, M: Square, sizes: ByState, values: Array, scales: Array, AM: ByState) -> None:
    """With room for `AM`, that product is formed first, which is quicker for wide rows."""
    at_once = len(AM) > 0 and M.shape[1] >= WIDE_FROM
    for t in range(len(values)):
        rows, cov = at(A, t), at(M, t)
        if at_once:
            multiply(AM, rows, cov, False)
        for i in range(len(rows)):
            value = dot(rows[i], AM[i]) if at_once else quadratic(rows[i], cov)
            scales[t, i] = scale = magnitude(rows[i], at(sizes, t))
            values[t, i] = significant(value, scale)


# Only contiguous rows can be wide, which is worth copying them for.
_strided_variances, _contiguous_variances = strided_kernel(_variances), kernel(_variances)


@strided_kernel
def _factor(M: Array, present: Array, scales: Array, W: Array, pivots: Array, work: Elimination) -> None:
    for t in range(len(W)):
        if t > 0 and len(M) == 1 and _same_gaps(at(present, t), at(present, t - 1)):
            copy(W[t], W[t - 1], 1.0)
            set_scaled(pivots[t], 1.0, pivots[t - 1])
        else:
            _factor_one(at(M, t), at(present, t), at(scales, t), W[t], pivots[t], work)


@step
def _same_gaps(now: Array, before: Array) -> bool:
    for i in range(len(now)):
        changed = where(now[i] == now[i], 1.0, 0.0) != where(before[i] == before[i], 1.0, 0.0)
        if anywhere(changed):
            return False
    return True


@step
def _factor_one(M: Array, present: Array, scales: Array, W: Array, pivots: Array, work: Elimination) -> None:
    """M = L diag(pivots) L', and W = L⁻¹."""
    for i in range(len(M)):
        here = present[i] == present[i]
        pivot = eliminate(i, here, M, work)
        for k in range(len(M)):
            W[i, k] = 0.0
        W[i, i] = where(here, 1.0, 0.0)
        for j in range(i):
            add_scaled(W[i, : j + 1], -work.L[i, j], W[j, : j + 1])
        kept = keep_or_drop(i, here, pivot, pivot_scale(i, W[i], scales), work)
        pivots[i] = where(kept, pivot, 0.0)


@strided_kernel
def _sum_over_time(A: Array, out: Array) -> None:
    for t in range(len(A)):
        for i in range(A.shape[1]):
            for j in range(A.shape[2]):
                out[0, i, j] += A[t, i, j]
