"""Look for the highest optimum: climb from several starts, and look further where they disagree."""

from typing import NamedTuple

import numpy as np

from xmarss.core.fitting import differencing, starts
from xmarss.core.fitting.charts import chart_around
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.optimizer import Runs, at_edge
from xmarss.core.fitting.regression import FAR_FROM_ZERO
from xmarss.core.fitting.workload import Estimator, Report
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status

BARRIERS = (1e-1, 1e-3, 1e-5, 1e-7)
_SAME = 1e-3  # log-likelihoods this close are one optimum
_ROUNDS = 3
_REACH = 6.0  # of log-likelihood: a rival that starts further below an optimum seldom overtakes it
_FEW_RIVALS = 5
_SCOUTS = 3
_WITH_PRIORS = 4  # starts: enough for the process variance to begin below, near and above that of the observations
_AGREED = 1e-4  # how near the filter's log-likelihood a scout's must be
_RUGGED_ROUNDS = 5
_SKEW = 100.0  # coordinates that hide more than this of a standard error are given up for a chart
_CHARTS = 5
_AFFORDABLE = 2.5e7  # arithmetic for one Hessian at each start


class Summits(NamedTuple):
    """Where runs ended. Each field has one row for each run."""

    problems: Array
    x: Array
    value: Array
    status: Array
    iterations: Array
    step: Array  # Newton's next
    sd: Array  # square roots of the Hessian's diagonal
    flattest: Array  # the smallest eigenvalue of the Hessian, scaled by those
    weakest: Array  # the eigenvectors of the smallest few, as moves of x
    identified: Array  # whether the model is known to have no ridge

    def at_edge(self, objective: Objective) -> Array:
        return (self.status == Status.SUCCESS)[:, None] & at_edge(objective, self.x, self.sd)

    def best(self) -> "Summits":
        """The highest of each problem. One that converged wins a near tie, and beats an unbounded one."""
        merit = np.nan_to_num(self.value + _SAME * (self.status == Status.SUCCESS), neginf=-1e300)
        top = np.full(self.problems.max() + 1, -np.inf)
        np.maximum.at(top, self.problems, merit)
        has_peak = np.bincount(self.problems, self.status == Status.SUCCESS) > 0
        unbounded = self.status == Status.UNBOUNDED_LIKELIHOOD
        # Rounding makes the first of equal optima win, whatever their last digits.
        behind = np.round(np.minimum(top[self.problems] - merit, 1e15), 5)
        order = np.lexsort((behind, np.where(has_peak[self.problems], unbounded, ~unbounded), self.problems))
        chosen = order[np.unique(self.problems[order], return_index=True)[1]]
        return Summits._make(field[chosen] for field in self)


def search(estimator: Estimator, objective: Objective, init: Array | None, report: Report) -> Summits:
    """The best optimum found for each problem."""
    if estimator.starts or init is not None:
        count = estimator.starts or _default_starts(objective)
        return _climb(estimator, objective, *_first_points(estimator, objective, init, count), report).best()
    if objective.parameters.rivals:
        return _widened(estimator, objective, *_from_rivals(estimator, objective, report), report)
    scouted = _scouted(estimator, objective, report)
    rest = np.setdiff1d(np.arange(len(objective.y)), [problem for found in scouted for problem in found.problems])
    if not len(rest):
        return scouted[0]
    if scouted:
        found = _from_cold(estimator, objective.anew(rest), report)
        return _joined(scouted[0], found._replace(problems=rest[found.problems])).best()
    return _from_cold(estimator, objective, report)


def search_mode(
    estimator: Estimator, plain: Objective, init: Array | None, report: Report
) -> tuple[Objective, Summits]:
    """The log posterior, and its highest mode. Where priors and data disagree, each can have a mode near it."""
    objective = plain.with_priors(estimator.priors)
    if init is None:
        likeliest = search(estimator, plain, None, lambda done: report(done / 2))
        count = max(_default_starts(plain), int(np.clip(_affordable(plain), 1, _WITH_PRIORS)))
        cold = starts.cold_starts(plain, estimator.starts or count)[0]
        x = np.concatenate([likeliest.x[:, None], cold], axis=1)
    else:
        x = starts.warm_start(plain, init)[0][:, None]
    x, valid = starts.within_priors(objective, x)
    valid[~valid.any(axis=1), 0] = True
    found = _climb(estimator, objective, np.nonzero(valid)[0], x[valid], lambda done: report((1 + done) / 2))
    best = found.best()
    if init is None and not estimator.starts:
        pending = best.at_edge(objective).any(axis=1) | (best.status != Status.SUCCESS)
        best = _widened(estimator, objective, best, pending, report)
    return objective, best


