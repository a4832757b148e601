"""Scores and errors of a large batch, by the compiled driver: for a stretch, what `derivatives` does."""

import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.batching.sweeping import Swept, room
from xmarss.core.fitting.derivatives import Sources, Sums, add_scores, keep_largest, new_sums, start_scores
from xmarss.core.jit.compiler import Array, ByState, Square, kernel, step
from xmarss.core.jit.transfer import scatter
from xmarss.core.jit.views import assign, part
from xmarss.core.kalman.backward import Wanted
from xmarss.core.kalman.corrections import add_outer
from xmarss.core.kalman.sweep import Found, Stretch, Sweep, Work, filter_stretch, smooth_stretch
from xmarss.core.linalg.algebra import SET, product


class _First(NamedTuple):
    """Each has one step: that on the way into the series."""

    r: ByState
    N: Square


class _Shocks(NamedTuple):
    """Room for N B, and for cov(r, x[t-1]). They have no steps unless B is free."""

    half: Square
    covariance: Square


def scores(wanted: Mapping[str, bool], full_R: bool) -> Swept | None:
    if "Z" in wanted or ("R" in wanted and full_R):
        return None
    return Swept(functools.partial(_scores, wanted), {}, Wanted(), states="B" in wanted)


def fit_measures() -> Swept:
    return Swept(_errors, {}, None)


def whitened_columns(columns: int, n: int) -> Swept:
    return Swept(_errors, {"errors": (columns, n)}, None)


def _scores(wanted: Mapping[str, bool], sweep: Sweep, stages: Outputs, targets: Outputs) -> Outputs:
    like, (n, m) = sweep.sums.squares, sweep.model.Z.shape[2:4]
    sums, sharpest = new_sums(wanted, like, sweep.steps, n, m), _by_series(like, n)
    first = _First(_by_series(like, 1, 1, m), _by_series(like, 1, m, m))
    _score_sweep(sweep, _Shocks(*(room(sweep, m, m) for _ in _Shocks._fields)), sums, first, sharpest)
    return sums.scores() | start_scores(wanted, sweep.model.B, sweep.model.tinitx, *first) | {"sharpest": sharpest}


def _errors(sweep: Sweep, stages: Outputs, targets: Outputs) -> Outputs:
    like, (n, m) = sweep.sums.squares, sweep.model.Z.shape[2:4]
    sharpest, columns = _by_series(like, n), sweep.start.x.shape[2]
    _error_sweep(sweep, room(sweep, columns, n), targets.get("errors", np.empty((1, 0))), sharpest)
    return {"sharpest": sharpest} | ({"prior": _by_series(like, 1, columns, m)} if targets else {})


def _by_series(like: Array, *shape: int) -> Array:
    return np.zeros((len(like), *shape, like.shape[-1]))


@kernel
def _score_sweep(sweep: Sweep, shocks: _Shocks, sums: Sums, first: _First, sharpest: Array, work: Work) -> None:
    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            found = smooth_stretch(sweep, here, work)
            if len(sums.B):
                _shock_state(here, found, part(shocks, 0, here.steps))
            (evidence, r), weights = found.smoothed, found.weights
            sources = Sources(evidence, r, weights.weight, weights.N, found.states, shocks.covariance)
            add_scores(sources, here.model.tinitx, part(sums, here.first, sweep.steps))
            keep_largest(here.gains.F_inv, sharpest)
            assign(first.r, r)
            assign(first.N, weights.N)


@step
def _shock_state(here: Stretch, found: Found, out: _Shocks) -> None:
    N, B, P = part((found.known_N, here.model.B, here.gains.P), 0, here.steps)
    product(N, B, SET, out.half)
    product(out.half, P, SET, out.covariance)
    for t in range(here.steps if here.reached else 0):
        add_outer(out.covariance[t], -1.0, found.columns.r[t], found.columns.x[t])


@kernel
def _error_sweep(sweep: Sweep, stage: Array, out: Array, sharpest: Array, work: Work) -> None:
    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            innovation, F_inv = here.filtered.innovation, here.gains.F_inv
            keep_largest(F_inv, sharpest)
            for t in range(here.steps if out.shape[1] else 0):
                for i in range(F_inv.shape[1]):
                    weight = math.sqrt(F_inv[t, i])
                    for column in range(stage.shape[1]):
                        stage[t, column, i] = innovation[t, column, i] * weight
            scatter(part(stage, 0, here.steps), out, here.first)
