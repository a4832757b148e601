"""Add the uncertainty of a wide or diffuse start to the backward pass: outer products of its columns."""

from typing import NamedTuple

from xmarss.core.jit.compiler import Array, kernel, step
from xmarss.core.jit.views import at
from xmarss.core.linalg.small import significant


class Columns(NamedTuple):
    """The backward pass over the start's k columns, for the steps that they reach."""

    evidence: Array  # (steps, k, n)
    r: Array  # (steps + 1, k, m)
    x: Array  # (steps + 1, k, m) their smoothed states, if V or the signal is wanted


class _Weights(NamedTuple):
    """`Weights` without the marks on its states, so that one kernel serves any number of them."""

    weight: Array
    N: Array
    V: Array
    signal: Array
    signal_scale: Array
    joint_weight: Array
    cross: Array


@kernel
def correct_weights(columns: Columns, Z: Array, lead: int, out: _Weights) -> None:
    """In place. What has no steps in `out` is not wanted."""
    evidence, r, x = columns
    for t in range(len(r)):
        if len(out.N):
            add_outer(out.N[t], -1.0, r[t], r[t])
        if len(out.V):
            add_outer(out.V[t], 1.0, x[t], x[t])
    for t in range(len(evidence)):
        for i in range(evidence.shape[2]):
            weight = out.weight[t, i]
            for c in range(evidence.shape[1]):
                weight -= evidence[t, c, i] * evidence[t, c, i]
            out.weight[t, i] = significant(weight, out.weight[t, i])
        if len(out.signal):
            _add_signals(out.signal[t], out.signal_scale[t], at(Z, t), x[t + 1])
        if len(out.cross):
            add_outer(out.joint_weight[t], -1.0, evidence[t], evidence[t])
            add_outer(out.cross[t], -1.0, evidence[t], r[t + lead])


@step
def add_outer(out: Array, sign: float, left: Array, right: Array) -> None:
    """out += sign left' right."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            entry = 0.0
            for c in range(len(left)):
                entry += left[c, i] * right[c, j]
            out[i, j] += sign * entry


@step
def _add_signals(signals: Array, scales: Array, Z: Array, x: Array) -> None:
    for i in range(len(Z)):
        for c in range(len(x)):
            change = size = 0.0
            for j in range(x.shape[1]):
                change += x[c, j] * Z[i, j]
                size += x[c, j] * x[c, j] * (Z[i, j] * Z[i, j])
            signals[i] += change * change
            scales[i] += size
        signals[i] = significant(signals[i], scales[i])
