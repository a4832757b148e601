"""Flag the strongest faults, hide them, and look again."""

from collections import defaultdict

import numpy as np
from scipy.special import ndtri

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.neighbours import Ranking, rank_neighbours, without_copies
from xmarss.core.networks.suspects import Suspects
from xmarss.core.screening.judges import Judge
from xmarss.core.screening.spreads import local_spread, nearby, robust_spreads, spike_threshold, spread_by_level
from xmarss.core.screening.windows import Finding, Kind, Series, find_windows

_ROUNDS = 6
_NEAR = 8
_TWIN = 0.85  # errors so correlated are one error, which cannot be laid at either site's door
_LEAK = 1.5  # times the correlation of two sites' errors: how much of a fault at one may show at the other
_SPIKE_SHARE, _WINDOW_SHARE = 0.5, 0.015  # of alpha: for a value, and for each of the many windows that hold it
_LENIENCE = 0.85  # of the threshold
_SWELL, _LEVEL = 0.4, 0.7  # the powers by which large errors nearby, and at such a level, excuse a site's own


class Search:
    """`y` (n, T) is on the model's scale. `compared` marks the sites that have neighbours enough to show a lasting
    fault, and `withheld` the values that the other sites' expectations did not use."""

    def __init__(
        self,
        judge: Judge,
        y: Array,
        suspects: Suspects,
        compared: Array,
        withheld: Array,
        original: Array | None = None,
    ) -> None:
        self._original = np.arange(len(y)) if original is None else original  # the first site with the same record
        self._judge, self._y, self._suspects, self._withheld = judge, y, suspects, withheld
        self._set_aside = suspects.wild | np.isinf(judge.values)
        self.flag = np.where(suspects.stuck, np.int8(Kind.STUCK), np.int8(Kind.GOOD))
        self.compared, self._doubted = compared.copy(), suspects.stuck | self._set_aside
        self._taken: dict[int, list[Finding]] = defaultdict(list)

    def run(self, alpha: float, lenient: bool = False) -> Outputs:
        """A `lenient` search only decides what the next fit leaves out, so it takes windows at less."""
        rows, threshold = self._judge.precision(), -ndtri(_WINDOW_SHARE * alpha / 2) * (_LENIENCE if lenient else 1.0)
        changed = moved = np.ones(len(self._y), dtype=bool)
        for number in range(_ROUNDS):
            checkpoint()
            seen = self._judge.look((self.flag > 0) | self._set_aside)
            z = np.nan_to_num(seen["evidence"]) / np.sqrt(np.where(seen["weight"] > 0, seen["weight"], np.nan))
            free = np.where(self._suspects.resting, np.nan, z)
            if number < 2:  # by then, faults no longer swell the spreads
                links = self._links(free)
                spread, unrest = local_spread(free, links.index)
                limit = spike_threshold(free / (spread * unrest), _SPIKE_SHARE * alpha)
                errors, swell = self._errors(free, links, 0.0 if lenient else _SWELL)
            findings = self._spikes(z, free / (spread * unrest * limit), changed)
            for site in np.flatnonzero(moved & self.compared & (self._suspects.resting.mean(axis=1) < 0.5)):
                checkpoint()
                steps = np.flatnonzero(np.isfinite(z[site]))
                here = site, steps
                stirred, own = np.maximum(unrest[here], 1) * swell[here], None if errors is None else errors[here]
                series = Series(steps, seen["evidence"][here], z[here], stirred, spread[site, 0], own)
                findings += find_windows(int(site), series, rows[site], threshold, lenient)
            changed, moved = self._take(findings, links)
            if not changed.any():
                break
            if not self._judge.departures:
                changed = moved = changed | True
        return self._conclude(spread * unrest, limit)

    def _errors(self, z: Array, links: Ranking, power: float) -> tuple[Array | None, Array]:
        """The departures over their usual size and the swell; and the swell.

        That is how far those nearby exceed theirs, and those at such a level of the data do, as in a polluted spell.
        """
        if not self._judge.departures:
            return None, np.ones(z.shape)
        system = self._judge.system  # its states have variance 1
        errors = self._judge.values / np.sqrt((system.Z**2).sum(axis=(1, 2, 3)) + system.R[:, 0, 0])[:, None]
        errors /= robust_spreads(errors + 0 * z, np.isfinite(z).sum(axis=1) / 10)[:, None]
        swell = np.maximum(nearby(errors + 0 * z, links.index, 3.0), 1.0) ** power
        swell *= np.maximum(spread_by_level(errors + 0 * z, self._y - self._judge.values), 1.0) ** _LEVEL
        return errors / swell, swell

    def _links(self, z: Array) -> Ranking:
        """The sites whose errors go with each one's. A twin leaves it without the means to tell."""
        links = rank_neighbours(np.clip(z / robust_spreads(z)[:, None], -3, 3).T, _NEAR)
        links = without_copies(links, self._original)
        if self._judge.departures:
            self.compared &= (np.abs(links.correlation[:, 0]) < _TWIN) | (np.isfinite(z).sum(axis=1) < 100)
        return links

    def _spikes(self, z: Array, margins: Array, sites: Array) -> list[Finding]:
        """Of two sites that disagree, the one whose own record jumps is the likelier to be wrong."""
        findings = []
        for site in np.flatnonzero(sites & (np.abs(margins) > 1).any(axis=1)).tolist():
            steps = np.flatnonzero(np.isfinite(z[site]))
            jumps = np.abs(np.diff(np.pad(self._y[site, steps], 1, mode="reflect"), 2))
            weights = 1 + 0.05 * np.log1p(jumps / max(jumps.mean(), 1e-300))
            for k in np.flatnonzero(np.abs(margins[site, steps]) > 1):
                step = steps[k]
                findings.append(
                    Finding(abs(z[site, step]) * weights[k], abs(margins[site, step]), site, step, step + 1, Kind.SPIKE)
                )
        return findings

    def _take(self, findings: list[Finding], links: Ranking) -> tuple[Array, Array]:
        """Flag the findings that no stronger one explains, at the same site or at another.

        Return the sites that gained a flag, and those of them whose windows may look different for it.
        """
        (gained, moved), busy = np.zeros((2, len(self._y)), dtype=bool), np.zeros(self._y.shape, dtype=bool)
        if not self._judge.departures:  # there, what is hidden leaks no more
            self._taken.clear()
        for found in sorted(findings, key=lambda found: -found.z):
            site, window = found.site, slice(found.start, found.stop)
            if busy[site, window].any():
                moved[site] |= found.kind != Kind.SPIKE
                continue
            if found.margin * (1 - self._leak(found, links) / found.z) < 1:
                continue
            moved[site] |= found.kind != Kind.SPIKE or found.margin > 3
            marks = (
                np.isfinite(self._y[site, window])
                & (self.flag[site, window] == 0)
                & ~self._suspects.resting[site, window]
            )
            self.flag[site, window][marks] = found.kind
            busy[site, max(0, found.start - 2) : found.stop + 2] = True
            gained[site] |= marks.any()
            length = (found.stop - found.start) * (found.kind != Kind.SPIKE)  # a drift starts before it shows
            self._doubted[site, max(0, found.start - length) : found.stop + length // 4] = True
            if not self._withheld[site, window].all():
                self._taken[site].append(found._replace(z=found.z * (1 - self._withheld[site, window].mean())))
        return gained, moved

    def _leak(self, found: Finding, links: Ranking) -> float:
        """The z-score that the faults of other sites could give a finding."""
        total = 0.0
        for other, correlation in zip(links.index[found.site], links.correlation[found.site], strict=True):
            for fault in self._taken.get(other, ()):
                shared = min(found.stop, fault.stop + 1) - max(found.start, fault.start - 1)
                if shared > 0:
                    lengths = (found.stop - found.start) * (fault.stop - fault.start)
                    total += min(1.0, _LEAK * abs(correlation)) * fault.z * min(1.0, shared / np.sqrt(lengths))
        return total

    def _conclude(self, spread: Array, limit: float) -> Outputs:
        """Wild values were set aside untried. They are judged last, against what all the others predict."""
        out = self._judge.predict((self.flag > 0) | self._set_aside)
        z = (self._judge.values - out["prediction"]) / (np.sqrt(out["variance"]) * spread)
        self.flag[self._set_aside & (self.flag == 0) & (np.isinf(self._y) | (np.abs(z) > limit))] = Kind.SPIKE
        return out | {"flag": self.flag, "z": z, "doubted": self._doubted}
