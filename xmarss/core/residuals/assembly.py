"""From an algorithm's parts to the finished residuals."""

import functools
from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import stand_ins
from xmarss.core.inference.moments import blank
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Covariances, Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import tr
from xmarss.core.model.system import System
from xmarss.core.residuals import collapsed, standardize, swept
from xmarss.core.residuals.harvey import Harvey
from xmarss.core.residuals.holmes import Holmes
from xmarss.core.residuals.normalize import DiagonalScaling, FullScaling
from xmarss.core.residuals.parts import Innovations, join_blocks


class Options(NamedTuple):
    kind: str
    pairing: str
    standardize: str
    covariance: bool
    normalize: bool
    algorithm: str


def residuals(system: System, y: Array, holdout: Array | None, options: Options) -> Outputs:
    """Residuals of y (..., T, n), of which the filter does not see the values marked in `holdout`."""

    def analysis(means: Means, *extras: Array) -> Outputs:
        values = extras[0] if extras else means.y
        # Under a full R, normalizing depends on which held-out values are there: it cannot be shared.
        if options.normalize and extras:
            return Blocks(means.cov, options, values).finish(means, values)
        return means.cov.once(Blocks, options).finish(means, values)

    seen, extras = (y, ()) if holdout is None else (np.where(holdout, np.nan, y), (y,))
    plain = (options.kind, options.algorithm) == ("smoothation", "harvey") and not options.normalize and not extras
    short = plain and not options.covariance and stand_ins.suit(system)
    sweeps = plain and not short and (options.standardize == "cholesky" or not options.covariance)
    (n, m), lead = system.Z.shape[-2:], int(options.pairing == "next")
    outputs = analyse(
        analysis,
        system,
        seen,
        *extras,
        causal=options.kind != "smoothation",
        blocks=options.covariance,
        short_cut=functools.partial(collapsed.residuals, analysis) if short else None,
        swept=swept.smoothations(n, m, lead, options.covariance) if sweeps else None,
    )
    seen = np.broadcast_to(seen, outputs["model_z"].shape)
    return outputs | {"observed": np.equal(seen, seen, order="C")}


class Blocks:
    """The covariance of the residuals, which `finish` then applies to the values of any series."""

    def __init__(self, cov: Covariances, options: Options, present: Array | None = None) -> None:
        self.options, self.tinitx = options, cov.system.tinitx
        algorithm = Innovations if options.kind == "innovation" else Harvey if options.algorithm == "harvey" else Holmes
        self.parts = parts = algorithm(cov, int(options.pairing == "next"), options.covariance)
        self.sites, self.states = parts.site_spread(), parts.state_spread()
        self.undefined = parts.undefined()
        blocks = [parts.site_block(), parts.state_block(), parts.cross_block()] if options.covariance else []
        if options.normalize:
            blocks = self._normalize(cov, cov.noise.y if present is None else present, blocks)
        self.site_var, self.state_var = self._existing(self.sites.variances, self.states.variances)
        if blocks:
            variances = _side_by_side(self.site_var, self.state_var)
            self.scales = _side_by_side(self.sites.scales, self.states.scales)
            self.joint = la.empty((variances,), parts.steps, parts.n + parts.m, parts.n + parts.m)
            join_blocks(variances, *blocks, self.joint)

    def _normalize(self, cov: Covariances, present: Array, blocks: list[Array]) -> list[Array]:
        parts, noise = self.parts, cov.noise
        Q = parts.paired(cov.system.Q)
        sites = FullScaling(noise.matrix, present) if noise.correlated else DiagonalScaling(noise.variances)
        states = FullScaling(Q, np.zeros_like(Q[:, :, 0]))
        self.scalings = sites, states
        site_block = blocks[0] if blocks else parts.site_block() if noise.correlated else None
        self.sites = sites.spread(self.sites, site_block)
        self.states = states.spread(self.states, blocks[1] if blocks else parts.state_block())
        self.undefined = sites.undefined(self.undefined[0]), states.undefined(self.undefined[1])
        sides = [(sites, sites), (states, states), (sites, states)]
        return [left.rows(tr(right.rows(tr(block)))) for block, (left, right) in zip(blocks, sides, strict=False)]

    def _existing(self, sites: Array, states: Array) -> tuple[Array, Array]:
        """Put NaN where a residual does not exist."""
        if self.parts.lead:
            states[:, -1] = np.nan
        elif self.tinitx:
            states[:, 0] = np.nan
        return blank(sites, self.undefined[0]), blank(states, self.undefined[1])

    def finish(self, means: Means, values: Array) -> Outputs:
        sites, states = self.parts.residuals(means, values)
        if self.options.normalize:
            sites, states = self.scalings[0].residuals(sites), self.scalings[1].residuals(states)
        sites, states = self._existing(sites, states)
        outputs = {
            "model_residual": sites,
            "model_residual_var": self.site_var,
            "model_z": standardize.marginal(sites, self.site_var),
            "state_residual": states,
            "state_residual_var": self.state_var,
            "state_z": standardize.marginal(states, self.state_var),
            "loglik": means.loglik,
        }
        return outputs | self._joint_outputs(_side_by_side(sites, states)) if self.options.covariance else outputs

    def _joint_outputs(self, residuals: Array) -> Outputs:
        sites, states, everything = slice(self.parts.n), slice(self.parts.n, None), slice(None)
        method = standardize.symmetric if self.options.standardize == "symmetric" else standardize.cholesky
        pieces = [
            method(residuals[:, :, rows], self.joint[:, :, rows, rows], self.scales[:, :, rows])
            for rows in ((sites, states) if self.options.standardize == "block" else (everything,))
        ]
        return {
            "model_standardized": pieces[0][:, :, sites],
            "state_standardized": pieces[-1][:, :, -self.parts.m :],
            "model_residual_cov": self.joint[:, :, sites, sites],
            "state_residual_cov": self.joint[:, :, states, states],
            "cross_cov": self.joint[:, :, sites, states],
        }


def _side_by_side(sites: Array, states: Array) -> Array:
    n = sites.shape[2]
    out = la.empty((sites, states), sites.shape[1], n + states.shape[2])
    out[:, :, :n], out[:, :, n:] = sites, states
    return out
