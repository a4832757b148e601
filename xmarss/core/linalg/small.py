"""Steps on the small matrices of one series at one time, shared by the kernels.

The rows of a square matrix may be padded, so its size is always taken from its first axis.
"""

from typing import Any

from xmarss.core.jit.compiler import Array, step
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.jit.spans import MANY_REGISTERS, plus, spans, summed, support

# A variance below this fraction of the terms that it was summed from is rounding error: it is zero.
ROUNDING = 1e-12
# An update that keeps less than this fraction of a variance has lost digits, and is refined.
SHARP = 1e-3
_ROWS = 4 if MANY_REGISTERS else 2  # whose sums a product can hold at once


@step
def dot(x: Array, y: Array) -> Any:
    total = -0.0  # the one zero that adding leaves every number unchanged, so that the compiler drops it
    for j in spans(x, len(x)):
        total += x[j] * y[j]
    return summed(x, total)


@step
def add_scaled(out: Array, factor: Any, x: Array) -> None:
    for j in spans(x, len(x)):
        out[j] += factor * x[j]


@step
def set_scaled(out: Array, factor: Any, x: Array) -> None:
    for j in spans(x, len(x)):
        out[j] = factor * x[j]


@step
def combine_rows(out: Array, weights: Array, M: Array) -> None:
    """out = weights M, which is M weights for a symmetric M."""
    first, stop = support((weights,), len(M))
    for j in spans(M, len(M)):
        total = -0.0
        for i in range(first, stop):
            total += weights[i] * M[i][j]
        out[j] = total


@step
def multiply(out: Array, A: Array, M: Array, lower: bool) -> None:
    """out = A M for a square M, or at least its `lower` triangle. Two or four rows share each load from M."""
    m, last = len(M), len(A) - 1
    for i in range(0, len(A), _ROWS):
        second, third, fourth = min(i + 1, last), min(i + _ROWS - 2, last), min(i + _ROWS - 1, last)
        first, stop = support((A[i], A[second], A[third], A[fourth]), m)
        for j in spans(M, m if m <= 4 or not lower else fourth + 1):
            p = q = r = s = -0.0
            for k in range(first, stop):
                entry = M[k][j]
                p, q = plus(M, p, A[i, k], entry), plus(M, q, A[second, k], entry)
                r, s = plus(M, r, A[third, k], entry), plus(M, s, A[fourth, k], entry)
            out[i][j], out[second][j] = p, q
            if _ROWS == 4:
                out[third][j], out[fourth][j] = r, s


@step
def quadratic(z: Array, M: Array) -> Any:
    """z M z', from the lower triangle of a symmetric M."""
    total = 0.0
    for j in range(len(M)):
        below = 0.0
        for k in range(j):
            below += z[k] * M[j, k]
        total += z[j] * (2.0 * below + z[j] * M[j, j])
    return total


@step
def magnitude(z: Array, variances: Array) -> Any:
    """What z M z' would be if nothing cancelled, from M's diagonal: the scale of its rounding error."""
    total = -0.0
    for j in spans(z, len(z)):
        total += z[j] * z[j] * variances[j]
    return summed(z, total)


@step
def significant(variance: Any, scale: Any) -> Any:
    """A variance, or zero if it is only rounding error."""
    return where(variance <= ROUNDING * scale, 0.0, variance)


@step
def copy(out: Array, M: Array, factor: float) -> None:
    """out = factor M, for square matrices."""
    for i in range(len(M)):
        for j in spans(M, len(M)):
            out[i][j] = factor * M[i][j]


@step
def copy_diagonal(out: Array, M: Array) -> None:
    for j in range(len(M)):
        out[j] = M[j, j]


@step
def add_symmetric(M: Array, x: Array, y: Array) -> None:
    """M += x y' + y x', which keeps M exactly symmetric."""
    first, stop = support((x,), len(M))
    for j in spans(M, len(M)):
        xj, yj = x[j], y[j]
        for i in range(first, stop):
            M[i][j] += x[i] * yj + y[i] * xj
    for k in range(first, stop):  # the other rows change only in these columns
        for i in range(first):
            M[i, k] = M[k, i]
        for i in range(stop, len(M)):
            M[i, k] = M[k, i]


@step
def clear_if(spent: Any, M: Array, i: int) -> None:
    """Set row and column i of a covariance to zero, where its variance is only rounding error."""
    if anywhere(spent):
        for j in range(len(M)):
            M[i, j] = M[j, i] = where(spent, 0.0, M[i, j])


@step
def mirror(M: Array) -> None:
    """Copy the lower triangle to the upper."""
    for i in range(len(M)):
        for j in range(i):
            M[j, i] = M[i, j]


@step
def congruence(M: Array, A: Array, A_transposed: Array, half: Array, variances: Array) -> None:
    """Turn M into A M A', exactly symmetric. The last two are work space."""
    copy_diagonal(variances, M)
    multiply(half, A, M, False)
    multiply(M, half, A_transposed, True)
    mirror(M)
    for i in range(len(A)):
        clear_if(M[i, i] < ROUNDING * magnitude(A[i], variances), M, i)


@step
def refine(needed: Any, M: Array, z: Array, k: Array, target: Array, error: Array) -> None:
    """Restore the digits that an update of M lost along z, knowing that M z should equal target.

    With z k near 1, the error E of M becomes (I - k z) E (I - k z)': the effect of Joseph's form,
    paid for only where it is needed. `error` is work space.
    """
    combine_rows(error, z, M)
    for j in range(len(z)):
        error[j] = where(needed, target[j] - error[j], 0.0)
    add_scaled(error, -0.5 * dot(z, error), k)
    add_symmetric(M, error, k)
