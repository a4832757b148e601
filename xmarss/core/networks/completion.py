"""The gaps of a vector autoregression that is observed without error: the E-step of a network's fit.

Such a process has a banded precision, so its missing values follow from one banded Cholesky factor, at a cost that
grows with their number and not with the cube of the sites'. Results that users see come from the filter.
"""

import math

import numpy as np

from xmarss.core.jit.compiler import Array, kernel


class Gaps:
    """The places of the missing values in (T, k), for an autoregression of the given order."""

    def __init__(self, missing: Array, order: int) -> None:
        self.missing, self.order = missing, order
        steps, sites = np.nonzero(missing)
        widths = np.arange(len(steps)) - np.searchsorted(steps, steps - order)
        self._places = np.array([steps, sites, widths, np.cumsum(widths + 1) - 1], dtype=float).T.copy()
        self._factor = np.empty(int(widths.sum()) + len(widths))

    def complete(self, x: Array, B: Array, Q: Array, noise: Array) -> tuple[Array, Array]:
        """x with the mean of its missing values given the rest, and with a draw of them made from standard `noise`.

        x[t] = Σ B[l] x[t-1-l] + w, and var(w) = Q. The first and last rows of x stand for the steps beyond them.
        """
        order, steps = self.order, len(x)
        filters = np.linalg.solve(np.linalg.cholesky(Q), np.concatenate([np.eye(len(Q))[None], -B]))
        # The precision between the steps t and t - lag.
        bands = np.array([sum(map(np.matmul, filters.swapaxes(1, 2), filters[lag:])) for lag in range(order + 1)])
        mean = np.where(self.missing, 0.0, x)
        known = np.concatenate([x[:1]] * order + [mean] + [x[-1:]] * order)
        pull = mean @ bands[0]
        for lag in range(1, order + 1):
            pull += known[order - lag :][:steps] @ bands[lag].T + known[order + lag :][:steps] @ bands[lag]
        sides = np.column_stack([-pull[self.missing], noise])
        _solve(*(array[None, ..., None] for array in (bands, self._places, self._factor, sides)))
        draw = mean.copy()
        mean[self.missing], draw[self.missing] = sides[:, 0], sides.sum(axis=1)
        return mean, draw


@kernel
def _solve(bands: Array, places: Array, L: Array, sides: Array) -> None:
    """With the precision L L', turn the first of `sides` into (L L')⁻¹ of it, and the second into L'⁻¹ of it.

    A row of `places` has a value's step and site, how many entries its row of L has left of the diagonal, and
    where in L that diagonal is. It holds 1 / the diagonal.
    """
    for i in range(len(places)):
        step, site, width, end = int(places[i, 0]), int(places[i, 1]), int(places[i, 2]), int(places[i, 3])
        row, pivot, left = L[end - width : end], bands[0, site, site], sides[i, 0]
        for done in range(width):
            j = i - width + done
            other = L[int(places[j, 3]) - done :]
            entry = bands[step - int(places[j, 0]), site, int(places[j, 1])]
            for k in range(done):
                entry -= row[k] * other[k]
            row[done] = entry = entry * other[done]
            pivot -= entry * entry
            left -= entry * sides[j, 0]
        L[end] = 1.0 / math.sqrt(max(pivot, 1e-12 * bands[0, site, site]))
        sides[i, 0] = left * L[end]
    for i in range(len(places) - 1, -1, -1):
        width, end = int(places[i, 2]), int(places[i, 3])
        sides[i, 0], sides[i, 1] = mean, noise = sides[i, 0] * L[end], sides[i, 1] * L[end]
        for back in range(1, width + 1):
            sides[i - back, 0] -= L[end - back] * mean
            sides[i - back, 1] -= L[end - back] * noise
