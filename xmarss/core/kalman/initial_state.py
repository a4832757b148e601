"""Wide and diffuse starts, without large numbers in the filter (after de Jong 1991).

The start is split as x0 + e + A δ. The filter gets e, whose variance is of the size of the noise.
Each column of A goes through the pass over the means as a series of its own, and δ is then a small
regression on those columns, with a prior precision that is tiny for a wide start and exactly zero
for a diffuse one. Every result is the one for a known δ, corrected by outer products of the columns.

Leaving a little variance in e changes no result. It keeps the columns bounded when B is explosive,
and F positive wherever δ is seen, even with R = 0.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.lanes import anywhere, where
from xmarss.core.kalman.forward import Filter, Filtered, Gains, Inputs, filter_means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.model.system import System

_WIDE = 1e3  # a prior variance this far above the noise is taken out of the filter
_TRACE = 1e-6  # the share of observation noise that e keeps in a state with no noise of its own
_FADED = 1e-20  # a column this small, in standard deviations, no longer matters
_COLLINEAR = 1e-10  # a column this close to the span of the others adds no rank
_LEAK = 1e-8  # a quantity that depends this little on an unknown direction is still defined


class Split(NamedTuple):
    V0: Array  # (1, m, m) variance of e
    A: Array  # (1, k, m) one row for each component of δ
    precision: Array  # (k,) of δ's prior

    @property
    def scales(self) -> Array:
        return np.abs(self.A[:, 0]).max(axis=2)

    def prior_rows(self, delta: Array) -> Array:
        """(1, columns, k): the errors of the prior, for an estimate of δ."""
        return delta * np.sqrt(self.precision)[:, None, None]

    def log_det(self, pivots: Array) -> Array:
        """`Start.log_det` for the directions that the data settle. A diffuse prior counts as the identity."""
        prior = np.where(self.precision > 0, self.precision, self.scales**2)
        return la.total(np.log(np.where(pivots > 0, pivots**2, 1.0) / prior))


class Triangle(NamedTuple):
    U: Array  # (k, k)
    row: Array  # (k,) of the regression, on its way into U
    norms: Array  # (k,) the sum of squares of each column so far


def split_start(system: System, R: Array) -> Split | None:
    """Split the start, or return None if the filter can take it whole. R is the diagonal."""
    diffuse = system.diffuse[:, None]
    if not diffuse.any() and (diagonal(system.V0) <= _WIDE * diagonal(system.Q).min(axis=1, keepdims=True)).all():
        return None
    V0 = system.V0 * ~(diffuse[:, None] | diffuse)
    sizes = _noise_sizes(system, R)
    roots = la.root(V0)
    excess = (roots**2 / sizes[:, :, None]).max(axis=3)
    wide = excess > _WIDE
    kept = np.where(wide, 1 / np.maximum(excess, _WIDE), 1.0)
    roots = roots * np.sqrt(kept)[:, :, :, None] + la.diagonal_matrix(np.sqrt(sizes) * diffuse)
    active = wide | diffuse
    needed = active.any(axis=(0, 1, 3))
    if not needed.any():
        return None
    precision = np.where(wide, 1 / (np.maximum(excess, _WIDE) - 1), 1.0) * ~diffuse
    narrow = np.where(active.any(axis=2)[:, :, None, None], mul(tr(roots), roots), V0)
    A = (roots * active[:, :, :, None])[:, :, needed]
    return Split(narrow, np.ascontiguousarray(A), np.ascontiguousarray(precision[:, 0, needed]))


def _noise_sizes(system: System, R: Array) -> Array:
    """A variance for each state, in its own units, of about the size that the filter will meet."""

    def typical(values: Array) -> Array:
        return values if values.shape[1] == 1 else np.median(values, axis=1, keepdims=True)

    def over_m_steps(M: Array, B: Array) -> Array:
        for _ in range((M.shape[2] - 1).bit_length()):
            M, B = M + la.sandwich(B, M), mul(B, B)
        return diagonal(M)[:, :, None]

    B, squares = system.B[:, -1:], (system.Z**2).max(axis=1, keepdims=True)
    process = np.abs(over_m_steps(la.diagonal_matrix(typical(diagonal(system.Q))), B))
    weights = la.inverse_root(mul(process, tr(squares)) + typical(R)[:, :, None]) ** 2
    information = over_m_steps(la.diagonal_matrix(mul(weights, squares)[:, :, 0]), tr(B))
    sizes = (process + _TRACE * la.inverse_root(np.abs(information)) ** 2)[:, :, 0]
    fallback = np.where(diagonal(system.V0) > 0, diagonal(system.V0), 1.0)
    return np.where(sizes > 0, sizes, fallback)


class Start:
    """The regression on δ, given all the data or, if `causal`, the data up to each step."""

    def __init__(self, split: Split, system: System, Z: Array, gains: Gains, causal: bool) -> None:
        self._split, self._system, self._gains, self._causal = split, system, gains, causal
        self._raw = self._follow_columns(Z)
        self.steps = self._raw.innovation.shape[1]  # later ones need no correction
        self._weighted = self._raw.innovation * gains.F_inv[:, : self.steps, None]
        k = split.A.shape[2]
        self._basis = la.empty((self._raw.innovation,), self.steps + 1 if causal else 1, k, k)
        self._pivots = la.empty((self._raw.innovation,), self._basis.shape[1], k)
        work = Triangle(la.workspace(Z, k, k), la.workspace(Z, k), la.workspace(Z, k))
        _triangularize(self._raw.innovation, gains.F_inv, split.precision, self._basis, self._pivots, work)
        self._root = self._basis * (self._pivots > 0)[:, :, :, None]  # var(δ | data) = root' root

    @cached_property
    def columns(self) -> Filtered:
        """The filter's response to independent errors of unit variance in the estimate of δ."""
        return Filtered(mul(self._root, self._raw.x), mul(self._by_step(self._root), self._raw.innovation))

    def correct(self, filtered: Filtered) -> Array:
        """Move the filter's output, in place, to the estimate of δ. Return that estimate's rows."""
        x, innovation = filtered.x[:, : self.steps + 1], filtered.innovation[:, : self.steps]
        if self._causal:
            evidence = np.cumsum(mul(innovation, tr(self._weighted)), axis=1)
            evidence = np.concatenate([np.zeros_like(evidence[:, :1]), evidence], axis=1)
        else:
            evidence = la.sum_of_products(innovation, tr(self._weighted))
        delta = -mul(evidence, tr(self._root), self._root)
        la.add_product(x, delta, self._raw.x)
        la.add_product(innovation, self._by_step(delta), self._raw.innovation)
        return self._split.prior_rows(delta[:, -1:])

    @cached_property
    def log_det(self) -> Array:
        """What integrating δ out adds to the sum of log F."""
        pivots, scales = self._pivots[:, -1], self._split.scales
        log_det, unknown = self._split.log_det(pivots), pivots == 0
        for group, lane in zip(*np.nonzero(unknown.any(axis=1)), strict=True):
            directions = self._basis[group, -1, :, :, lane] * np.broadcast_to(scales, pivots.shape)[group, :, lane]
            volume = np.linalg.qr(directions[unknown[group, :, lane]].T).R.diagonal()
            log_det[group, lane] += np.log(volume**2).sum()
        return log_det

    def undefined(self, loadings: Array, lag: int = 0) -> Array | None:
        """Mark the rows of `loadings` x[t] that a diffuse start leaves unknown: (T, rows), or None.

        When causal, the data are those up to `lag` steps before each.
        """
        moves = self.unknown_moves(loadings, lag)
        if moves is None:
            return None
        marks = np.zeros((len(moves), self._gains.K.shape[1], *moves.shape[3:]), dtype=bool)
        marks[:, : moves.shape[1]] = (moves != 0).any(axis=2)
        return marks

    def still_to_learn(self) -> Array:
        """(steps,) marks the steps after which later data settle some of δ that is unknown so far. Needs `causal`."""
        unknown = (self._pivots == 0).sum(axis=2)
        return unknown[:, 1:] > unknown[:, -1:]

    def unknown_moves(self, loadings: Array, lag: int = 0) -> Array | None:
        """(first steps, k, rows): how each unknown direction of δ moves `loadings` x[t], or None if there is none."""
        unknown = self._pivots == 0
        if not unknown.any():
            return None
        steps = min(self.steps, int(unknown.any(axis=(0, 2, 3)).sum()) + lag) if self._causal else self.steps
        directions = self._basis * unknown[:, :, :, None]
        if self._causal:
            directions = np.ascontiguousarray(directions[:, np.maximum(np.arange(steps) + 1 - lag, 0)])
        paths = self._follow(self._system.Z, np.zeros_like(self._gains.K[:, :steps]), steps).x[:, 1:]
        rows = tr(loadings[:, :steps])
        moves = mul(directions, paths, rows)
        return np.where(np.abs(moves) > _LEAK * mul(np.abs(directions), np.abs(paths), np.abs(rows)), moves, 0.0)

    def undefined_at_start(self) -> Array:
        """(1, m) marks the states that all the data leave unknown at the start itself."""
        directions = self._basis[:, -1:] * (self._pivots[:, -1:] == 0)[:, :, :, None]
        return (mul(directions, self._split.A) != 0).any(axis=2)

    def _by_step(self, values: Array) -> Array:
        return values[:, 1:] if self._causal else values

    def _follow(self, Z: Array, K: Array, steps: int) -> Filtered:
        sites, states = (la.zeros((K[:1],), 1, 1, size) for size in K.shape[2:4])
        through = Filter(self._system.B, Z, K, self._system.tinitx)
        return filter_means(Inputs(sites, sites, states, self._split.A), through, steps)

    def _follow_columns(self, Z: Array) -> Filtered:
        """Filter the columns of A until the filter has forgotten them."""
        P, K, F_inv = self._gains[:3]
        steps = 128
        while 2 * steps < K.shape[1]:
            columns = self._follow(Z, K, steps)
            information = (columns.innovation**2 * F_inv[:, :steps, None]).max(axis=(1, 3)) + self._split.precision
            limit = _FADED**2 * information[:, :, None] * diagonal(P)[:, steps, None]
            if (columns.x[:, -1] ** 2 <= limit).all():
                return columns
            steps *= 4
        return self._follow(Z, K, K.shape[1])


