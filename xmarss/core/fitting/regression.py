"""The regression of the whitened errors on the linear parameters, and its rank."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.fitting import derivatives, swept
from xmarss.core.fitting.objective import Objective
from xmarss.core.jit.compiler import Array

FAR_FROM_ZERO = 1e3  # a `magnitude` from which rounding needs a thought


def responses(objective: Objective, problems: Array, x: Array, moves: Array) -> Iterator[tuple[Outputs, list[Array]]]:
    """For each piece of the rows (problem, replicate): the measures of the fit at x, and errors in parts.

    Each part is (row, column, value): first the errors at x, then their change with each of the `moves` of φ.
    Far from zero a move is made longer, and its response shorter again, so that rounding does not drown it.
    """
    parameters, columns = objective.parameters, len(moves) + 1
    theta = objective.theta(problems, x).reshape(-1, parameters.size)
    moves = np.concatenate([np.zeros((1, parameters.size)), moves])
    magnitude = objective.magnitude(problems, x)[:, None]
    stretch = np.where(magnitude > FAR_FROM_ZERO, magnitude, 1.0)
    scales, stretch = (
        np.repeat(part, objective.y.shape[1], axis=0) for part in (objective.scales[problems] * stretch, stretch)
    )
    for rows, fixed, y in objective.pieces(problems, 1, columns):
        system = parameters.system(fixed, theta[rows])
        if columns > 1:
            arrays = {
                name: np.repeat(array, columns, axis=0) if len(array) > 1 else array
                for name, array in fixed.arrays.items()
            }
            moved = (theta[rows, None] + moves * scales[rows, None]).reshape(-1, parameters.size)
            variants = parameters.system(fixed._replace(arrays=arrays), moved)
            u, a, x0 = (
                np.broadcast_to(values, (len(moved), *values.shape[1:]))[:, :, 0]
                .reshape(len(y), columns, values.shape[1], -1)
                .swapaxes(1, 2)
                for values in (variants.u, variants.a, variants.x0)
            )
            system = system._replace(u=u, a=a, x0=x0)
        outputs = objective.analyse(
            derivatives.whitened_columns, swept.whitened_columns(columns, y.shape[2]), system, y
        )
        parts = [outputs.pop(name).swapaxes(1, 2).reshape(len(y), columns, -1) for name in ("errors", "prior")]
        for errors in parts:
            errors[:, 1:] = (errors[:, 1:] - errors[:, :1]) / stretch[rows, None]
        yield outputs, parts


class Directions(NamedTuple):
    """Moves of the coordinates, in the columns of (problem, replicate, q, q). Each is zero in one of the two."""

    seen: Array  # with responses that are orthogonal, and of length 1
    unseen: Array  # as long as could have a response of 1, were the measuring errors real

    def adrift(self) -> Array:
        """Mark the rows that the unseen directions move further than errors of measuring can explain."""
        return np.linalg.norm(self.unseen, axis=-1) > np.linalg.norm(self.seen, axis=-1)


def directions(response: Array, tolerance: Array, own: Array) -> Directions:
    """Sort the moves of q coordinates by whether their `response` (problem, replicate, value, q) can be seen.

    `tolerance` (problem, replicate, q) is the length up to which each column may be wrong. A move of a
    replicate's `own` coordinates leaves the other replicates alone.
    """
    response = np.nan_to_num(response, posinf=0, neginf=0)
    tolerance = np.nan_to_num(tolerance, nan=1.0)
    span, inner = _split(response[..., own], tolerance[..., own])
    explained = span.swapaxes(-1, -2) @ response[..., ~own]
    left = response[..., ~own] - span @ explained
    stacked = left.reshape(len(left), 1, left.shape[1] * left.shape[2], left.shape[3])
    outer = _split(stacked, np.linalg.norm(tolerance[..., ~own], axis=1, keepdims=True))[1]
    out = np.zeros((2, *tolerance.shape, len(own)))
    mine, shared = np.flatnonzero(own), np.flatnonzero(~own)
    for whole, of_own, of_shared in zip(out, inner, outer, strict=True):
        whole[..., mine[:, None], mine], whole[..., shared[:, None], shared] = of_own, of_shared
        whole[..., mine[:, None], shared] = -inner.seen @ explained @ of_shared
    return Directions(*out)


def _split(response: Array, tolerance: Array) -> tuple[Array, Directions]:
    """Also return the responses to the seen directions. There must be no fewer values than coordinates."""
    span, lengths, turn = np.linalg.svd(response / tolerance[..., None, :], full_matrices=False)
    moves, seen = turn.swapaxes(-1, -2) / tolerance[..., None], lengths[..., None, :] > 1
    return span * seen, Directions(moves * seen / np.maximum(lengths[..., None, :], 1), moves * ~seen)
