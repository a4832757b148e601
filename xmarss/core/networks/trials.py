"""Hide runs of the data's own values and fill them: to calibrate the intervals, and to say how good the filling is."""

from typing import NamedTuple

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.calibration import SIGNS, Calibration, calibrate, gap_moments, signs_at
from xmarss.core.networks.sites import Network, fit_site
from xmarss.core.predictive.scaled import Calibrated, Scale

WINDOW = 1500  # the most steps in one trial
LEAST_VALUES = 20  # of a site that is tried
_STEPS, _TRIALS = 48_000, (32, 48)  # in all trials together; and their least and largest number
_HIDDEN = 0.15  # of a site's values in a trial. More would leave a fit worse than the real one.
_GOLDEN = (5**0.5 - 1) / 2
_RUNS = (1, 4, 16, 64, 256)


class Hidden(NamedTuple):
    """A row for each hidden value."""

    truth: Array  # on the model's scale, as are the next two
    mean: Array
    sd: Array
    signs: Array
    line: Array  # by linear interpolation, on the data's scale
    scale: Array  # the fields of the site's Scale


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


def try_sites(network: Network, scales: Array) -> list[Hidden]:
    """Refit sites, evenly spread, without some of their values. `scales` (n, 3) has the fields of each one's Scale."""
    seen, random = np.isfinite(network.y), np.random.default_rng(0)
    sites = np.flatnonzero((seen.sum(axis=1) >= LEAST_VALUES) & (network.survey.scale > 0))
    count = min(int(np.clip(_STEPS // seen.shape[1], *_TRIALS)), int(1 / _HIDDEN) * len(sites))
    trials = []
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
        y = network.y[fit.members, window].T
        shown = np.where(_like_real_gaps(~seen[fit.members].T, runs[window], random), np.nan, y)
        found = analyse(gap_moments, fit.model.system(network.design.values[window]), shown)
        trials += [hidden_rows(y, shown, found, 0, fit.usual, scales[site])] * (not found["status"])
    return trials


def _like_real_gaps(missing: Array, runs: Array, random: np.random.Generator) -> Array:
    """What to hide: the site's runs, and in each the neighbours that were out at one of its real gaps."""
    patterns = missing[missing[:, 0]] if missing[:, 0].any() else np.eye(1, missing.shape[1], dtype=bool)
    return patterns[random.integers(len(patterns), size=runs.max() + 1)][runs] & (runs > 0)[:, None]


def hidden_rows(y: Array, shown: Array, found: Outputs, site: int, usual: Array, scale: Array) -> Hidden:
    """Compare a site's values y (T, n) with the `gap_moments` of those `shown`."""
    kept = np.flatnonzero(np.isfinite(shown[:, site]))
    rows = np.flatnonzero(np.isfinite(y[:, site]) & np.isnan(shown[:, site]) & (len(kept) > 0))
    line = np.interp(rows, kept, Scale(*scale).back(y[kept, site])) if len(rows) else np.zeros(0)
    mean, sd = found["mean"][rows, site], np.sqrt(found["variance"][rows, site])
    return Hidden(y[rows, site], mean, sd, signs_at(found, site, usual)[rows], line, np.tile(scale, (len(rows), 1)))


def conclude(trials: list[Hidden]) -> Outputs:
    """The calibration, and the scores of the trials. Each half of them is scored with the other's calibration."""
    halves = [_joined(trials[first::2]) for first in (0, 1)]
    misses, lines, covered = [], [], []
    for own, other in zip(halves, halves[::-1], strict=True):
        scale = Scale(*own.scale.T)
        calibration, truth = _calibrate(other), scale.back(own.truth)
        variance = (own.sd * calibration.spread(own.signs)) ** 2
        filled, _, lower, upper = Calibrated(scale, own.mean, variance, calibration).summary(0.05)
        misses += [filled - truth]
        lines += [own.line - truth]
        covered += [(lower <= truth) & (truth <= upper)]
    count, calibration = sum(map(len, misses)), _calibrate(_joined(trials))
    means = [np.sum(np.concatenate(values) ** 2) / count if count else np.nan for values in (misses, lines, covered)]
    return {
        "spread_effects": calibration.effects,
        "error_quantiles": calibration.quantiles,
        "n_hidden": np.array(count),
        "hidden_rmse": np.sqrt(means[0]),
        "interpolation_rmse": np.sqrt(means[1]),
        "hidden_coverage": np.array(means[2]),
    }


def _joined(trials: list[Hidden]) -> Hidden:
    none = [np.zeros((0, *shape)) for shape in ((), (), (), (len(SIGNS),), (), (len(Scale._fields),))]
    return Hidden(*map(np.concatenate, zip(none, *trials, strict=True)))


def _calibrate(hidden: Hidden) -> Calibration:
    return calibrate((hidden.truth - hidden.mean) / np.maximum(hidden.sd, 1e-300), hidden.signs)
