"""The log-likelihood of many problems at once, and its derivatives in the optimizer's coordinates."""

import copy
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import numpy as np

from xmarss.core.batching.batch import analyse, series_bytes, worth_sweeping
from xmarss.core.batching.packing import Outputs
from xmarss.core.batching.sweeping import Swept
from xmarss.core.fitting import derivatives, many_sites, swept
from xmarss.core.fitting.priors import Priors
from xmarss.core.fitting.rows import Pieces, by_series, join, pieces, select, slots
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import Blueprint, Status, System
from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.sizes import site_sizes

_CALL_WORK = 3e5  # the arithmetic that takes as long as the fixed cost of one evaluation
_COLLAPSED = 1e11  # a prediction variance this far below the data's own has gone to zero


class Evaluation(NamedTuple):
    value: Array  # -inf where the model is invalid
    gradient: Array
    hessian: Array | None
    diagonal: Array | None  # of the Hessian, without the barrier's part
    collapsed: Array  # whether some value is being fitted exactly


class Chart(NamedTuple):
    """φ = origin + basis (x - anchor) for the linear parameters, by problem and replicate; the rest are x itself."""

    origin: Array
    anchor: Array
    basis: Array


class Objective:
    """For y (problem, replicate, T, n), and fixed matrices with the same two leading axes or 1s.

    A point x holds the φ that replicates share, and then the own φ of each replicate in turn.
    """

    quadratic = True  # in the linear parameters, so that least squares solves them exactly
    rough = False  # the gradient is only close to that of the value
    most_starts = 16  # in one round of the search

    def __init__(self, parameters: Parameters, fixed: Blueprint, y: Array, pooled: bool) -> None:
        self.parameters, self.coordinates, self.fixed, self.y = parameters, parameters.coordinates, fixed, y
        self.slots = slots(parameters, y.shape[1], pooled)
        self.own = parameters.only_in(["x0"]) & pooled
        self.size = int(self.slots.max(initial=-1)) + 1
        self.guide, self.site_sizes = parameters.guide(fixed, y), site_sizes(y)
        self.scales = self.coordinates.scales(self.guide.natural)
        self.linear = parameters.linear
        self._levels = np.fmax.reduce(np.fmax.reduce(np.abs(y), axis=(1, 2)) / self.site_sizes, axis=1)
        self.chart: Chart | None = None
        self._data: many_sites.Data | None = None
        self.barrier = 0.0  # the weight of the barrier, for covariances and priors that need one
        self.priors: Priors | None = None
        self.redundant = np.full(y.shape[:2], np.inf)  # values that the model itself determines exactly
        (steps, n), m = y.shape[2:], len(fixed.diffuse)
        full_R = parameters.full_R or "R" not in fixed.diagonals
        self.work = y.shape[1] * arithmetic(steps, n, m, full_R)

    @property
    def prefers_lanes(self) -> bool:
        """Whether Hessians are cheap. Their rows fill the lanes, so one set of kernels serves the whole fit."""
        return self.hessian_cost <= 4

    @property
    def hessians_are_dear(self) -> bool:
        return self.hessian_cost > 20

    @property
    def hessian_cost(self) -> float:
        """How many gradients one Hessian costs, on a single problem."""
        return self.parameters.size * self.work / (4 * self.work + 2 * _CALL_WORK)

    @property
    def needs_barrier(self) -> bool:
        return self.coordinates.needs_barrier or (self.priors is not None and self.priors.has_walls)

    def with_priors(self, priors: Priors | None) -> Self:
        """The log posterior, but for a constant. Least squares no longer solves a θ that has a prior."""
        if priors is None:
            return self
        other = copy.copy(self)
        other.priors, other.linear = priors, self.linear & ~priors.named[self.slots].any(axis=0)
        return other

    def anew(self, problems: Array) -> "Objective":
        """A plain objective for these problems alone, with a guide of its own."""
        return Objective(self.parameters, select(self.fixed, problems), self.y[problems], bool(self.own.any()))

    def subset(self, problems: Array) -> Self:
        """For these problems, numbered anew. It has no guide, and so takes no starts."""
        other = copy.copy(self)
        other.fixed = select(self.fixed, problems)
        for name in ("y", "site_sizes", "scales", "redundant", "_levels"):
            setattr(other, name, getattr(self, name)[problems])
        del other.guide
        return other

    def phi(self, problems: Array, local: Array) -> Array:
        """From the replicates' own parts of x, (points, replicate, copy, p)."""
        if self.chart is None:
            return local
        origin, anchor, basis = (part[problems] for part in self.chart)
        return np.where(self.linear, origin[:, :, None] + (local - anchor[:, :, None]) @ basis.swapaxes(2, 3), local)

    def plain(self, problems: Array, x: Array) -> Array:
        """The same points without the chart."""
        return self.spread(self.phi(problems, x[:, self.slots][:, :, None])[:, :, 0])

    def theta(self, problems: Array, x: Array) -> Array:
        """(points, replicate, p)."""
        phi = self.phi(problems, x[:, self.slots][:, :, None])[:, :, 0]
        return self.coordinates.theta(phi, self.scales[problems, None])

    def jacobian(self, problems: Array, x: Array) -> Array:
        """(points, replicate, θ, x): the derivatives of each replicate's θ in its own part of x."""
        phi, eye = self.phi(problems, x[:, self.slots][:, :, None]), np.eye(self.parameters.size)
        return self._pull(problems, phi, np.broadcast_to(eye, (*phi.shape[:2], *eye.shape)))

    def _pull(self, problems: Array, phi: Array, gradients: Array) -> Array:
        pulled = self.coordinates.pull(phi, self.scales[problems, None, None], gradients)
        return pulled if self.chart is None else pulled @ self.chart.basis[problems]

    def magnitude(self, problems: Array, x: Array) -> Array:
        """(points,): about the largest number that the filter meets, in natural units. Rounding grows with it."""
        means = np.abs(self.plain(problems, x) * self.spread(self.linear[None, None])).max(axis=1, initial=0)
        return np.fmax(self._levels[problems], means)

    def loglik(self, problems: Array, x: Array, value: Array) -> Array:
        """The log-likelihood itself, from the `value` of an evaluation at x."""
        if self.priors is not None:
            with_prior = value - self.priors.penalty(self.spread(self.theta(problems, x)), self.barrier)[0].sum(axis=1)
            value = np.where(np.isfinite(value), with_prior, value)
        if not self.barrier:
            return value
        return value - self.barrier * self.coordinates.barrier(self.theta(problems, x))[0].sum(axis=1)

    def to_edge(self, x: Array) -> Array:
        return self.spread(self.coordinates.to_edge(x[:, self.slots]))

    def gather(self, local: Array, axes: int = 1) -> Array:
        """Sum the replicates' vectors, or matrices, into the places of x."""
        if self.slots.shape[0] == 1 and (self.slots[0] == np.arange(self.size)).all():
            return local[:, 0]
        out = np.zeros((len(local), *[self.size] * axes))
        for replicate, places in enumerate(self.slots):
            out[(slice(None), *np.ix_(*[places] * axes))] += local[:, replicate]
        return out

    def spread(self, local: Array) -> Array:
        """A point x for each row of φ (points, replicate or 1, p)."""
        out = np.empty((len(local), self.size), dtype=local.dtype)
        out[:, self.slots] = local
        return out

    def evaluate(self, problems: Array, x: Array, steps: Array | None = None, central: bool = False) -> Evaluation:
        """With `steps`, the Hessian too: from differences of the exact gradient."""
        p, scales = self.parameters.size, self.scales[problems, None, None]
        phi = x[:, self.slots][:, :, None]
        if steps is not None:
            local_steps = steps[:, self.slots][..., None]
            moves = np.concatenate([np.zeros((1, p)), np.eye(p), *([-np.eye(p)] if central else [])])
            phi = phi + moves * local_steps.swapaxes(-1, -2)
        phi = self.phi(problems, phi)
        theta = self.coordinates.theta(phi, scales)
        outputs = self._run(problems, theta)
        value, collapsed = self.judge(problems, {name: values[:, :, 0] for name, values in outputs.items()})
        penalty, slopes = self._penalty(theta, outputs["gradient"])
        value, gradients = value + penalty, self._pull(problems, phi, outputs["gradient"] + slopes)
        gradient, hessian, diagonal = gradients[:, :, 0], None, None
        if steps is not None:
            behind = gradients[:, :, p + 1 :] if central else gradients[:, :, :1]
            hessian = (gradients[:, :, 1 : p + 1] - behind) / local_steps / (1 + central)
            hessian = 0.5 * (hessian + hessian.swapaxes(-1, -2))
            diagonal = self.gather(hessian.diagonal(axis1=-2, axis2=-1))
        if self.barrier:
            extra = self.coordinates.barrier(theta[:, :, 0])
            value = value + self.barrier * extra[0].sum(axis=1)
            gradient = gradient + self.barrier * extra[1] * scales[:, :, 0]
            hessian = None if hessian is None else hessian + self.barrier * extra[2] * scales * scales.swapaxes(-1, -2)
        gradient = self.gather(gradient)
        value = np.where(np.isfinite(value) & np.isfinite(gradient).all(axis=1), value, -np.inf)
        return Evaluation(
            value, gradient, None if hessian is None else self.gather(hessian, axes=2), diagonal, collapsed
        )

    def _penalty(self, theta: Array, gradients: Array) -> tuple[Array | float, Array | float]:
        """The priors' part of the value, and of each replicate's gradient in θ (points, replicate, copy, p).

        The copies' gradients are on the tangent of the first, since a copy may lie past a prior's end.
        """
        if self.priors is None:
            return 0.0, 0.0
        pull = self.gather(gradients[:, :, 0])
        value, *derivatives = self.priors.penalty(self.spread(theta[:, :, 0]), self.barrier, pull)
        slope, bend = (part[:, self.slots][:, :, None] / np.where(self.own, 1, len(self.slots)) for part in derivatives)
        return value.sum(axis=1), slope + bend * (theta - theta[:, :, :1])

    def value(self, problems: Array, x: Array) -> Array:
        """That of `evaluate`. The plain likelihood needs only the filter for it, and no backward pass."""
        if type(self) is not Objective or self.barrier or self.chart is not None or self.priors is not None:
            return self.evaluate(problems, x).value
        theta = self.theta(problems, x).reshape(-1, self.parameters.size)
        found = [
            self.analyse(derivatives.fit_measures, swept.fit_measures(), self.parameters.system(fixed, theta[rows]), y)
            for rows, fixed, y in self.pieces(problems, 1)
        ]
        return self.judge(problems, join(found, (len(problems), self.y.shape[1])))[0]

    def sketch(self, problems: Array, x: Array, steps: Array) -> Evaluation:
        """A rough Hessian from a few gradients, for many sites.

        It takes the parameters of different sites to be independent, so one probe can move a
        parameter of every site. Random signs make most of what that neglects cancel.
        """
        site = self.spread(self.parameters.sites[None, None])[0]
        local = site >= 0
        rank = np.array([np.count_nonzero(site[:k] == site[k]) for k in range(self.size)])
        probe = np.where(local, rank + (~local).sum(), rank)
        moves = steps * np.random.default_rng(0).choice([-1, 1], self.size)
        points = x[:, None] + moves[:, None] * (probe == np.arange(-1, probe.max() + 1)[:, None])
        found = self.evaluate(np.repeat(problems, points.shape[1]), points.reshape(-1, self.size))
        gradients = found.gradient.reshape(points.shape)
        rows = (gradients[:, 1 + probe] - gradients[:, :1]) / moves[..., None]
        known = (site[:, None] == site) | ~local[:, None]
        hessian = (rows * known + (rows * known).swapaxes(1, 2)) / np.maximum(known + known.T.astype(int), 1)
        first = slice(None, None, points.shape[1])
        return Evaluation(
            found.value[first], gradients[:, 0], hessian, hessian.diagonal(axis1=1, axis2=2), found.collapsed[first]
        )

    def merit(self, problems: Array, x: Array, estimate: Array) -> Array:
        """How good the starts x are, given the `estimate` of least squares. Other likelihoods replace this."""
        return estimate

    def judge(self, problems: Array, outputs: Outputs) -> tuple[Array, Array]:
        """The log-likelihood of each problem from those of its replicates, and whether it collapsed."""
        # A value that newly has no variance drops out of the likelihood, which is then another one.
        vanished = outputs["redundant"] > self.redundant[problems]
        value = np.where((outputs["status"] == Status.SUCCESS) & ~vanished, outputs["loglik"], -np.inf)
        sharp = outputs["sharpest"] * self.site_sizes[problems, None] ** 2 > _COLLAPSED
        return np.ascontiguousarray(value).sum(axis=1), sharp.any(axis=(1, 2))

    def pieces(self, problems: Array, copies: int, columns: int = 1) -> Pieces:
        row_bytes = 8 * columns * (3 * self.y[0, 0].size + 2 * self.parameters.entries)
        return pieces(self.fixed, self.y, problems, copies, row_bytes)

    def scores(self, system: System, y: Array) -> Outputs:
        """For y (row, T, n): what `judge` reads, and the scores that are wanted. Other likelihoods replace this."""
        asked = self.parameters.wanted, self.parameters.full_R
        return self.analyse(functools.partial(derivatives.scores, *asked), swept.scores(*asked), system, y)

    def analyse(self, analysis: Callable[[Means], Outputs], form: Swept | None, system: System, y: Array) -> Outputs:
        """A fit of many series takes the driver to its last run, and a fit of a few never compiles it."""
        size = series_bytes(y.shape[1], y.shape[2], len(system.diffuse), False)
        form = form if worth_sweeping(math.prod(self.y.shape[:2]), 3 * size) else None
        return analyse(analysis, system, y, lanes=self.prefers_lanes, roomy=True, swept=form)

    def _centred(self, system: System, y: Array) -> System:
        """Start the diffuse states where the data put them. That changes nothing but the rounding of the scores."""
        if not system.diffuse.any():
            return system
        start = self.analyse(derivatives.start, None, system, y)["x0"]
        return system._replace(x0=np.where(system.diffuse, start, system.x0))

    def _scored(self, problems: Array, theta: Array, copies: int) -> Iterator[tuple[slice, Blueprint, System, Outputs]]:
        """Each piece of the rows of θ, with its scores."""
        parameters = self.parameters
        if type(self) is Objective and self.chart is None and many_sites.suit(parameters, self.fixed, self.y):
            for rows, fixed, y in by_series(self.fixed, self.y, problems, copies, 16 * parameters.entries + 1):
                system, self._data = parameters.system(fixed, theta[rows]), many_sites.Data.of(y[0], self._data)
                yield rows, fixed, system, many_sites.scores_or(self.scores, parameters.wanted, system, y, self._data)
        else:
            for rows, fixed, y in self.pieces(problems, copies):
                system = parameters.system(fixed, theta[rows])
                yield rows, fixed, system, self.scores(system if self.chart is None else self._centred(system, y), y)

    def _run(self, problems: Array, theta: Array) -> Outputs:
        parameters, found = self.parameters, []
        flat = theta.reshape(math.prod(theta.shape[:3]), parameters.size)
        for rows, fixed, system, outputs in self._scored(problems, flat, theta.shape[2]):
            kept = {name: outputs[name] for name in ("loglik", "status", "sharpest", "redundant")}
            scores = parameters.matrix_scores(fixed, system, outputs)
            found.append(kept | {"gradient": parameters.gradient(flat[rows], scores) if scores else flat[rows]})
        return join(found, theta.shape[:3])


def arithmetic(steps: int, n: int, m: int, full_R: bool) -> int:
    """Roughly the multiplications in one pass over one series."""
    return steps * (n * (m * m + 20) + m**3 + 3 * n**3 * full_R)
