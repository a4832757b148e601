"""Lay problems, their replicates and copies of those out as the rows of a batch, and back."""

import itertools
from collections.abc import Iterator

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.interface import Parameters

Pieces = Iterator[tuple[slice, Blueprint, Array]]  # some rows, with their fixed matrices and their data
_PIECE_BYTES = 16 * 2**20


def pieces(fixed: Blueprint, y: Array, problems: Array, copies: int, row_bytes: int) -> Pieces:
    """Cut the rows (problem, replicate, copy) into pieces that fit in memory."""
    replicates = y.shape[1]
    problem = np.repeat(problems, replicates * copies)
    replicate = np.arange(len(problem)) // copies % replicates
    size = max(16, _PIECE_BYTES // row_bytes // 16 * 16) if row_bytes < _PIECE_BYTES else 1
    for start in range(0, len(problem), size):
        checkpoint()
        rows = slice(start, start + size)
        yield rows, _taken(fixed, problem[rows], replicate[rows]), y[problem[rows], replicate[rows]]


def by_series(fixed: Blueprint, y: Array, problems: Array, copies: int, row_bytes: int) -> Pieces:
    """Like `pieces`, but all rows of a piece are of one series, which is not copied."""
    replicates, size = y.shape[1], max(1, _PIECE_BYTES // row_bytes)
    series = np.repeat(problems[:, None] * replicates + np.arange(replicates), copies)
    edges = np.flatnonzero(np.r_[True, series[1:] != series[:-1], True]).tolist()
    for first, end in itertools.pairwise(edges):
        problem, replicate = np.divmod(series[first : first + 1], replicates)
        known, values = _taken(fixed, problem, replicate), y[problem.item(), replicate.item()]
        for start in range(first, end, size):
            stop = min(start + size, end)
            yield slice(start, stop), known, np.broadcast_to(values, (stop - start, *values.shape))


def _taken(fixed: Blueprint, problem: Array, replicate: Array) -> Blueprint:
    return fixed._replace(arrays={name: _take(array, problem, replicate) for name, array in fixed.arrays.items()})


def slots(parameters: Parameters, replicates: int, pooled: bool) -> Array:
    """(replicate, p): the place in x of each replicate's parameters."""
    own = parameters.only_in(["x0"]) & pooled
    places = np.empty((replicates, parameters.size), dtype=np.intp)
    places[:, ~own] = np.arange((~own).sum())
    places[:, own] = (~own).sum() + np.arange(replicates * own.sum()).reshape(replicates, own.sum())
    return places


def _take(array: Array, problem: Array, replicate: Array) -> Array:
    """One row for each pair, or a single row that all share."""
    if array.shape[:2] == (1, 1):
        return array[0]
    return array[problem % array.shape[0], replicate % array.shape[1]]


def join(found: list[Outputs], shape: tuple[int, ...]) -> Outputs:
    whole = {name: np.concatenate([piece[name] for piece in found]) for name in found[0]} if found[1:] else found[0]
    return {name: values.reshape(shape + values.shape[1:]) for name, values in whole.items()}


def select(fixed: Blueprint, chosen: Array) -> Blueprint:
    return fixed._replace(
        arrays={name: array[chosen] if len(array) > 1 else array for name, array in fixed.arrays.items()}
    )