def _from_cold(estimator: Estimator, objective: Objective, report: Report) -> Summits:
    count = _default_starts(objective)
    found = _climb(estimator, objective, *_first_points(estimator, objective, None, count), report)
    best = found.best()
    if count == 1:
        return best
    strayed = np.bincount(found.problems, found.value < best.value[found.problems] - 10 * _SAME) > 0
    pending = strayed | best.at_edge(objective).any(axis=1) | (best.status != Status.SUCCESS) | objective.guide.rugged
    return _widened(estimator, objective, best, pending, report)


def _from_rivals(estimator: Estimator, objective: Objective, report: Report) -> tuple[Summits, Array]:
    """Climb from the first candidate, then from those within reach of its top. Mark where that leaves a doubt."""
    x, merit = starts.screened(objective, objective.parameters.rivals)
    best = _climb(estimator, objective, np.arange(len(x)), x[:, 0], report)
    # Complex roots can settle on any feature of the spectrum, and the candidates show only the strongest.
    many = x.shape[1] > _FEW_RIVALS
    floor = np.where(best.status == Status.SUCCESS, best.value, -np.inf) - _REACH * (1 + many)
    close = merit[:, 1:] > floor[:, None]
    if not close.any():
        return best, best.status != Status.SUCCESS
    found = _climb(estimator, objective, np.nonzero(close)[0], x[:, 1:][close], lambda _: report(1.0), best)
    better = _joined(best, found).best()
    return better, (better.status != Status.SUCCESS) | (close.any(axis=1) & many)


def _scouted(estimator: Estimator, objective: Objective, report: Report) -> list[Summits]:
    """The optima that a quicker likelihood finds and the filter confirms, if there are any."""
    scout, problems = differencing.scout_for(objective)
    if scout is None or not len(problems):
        return []
    x = starts.levelled(scout, problems, _SCOUTS)
    runs = Runs(scout, np.repeat(problems, _SCOUTS), x.reshape(-1, scout.size))
    runs.climb(_iterations(estimator, objective), report, ruthless=True)
    best = _summits(runs).best()
    value = objective.value(best.problems, best.x)
    sound = (best.status == Status.SUCCESS) & (np.abs(value - best.value) < _AGREED)
    best = best._replace(value=value, identified=sound)
    return [Summits._make(field[sound] for field in best)] if sound.any() else []


def _joined(first: Summits, second: Summits) -> Summits:
    return Summits._make(map(np.concatenate, zip(first, second, strict=True)))


