"""Smoothations of a large batch, by the compiled driver. These kernels do for a stretch what `Blocks` does."""

import functools
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.batching.sweeping import Swept, room
from xmarss.core.jit.compiler import Array, ByState, Square, kernel, step
from xmarss.core.jit.transfer import scatter
from xmarss.core.jit.views import at, part
from xmarss.core.kalman.backward import Wanted
from xmarss.core.kalman.sweep import Found, Stretch, Sweep, Work, filter_stretch, smooth_stretch
from xmarss.core.linalg.algebra import SET, product
from xmarss.core.linalg.elimination import Elimination, room_to_eliminate
from xmarss.core.linalg.small import combine_rows, copy_diagonal, magnitude, quadratic, set_scaled, significant
from xmarss.core.residuals import harvey, standardize
from xmarss.core.residuals.parts import Spread, join_blocks


class _Marginal(NamedTuple):
    model_residual: Array
    model_residual_var: Array
    model_z: Array
    state_residual: ByState
    state_residual_var: ByState
    state_z: ByState


class _Joint(NamedTuple):
    model_standardized: Array
    state_standardized: ByState
    model_residual_cov: Array
    state_residual_cov: Square
    cross_cov: ByState


class _Scales(NamedTuple):
    """Of the rounding errors in the variances."""

    sites: Array
    states: ByState


class _Together(NamedTuple):
    """The sites, and then the states."""

    residuals: Array
    variances: Array
    scales: Array
    standardized: Array
    joint: Array


class _Whitening(NamedTuple):
    together: _Together
    QN: Square
    rows: standardize.Rows
    elimination: Elimination


def smoothations(n: int, m: int, lead: int, covariance: bool) -> Swept:
    """With `covariance`, standardized by the Cholesky factor."""
    shapes: dict[str, tuple[int, ...]] = dict(zip(_Marginal._fields, [(n,)] * 3 + [(m,)] * 3, strict=True))
    if covariance:
        shapes |= dict(zip(_Joint._fields, [(n,), (m,), (n, n), (m, m), (n, m)], strict=True))
    return Swept(functools.partial(_run, lead), shapes, Wanted(lead if covariance else None, covariance, gaps=True))


def _run(lead: int, sweep: Sweep, stages: Outputs, targets: Outputs) -> Outputs:
    n, m = sweep.model.Z.shape[2:4]
    scales = _Scales(room(sweep, n), room(sweep, m))
    marginal = [_Marginal._make(arrays[name] for name in _Marginal._fields) for arrays in (stages, targets)]
    if "cross_cov" not in stages:
        _marginal_sweep(sweep, lead, scales, *marginal)
        return {}
    together = _Together._make([*(room(sweep, n + m) for _ in range(4)), room(sweep, n + m, n + m)])
    rows, elimination = standardize.room_to_whiten(together.joint), room_to_eliminate(together.joint)
    joint = [_Joint._make(arrays[name] for name in _Joint._fields) for arrays in (stages, targets)]
    _joint_sweep(sweep, lead, scales, *marginal, _Whitening(together, room(sweep, m, m), rows, elimination), *joint)
    return {}


@kernel
def _marginal_sweep(sweep: Sweep, lead: int, scales: _Scales, stages: _Marginal, out: _Marginal, work: Work) -> None:
    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            marginal = part(stages, 0, here.steps)
            _marginals(sweep.steps, here, smooth_stretch(sweep, here, work), lead, scales, marginal, work.row)
            scatter(marginal, out, here.first)


@kernel
def _joint_sweep(
    sweep: Sweep,
    lead: int,
    scales: _Scales,
    stages: _Marginal,
    out: _Marginal,
    whitening: _Whitening,
    joint_stages: _Joint,
    joint_out: _Joint,
    work: Work,
) -> None:
    for turn in range(sweep.turns):
        here = filter_stretch(sweep, turn, work)
        if here.final:
            found = smooth_stretch(sweep, here, work)
            marginal, joint = part(stages, 0, here.steps), part(joint_stages, 0, here.steps)
            _marginals(sweep.steps, here, found, lead, scales, marginal, work.row)
            scatter(marginal, out, here.first)
            _blocks(here, found, lead, part(whitening.QN, 0, here.steps), joint, work.row)
            _standardize(marginal, scales, whitening, joint)
            scatter(joint, joint_out, here.first)


