"""The likelihood of a family, for the optimizer and the bootstrap.

At the fixed point the pseudo-values have no first-order effect, so the gradient is that of the Gaussian model
of them. Starts, scales and ranks are taken from the Gaussian model of the working values.
"""

import functools
from typing import Self

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.families import draws
from xmarss.core.families.parameters import FIRST_VALUE, WORKING_VARIANCE, WithDispersion
from xmarss.core.families.propagation import Effort, propagate
from xmarss.core.families.working import Sites, working_values
from xmarss.core.fitting import derivatives, marginal
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.rows import join
from xmarss.core.fitting.workload import Estimator
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.parameters.interface import over_steps
from xmarss.core.predictive.families.values import STUDENT, Values, values_of

# The rows of a Hessian start from the same pseudo-values and take the same rounds, so their errors cancel.
_CLIMBING = Effort(tolerance=1e-6, relative=2e-2, fewest_rounds=2, most_rounds=60)
_ROUGHLY = Effort(tolerance=3e-2, loosest=3e-2, most_rounds=100)
_CAREFULLY = Effort(tolerance=1e-9, fewest_rounds=4)
_LIFT = 0.02
_RUNAWAY = 1e4  # a variance of logarithms this large, in natural units too, only sets zeros apart from the rest
_OWN = ("observations", FIRST_VALUE, "first_variance")


