"""Steps on the small matrices of one series at one time, shared by the kernels."""

from typing import Any

from xmarss.core.compiler import Array, step
from xmarss.core.lanes import anywhere, where

# A variance below this fraction of the terms that it was summed from is rounding error: it is zero.
ROUNDING = 1e-12
# An update that keeps less than this fraction of a variance has lost digits, and is refined.
SHARP = 1e-3


@step
def dot(x: Array, y: Array) -> Any:
    total = 0.0
    for j in range(len(x)):
        total += x[j] * y[j]
    return total


@step
def add_scaled(out: Array, factor: Any, x: Array) -> None:
    for j in range(len(out)):
        out[j] += factor * x[j]


@step
def set_scaled(out: Array, factor: Any, x: Array) -> None:
    for j in range(len(out)):
        out[j] = factor * x[j]


@step
def combine_rows(out: Array, weights: Array, M: Array) -> None:
    """out = weights M, which is M weights for a symmetric M.

    Rows are added four at a time, which spares loads and stores, and skipped if their weights are zero.
    """
    set_scaled(out, weights[0], M[0])
    fours = 1 + (len(weights) - 1) // 4 * 4
    for i in range(1, fours, 4):
        p, q, r, s = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        if anywhere((p != 0.0) | (q != 0.0) | (r != 0.0) | (s != 0.0)):
            first, second, third, fourth = M[i], M[i + 1], M[i + 2], M[i + 3]
            for j in range(len(out)):
                out[j] = out[j] + p * first[j] + q * second[j] + r * third[j] + s * fourth[j]
    for i in range(fours, len(weights)):
        add_scaled(out, weights[i], M[i])


@step
def magnitude(z: Array, M: Array) -> Any:
    """What z M z' would be if nothing cancelled: the scale of its rounding error."""
    total = 0.0
    for j in range(len(z)):
        total += z[j] * z[j] * M[j, j]
    return total


@step
def copy(out: Array, M: Array) -> None:
    for i in range(len(out)):
        set_scaled(out[i], 1.0, M[i])


@step
def add_symmetric(M: Array, x: Array, y: Array) -> None:
    """M += x y' + y x', which keeps M exactly symmetric."""
    for i in range(len(x)):
        xi, yi = x[i], y[i]
        for j in range(len(x)):
            M[i, j] += xi * y[j] + yi * x[j]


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
def congruence(out: Array, A: Array, M: Array, A_transposed: Array, work: Array) -> None:
    """out = A M A', exactly symmetric. Whole rows are combined, which the compiler can vectorize."""
    for i in range(len(A)):
        combine_rows(work, A[i], M)
        combine_rows(out[i], work, A_transposed)
    mirror(out)
    for i in range(len(A)):
        clear_if(out[i, i] < ROUNDING * magnitude(A[i], M), out, i)


@step
def refine(needed: Any, M: Array, z: Array, k: Array, target: Array, work: Array) -> None:
    """Restore the digits that an update of M lost along z, knowing that M z should equal target.

    With z k near 1, the error E of M becomes (I - k z) E (I - k z)': the effect of Joseph's form,
    paid for only where it is needed.
    """
    combine_rows(work, z, M)
    for j in range(len(z)):
        work[j] = where(needed, target[j] - work[j], 0.0)
    add_scaled(work, -0.5 * dot(z, work), k)
    add_symmetric(M, work, k)
