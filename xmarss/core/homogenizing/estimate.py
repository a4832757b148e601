"""The running estimate of a network's levels, breaks and noise. A turn improves each, given the others."""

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
_WILD = 16.0  # the most that a squared error counts towards a rough spell


class Estimate:
    """`values` are anomalies in comparable units, and `known` marks the changes in the stations' histories."""

    def __init__(self, values: Array, references: References, seasons: Seasons, known: Array) -> None:
        self.values, self.references, self.seasons = values, references, seasons
        self.levels = np.zeros(values.shape)  # which move at the breaks only
        self.hints = np.zeros(values.shape)  # the expected effect of the breaks that are too unsure to be taken
        self.noise = Noise.first_guess(*values.shape)
        self._roughness, self._outliers = np.ones(values.shape), np.zeros(values.shape)
        self._unit = float(np.median(references.variance[references.compared]))
        self._rate, self._size = _FIRST_BREAKS / values.shape[1], _FIRST_SIZE**2 * self._unit
        self._freedom = 1e6
        self._known = _at_next_value(known, references.compared)
        # A leap is taken from the start, or the noise of its own site would swell until the neighbours were blamed.
        self.jumps = np.maximum(self._known * self._size, leaps(values) ** 2 * references.compared)
        self._trials = references.compared & references.witnessed

    def weigh_again(self, references: References) -> None:
        self.noise = self.noise.times(np.median(self.references.variance / references.variance, axis=1))
        self.references = references

    def solve(self, iterations: int, variances: bool = False) -> None:
        """Size all breaks at once: each site's levels are to be the best fit to its contrast with the adjusted rest."""
        references, shape = self.references, self.values.shape
        self.jumps[:, 0] = 100 * np.maximum(references.variance.max(axis=1), self._unit)
        self.smoother = smoother = Smoother(self.noise, self._scatter(), self.jumps, variances)
        size = self.values.size
        operator = LinearOperator(
            (size, size), lambda v: v - smoother.levels(references.of(v.reshape(shape))).ravel(), dtype=float
        )
        wanted = smoother.levels(self._errors() + self.levels) - self.levels
        enough = 1e-4 * np.sqrt(self._unit * size)
        levels = gmres(operator, wanted.ravel(), rtol=0.02, atol=enough, restart=iterations, maxiter=1)[0]
        self.levels = self.levels + levels.reshape(shape)
        self.values, self.levels = self.values - self.levels[:, :1], self.levels - self.levels[:, :1]
        # A record's own seasons hold a part of its breaks, and the weather of its years. The contrast shows that.
        errors = self._errors()
        cycles = self.seasons.of(errors)
        self.values = self.values - 0.8 * (cycles - robust.mean(cycles + 0 * errors))
        self.contrasts = self._errors() + self.levels + self.hints
        self.r, self.prior = smoother.evidence(self.contrasts), self._prior()
        self.candidates = Candidates(smoother, self.r, self.prior)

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
        return Prior(np.where(self._known, _KNOWN, log_odds), self._size, self._freedom)

    def _values_in(self, independent: int) -> Array:
        most = np.maximum(self.references.compared.sum(axis=1) / 20, independent)
        return np.minimum(independent * self.noise.memory, most).round()

    def learn_noise(self, hinted: bool) -> float:
        """Return how much the noise changed. With `hinted`, unsure breaks count by their chance, and not as wander."""
        smoother, compared = self.smoother, self.references.compared
        errors = smoother.errors(self.contrasts - self._expected() if hinted else self.contrasts)
        before, self.noise = self.noise, self.noise.improved(errors.score, compared)
        squares = errors.innovations**2 * (1 + self._outliers * smoother.F_inv)
        self._roughness = scatter.roughness(np.minimum(squares, _WILD) * self._roughness, self.seasons)
        variance = 1 / np.where(compared, smoother.weight, np.nan)
        self._outliers = scatter.outlier_variance(errors.evidence * variance, variance - self._outliers)
        return float(np.abs((self.noise.parameters - before.parameters).mean(axis=0)).max())

    def _expected(self) -> Array:
        return np.cumsum(self.candidates.chance * self.candidates.size, axis=1)

    def take_hints(self) -> None:
        """Let the references allow for unsure breaks too, which would otherwise add up to a false common trend."""
        self.hints = 0.3 * self.hints + 0.7 * self._expected()
        self.levels = self.smoother.levels(self.contrasts - self.hints)

    def learn_prior(self, dated: list[Dating], rate: bool) -> None:
        """An EM step for the variance of the breaks' sizes and, if asked, for their rate."""
        candidates, most = self.candidates, 9 * self._size
        sure = np.zeros(self.r.shape)
        for item in dated:
            sure[item.site, item.step] = expit(item.log_odds)
        squares = np.sum(sure * np.minimum((self.jumps * self.r) ** 2, most))
        squares += np.sum(candidates.chance * np.minimum(candidates.size**2 + candidates.variance, most))
        chance = sure + candidates.chance
        size = (2 * _FIRST_SIZE**2 * self._unit + squares) / (chance.sum() + 2)
        self._size = max(size, _LEAST_SIZE**2 * self._unit)
        if rate:
            self._rate = (chance[~self._known].sum() + 0.5) / max(self._trials.sum(), 1)

    def learn_tails(self) -> None:
        """Once the breaks are found, since each that is not would pass for a heavy tail."""
        self._freedom = search.freedom(self.smoother, self.r)

    def revise(self, dated: list[Dating], least: float, turn: int) -> None:
        """Drop and move breaks. A large one gets a wide prior, so that it is not shrunk."""
        variances = np.where(self.jumps > 0, np.maximum(self._size, (self.jumps * self.r) ** 2), 0.0)
        self.jumps = search.revised(variances, dated, least, turn)

    def add_breaks(self) -> None:
        """After `revise`, which may have outdated a candidate."""
        change = (self.jumps > 0).astype(int) - (self.smoother.jumps > 0)
        for site, step, span in self.candidates.best(REPORT, self.references):
            if not (
                change[site, span.start : span.stop + 1].sum() < 0 or change[site, max(step - 5, 0) : step + 6].any()
            ):
                self.jumps[site, step] = max(self._size, self.candidates.size[site, step] ** 2)
                hints = self.hints[site]  # the break takes over from them
                hints[span.stop :] -= hints[span.stop - 1] - hints[span.start]
                hints[span] = hints[span.start]

    def add_platforms(self) -> None:
        """On trial: the next turn weighs each of the two breaks exactly."""
        odds, dates = search.platforms(self.smoother, self.r, self.prior, self._values_in(_PLATFORM))
        changed = (self.jumps > 0) != (self.smoother.jumps > 0)
        for site in np.flatnonzero(odds > 0).tolist():
            start, stop = dates[site]
            others = self.references.shares(site, start)[0]
            echo = (odds[others] > odds[site]) & (dates[others, 0] < stop) & (dates[others, 1] > start)
            if not (echo.any() or changed[site, max(0, 2 * start - stop) : 2 * stop - start].any()):
                self.jumps[site, dates[site]] = self._size


def _at_next_value(marks: Array, seen: Array) -> Array:
    """Move marks that fall in a gap to its end. Those with no value before or after them are dropped."""
    moved = np.zeros(marks.shape, dtype=bool)
    for site in np.flatnonzero(marks.any(axis=1)):
        steps = np.flatnonzero(seen[site])
        places = np.searchsorted(steps, np.flatnonzero(marks[site]))
        moved[site, steps[places[(places > 0) & (places < len(steps))]]] = True
    return moved
