"""The running estimate of a network's levels, breaks and noise. A turn improves each, given the others."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.special import expit

from xmarss.core.homogenizing import robust, scatter, search
from xmarss.core.homogenizing.noise import Noise
from xmarss.core.homogenizing.records import Seasons, leaps
from xmarss.core.homogenizing.references import References
from xmarss.core.homogenizing.search import Candidates, Dating, Prior
from xmarss.core.homogenizing.smoother import Scatter, Smoother
from xmarss.core.jit.compiler import Array

# Log odds. A wrong adjustment does more harm than a small one that is missed, so a break must be over four times
# likelier than not. While the search goes on, less keeps a break than adds one, lest it come and go.
REPORT, KEEP = 1.5, 1.0
_KNOWN = 2.5  # before the data are seen; a z-score of about 1.8 then confirms a known change
_FIRST_BREAKS = 1  # to a record, until the data have spoken
_FIRST_SIZE, _LEAST_SIZE = 2.0, 0.5  # standard deviations of a typical contrast
_EDGE, _PLATFORM = 3, 6  # independent values that a first or last segment needs, and a level that is soon left again
# Real records have offsets that pass within a few years. One at the very end looks like a break, and would move all
# that came before, so a break there has lower log odds. The record's last value is where they are lowest.
_PASSING, _PASSING_YEARS = 8.0, 3
_WILD = 16.0  # the most that a squared error counts towards a rough spell


class Network(NamedTuple):
    """What stays the same through a search."""

    seasons: Seasons
    waves: Array  # (T, p) what a break can move: the level, and then pairs of harmonics
    known: Array  # (n, T) marks the changes in the stations' histories
    trusted: Array  # (n,) marks the sites that have no breaks
    amounts: Array | None  # (n, T) how large each value is expected to be, if its noise depends on that
    year: float | None  # in steps, if the records are so long that their slow variation is not the weather's


class Estimate:
    """`values` are anomalies in comparable units."""

    def __init__(self, values: Array, references: References, network: Network) -> None:
        self.values, self.references, self.network = values, references, network
        self.levels = np.zeros(values.shape)  # the effect of the breaks
        self.hints = np.zeros(values.shape)  # the expected effect of the breaks that are too unsure to be taken
        self.noise = Noise.first_guess(*values.shape)
        self._roughness, self._outliers = np.ones(values.shape), np.zeros(values.shape)
        self.unit = float(np.median(references.variance[references.compared]))
        harmonic = (np.arange(network.waves.shape[1]) + 1) // 2
        self._first_sizes = (_FIRST_SIZE / (1 + harmonic)) ** 2 * self.unit
        self._rate, self._sizes = _FIRST_BREAKS / values.shape[1], self._first_sizes
        self._kinds, self._freedom = np.full(harmonic[-1] + 1, 1 / (harmonic[-1] + 1)), 1e6
        free = references.compared & ~network.trusted[:, None]
        self.known, self._trials = _at_next_value(network.known, free), free & references.witnessed
        # A leap is taken from the start, or the noise of its own site would swell until the neighbours were blamed.
        self.jumps = np.zeros((*values.shape, len(harmonic)))
        self.jumps[:, :, 0] = np.maximum(self.known * self._sizes[0], leaps(values) ** 2 * free)

    @property
    def taken(self) -> Array:
        """(n, T) marks the start of each segment."""
        return self.jumps[:, :, 0] > 0

    @property
    def changed(self) -> Array:
        """(n, T) is 1 where a break was added since the sizes were solved for, and -1 where one was dropped."""
        return self.taken.astype(int) - (self.smoother.jumps[:, :, 0] > 0)

    def weigh_again(self, references: References) -> None:
        self.noise = self.noise.times(np.median(self.references.variance / references.variance, axis=1))
        self.references = references

    def calm(self, sites: Array) -> None:
        self.noise, self._roughness = self.noise.calmed(sites), np.where(sites[:, None], 1.0, self._roughness)

    def solve(self, iterations: int) -> None:
        self.jumps[:, 0] = 100 * np.maximum(self.references.variance.max(axis=1, keepdims=True), self.unit)
        self.smoother = smoother = self.smoother_for(self.jumps)
        self.levels = self.sized(smoother, self.values - self.hints, self.levels, iterations, 0.02)
        start = (self.jumps * smoother.evidence(self._errors() + self.levels))[:, 0] @ self.network.waves.T
        self.values, self.levels = self.values - start, self.levels - start
        # A record's own seasons hold a part of its breaks, and the weather of its years. The contrast shows that.
        errors = self._errors()
        cycles = self.network.seasons.of(errors)
        self.values = self.values - 0.8 * (cycles - robust.mean(cycles + 0 * errors))
        self.contrasts = self._errors() + self.levels + self.hints
        self.r, self.prior = smoother.evidence(self.contrasts), self._prior()
        self.candidates = Candidates(smoother, self.r, self.prior)

    def smoother_for(self, jumps: Array) -> Smoother:
        return Smoother(self.noise, self._scatter(), jumps, self.network.waves)

    def sized(self, smoother: Smoother, values: Array, guess: Array, iterations: int, tolerance: float) -> Array:
        """Size all breaks at once: each site's levels are to be the best fit to its contrast with the adjusted rest."""
        references, shape, size = self.references, values.shape, values.size
        projection, waves = np.linalg.pinv(self.network.waves), self.network.waves

        def apart(levels: Array) -> Array:
            """Less the mean and the seasons that all sites share. No contrast tells those, so they would run away."""
            return levels - waves @ (projection @ levels.mean(axis=0))

        operator = LinearOperator(
            (size, size), lambda v: v - apart(smoother.levels(references.of(v.reshape(shape)))).ravel(), dtype=float
        )
        wanted = apart(smoother.levels(references.contrasts(values - guess) + guess) - guess)
        enough = 1e-4 * np.sqrt(self.unit * size)
        change = gmres(operator, wanted.ravel(), rtol=tolerance, atol=enough, restart=iterations, maxiter=1)[0]
        return guess + change.reshape(shape)

    def _errors(self) -> Array:
        return self.references.contrasts(self.values - self.levels - self.hints)

    def _scatter(self) -> Scatter:
        references = self.references
        variance = np.where(references.compared, references.variance * self._roughness, np.nan)
        flicker = references.flicker * self.noise.variances.sum(axis=1, keepdims=True)
        return Scatter(variance, references.turnover, self._outliers + flicker)

    def _prior(self) -> Prior:
        """A break in a gap is dated by the first value after it, which so has the chance of the whole gap."""
        compared = self.references.compared
        before = np.cumsum(compared, axis=1) - compared
        inside = np.minimum(before, compared.sum(axis=1, keepdims=True) - before) >= self._values_in(_EDGE)[:, None]
        steps = np.arange(compared.shape[1])
        since = np.diff(np.maximum.accumulate(steps * compared, axis=1), axis=1, prepend=0)
        log_odds = np.where(self._trials & inside, np.log(self._rate * np.maximum(since, 1)), -np.inf)
        if self.network.year is not None:
            left = compared.sum(axis=1, keepdims=True) - before
            log_odds -= _PASSING * np.maximum(1 - left / (_PASSING_YEARS * self.network.year), 0.0)
        return Prior(np.where(self.known, _KNOWN, log_odds), self._sizes, self._kinds, self._freedom)

    def _values_in(self, independent: int) -> Array:
        most = np.maximum(self.references.compared.sum(axis=1) / 20, independent)
        return np.minimum(independent * self.noise.memory, most).round()

    def learn_noise(self, hinted: bool) -> float:
        """Return how much the noise changed. With `hinted`, unsure breaks count by their chance, and not as wander."""
        smoother, compared = self.smoother, self.references.compared
        errors = smoother.errors(self.contrasts - self._expected() if hinted else self.contrasts)
        before, self.noise = self.noise, self.noise.improved(errors.score, compared, self.network.year is not None)
        squares = errors.innovations**2 * (1 + self._outliers * smoother.F_inv)
        squares = np.minimum(squares, _WILD) * self._roughness
        self._roughness = scatter.roughness(squares, self.network.seasons, self.network.amounts)
        variance = 1 / np.where(compared, smoother.weight, np.nan)
        self._outliers = scatter.outlier_variance(errors.evidence * variance, variance - self._outliers)
        return float(np.abs((self.noise.parameters - before.parameters).mean(axis=0)).max())

    def _expected(self) -> Array:
        return np.cumsum(self.candidates.chance * self.candidates.size[:, :, 0], axis=1)

    def take_hints(self) -> None:
        """Let the references allow for unsure breaks too, which would otherwise add up to a false common trend."""
        self.hints = 0.3 * self.hints + 0.7 * self._expected()
        self.levels = self.smoother.levels(self.contrasts - self.hints)

    def learn_prior(self, dated: list[Dating], rate: bool) -> None:
        """An EM step for the chances of the breaks' kinds, the variances of their sizes and, if asked, their rate."""
        candidates, most = self.candidates, 9 * self._sizes
        kinds = candidates.kinds * candidates.chance
        squares = candidates.size**2 + candidates.variance
        for site, step, log_odds, *_, chances in dated:
            kinds[:, site, step] = expit(log_odds) * chances.sum(axis=1)
            q = self.jumps[site, step]
            squares[site, step] = np.where(q > 0, (q * self.r[site, step]) ** 2, squares[site, step])
        moves = np.cumsum(kinds[::-1], axis=0)[::-1][(np.arange(len(most)) + 1) // 2]  # the chance that each wave does
        total = np.einsum("jit,itj->j", moves, np.minimum(squares, most))
        sizes = (2 * self._first_sizes + total) / (moves.sum(axis=(1, 2)) + 2)
        self._sizes = np.maximum(sizes, self._first_sizes * (_LEAST_SIZE / _FIRST_SIZE) ** 2)
        counts = kinds.sum(axis=(1, 2)) + 1
        self._kinds = counts / counts.sum()
        if rate:
            self._rate = (moves[0][~self.known].sum() + 0.5) / max(self._trials.sum(), 1)

    def learn_tails(self) -> None:
        """Once the breaks are found, since each that is not would pass for a heavy tail."""
        self._freedom = search.freedom(self.smoother, self.r[:, :, 0])

    def revise(self, dated: list[Dating], least: float, turn: int) -> None:
        """Drop and move breaks, and give each its likeliest kind."""
        jumps, prior = self.jumps.copy(), self._prior()
        for item in dated:
            place = item.site, item.step
            jumps[place] = prior.of_kind(item.kind, self.jumps[place] * self.r[place])
        self.jumps = search.revised(jumps, dated, least, turn)

    def add_breaks(self) -> None:
        """After `revise`, which may have outdated a candidate."""
        change, candidates, prior = self.changed, self.candidates, self._prior()
        for site, step, span in candidates.best(REPORT, self.references):
            if not (
                change[site, span.start : span.stop + 1].sum() < 0 or change[site, max(step - 5, 0) : step + 6].any()
            ):
                kind = int(candidates.kinds[:, site, step].argmax())
                self.jumps[site, step] = prior.of_kind(kind, candidates.size[site, step])
                hints = self.hints[site]  # the break takes over from them
                hints[span.stop :] -= hints[span.stop - 1] - hints[span.start]
                hints[span] = hints[span.start]

    def add_platforms(self) -> None:
        """On trial: the next turn weighs each of the two breaks exactly."""
        odds, dates = search.platforms(self.smoother, self.r[:, :, 0], self.prior, self._values_in(_PLATFORM))
        changed = self.changed
        for site in np.flatnonzero(odds > 0).tolist():
            start, stop = dates[site]
            others = self.references.shares(site, start)[0]
            echo = (odds[others] > odds[site]) & (dates[others, 0] < stop) & (dates[others, 1] > start)
            if not (echo.any() or changed[site, max(0, 2 * start - stop) : 2 * stop - start].any()):
                self.jumps[site, dates[site], 0] = self._sizes[0]


def _at_next_value(marks: Array, seen: Array) -> Array:
    """Move marks that fall in a gap to its end. Those with no value before or after them are dropped."""
    moved = np.zeros(marks.shape, dtype=bool)
    for site in np.flatnonzero(marks.any(axis=1)):
        steps = np.flatnonzero(seen[site])
        places = np.searchsorted(steps, np.flatnonzero(marks[site]))
        moved[site, steps[places[(places > 0) & (places < len(steps))]]] = True
    return moved
