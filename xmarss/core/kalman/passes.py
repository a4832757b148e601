"""The one filter and the one backward pass, as every analysis sees them.

`Covariances` depends on the model and the gaps alone, so series that share both can share one.
`Means` adds the values. Each computes what is asked of it, once, and hides the correction for a
wide or diffuse start.
"""

import operator
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from xmarss.core.jit.compiler import Array, kernel
from xmarss.core.jit.views import expect
from xmarss.core.kalman.backward import Smoothed, Wanted, Weights, smooth_covariances, smooth_means, smooth_states
from xmarss.core.kalman.corrections import Columns, correct_weights
from xmarss.core.kalman.forward import Filter, Filtered, Inputs, Model, filter_covariances, filter_means
from xmarss.core.kalman.initial_state import Split, Start, split_start
from xmarss.core.kalman.noise import observation_noise
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import diagonal, mul, tr
from xmarss.core.model.system import Status, System

Result = TypeVar("Result")
_MISMATCH = 1e-8  # how far, relative to its size, a value may lie from one that is known exactly


class Covariances:
    """Covariances given all the data or, if `causal`, given the data up to each step."""

    def __init__(
        self, system: System, y: Array, causal: bool, narrow: bool = False, split: Split | None = None
    ) -> None:
        """`narrow` vouches that the filter can take the start whole, and `split` is that of a model much like this.

        Either spares finding how to split the start.
        """
        self.system, self.causal = system, causal
        self.noise = noise = observation_noise(y, system.Z, system.R)
        self.split = split = None if narrow else split or split_start(system, noise.variances)
        V0 = system.V0 if split is None else split.V0
        self._model = Model(system.B, np.ascontiguousarray(tr(system.B)), system.Q, noise.Z, noise.R, system.tinitx)
        self.gains = filter_covariances(y, self._model, V0)
        self.start = None if split is None else Start(split, system, noise.Z, self.gains, causal)
        self._passes: dict[Wanted, tuple[Weights, Weights]] = {}
        self._kept: dict[Hashable, Any] = {}

    def once(self, function: Callable[..., Result], *options: Hashable) -> Result:
        """Return `function(self, *options)`, computed once for all the series that share this."""
        key = (function, *options)
        if key not in self._kept:
            self._kept[key] = function(self, *options)
        return self._kept[key]

    def close(self) -> None:
        """Free what `once` kept. It can refer back to this, and would wait for the garbage collector."""
        self._kept.clear()

    def filter(self, y: Array, a: Array, u: Array, x0: Array) -> tuple[Filtered, Array | None]:
        """Filter columns of inputs. Also return the rows that the start's prior adds to the innovations over √F."""
        y, a = self.noise.rotate(y, a)
        K, system = self.gains.K, self.system
        filtered = filter_means(Inputs(y, a, u, x0), Filter(system.B, self.noise.Z, K, system.tinitx), K.shape[1])
        return filtered, None if self.start is None else self.start.correct(filtered)

    def smooth(self, filtered: Filtered) -> Smoothed:
        return smooth_means(filtered.innovation, self.gains, self._model, self.causal)

    def states(self, filtered: Filtered, smoothed: Smoothed) -> Array:
        return smooth_states(filtered.x, smoothed.r, self.gains, self._model)

    @cached_property
    def columns(self) -> Smoothed:
        """The backward pass over the columns of the start, for the steps that they reach. Needs a `start`."""
        assert self.start is not None
        return self.smooth(self.start.columns)

    @cached_property
    def column_states(self) -> Array:
        assert self.start is not None
        return self.start.columns.x if self.causal else self.states(self.start.columns, self.columns)

    def known_start(self, lead: int | None = None) -> Weights:
        """The backward pass without the start's correction. Its sizes bound the rounding errors."""
        return self._backward(Wanted(lead))[0]

    def weights(
        self, lead: int | None = None, states: bool = False, gaps: bool = False, shocks: bool = True
    ) -> Weights:
        """The backward pass. A `lead` of 0 or 1 adds the joint weight, and cov(evidence[t], r[t + lead])."""
        return self._backward(Wanted(lead, states, gaps, shocks))[1]

    def _backward(self, wanted: Wanted) -> tuple[Weights, Weights]:
        """The pass before and after the start's correction, from an earlier run if that found enough."""
        for found, passes in self._passes.items():
            if found.lead == wanted.lead and all(map(operator.ge, found[1:], wanted[1:])):
                return passes
        known = smooth_covariances(self.gains, self._model, self.causal, wanted)
        self._passes[wanted] = known, known if self.start is None else _corrected(self, known, wanted)
        return self._passes[wanted]

    @property
    def smoothed(self) -> Array:
        """(T + 1, m, m): the variance of the state given the data."""
        return self.weights(states=True).V

    @cached_property
    def filtered(self) -> Array:
        """(T + 1, m, m): the variance of the state given the data so far. Needs `causal`."""
        if self.start is None:
            return self.gains.P
        P, x = self.gains.P.copy(), self.start.columns.x
        la.add_product(P[:, : x.shape[1]], tr(x), x)
        return P

    @cached_property
    def predicted(self) -> Array:
        """(T, m, m): the variance of the state given the data before each step. Needs `causal`."""
        B, before = self.system.B, self.filtered[:, :-1]
        left = la.variances(B, before, diagonal(before))[0] != 0
        P = la.symmetric(la.sandwich(B, before)) * (left[:, :, None] & left[:, :, :, None]) + self.system.Q
        if self.system.tinitx:
            P[:, 0] = self.filtered[:, 0]
        return P

    def shock_state(self, lead: int | None = None) -> Array:
        """(T, m, m): cov(r[t], x[t-1]), which is N B P."""
        cov = mul(self.known_start(lead).N[:, :-1], self.system.B, self.gains.P[:, :-1])
        if self.start is not None:
            r, x = self.columns.r[:, :-1], self.column_states[:, :-1]
            la.subtract_product(cov[:, : r.shape[1]], tr(r), x)
        return cov

    @cached_property
    def lagged(self) -> Array:
        """(T, m, m): cov(x[t], x[t-1] | all data)."""
        return mul(self.system.B, self.smoothed[:, :-1]) - mul(self.system.Q, self.shock_state())

    def state_sizes(self, V: Array) -> Array:
        """(T + 1, m): the scale of the rounding error in the variances V of the state."""
        return diagonal(self.gains.P) if self.start is None else diagonal(self.gains.P) + diagonal(V)

    def undefined_sites(self, lag: int = 0) -> Array | None:
        """(T, n) marks where a diffuse start leaves Z x unknown, or None."""
        marks = None if self.start is None else self.start.undefined(self.system.Z, lag)
        return marks if marks is None or lag else marks & self.noise.missing

    def undefined_states(self, lag: int = 0) -> Array | None:
        """(T, m) marks where a diffuse start leaves a state unknown, or None."""
        B = self.system.B
        return None if self.start is None else self.start.undefined(la.identity(B, B.shape[2]), lag)


