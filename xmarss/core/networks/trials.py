"""Hide runs of the data's own values and fill them: to calibrate the intervals, and to say how good the filling is."""

from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.prediction import hidden_values
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import System
from xmarss.core.networks.calibration import NAMES, Calibration, Errors, calibrate
from xmarss.core.networks.predictors import GENERAL, Site, Surroundings, Unseen
from xmarss.core.networks.sites import LEAST_VALUES, Network, SiteFit, fit_site
from xmarss.core.predictive.scaled import Scaled
from xmarss.core.predictive.scales import Scale

WINDOW = 1500  # the most steps in one trial
_STEPS, _TRIALS = 48_000, (32, 48)  # in all trials together; and their least and largest number
_HIDDEN = 0.15  # of a site's values in a trial. More would leave a fit worse than the real one.
_GOLDEN = (5**0.5 - 1) / 2
_RUNS = (1, 4, 16, 64, 256)
_OUTAGES = 0.08  # the share of hidden runs in which all the neighbours are out too, as they are in a forecast
_REACH = 2.0  # standard deviations by which a value may pass both the site's record and its own centre
_USUAL_SHIFT = 0.15  # the standard deviation of `shift` among real gauges


class Hidden(NamedTuple):
    """A row for each hidden value. The first fields are those of `Errors`."""

    value: Array
    side: Array
    mean: Array
    variance: Array
    unit: Array
    table: Array
    truth: Array  # on the data's scale, as is the next
    line: Array  # by linear interpolation
    highest: Array  # the site's record, on the model's scale
    scale: Array  # the fields of the site's Scale
    typical: Array  # whether the neighbours were there as they are at the site's real gaps


def reach(scale: Scale, highest: Array | float, unit: Array | float, mean: Array) -> Array:
    """The most that a value can be, on the model's scale."""
    return np.where(scale.power == 1, np.inf, np.maximum(highest, mean) + _REACH * unit)


def hide_runs(steps: int, share: float, random: np.random.Generator) -> Array:
    """Number runs of every length from 1, at random places; 0 is what stays. Each length hides about as much."""
    lengths = np.array([length for length in _RUNS if length <= max(1, share * steps * 0.6)])
    counts = np.floor(share * steps / len(lengths) / lengths + random.random(len(lengths))).astype(int)
    runs = random.permutation(np.repeat(lengths, counts))
    starts = np.sort(random.choice(steps - runs.sum(), len(runs), replace=False)) + np.cumsum(runs) - runs
    numbers = np.zeros(steps, dtype=int)
    for number, (start, length) in enumerate(zip(starts, runs, strict=True), 1):
        numbers[start : start + length] = number
    return numbers


