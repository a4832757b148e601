"""Predictions for a large batch, by the compiled driver. These kernels do for a stretch what `prediction` does."""

from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.batching.sweeping import Swept
from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.lanes import where
from xmarss.core.jit.transfer import scatter
from xmarss.core.jit.views import at, part
from xmarss.core.kalman.backward import Wanted
from xmarss.core.kalman.sweep import Found, Stretch, Sweep, Work, filter_stretch, smooth_stretch
from xmarss.core.linalg.small import dot, magnitude, quadratic, significant


class _Predictions(NamedTuple):
    prediction: Array
    variance: Array


def hidden_values(n: int) -> Swept:
    return _predicting(n, Wanted(states=True))


def leave_value_out(n: int) -> Swept:
    return _predicting(n, Wanted())


def _predicting(n: int, wanted: Wanted) -> Swept:
    return Swept(_run, dict.fromkeys(_Predictions._fields, (n,)), wanted, wanted.states)


def _run(sweep: Sweep, stages: Outputs, targets: Outputs) -> Outputs:
    _prediction_sweep(sweep, _Predictions(**stages), _Predictions(**targets))
    return {}


@kernel
def _prediction_sweep(sweep: Sweep, stages: _Predictions, out: _Predictions, work: Work) -> None:
    """Of the missing values if the sweep finds the states, and else of the observed ones."""
    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            found, predictions = smooth_stretch(sweep, here, work), part(stages, 0, here.steps)
            if len(found.states):
                _impute(here, found, sweep.start.columns.shape[1] > 0, predictions, work.row)
            else:
                _leave_out(here, found, predictions)
            scatter(predictions, out, here.first)


@step
def _impute(here: Stretch, found: Found, has_start: bool, out: _Predictions, sizes: Array) -> None:
    for t in range(here.steps):
        Z, R, a, V = at(here.model.Z, t), at(here.model.R, t), at(here.a, t)[0], found.weights.V[t + 1]
        for j in range(len(sizes)):
            sizes[j] = here.gains.P[t + 1, j, j] + where(has_start, V[j, j], 0.0)
        for i in range(len(Z)):
            seen, scale = here.y[t, i] == here.y[t, i], magnitude(Z[i], sizes)
            variance = significant(significant(quadratic(Z[i], V), scale) + R[i], scale + R[i])
            out.prediction[t, i] = where(seen, here.y[t, i], dot(found.states[t + 1, 0], Z[i]) + a[i])
            out.variance[t, i] = where(seen, 0.0, variance)


@step
def _leave_out(here: Stretch, found: Found, out: _Predictions) -> None:
    for t in range(here.steps):
        for i in range(here.y.shape[1]):
            weight = found.weights.weight[t, i]
            out.variance[t, i] = variance = where(weight > 0.0, 1.0 / weight, np.nan)
            out.prediction[t, i] = here.y[t, i] - found.smoothed.evidence[t, 0, i] * variance