@kernel
def _triangularize(
    innovation: Array, F_inv: Array, precision: Array, basis: Array, pivots: Array, work: Triangle
) -> None:
    """Rotate the rows of the regression into a triangle U, with U'U the precision of δ."""
    open_triangle(precision, work)
    for t in range(len(innovation) + 1):
        if len(basis) > 1 or t == len(innovation):
            invert(work.U, work.norms, basis[min(t, len(basis) - 1)], pivots[min(t, len(basis) - 1)])
        if t < len(innovation):
            add_rows(innovation[t], F_inv[t], work)


@step
def open_triangle(precision: Array, triangle: Triangle) -> None:
    for i in range(len(precision)):
        triangle.norms[i] = precision[i]
        for j in range(len(precision)):
            triangle.U[i, j] = math.sqrt(precision[i]) if i == j else 0.0


@step
def add_rows(innovation: Array, F_inv: Array, triangle: Triangle) -> None:
    """Take in the sites of one step."""
    U, row, norms = triangle
    for i in range(len(F_inv)):
        weight = math.sqrt(F_inv[i])
        for j in range(len(row)):
            row[j] = weight * innovation[j, i]
            norms[j] += row[j] * row[j]
        _rotate_in(U, row, norms)


@step
def _rotate_in(U: Array, row: Array, norms: Array) -> None:
    for j in range(len(row)):
        entry = where((U[j, j] == 0.0) & (row[j] * row[j] <= _COLLINEAR**2 * norms[j]), 0.0, row[j])
        length = math.sqrt(U[j, j] * U[j, j] + entry * entry)
        turns = (entry != 0.0) & (length > 0.0)
        if anywhere(turns):
            cosine, sine = where(turns, U[j, j] / length, 1.0), where(turns, entry / length, 0.0)
            for i in range(j, len(row)):
                U[j, i], row[i] = cosine * U[j, i] + sine * row[i], cosine * row[i] - sine * U[j, i]


@step
def invert(U: Array, norms: Array, basis: Array, pivots: Array) -> None:
    """Row j of `basis` is column j of U⁻¹ or, where U has no pivot, a direction that U maps to zero."""
    for j in range(len(U)):
        pivots[j] = U[j, j]
        basis[j, j] = where(U[j, j] > 0.0, 1.0 / U[j, j], 1.0)
        for i in range(j + 1, len(U)):
            basis[j, i] = 0.0
        for i in range(j - 1, -1, -1):
            entry: Any = 0.0
            for later in range(i + 1, j + 1):
                entry -= U[i, later] * basis[j, later]
            entry = where(U[i, i] > 0.0, entry / U[i, i], 0.0)
            noise = (U[j, j] == 0.0) & (entry * entry * norms[i] < _LEAK**2 * norms[j])
            basis[j, i] = where(noise, 0.0, entry)