def _corrected(cov: Covariances, known: Weights, wanted: Wanted) -> Weights:
    out, x = Weights(*(array.copy() for array in known)), cov.columns.r[:, :0]
    x = cov.column_states if wanted.states or wanted.gaps else x
    correct_weights(Columns(*cov.columns, x), np.ascontiguousarray(cov.noise.Z), wanted.lead or 0, out)
    return out


class Means:
    """The filter and the backward pass over the values y (T, n), in which NaN is missing."""

    def __init__(self, cov: Covariances, system: System, y: Array) -> None:
        self.cov, self.system, self.y = cov, system, y
        self.filtered, self.prior = cov.filter(y[:, :, None], system.a, system.u, system.x0)

    @cached_property
    def smoothed(self) -> Smoothed:
        return self.cov.smooth(self.filtered)

    @cached_property
    def states(self) -> Array:
        """(T + 1, 1, m): the mean of the state given the data."""
        return self.filtered.x if self.cov.causal else self.cov.states(self.filtered, self.smoothed)

    def advance(self, x: Array) -> Array:
        """(T, 1, m): B x[t-1] + u at each step, from T + 1 states."""
        out = mul(x[:, :-1], tr(self.system.B))
        out += self.system.u
        if self.system.tinitx:
            out[:, 0] = x[:, 0]
        return out

    def fitted(self, x: Array) -> Array:
        """(T, n): Z x + a, from T states."""
        out = mul(x, tr(self.system.Z))
        out += self.system.a
        return out[:, :, 0]

    @cached_property
    def loglik(self) -> Array:
        cov, innovation = self.cov, self.filtered.innovation
        if cov.causal and cov.start is not None:
            return Means(cov.once(_given_all), self.system, self.y).loglik
        squares = la.zeros((innovation,), 1)
        add_squares(innovation, cov.gains.F_inv, squares)
        return log_likelihood(cov.gains.log_det, squares, None if cov.start is None else cov.start.log_det, self.prior)

    def faults(self, values: Array) -> dict[str, Array]:
        """Each series' `status`, and the flat index of its first bad value, held-out `values` included."""
        last = self.filtered.x[:, -1, 0] + diagonal(self.cov.gains.P)[:, -1]
        finite = np.isfinite(last).all(axis=1) & np.isfinite(self.loglik)
        status = np.where(finite, Status.SUCCESS, Status.OVERFLOW).astype(np.int8)
        place = np.zeros(status.shape, dtype=np.int64)
        if self.cov.gains.redundant.any():
            impossible = self._impossible().reshape(len(status), -1, status.shape[1])
            status[impossible.any(axis=1) & finite] = Status.IMPOSSIBLE_DATA
            place = impossible.argmax(axis=1)
        # An infinite value that reaches the filter as it is leaves no finite likelihood.
        if not (values is self.y and finite.all() and not self.cov.noise.correlated):
            infinite = np.isinf(values).reshape(len(values), -1, status.shape[1])
            status = np.where(infinite.any(axis=1), np.int8(Status.INFINITE_DATA), status)
            place = np.where(infinite.any(axis=1), infinite.argmax(axis=1), place)
        return {"status": status, "place": place}

    def _impossible(self) -> Array:
        """(T, n) marks the values that have no variance, and yet differ from their prediction."""
        states = np.maximum.accumulate(np.abs(self.filtered.x), axis=1)[:, 1:]
        sizes = mul(states, tr(np.abs(self.system.Z))) + np.abs(self.system.a)
        sizes += np.nan_to_num(np.abs(self.y))[:, :, None]
        if self.cov.noise.correlated:
            sizes = mul(sizes, np.abs(self.cov.noise.unrotate(la.identity(sizes, sizes.shape[3]))))
        differs = np.abs(self.filtered.innovation) > _MISMATCH * sizes
        return differs[:, :, 0] & (self.cov.gains.F_inv == 0) & ~self.cov.noise.missing


def _given_all(cov: Covariances) -> Covariances:
    return Covariances(cov.system, cov.noise.y, causal=False)


def log_likelihood(log_det: Array, squares: Array, start_log_det: Array | None, prior: Array | None) -> Array:
    deviance = log_det + squares[:, 0]
    if start_log_det is not None and prior is not None:
        deviance = deviance + start_log_det + la.total(prior[:, 0, 0] ** 2)
    return 0.0 - 0.5 * deviance


@kernel
def add_squares(innovation: Array, F_inv: Array, out: Array) -> None:
    """From the last step to the first, as a sweep meets them."""
    total = out[0]
    for t in range(len(F_inv) - 1, -1, -1):
        expect((innovation, F_inv), t)
        for i in range(F_inv.shape[1]):
            total += innovation[t, 0, i] * F_inv[t, i] * innovation[t, 0, i]
    out[0] = total
