"""The chance that a log abundance falls to a floor, at or before each step to come.

The log abundance of a site is its signal Z x + a, without observation error. Arrays are plain. Paths are
(series, row, path), where the rows are the states, or else the sites, the states and the total in turn.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from xmarss.core.batching.batch import analyse, batch_shape
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import moments
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg.roots import symmetric_root
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import System

_GROUP_VALUES = 2**16  # of the paths at one step, so that they stay in the processor's cache
_KEPT_NOISE = 2**23  # more random numbers than this are made again for each group of series


class Question(NamedTuple):
    horizon: int
    relative: bool  # whether the floor counts from the present value
    continuous: bool  # whether dips between the steps count; B must then be the identity, and Z constant
    total_of_states: bool
    paths: int
    shares: int  # each series takes one of this many equal shares of the paths
    seed: int
    ranks: Array  # the random stream of each state, so that their order changes nothing


class Outlook(NamedTuple):
    """Each has an axis of series first. The matrices run from the present step on, or have one step."""

    mean: Array  # (m,): the present state given the data
    cov: Array  # (m, m)
    floor: Array  # ()
    B: Array
    u: Array
    Q: Array
    Z: Array
    a: Array


def first_passage(distance: Array, drift: Array, variance: Array, time: Array) -> Array:
    """The chance that Brownian motion has fallen by `distance` > 0 within `time` (Dennis et al. 1991)."""
    sd = np.sqrt(variance * time)
    returned = np.exp(log_ndtr((drift * time - distance) / sd) - 2 * drift * distance / variance)
    chance = np.minimum(ndtr((-distance - drift * time) / sd) + returned, 1.0)
    return np.where(variance == 0, drift * time <= -distance, chance)


def risk(question: Question, system: System, y: Array, floor: Array, share: Array) -> Outputs:
    """y (..., T, n) ends in `horizon` missing steps. `floor` is a logarithm, and `share` picks each series' paths."""
    now, (n, m) = y.shape[-2] - question.horizon - 1, system.Z.shape[-2:]

    def present(means: Means) -> Outputs:
        return {name: moments.filtered_states(means)[name][:, now] for name in ("state_mean", "state_cov")}

    found = analyse(present, system, y, causal=True)
    batch = np.broadcast_shapes(batch_shape(system, (y, 2)), floor.shape, share.shape)
    arrays = [(found["state_mean"], 1), (found["state_cov"], 2), (floor, 0)]
    for matrix in (getattr(system, name) for name in Outlook._fields[3:]):
        arrays.append((matrix if matrix.shape[-3] == 1 else matrix[..., now:, :, :], 3))
    shares, out = np.broadcast_to(share, batch or (1,)), np.empty((*(batch or (1,)), question.horizon, n + m + 1))
    noise, size = _Noise(question), max(1, _GROUP_VALUES * question.shares // (question.paths * (n + m)))
    for part in np.unique(shares):
        members = np.flatnonzero(shares == part)
        for start in range(0, len(members), size):
            chosen = np.unravel_index(members[start : start + size], shares.shape)
            rows = (np.broadcast_to(a, shares.shape + a.shape[a.ndim - core :])[chosen] for a, core in arrays)
            out[chosen] = _chances(question, Outlook(*rows), noise.steps(int(part)))
    out = out.reshape(*batch, *out.shape[-2:])
    verdict = {name: np.broadcast_to(found[name], batch).copy() for name in ("status", "place")}
    return {"risk": out[..., :n], "state_risk": out[..., n:-1], "total_risk": out[..., -1]} | verdict


class _Noise:
    """The same standard normals serve every series, so that no batch or chunk changes a result."""

    def __init__(self, question: Question) -> None:
        self._question, self._kept = question, dict[tuple[int, int], Array]()
        self._keep = (question.horizon + 1) * question.paths * len(question.ranks) <= _KEPT_NOISE

    def steps(self, share: int) -> Iterator[Array]:
        """(m, path) for the present state, and then for each step."""
        question = self._question
        shape = len(question.ranks), math.ceil(question.paths / question.shares)
        for step in range(question.horizon + 1):
            checkpoint()
            if (values := self._kept.get((share, step))) is None:
                values = np.random.default_rng([question.seed, share, step]).standard_normal(shape)[question.ranks]
            if self._keep:
                self._kept[share, step] = values
            yield values


def _chances(question: Question, outlook: Outlook, noise: Iterator[Array]) -> Array:
    """(series, horizon, n + m + 1), by the formula where there is one."""
    steady = all(matrix.shape[1] == 1 for matrix in (outlook.u, outlook.Q, outlook.a))
    if not (question.continuous and question.relative and steady):
        return np.where(_unknown(question, outlook), np.nan, _simulated(question, outlook, noise))
    loadings, (n, m) = _loadings(outlook, 0), outlook.Z.shape[-2:]
    drift = (loadings @ outlook.u[:, 0].swapaxes(1, 2)).swapaxes(1, 2)
    variance = np.maximum((loadings @ outlook.Q[:, 0] * loadings).sum(axis=2), 0.0)[:, None]
    exact = first_passage(-outlook.floor[:, None, None], drift, variance, np.arange(1.0, question.horizon + 1)[:, None])
    terms = exact[..., _summed(question, n)]
    if terms.shape[-1] == 1 or (m == 1 and (loadings == 1).all()):
        total = terms[..., :1]
    else:
        total = np.where(_unknown(question, outlook), np.nan, _simulated(question, outlook, noise))[..., -1:]
    return np.concatenate([exact, total], axis=-1)


def _at(matrix: Array, step: int) -> Array:
    return matrix[:, min(step, matrix.shape[1] - 1)]


def _loadings(outlook: Outlook, step: int) -> Array:
    """(series, n + m, m): of the sites, and then of the states themselves."""
    Z = _at(outlook.Z, step)
    return np.concatenate([Z, np.broadcast_to(np.eye(Z.shape[2]), (len(Z), Z.shape[2], Z.shape[2]))], axis=1)


def _summed(question: Question, n: int) -> slice:
    """The rows that make up the total."""
    return slice(n, None) if question.total_of_states else slice(n)


def _unknown(question: Question, outlook: Outlook) -> Array:
    """Mark the results that rest on a state of which the data say nothing yet."""
    states = np.isnan(outlook.mean)[:, :, None]
    rows, steps = (_loadings(outlook, 0) != 0) @ states & question.relative, []
    for step in range(1, question.horizon + 1):
        states = (_at(outlook.B, step) != 0) @ states
        rows = rows | (_loadings(outlook, step) != 0) @ states
        total = rows[:, _summed(question, outlook.Z.shape[2])].any(axis=1, keepdims=True)
        steps.append(np.concatenate([rows, total], axis=1)[:, :, 0])
    return np.stack(steps, axis=1)


def _simulated(question: Question, outlook: Outlook, noise: Iterator[Array]) -> Array:
    roots = symmetric_root(outlook.Q)
    x = np.nan_to_num(outlook.mean)[:, :, None] + _times(symmetric_root(np.nan_to_num(outlook.cov)), next(noise))
    values = _log_abundances(question, outlook, x, 0)
    floor = outlook.floor[:, None, None] + (values if question.relative else 0.0)
    above = values - floor
    alive = (above > 0).astype(np.float64 if question.continuous else bool)
    out = np.empty((len(x), question.horizon, values.shape[1]))
    for step, shocks in enumerate(noise, 1):
        x = _times(_at(outlook.B, step), x) + _times(_at(roots, step), shocks) + _at(outlook.u, step).swapaxes(1, 2)
        values = _log_abundances(question, outlook, x, step)
        if question.continuous:  # between its ends a path is a Brownian bridge, whose chance of a dip is known
            before, above = above, values - floor
            room = np.maximum(before, 0.0) * np.maximum(above, 0.0)
            alive *= np.where(room > 0, -np.expm1(-2 * room / _step_variances(question, outlook, values, step)), 0.0)
        else:
            alive &= ~(values <= floor)  # an explosive path that has overflowed to NaN had its chance
        out[:, step - 1] = 1 - alive.mean(axis=2)
    return out


def _times(matrix: Array, paths: Array) -> Array:
    return matrix * paths if matrix.shape[-1] == 1 else matrix @ paths  # matmul is slow for one column


def _log_abundances(question: Question, outlook: Outlook, x: Array, step: int) -> Array:
    sites = _times(_at(outlook.Z, step), x) + _at(outlook.a, step).swapaxes(1, 2)
    total = terms = x if question.total_of_states else sites
    if terms.shape[1] > 1:
        largest = terms.max(axis=1, keepdims=True)
        total = largest + np.log(np.exp(terms - largest).sum(axis=1, keepdims=True))
    return np.concatenate([sites, x, total], axis=1)


def _step_variances(question: Question, outlook: Outlook, values: Array, step: int) -> Array:
    """Of each row over one step. That of the total holds each term's share fixed within the step."""
    loadings, Q = _loadings(outlook, step), _at(outlook.Q, step)
    terms = _summed(question, outlook.Z.shape[2])
    slopes = loadings[:, terms].swapaxes(1, 2) @ np.exp(values[:, :-1][:, terms] - values[:, -1:])
    variances = np.empty(values.shape)
    variances[:, :-1] = (loadings @ Q * loadings).sum(axis=2, keepdims=True)
    variances[:, -1] = (_times(Q, slopes) * slopes).sum(axis=1)
    return np.abs(variances)