def try_sites(network: Network) -> list[Hidden]:
    """Refit sites, evenly spread, without some of their values."""
    seen, random = np.isfinite(network.y), np.random.default_rng(0)
    sites = np.flatnonzero((seen.sum(axis=1) >= LEAST_VALUES) & (network.survey.scale > 0))
    count = min(int(np.clip(_STEPS // seen.shape[1], *_TRIALS)), int(1 / _HIDDEN) * len(sites))
    # Few values of rain are wet, so it takes more trials.
    count, trials = count * (1 + bool(network.sides.mean(dtype=float) < -0.3 * seen.mean())), []
    for number, site in enumerate(sites[np.arange(count) * len(sites) // max(count, 1)]):
        checkpoint()
        steps = np.flatnonzero(seen[site])
        middle = steps[int(number * _GOLDEN % 1 * len(steps))]  # spread evenly, so that every season is tried
        first = max(steps[0], min(middle - WINDOW // 2, steps[-1] + 1 - WINDOW))
        window = slice(first, min(first + WINDOW, steps[-1] + 1))
        runs = np.zeros(seen.shape[1], dtype=int)
        runs[window] = hide_runs(window.stop - first, min(_HIDDEN * max(1, len(steps) / WINDOW), 2 * _HIDDEN), random)
        if seen[site, runs == 0].sum() < LEAST_VALUES // 2:
            continue
        fit = fit_site(network, site, runs > 0)
        hidden, outage = _like_real_gaps(~seen[fit.members].T, runs[window], random)
        system = fit.model.system(network.design.values[window], network.response(fit.members, window))
        trials += try_model(network, system, fit.members, window, hidden, {0: fit.site}, outage)
    return trials


def _like_real_gaps(missing: Array, runs: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """What to hide: the site's runs, and in each the neighbours that were out at one of its real gaps, or all."""
    patterns = missing[missing[:, 0]] if missing[:, 0].any() else np.eye(1, missing.shape[1], dtype=bool)
    chosen, lengths = patterns[random.integers(len(patterns), size=runs.max() + 1)], np.bincount(runs)
    outage = (random.random(len(chosen)) < 2 * _OUTAGES) & (lengths <= _RUNS[2]) & ~chosen.all(axis=1)
    return (chosen | outage[:, None])[runs] & (runs > 0)[:, None], outage[runs]


def try_model(
    network: Network,
    system: System,
    members: Array,
    window: slice,
    hidden: Array,
    sites: dict[int, Site],
    outage: Array,
) -> list[Hidden]:
    """Fill the `hidden` values (T, members) of some `sites`, which are numbered among the members."""
    z, sides = network.y[members, window].T, network.sides[members, window].T
    shown, trials = np.where(hidden, np.nan, z), []
    found = analyse(hidden_values, system, shown)
    for number, site in sites.items() if not found["status"] else ():
        scale, kept = network.scales.at(members[number]), np.flatnonzero(np.isfinite(shown[:, number]))
        own = {name: found[name][:, number] for name in ("prediction", "variance")}
        rows = np.flatnonzero(np.isfinite(z[:, number]) & hidden[:, number] & (own["variance"] > 0))
        if not (len(rows) and len(kept)):
            continue
        table = np.zeros((len(rows), len(NAMES)))
        names = NAMES if network.sides.any() else list(GENERAL)
        surroundings = Surroundings(system, shown, sides, number, site, own, Unseen())
        table[:, : len(names)] = surroundings.table(names)[rows]
        y, mean, ones = scale.back(z[:, number]), surroundings.centre[rows], np.ones(len(rows))
        bound, (low, high) = scale.sides(y[rows]), scale.thresholds()
        value = scale.wrapped(scale.forward(np.where(bound < 0, low, np.where(bound > 0, high, y[rows]))), mean)
        line = np.interp(rows, kept, np.unwrap(y[kept], period=scale.circle) if scale.circle else y[kept])
        errors = Errors(value, sides[rows, number], mean, own["variance"][rows], site.scale * ones, table)
        highest = np.nanmax(network.y[members[number]]) * ones
        trials.append(Hidden(*errors, y[rows], line, highest, np.outer(ones, scale), ~outage[rows]))
    return trials


def conclude(trials: list[Hidden]) -> tuple[Calibration, Outputs]:
    """The calibration, and the scores of the trials. Each half of them is scored with the other's calibration."""
    halves, found = [_joined(trials[first::2]) for first in (0, 1)], []
    for own, other in zip(halves, halves[::-1], strict=True):
        own, calibration = Hidden._make(part[own.typical > 0] for part in own), _calibrate(other)
        scale, (mean, variance) = Scale(*own.scale.T), calibration.apply(own.table, own.mean, own.variance, own.unit)
        predictive = Scaled(scale, mean, variance, calibration.shape, reach(scale, own.highest, own.unit, mean))
        filled, _, lower, upper = predictive.summary(0.05)
        misses = np.array([scale.wrapped(guess, own.truth) - own.truth for guess in (filled, own.line)])
        misses[misses * own.side > 0] = 0.0  # a censored value lies anywhere beyond its limit
        lower, truth, upper = (scale.wrapped(part, filled) for part in (lower, own.truth, upper))
        found.append([*np.square(misses), ((lower <= truth) | (own.side > 0)) & ((truth <= upper) | (own.side < 0))])
    squares = np.concatenate(found, axis=1)
    rmse, line, coverage = squares.mean(axis=1) if squares.size else np.full(3, np.nan)
    scores = {"hidden_rmse": np.sqrt(rmse), "interpolation_rmse": np.sqrt(line), "hidden_coverage": coverage}
    return _calibrate(_joined(trials)), scores | {"n_hidden": np.array(squares.shape[1])}


def _joined(trials: list[Hidden]) -> Hidden:
    widths = {"table": (len(NAMES),), "scale": (len(Scale._fields),)}
    none = [np.zeros((0, *widths.get(name, ()))) for name in Hidden._fields]
    return Hidden(*map(np.concatenate, zip(none, *trials, strict=True)))


def _calibrate(hidden: Hidden) -> Calibration:
    return calibrate(Errors(*hidden[: len(Errors._fields)]))


def shift_of(network: Network, fit: SiteFit, calibration: Calibration) -> float:
    """The move of a site's centre, in its standard deviations, by which its fills add up to its own total.

    The sites share one calibration, which under a bound leaves each a little too wet or too dry.
    """
    if not calibration.effects[3].any() or not len(fit.expected):
        return 0.0
    z, sides, scale = network.y[fit.members].T, network.sides[fit.members].T, network.scales.at(fit.members[0])
    rows, system = np.isfinite(fit.expected), fit.model.system(network.design.values, network.response(fit.members))
    found = {"prediction": fit.expected, "variance": np.full(len(z), fit.site.error**2)}
    surroundings = Surroundings(system, z, sides, 0, fit.site, found, Unseen(own=(_RUNS[2],) * 2))
    rows &= (surroundings.alone == 0) | (len(fit.members) == 1)
    mean, variance = (part[rows] for part in calibration.of(surroundings))
    most = reach(scale, np.nanmax(z[:, 0]), fit.site.scale, mean)
    low, high = (
        Scaled(scale, mean + move * np.sqrt(variance), variance, calibration.shape, most).moments()[0]
        for move in (-_USUAL_SHIFT / 2, _USUAL_SHIFT / 2)
    )
    misses, slope = (
        (scale.back(z[rows, 0]) - (low + high) / 2) * (sides[rows, 0] == scale.sides(scale.back(z[rows, 0]))),
        np.sum(high - low),
    )
    return float(_USUAL_SHIFT * misses.sum() * slope / (slope**2 + np.sum(misses**2) + 1e-300))