class FamilyObjective(Objective):
    """Its `y` are the working values. The real ones travel with the fixed matrices."""

    parameters: WithDispersion
    quadratic, most_starts = False, 3

    def __init__(self, parameters: WithDispersion, fixed: Blueprint, y: Array, pooled: bool) -> None:
        values = Values(fixed.arrays["family"], y, fixed.arrays["extent"], *[np.zeros((1, 1))] * 3)
        working, first = working_values(values)
        own = dict(zip((*_OWN, WORKING_VARIANCE), (y, *first, working.variance), strict=True))
        super().__init__(parameters, fixed._replace(arrays={**fixed.arrays, **own}), working.value, pooled)
        self._heavy = fixed.arrays["family"].reshape(-1, y.shape[-1])[0] == STUDENT
        self.rough = bool(self._heavy.any())
        self._variances = values.having("linked").all() & parameters.only_in(["Q", "R"])
        self._effort, self._memory = _CLIMBING, _Memory()

    def subset(self, problems: Array) -> Self:
        """What is asked of a subset is second derivatives at an optimum, which need care."""
        other = super().subset(problems)
        other._effort, other._memory = _CAREFULLY, self._memory.renumbered(problems)
        return other

    def judge(self, problems: Array, outputs: Outputs) -> tuple[Array, Array]:
        value, collapsed = super().judge(problems, outputs)
        return value, collapsed | outputs["runaway"].any(axis=1) if "runaway" in outputs else collapsed

    def merit(self, problems: Array, x: Array, estimate: Array) -> Array:
        effort, self._effort = self._effort, _ROUGHLY
        outputs = self._run(problems, self.theta(problems, x)[:, :, None])
        self._effort = effort
        value = self.judge(problems, {name: values[:, :, 0] for name, values in outputs.items()})[0]
        return np.where(np.isfinite(estimate), value, -np.inf)

    def _run(self, problems: Array, theta: Array) -> Outputs:
        points, replicates, copies = theta.shape[:3]
        flat, places = theta.reshape(points * replicates * copies, -1), theta[:, 0, 0] / self.scales[problems]
        first = np.stack([self.fixed.arrays[name][problems] for name in _OWN[1:]], axis=2)
        sites = self._memory.recall(problems, places, first).reshape(points * replicates, *first.shape[2:])
        ended, found = np.empty_like(sites), []
        for rows, fixed, _ in self.pieces(problems, copies):
            numbers = np.arange(len(flat))[rows]
            outputs, settled = self._piece(fixed, flat[rows], Sites(*sites[numbers // copies].swapaxes(0, 1)))
            own = numbers % copies == 0
            ended[numbers[own] // copies] = np.stack([part[own] for part in settled], axis=1)
            found.append(outputs)
        outputs = join(found, theta.shape[:3])
        sound = ((outputs["status"] == Status.SUCCESS) & np.isfinite(outputs["loglik"]))[:, :, 0].all(axis=1)
        self._memory.keep(problems[sound], places[sound], ended.reshape(first.shape)[sound])
        runaway = self._variances & (np.abs(theta) > _RUNAWAY * np.maximum(self.scales[problems, None, None], 1.0))
        return outputs | {"runaway": np.asarray(runaway.any(axis=-1))}

    def _piece(self, fixed: Blueprint, theta: Array, start: Sites) -> tuple[Outputs, Sites]:
        """Where Student's t is convex, a pseudo-value lacks the negative precision that would make it stationary.

        What that costs the gradient is made good by extrapolation, from a little positive precision there.
        """
        effort = self._effort._replace(lanes=self.prefers_lanes)
        outputs, sites = self._at_fixed_point(fixed, theta, start, effort)
        if self.rough and self._effort is not _ROUGHLY and not outputs["status"].all():
            lifted = self._at_fixed_point(fixed, theta, sites, effort._replace(lift=_LIFT))[0]
            outputs["gradient"] += (outputs["gradient"] - lifted["gradient"]) / _LIFT
        return outputs, sites

    def _at_fixed_point(self, fixed: Blueprint, theta: Array, start: Sites, effort: Effort) -> tuple[Outputs, Sites]:
        parameters = self.parameters
        system, y = parameters.bare_system(fixed, theta), np.broadcast_to(fixed.arrays[_OWN[0]], start.value.shape)
        values = values_of(parameters.carrying(fixed, theta), system, y)
        analysis = functools.partial(derivatives.scores, parameters.wanted, parameters.full_R)
        posterior = propagate(system, values, start, effort, scores=analysis)
        out, y = posterior.found, posterior.sites.value
        if isinstance(self, marginal.MarginalObjective) or (self.chart is not None and system.diffuse.any()):
            again = self.scores(self._centred(posterior.system, y), y)
            out = out | again | {"status": out["status"]}
        if "own_R" in out and "R" in out:
            sites = np.flatnonzero(self._heavy)
            own = over_steps(out["own_R"], out["R"].shape[1])[..., sites]
            out["R"][:, :, sites if parameters.full_R else 0 * sites, sites] = own
        gradient = parameters.gradient(theta, parameters.matrix_scores(fixed, system, out))
        kept = {name: out[name] for name in ("status", "sharpest", "redundant")}
        return kept | {"loglik": out["loglik"] + out["correction"], "gradient": gradient}, posterior.sites


class _MarginalObjective(FamilyObjective, marginal.MarginalObjective):
    pass


class _Memory:
    """The pseudo-values at each problem's latest points, from which the rounds at the next ones start."""

    _CALLS = 2

    def __init__(self) -> None:
        self._kept: dict[int, list[tuple[Array, Array]]] = {}

    def renumbered(self, problems: Array) -> "_Memory":
        other = _Memory()
        other._kept = {k: self._kept[old] for k, old in enumerate(problems.tolist()) if old in self._kept}
        return other

    def keep(self, problems: Array, places: Array, sites: Array) -> None:
        for problem, points in _by_problem(problems):
            self._kept[problem] = [(places[points], sites[points]), *self._kept.get(problem, [])][: self._CALLS]

    def recall(self, problems: Array, places: Array, sites: Array) -> Array:
        """Replace the `sites` of each point by those of the nearest one that is known."""
        for problem, points in _by_problem(problems):
            if calls := self._kept.get(problem):
                known = [each for _, kept in calls for each in kept]
                distances = np.abs(places[points, None] - np.concatenate([call[0] for call in calls])).sum(axis=2)
                for point, nearest in zip(points, distances.argmin(axis=1).tolist(), strict=True):
                    sites[point] = known[nearest]
        return sites


def _by_problem(problems: Array) -> list[tuple[int, list[int]]]:
    points: dict[int, list[int]] = {}
    for point, problem in enumerate(problems.tolist()):
        points.setdefault(problem, []).append(point)
    return list(points.items())


class FamilyEstimator(Estimator):
    """Its `parameters` are `WithDispersion`, and its blueprints carry the family."""

    def objective(self, fixed: Blueprint, y: Array) -> Objective:
        assert isinstance(self.parameters, WithDispersion)
        kind = _MarginalObjective if self.marginal and fixed.diffuse.any() else FamilyObjective
        return kind(self.parameters, fixed, y, self.pooled)

    def loglik(self, fixed: Blueprint, theta: Array, y: Array) -> Outputs:
        system = self.parameters.system(fixed, theta)
        posterior = propagate(system, values_of(self.parameters.blueprint(fixed, theta), system, y))
        return posterior.verdict(marginal.loglik(posterior.system, posterior.sites.value, self.marginal))

    def simulated(
        self, fixed: Blueprint, theta: Array, y: Array, series: Array, seed: tuple[int, int]
    ) -> tuple[Array, dict[str, Array]]:
        system = self.parameters.system(fixed, theta)
        values = values_of(self.parameters.blueprint(fixed, theta), system, y)
        drawn, extent = draws.censored_like(values, draws.simulate(system, values, series, seed)["observations"])
        return drawn, {"extent": np.broadcast_to(extent, drawn.shape)}