@step
def _marginals(steps: int, here: Stretch, found: Found, lead: int, scales: _Scales, out: _Marginal, row: Array) -> None:
    spread = Spread(out.model_residual_var, scales.sites)
    harvey.independent_sites(here.y, here.model.R, found.weights, found.known_weight, spread)
    harvey.where_observed(here.y, here.model.R, found.smoothed.evidence[:, 0], here.y, out.model_residual)
    standardize.z_scores(out.model_residual, out.model_residual_var, out.model_z)
    for t in range(here.steps):
        Q, N = at(here.model.Q, t + lead), found.weights.N[t + lead]
        combine_rows(out.state_residual[t], found.smoothed.r[t + lead, 0], Q)
        copy_diagonal(row, found.known_N[t + lead])
        for i in range(len(row)):
            scales.states[t, i] = scale = magnitude(Q[i], row)
            out.state_residual_var[t, i] = significant(quadratic(Q[i], N), scale)
        if here.first + t == steps - 1 if lead else t < here.model.tinitx:  # it does not exist
            set_scaled(out.state_residual[t], np.nan, row)
            set_scaled(out.state_residual_var[t], np.nan, row)
    standardize.z_scores(out.state_residual, out.state_residual_var, out.state_z)


@step
def _blocks(here: Stretch, found: Found, lead: int, QN: Array, out: _Joint, row: Array) -> None:
    Q, N = part((here.model.Q, found.weights.N), lead, here.steps + lead)
    harvey.independent_block(here.y, here.model.Z, here.model.R, found.weights, out.model_residual_cov, row)
    product(Q, N, SET, QN)
    product(QN, Q, SET, out.state_residual_cov)
    for t in range(here.steps):
        for i in range(here.y.shape[1]):
            combine_rows(row, found.weights.cross[t, i], at(Q, t))
            set_scaled(out.cross_cov[t, i], at(here.model.R, t)[i], row)


@step
def _standardize(marginal: _Marginal, scales: _Scales, whitening: _Whitening, out: _Joint) -> None:
    """Join the blocks, whiten the residuals, and take both apart again."""
    steps, n = marginal.model_residual.shape
    together = part(whitening.together, 0, steps)
    _side_by_side(marginal.model_residual, marginal.state_residual, together.residuals)
    _side_by_side(marginal.model_residual_var, marginal.state_residual_var, together.variances)
    _side_by_side(scales.sites, scales.states, together.scales)
    joint, standardized = together.joint, together.standardized
    join_blocks(together.variances, out.model_residual_cov, out.state_residual_cov, out.cross_cov, joint)
    standardize.whiten(together.residuals, joint, together.scales, standardized, whitening.rows, whitening.elimination)
    for t in range(steps):
        for i in range(n):
            out.model_standardized[t, i] = standardized[t, i]
            _take(out.model_residual_cov[t, i], joint[t, i], 0)
            _take(out.cross_cov[t, i], joint[t, i], n)
        _take(out.state_standardized[t], standardized[t], n)
        for i in range(out.cross_cov.shape[2]):
            _take(out.state_residual_cov[t, i], joint[t, n + i], n)


@step
def _side_by_side(sites: Array, states: Array, out: Array) -> None:
    for t in range(len(out)):
        for i in range(out.shape[1]):
            out[t, i] = sites[t, i] if i < sites.shape[1] else states[t, i - sites.shape[1]]


@step
def _take(out: Array, row: Array, first: int) -> None:
    for j in range(len(out)):
        out[j] = row[first + j]
