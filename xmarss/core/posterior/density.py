"""The posterior density of some problems, at the points where their chains stand.

A point has the v of the parameters that are not linear. The linear ones are the mean of their regression, plus a
root of its covariance times z. With Gaussian values and normal priors z is exactly standard normal, so it is drawn
outright and is no part of the point. Otherwise it is nearly so, and the chains move it too.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri

from xmarss.core.fitting.marginal import MarginalObjective
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.optimizer import curvature, difference_steps
from xmarss.core.fitting.priors import Priors
from xmarss.core.jit.compiler import Array
from xmarss.core.posterior import linear
from xmarss.core.posterior.coordinates import SHARE, Space

_FLAT = 1e3  # the weak prior of a linear parameter is normal, and this many times as wide as any number in the fit
_FLOOR = 1e-8  # of a variance's natural size: a point that is just inside the boundary
_STEP = 1e-6  # of v, in a central difference
_BYTES = 64 * 2**20  # for the regressions of the points that are taken at once


class Density:
    """`theta` (problem, θ) is the fit, which only says where to start and what size things have."""

    def __init__(self, objective: Objective, priors: Priors | None, theta: Array) -> None:
        self.objective, self._priors, self._space = objective, priors, Space(objective.parameters)
        parameters, scales = objective.parameters, objective.scales[:, None]
        theta = theta if priors is None else priors.off_poles(theta)
        self._mode = objective.spread(objective.coordinates.phi(theta[:, objective.slots], scales, _FLOOR))
        self._moving = np.flatnonzero(~objective.linear)  # places in a replicate's φ
        self._others, self._linear = objective.slots[0, self._moving], np.unique(objective.slots[:, objective.linear])
        named = np.zeros(objective.size, dtype=bool) if priors is None else priors.named
        self._unnamed = ~named[self._linear]
        self._centre, self._precision = self._normal_priors(theta)
        self._exact = objective.quadratic and (priors is None or bool((priors.normal | ~named)[self._linear].all()))
        self.extra = len(self._linear) if self._exact else 0  # the z that are drawn outright
        self.size = objective.size - self.extra
        self._named = np.flatnonzero(named[objective.slots[0]] & ~objective.linear)
        self._replaced, self._alone = self._coordinates_of_named()
        self._weak = np.setdiff1d(self._moving, self._replaced)
        self._usual = None  # a point with ordinary variances, where a linear parameter's effect can vanish
        if {"B", "Z"} & set(parameters.shapes) and (~self._in_x(parameters.only_in(["a", "D"])) & ~named)[
            self._linear
        ].any():
            self._usual = objective.spread(objective.coordinates.phi(objective.guide.propose(1, 0), scales, _FLOOR))

    def _in_x(self, marks: Array) -> Array:
        return self.objective.spread(marks[None, None])[0]

    def _normal_priors(self, theta: Array) -> tuple[Array, Array]:
        """(problem, q): the mean, as a move from the mode, and the precision that the regression gives each linear φ.

        That is the weak prior itself, or the normal with the quartiles of a given one.
        """
        objective, priors = self.objective, self._priors
        widths = _FLAT * np.maximum(objective.magnitude(np.arange(len(theta)), self._mode), 1)[:, None]
        drifts = self._in_x(_drifts_in_doubt(objective))
        centre, sd = np.where(drifts, -self._mode, 0.0), np.where(drifts, SHARE, widths)
        if priors is not None:
            units = objective.spread(objective.scales[:, None])
            centre = np.where(priors.named, (priors.median - theta) / units, centre)
            sd = np.where(priors.named, priors.spread / units, sd)
        return centre[:, self._linear], sd[:, self._linear] ** -2

    def __call__(self, problems: Array, points: Array, standard: Array) -> tuple[Array, Array]:
        """The log density at each point, but for a constant, and a θ that goes with it. `standard` has `extra` z."""
        value, theta = np.full(len(points), -np.inf), np.full((len(points), self.objective.size), np.nan)
        v = np.ones((len(points), self.objective.parameters.size))
        v[:, self._moving] = points[:, : len(self._moving)]
        z = standard if self._exact else points[:, len(self._moving) :]
        inside = np.flatnonzero(self._space.holds(v))
        size = max(16, _BYTES // (32 * (len(self._linear) + 2) ** 2))
        for start in range(0, len(inside), size):
            rows = inside[start : start + size]
            value[rows], theta[rows] = self._evaluate(problems[rows], v[rows], z[rows])
        return np.where(np.isfinite(value), value, -np.inf), theta

    def _evaluate(self, problems: Array, v: Array, z: Array) -> tuple[Array, Array]:
        objective, x = self.objective, self._mode[problems]
        x[:, self._others] = self._space.phi(v)[:, self._moving]
        value = self._space.log_priors(v, self._weak) + self._log_jacobian(problems, v)
        if self._usual is not None:
            value += self._log_design(problems, x, self._usual[problems])
        found, centre, precision = (
            linear.regress(objective, problems, x),
            self._centre[problems],
            self._precision[problems],
        )
        L = linear.factor(found.information, precision)
        moves = linear.draw(L, found.slope + precision * centre, z)
        x[:, self._linear] += moves
        local = objective.theta(problems, x)
        value -= linear.log_determinant(L) + (precision * (moves - centre) ** 2 / 2) @ self._unnamed
        if self._exact:  # over the density of z, which leaves the integral over it
            value += np.einsum("ni,ni->n", z, z) / 2
        if self._priors is not None:
            value += self._priors.log_densities(objective.spread(local)).sum(axis=1)
        if objective.coordinates.needs_barrier:
            value[~np.isfinite(objective.coordinates.barrier(local[:, 0])[0])] = -np.inf
        loglik = found.loglik_at(moves)
        if len(rows := np.flatnonzero(np.isfinite(value + loglik))):
            loglik[rows] = self._loglik(problems[rows], x[rows], loglik[rows])
        return value + loglik, objective.spread(local)

    def _loglik(self, problems: Array, x: Array, regressed: Array) -> Array:
        """The regression has the plain Gaussian likelihood already. Any other takes a run of its own."""
        if self.objective.quadratic and isinstance(self.objective, MarginalObjective):
            return self.objective.value(problems, x)
        return self.objective.merit(problems, x, regressed)

    def _log_design(self, problems: Array, x: Array, usual: Array) -> Array:
        """The log of Jeffreys's prior for the flat parameters, at variances that are held fixed.

        The data see x0 only as B x0, and u as Z u. Over a flat prior that integrates to 1 / |B|, which would draw
        the posterior to B = 0. This cancels it, as the marginal likelihood does for a diffuse state.
        """
        noises = self._in_x(self.objective.parameters.only_in(["Q", "R", "V0", "dispersion"]))
        found = linear.regress(self.objective, problems, np.where(noises, usual, x))
        information = found.information[:, self._unnamed][:, :, self._unnamed]
        return linear.log_determinant(linear.factor(information, self._precision[problems][:, self._unnamed]))

    def _slopes(self, problems: Array, v: Array, direction: Array) -> Array:
        """Of the θ that have priors, along a direction of v."""
        theta, scales = self.objective.coordinates.theta, self.objective.scales[problems]
        ahead, behind = (theta(self._space.phi(v + step * direction), scales) for step in (_STEP, -_STEP))
        return (ahead - behind)[:, self._named] / (2 * _STEP)

    def _coordinates_of_named(self) -> tuple[Array, Array]:
        """The v whose weak prior each given one replaces, and whether that v and that θ touch no other of these."""
        eye = np.eye(self.objective.parameters.size)
        anywhere = np.broadcast_to(np.random.default_rng(0).uniform(0.5, 1, len(eye)), eye.shape)
        slopes = np.abs(self._slopes(np.zeros(len(eye), dtype=int), anywhere, eye)).T
        touches = slopes > 1e-7 * slopes.max(axis=1, keepdims=True)
        replaced = linear_sum_assignment(np.where(touches, 1 - eye[self._named], len(eye)))[1]
        return replaced, (touches[:, replaced].sum(axis=0) == 1) & (touches[:, replaced].sum(axis=1) == 1)

    def _log_jacobian(self, problems: Array, v: Array) -> Array:
        """It turns the given priors, which are densities of θ, into a density of the v that they replace."""
        directions, total = np.eye(v.shape[1])[self._replaced], np.zeros(len(v))
        if self._alone.any():
            slopes = self._slopes(problems, v, directions[self._alone].sum(axis=0))
            total += np.log(np.abs(slopes[:, self._alone])).sum(axis=1)
        if not self._alone.all():
            columns = [self._slopes(problems, v, direction)[:, ~self._alone] for direction in directions[~self._alone]]
            total += np.linalg.slogdet(np.nan_to_num(np.stack(columns, axis=2)))[1]
        return total

    def prior_draws(self, count: int) -> Array:
        """(problem, count, θ): evenly spread draws of each θ from its own prior, whatever the others' are."""
        objective, (problems, size) = self.objective, self._mode.shape
        shares = np.random.default_rng(0).permuted(np.tile(np.arange(0.5, count)[:, None] / count, size), axis=0)
        x = np.repeat(
            objective.spread(self._space.phi(self._space.quantiles(shares[:, objective.slots])))[None], problems, 0
        )
        normal = ndtri(shares[:, self._linear]) / np.sqrt(self._precision[:, None])
        x[..., self._linear] = (self._mode[:, self._linear] + self._centre)[:, None] + normal
        theta = objective.spread(objective.theta(np.repeat(np.arange(problems), count), x.reshape(-1, size))).reshape(
            x.shape
        )
        return theta if self._priors is None else np.where(self._priors.named, self._priors.quantiles(shares), theta)

    def scattered(self, standard: Array, wider: float) -> Array:
        """Points (problem, count, size) about the mode, from standard draws, `wider` than its Hessian says.

        They are drawn in φ, where a variance of zero is an ordinary point. The priors' widths bound the spread.
        """
        objective, count, everyone = self.objective, len(self._moving), np.arange(len(self._mode))
        steps = np.where(self._in_x(objective.linear), 0.1, difference_steps(np.ones(self._mode.shape)))
        bend = curvature(objective.evaluate(everyone, self._mode, steps))
        roots = bend.sd[..., None] * bend.vectors * np.sqrt(np.abs(bend.values))[:, None]
        least = np.zeros(self._mode.shape)
        least[:, self._others], least[:, self._linear] = SHARE**-2, self._precision
        if self._priors is not None:
            slopes = objective.jacobian(everyone, self._mode)[:, 0, self._named]
            pulls = np.zeros((len(everyone), objective.size, len(self._named)))
            pulls[:, objective.slots[0]] = slopes.swapaxes(1, 2) / self._priors.spread[objective.slots[0, self._named]]
            roots = np.concatenate([roots, pulls], axis=2)
        L = linear.factor(roots @ roots.swapaxes(1, 2), least)
        spread = np.linalg.inv(L)[:, :, self._others]
        phi = np.ones((*standard.shape[:2], objective.parameters.size))
        phi[..., self._moving] = self._mode[:, None, self._others] + wider * standard[..., :count] @ np.linalg.qr(
            spread, "r"
        )
        return np.concatenate([self._space.of_phi(phi)[..., self._moving], standard[..., count:]], axis=2)


def _drifts_in_doubt(objective: Objective) -> Array:
    """Mark the constant drifts of random walks whose two noises must both be estimated.

    The data then leave the drift's error itself in doubt, and over a flat prior its tails reach past any change that
    they show. Such a drift shares the size of those changes with the noises, and gets a normal prior of that share.
    """
    parameters, fixed = objective.parameters, objective.fixed
    free = set(parameters.shapes)
    if not {"u", "Q", "R"} <= free or free & {"B", "Z", "C", "D"} or parameters.shapes["u"][0] > 1:
        return np.zeros(parameters.size, dtype=bool)
    identity = 1.0 if "B" in fixed.diagonals else np.eye(len(fixed.diffuse))
    return parameters.only_in(["u"]) & (fixed.arrays["B"] == identity).all()
