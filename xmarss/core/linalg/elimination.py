"""Factor a covariance row by row, M = L diag(pivots) L', dropping the rows that have no variance left."""

from typing import Any, NamedTuple

from xmarss.core.jit.compiler import Array, step
from xmarss.core.jit.lanes import where
from xmarss.core.jit.memory import workspace
from xmarss.core.linalg.small import ROUNDING


class Elimination(NamedTuple):
    L: Array  # (size, size) below its diagonal
    inverses: Array  # (size,) 1 / each pivot, or 0 for a row that is dropped
    covariances: Array  # (size,) of the row in hand with what is left of each earlier one


def room_to_eliminate(M: Array) -> Elimination:
    size = M.shape[2]
    return Elimination(workspace(M, size, size), workspace(M, size), workspace(M, size))


@step
def eliminate(i: int, here: Any, M: Array, work: Elimination) -> Any:
    """Find row i of L, which is zero unless the row is `here`, and return its pivot."""
    L, inverses, covariances = work
    pivot = M[i, i]
    for j in range(i):
        left = M[i, j]
        for k in range(j):
            left -= covariances[k] * L[j, k]
        covariances[j] = where(here & (inverses[j] > 0.0), left, 0.0)
        L[i, j] = covariances[j] * inverses[j]
        pivot -= covariances[j] * L[i, j]
    return pivot


@step
def pivot_scale(i: int, row: Array, scales: Array) -> Any:
    """The scale of pivot i's rounding error, from row i of L⁻¹ and the scales of M's diagonal."""
    scale = 0.0
    for k in range(i + 1):
        scale += where(row[k] != 0.0, row[k] * row[k] * scales[k], 0.0)
    return scale


@step
def keep_or_drop(i: int, here: Any, pivot: Any, scale: Any, work: Elimination) -> Any:
    """Return whether row i is kept: it must be `here`, and have a pivot above its rounding error."""
    kept = here & (pivot > ROUNDING * scale)
    work.inverses[i] = where(kept, 1.0 / pivot, 0.0)
    return kept
