"""A quick way to the same likelihood, for one site whose parts all have a diffuse start and a fixed B.

The polynomial of B turns such data into a moving average, whose covariance is a narrow band (Ansley 1979).
Factoring that costs m² a step, where the filter costs m³. Each gap is one more regressor with a flat prior.
The band loses digits that the filter keeps, so it only scouts: the filter checks the optimum that it finds.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from xmarss.core.batching.batch import slabs
from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting.objective import Objective
from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.lanes import WIDTH, anywhere, where
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.small import add_scaled, dot
from xmarss.core.model.system import System

_MOST_STEPS = 1500  # the band's condition grows as their fourth power
_LEAST_STATES = 3  # with fewer, the filter is as quick


class _Series(NamedTuple):
    ranks: Array  # (T,) of each gap, counted from the last; -1 where there is a value
    values: Array  # (N,) differenced
    polynomial: Array


class _Band(NamedTuple):
    precisions: Array  # (N,) of each value, given those before it
    norms: Array  # (gaps,) the weighted sum of squares of each one's column, given those before it
    squares: Array  # (1,) that of the data, given all the gaps
    score: Array  # (q + 1,) of the autocovariances


class Scout(Objective):
    """Take it from `scout_for`."""

    polynomial: Array
    to_band: scipy.sparse.csr_array  # from the diagonal of Q, and R, to the autocovariances
    constant: float

    def scores(self, system: System, y: Array) -> Outputs:
        (rows, steps, _), m, q = y.shape, len(system.diffuse), len(self.polynomial) - 1
        autocovariances, missing = self.autocovariances(system), np.isnan(y[..., 0])
        gaps = missing.sum(axis=1)
        ranks = np.where(missing, gaps[:, None] - missing.cumsum(axis=1), -1.0)
        values, polynomial = self._differenced(y[..., 0]), np.repeat(self.polynomial[None, :, None], WIDTH, axis=2)
        found: Outputs = {}
        for slab in slabs((rows,), 8 * steps * (2 * q + 4), lanes=True):
            series = _Series(slab.pack(ranks, 1), slab.pack(values, 1), polynomial[..., : slab.width].copy())
            slab.unpack(_banded(slab.pack(autocovariances, 1), series, gaps[slab.start : slab.stop].max()), found)
        loglik = self.constant - 0.5 * (found["deviance"] + (steps - gaps) * np.log(2 * np.pi))
        score, zeros = (self.to_band.T @ found["score"].T).T, np.zeros(rows, dtype=np.int8)
        return {
            "loglik": loglik,
            "status": zeros,
            "redundant": zeros,
            "sharpest": np.zeros((rows, 1)),
            "Q": score[:, None, :m, None] * np.eye(m),
            "R": score[:, None, m:],
        }

    def autocovariances(self, system: System) -> Array:
        """(row, q + 1)."""
        Q = system.Q[:, 0].diagonal(axis1=1, axis2=2)
        variances = np.empty((Q.shape[1] + 1, max(len(Q), len(system.R))))
        variances[:-1], variances[-1] = Q.T, system.R[:, 0, 0]
        return np.ascontiguousarray((self.to_band @ variances).T)

    def _differenced(self, y: Array) -> Array:
        """(row, N): what the polynomial makes of the data, with zeros in their gaps."""
        q, level = len(self.polynomial) - 1, np.fmax.reduce(y, axis=1, keepdims=True)
        values = np.where(np.isnan(y), 0.0, y - level * (abs(self.polynomial.sum()) < 1e-9))
        lags = np.flatnonzero(self.polynomial)
        return np.asarray(sum(self.polynomial[lag] * values[:, q - lag : y.shape[1] - lag] for lag in lags))


def scout_for(objective: Objective) -> tuple[Scout | None, Array]:
    """The scout, if the model allows one and is identified, and the problems that it is quicker for."""
    parameters, fixed, (steps, n) = objective.parameters, objective.fixed, objective.y.shape[2:]
    m, q, nobody = len(fixed.diffuse), int(fixed.diffuse.sum()), np.zeros(0, dtype=int)
    constant = all(array.shape[:3] == (1, 1, 1) for array in fixed.arrays.values())
    if type(objective) is not Objective or not (parameters.is_structural and constant and n == 1):
        return None, nobody
    first = fixed._replace(arrays={name: array[0] for name, array in fixed.arrays.items()})
    system = parameters.system(first, np.ones((1, parameters.size)))
    if q < _LEAST_STATES or not 3 * q <= steps <= _MOST_STEPS or system.a.any() or parameters.linear.any():
        return None, nobody
    B, seen = system.B[0, 0], [system.Z[0, 0, 0]]
    for _ in range(q):
        seen.append(seen[-1] @ B)
    start = np.array(seen[:q])[:, fixed.diffuse]
    polynomial: Array = np.r_[1, -np.linalg.lstsq(start.T, seen[q][fixed.diffuse], rcond=None)[0][::-1]]
    polynomial = np.where(np.abs(polynomial - np.rint(polynomial)) < 1e-11, np.rint(polynomial), polynomial)
    responses = np.array([np.convolve(polynomial, column)[: q + 1] for column in np.transpose(seen)] + [polynomial])
    if np.abs(responses[:m, q]).max() > 1e-8 or np.linalg.cond(start) > 1e6:
        return None, nobody
    scout = Scout.__new__(Scout)
    vars(scout).update(vars(objective), polynomial=polynomial, constant=-np.linalg.slogdet(start)[1])
    scout.to_band = scipy.sparse.csr_array(np.array([np.correlate(row, row, "full")[q:] for row in responses]).T)
    moved = scout.autocovariances(parameters.system(first, 1 + np.eye(parameters.size))) - scout.autocovariances(system)
    if np.linalg.matrix_rank(moved, 1e-9 * np.abs(moved).max()) < parameters.size:
        return None, nobody
    return scout, np.flatnonzero(np.isnan(objective.y).sum(axis=2).max(axis=(1, 2)) <= min(5 * q, (steps - 3 * q) // 3))


def _banded(autocovariances: Array, series: _Series, gaps: int) -> Outputs:
    sources, steps, lags = (autocovariances, series.values), series.values.shape[1], series.polynomial.shape[1]
    L, S, columns = (la.workspace(series.values, *shape) for shape in ((steps, lags), (steps, lags), (gaps + 1, steps)))
    out = _Band(la.empty(sources, steps), la.zeros(sources, gaps), la.empty(sources, 1), la.zeros(sources, lags))
    _band_pass(autocovariances, series, out, L, columns, S)
    logs = la.total(np.log(np.where(out.norms == 0, 1.0, out.norms)))
    return {"deviance": logs + out.squares[:, 0] - la.total(np.log(out.precisions)), "score": out.score}


@kernel
def _band_pass(autocovariances: Array, series: _Series, out: _Band, L: Array, columns: Array, S: Array) -> None:
    """The score is the sum along each lag of (e e' - Σ⁻¹) / 2, where e is Σ⁻¹ times the residual.

    A row of L has 1 / d of Σ = L diag(d) L', and then the entries of L at each lag. The columns are the gaps, and last
    the data. The latest gap comes first, so that each stays zero before its own step.
    """
    gaps = _most_gaps(series.ranks)
    _factor(autocovariances, L, S[0])
    for t in range(len(L)):
        out.precisions[t], columns[gaps, t] = L[t, 0], series.values[t]
    for c in range(gaps + 1):
        if c < gaps:
            _gap_column(series, c, columns[c])
        _whiten(L, columns[c], _first_entry(columns[c]))
    for c in range(gaps):
        first = _first_entry(columns[c])
        out.norms[c] = _inner(L, columns[c], columns[c], first)
        weight = where(out.norms[c] > 0.0, 1.0 / out.norms[c], 0.0)
        for later in range(c + 1, gaps + 1):
            share = weight * _inner(L, columns[c], columns[later], first)
            add_scaled(columns[later, first:], -share, columns[c, first:])
        _add_lagged_products(L, columns[c], weight, out.score)
    out.squares[0] = _inner(L, columns[gaps], columns[gaps], 0)
    _add_lagged_products(L, columns[gaps], 1.0, out.score)
    _subtract_inverse(L, S, out.score)
    out.score[0] *= 0.5


@step
def _most_gaps(ranks: Array) -> int:
    """In any lane."""
    count = 0
    for t in range(len(ranks) - 1, -1, -1):
        count += anywhere(ranks[t] == count)
    return count


@step
def _add_lagged_products(L: Array, x: Array, weight: Any, score: Array) -> None:
    """Those of Σ⁻¹ times a column, which x is whitened from."""
    _solve_back(L, x)
    for lag in range(len(score)):
        score[lag] += weight * dot(x[lag:], x[: len(x) - lag])


@step
def _factor(autocovariances: Array, L: Array, row: Array) -> None:
    for t in range(len(L)):
        reach, pivot = min(t, len(row) - 1), autocovariances[0]
        for j in range(reach, 0, -1):
            entry = autocovariances[j]
            for i in range(reach, j, -1):
                entry -= row[i] * L[t - j, i - j]
            row[j], L[t, j] = entry, entry * L[t - j, 0]
            pivot -= entry * L[t, j]
        L[t, 0] = 1.0 / pivot


@step
def _gap_column(series: _Series, rank: int, out: Array) -> None:
    """What the polynomial makes of a 1 in the gap of this rank."""
    q = len(series.polynomial) - 1
    for t in range(len(out)):
        out[t] = 0.0
    for t in range(len(series.ranks)):
        if anywhere(series.ranks[t] == rank):
            for lag in range(max(q - t, 0), min(q + 1, len(series.ranks) - t)):
                out[t + lag - q] += where(series.ranks[t] == rank, series.polynomial[lag], 0.0)


@step
def _first_entry(x: Array) -> int:
    """That is not zero in every lane."""
    for t in range(len(x)):
        if anywhere(x[t] != 0.0):
            return t
    return len(x)


@step
def _whiten(L: Array, x: Array, first: int) -> None:
    for t in range(first, len(L)):
        entry = x[t]
        for j in range(min(t, L.shape[1] - 1), 0, -1):
            entry -= L[t, j] * x[t - j]
        x[t] = entry


@step
def _inner(L: Array, x: Array, y: Array, first: int) -> float:
    total = 0.0
    for t in range(first, len(L)):
        total += x[t] * y[t] * L[t, 0]
    return total


@step
def _solve_back(L: Array, x: Array) -> None:
    for t in range(len(L) - 1, -1, -1):
        entry = x[t] * L[t, 0]
        for j in range(min(len(L) - 1 - t, L.shape[1] - 1), 0, -1):
            entry -= L[t + j, j] * x[t + j]
        x[t] = entry


@step
def _subtract_inverse(L: Array, S: Array, score: Array) -> None:
    """S takes the band of Σ⁻¹, by Takahashi's recursion."""
    for t in range(len(L) - 1, -1, -1):
        reach, own = min(len(L) - 1 - t, L.shape[1] - 1), L[t, 0]
        for j in range(1, reach + 1):
            entry = 0.0
            for i in range(1, j):
                entry -= L[t + i, i] * S[t + i, j - i]
            for i in range(j, reach + 1):
                entry -= L[t + i, i] * S[t + j, i - j]
            S[t, j] = entry
            own -= L[t + j, j] * entry
            score[j] -= entry
        S[t, 0] = own
        score[0] -= own