def _widened(estimator: Estimator, objective: Objective, best: Summits, pending: Array, report: Report) -> Summits:
    """Try further starts for the `pending` problems, for as long as they find higher optima."""
    count = _default_starts(objective)
    further = int(np.clip(_affordable(objective) // 2, 2, min(2 * count, objective.most_starts)))
    for round_number in range(1, (_RUGGED_ROUNDS if objective.guide.rugged else _ROUNDS) + 1):
        problems = np.flatnonzero(pending & (best.status != Status.NO_VALID_START))
        if not len(problems):
            break
        x, valid = starts.further_starts(objective, problems, best.x[problems], further, round_number)
        if not valid.any():
            break
        found = _climb(estimator, objective, problems[np.nonzero(valid)[0]], x[valid], lambda _: report(1.0), best)
        better = _joined(best, found).best()
        pending, best = (better.value > best.value + _SAME) | objective.guide.rugged, better
    return best


def _doubtful(objective: Objective, summits: Summits, records: Array) -> Array:
    """The runs that large offsets may have stopped short: all that are far from zero, and leaders on a flat top."""
    tops = records.copy()
    np.fmax.at(tops, summits.problems, summits.value)
    flat = (summits.flattest < _SKEW**-2) & (summits.value >= tops[summits.problems])
    far = objective.magnitude(summits.problems, summits.x) > FAR_FROM_ZERO
    ended = np.isin(summits.status, [Status.SUCCESS, Status.NOT_CONVERGED])
    return np.flatnonzero((flat | far) & ended & objective.linear.any())


def _straightened(estimator: Estimator, objective: Objective, summits: Summits, runs: Array) -> Summits:
    """Take these runs further in charts, for as long as their coordinates are skewed and they rise."""
    summits = Summits._make(field.copy() for field in summits)
    for _ in range(_CHARTS):
        if not len(runs):
            break
        charted = chart_around(objective, summits.problems[runs], summits.x[runs])
        skewed = np.flatnonzero(charted.skew > _SKEW)
        climb, runs = Runs(charted.objective, skewed, charted.x[skewed]), runs[skewed]
        if not len(runs):
            break
        climb.climb(_iterations(estimator, objective), lambda _: None, ruthless=False)
        rose, x = climb.value > summits.value[runs] + _SAME, charted.objective.plain(skewed, climb.x)
        found = _summits(climb)._replace(
            problems=summits.problems[runs],
            x=x,
            step=charted.objective.plain(skewed, climb.x + climb.step) - x,
            iterations=summits.iterations[runs] + climb.iterations,
            weakest=np.nan * climb.weakest,  # they are moves in the chart
        )
        for field, new in zip(summits, found, strict=True):
            field[runs] = new
        runs = runs[rose & (climb.status != Status.UNBOUNDED_LIKELIHOOD)]
    return summits


def _summits(runs: Runs) -> Summits:
    return Summits._make(getattr(runs, name) for name in Summits._fields)


def _iterations(estimator: Estimator, objective: Objective) -> int:
    return estimator.max_iterations or 300 + 5 * objective.size


def _affordable(objective: Objective) -> float:
    return _AFFORDABLE // (objective.work * objective.parameters.size)


def _default_starts(objective: Objective) -> int:
    """More starts where there can be more optima, and fewer where each is dear."""
    moves_states = {"B", "Z"} & set(objective.parameters.shapes)
    if (~objective.linear).sum() <= 2 and not moves_states:
        return 1
    wanted = 8 if moves_states else 5
    return int(np.clip(_affordable(objective), 1, min(wanted, objective.most_starts)))


def _first_points(estimator: Estimator, objective: Objective, init: Array | None, count: int) -> tuple[Array, Array]:
    """The problem and the point of each run. A warm start stands alone, unless more are asked for."""
    if init is None:
        x, valid = starts.cold_starts(objective, count)
    else:
        warm, usable = starts.warm_start(objective, init)
        x, valid = warm[:, None], usable[:, None]
        if estimator.starts or not usable.all():
            cold, sound = starts.cold_starts(objective, count)
            sound &= ~usable[:, None] | (np.arange(sound.shape[1]) < (estimator.starts or 1) - 1)
            x, valid = np.concatenate([x, cold], axis=1), np.concatenate([valid, sound], axis=1)
    valid[~valid.any(axis=1), 0] = True
    return np.nonzero(valid)[0], x[valid]


def _climb(
    estimator: Estimator, objective: Objective, problems: Array, x: Array, report: Report, best: Summits | None = None
) -> Summits:
    """Take runs to their optima. With a barrier, that is done again for ever smaller weights of it."""
    iterations = np.zeros(len(x), dtype=np.int32)
    for weight in BARRIERS if objective.needs_barrier else (0.0,):
        objective.barrier = weight
        runs = Runs(objective, problems, x)
        if best is not None and weight <= BARRIERS[-1]:
            runs.records = np.where(best.status == Status.SUCCESS, best.value, -np.inf)
        runs.climb(_iterations(estimator, objective), report, ruthless=weight <= BARRIERS[-1])
        x, iterations = runs.x, iterations + runs.iterations
    found = _summits(runs)._replace(iterations=iterations)
    return _straightened(estimator, objective, found, _doubtful(objective, found, runs.records))
