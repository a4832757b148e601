"""Run a batch through the compiled driver of `kalman/sweep.py`: lay out its arrays, and finish its sums."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs, Slab
from xmarss.core.jit.compiler import Array
from xmarss.core.jit.lanes import WIDTH
from xmarss.core.jit.memory import aligned, for_result
from xmarss.core.kalman.backward import Links, Smoothed, Wanted, Weights, new_weights, smooth_covariances
from xmarss.core.kalman.forward import Filtered, Inputs, Model, Updates, filter_covariances, new_totals
from xmarss.core.kalman.initial_state import Split, Triangle, split_start
from xmarss.core.kalman.passes import log_likelihood
from xmarss.core.kalman.sweep import Carried, Kept, Regression, Room, State, Sums, Sweep
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System

_STRETCH_BYTES, _KEPT_BYTES = 3 * 2**17, 2**19  # for the backward pass and the filter, within a second-level cache
_SHORTEST, _LONGEST = 16, 64  # steps in a stretch
_NOTHING = np.empty((1, 0))


class Swept(NamedTuple):
    """An analysis in the form that the driver runs.

    `run(sweep, stages, targets)` calls its kernel, and returns packed outputs. An output that has steps is written to
    its stage, a stretch at a time, and from there to its plain target.
    """

    run: Callable[[Sweep, Outputs, Outputs], Outputs]
    shapes: Mapping[str, tuple[int, ...]]  # of one step of each of those
    wanted: Wanted | None  # of the backward pass, if there is one
    states: bool = False  # whether it needs their smoothed means


def room_bytes(steps: int, m: int) -> int:
    """At most what the marks of a sweep take."""
    return 8 * WIDTH * (steps // _SHORTEST + 2) * m * (2 * m + 1)


def room(sweep: Sweep, *shape: int) -> Array:
    """A packed array with the steps of one stretch."""
    return aligned((1, sweep.kept.y.shape[2], *shape, WIDTH))


def sweep_slab(analysis: Swept, slab: Slab, system: System, y: Array, shared: bool, outputs: Outputs) -> None:
    """Put a slab's results into `outputs`. `doubtful` marks the series that a sweep cannot vouch for.

    The system is packed, and y is plain: (series or 1, T, n). `shared` tells that all have the same covariances.
    """
    split, steps = split_start(system, system.R), y.shape[1]
    sweep = _lay_out(analysis, system, split, y, slab.groups)
    log_det = redundant = None
    if shared:
        sweep, log_det, redundant = _with_shared(sweep, analysis, y[0])
    for name, shape in analysis.shapes.items():
        if name not in outputs:
            outputs[name] = for_result((math.prod(slab.batch), steps, *shape), np.float64)
    stages = {name: room(sweep, *shape) for name, shape in analysis.shapes.items()}
    targets = {name: outputs[name][slab.start : slab.stop].reshape(slab.stop - slab.start, -1) for name in stages}
    found = analysis.run(sweep, stages, targets)
    if log_det is None or redundant is None:
        log_det, redundant = sweep.sums.totals.summed_up()
    pivots, prior = sweep.regression.pivots, None if split is None else split.prior_rows(sweep.regression.delta)
    loglik = log_likelihood(log_det, sweep.sums.squares, None if split is None else split.log_det(pivots), prior)
    sound = np.isfinite(loglik + sweep.sums.last[:, 0]) & (redundant == 0) & (pivots > 0).all(axis=1)
    if "prior" in found and prior is not None:
        found["prior"][:, :, :, : prior.shape[3]] = prior
    slab.unpack(found | {"loglik": loglik, "doubtful": ~sound}, outputs)


def _lay_out(analysis: Swept, system: System, split: Split | None, y: Array, groups: int) -> Sweep:
    (steps, n), m = y.shape[1:], system.B.shape[2]
    columns = max(array.shape[2] for array in (system.a, system.u, system.x0))
    split = split or Split(system.V0, system.x0[:, :, :0].copy(), np.empty((1, 0, WIDTH)))
    k = split.A.shape[2]
    kept_bytes = 8 * WIDTH * (m * m + n * (m + 2) + (columns + k) * (n + m))
    output_bytes = 8 * WIDTH * sum(map(math.prod, analysis.shapes.values()))
    length = min(max(_STRETCH_BYTES // (kept_bytes + output_bytes) // 8 * 8, _SHORTEST), _LONGEST)
    count = -(-steps // length)
    slots = min(max(_KEPT_BYTES // (length * kept_bytes), 1), count)

    def filtered(columns: int) -> Filtered:
        return Filtered(_new(slots, length + 1, columns, m), _new(slots, length, columns, n))

    values = _new(slots, length, 1, n)
    gains = Updates(_new(slots, length + 1, m, m), _new(slots, length, n, m), _new(slots, length, n))
    marks = State(*(_new(count + 1, rows, m) for rows in (m, columns, k)))
    marks.P[:, -1] = 0.0
    x0 = np.ascontiguousarray(np.broadcast_to(system.x0, (len(system.x0), 1, columns, m, WIDTH)))
    return Sweep(
        model=Model(system.B, np.ascontiguousarray(la.tr(system.B)), system.Q, system.Z, system.R, system.tinitx),
        a=system.a,
        u=system.u,
        start=State(split.V0, x0, split.A),
        y=y.reshape(len(y), -1),
        steps=steps,
        turns=2 * count - 1,
        shared_gains=Updates(*[_NOTHING] * len(Updates._fields)),
        shared_weights=Weights(*[_NOTHING] * len(Weights._fields)),
        marks=marks,
        kept=Kept(values[:, :, :, 0], values, gains, filtered(columns), filtered(k)),
        regression=_regression(split, groups, columns, n, m),
        carried=Carried(*(_new(rows, m) for rows in (m, columns, k))),
        room=_room(analysis, gains.K[0, :1], columns, k),
        sums=Sums(new_totals(groups, WIDTH), *np.zeros((2, groups, 1, WIDTH))),
        repeated=new_totals(1, WIDTH),
    )


def _new(*shape: int) -> Array:
    return aligned((1, *shape, WIDTH))


def _regression(split: Split, groups: int, columns: int, n: int, m: int) -> Regression:
    k = split.A.shape[2]
    sites, states = (np.zeros((1, 1, 1, size, WIDTH)) for size in (n, m))
    nothing, triangle = Inputs(sites, sites, states, states), Triangle(_new(k, k), _new(k), _new(k))
    pivots, delta = np.empty((groups, k, WIDTH)), np.empty((groups, 1, columns, k, WIDTH))
    return Regression(split.precision, nothing, triangle, _new(columns, k), _new(1, k, k), pivots, delta)


def _room(analysis: Swept, K: Array, columns: int, k: int) -> Room:
    wanted, K = analysis.wanted or Wanted(), K if analysis.wanted else K[:, :0]
    length, n, m = K.shape[1:4]
    of_columns = (length + 1) * (analysis.states or wanted.states or wanted.gaps)
    return Room(
        weights=new_weights(K, wanted),
        links=Links(_new(n + m, m), wanted.lead or 0),
        smoothed=Smoothed(_new(length, columns, n), _new(length + 1, columns, m)),
        states=_new((length + 1) * analysis.states, columns, m),
        known_weight=_new(length * bool(k), n),
        known_N=_new((length + 1) * bool(k), m, m),
        rotated=Filtered(_new(of_columns, k, m), _new(length, k, n)),
        columns=Smoothed(_new(length, k, n), _new(length + 1, k, m)),
        column_states=_new(of_columns, k, m),
    )


def _with_shared(sweep: Sweep, analysis: Swept, y: Array) -> tuple[Sweep, Array, Array]:
    """Find the covariances once, for one series. Also return their `log_det` and `redundant`."""
    *matrices, V0 = (np.ascontiguousarray(array[..., :1]) for array in (*sweep.model[:5], sweep.start.P))
    model = Model._make((*matrices, sweep.model.tinitx))
    gains = filter_covariances(y[None, :, :, None], model, V0)
    P = gains.P if analysis.states or sweep.start.columns.size else _NOTHING
    sweep = sweep._replace(shared_gains=Updates(*(array.reshape(1, -1) for array in (P, gains.K, gains.F_inv))))
    if analysis.wanted:
        weights = smooth_covariances(gains, model, False, analysis.wanted)
        sweep = sweep._replace(shared_weights=Weights(*(array.reshape(1, -1) for array in weights)))
    return sweep, np.where(np.isfinite(gains.P[:, -1]).all(), gains.log_det, np.nan), gains.redundant
