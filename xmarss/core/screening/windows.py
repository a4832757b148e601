"""Faults that last, in one site: a window that is offset, or one in which the error grows and then stops.

For a shape s, the size is s' Σ⁻¹ e / s' Σ⁻¹ s, with variance 1 / s' Σ⁻¹ s. Running sums of Σ⁻¹ e give the numerator for
every window. The denominator is that of a record without gaps, which they could only lower. A ladder of lengths is
scanned, and the ends of each find are then moved to their best places.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.recursions import convolved
from xmarss.core.screening.spreads import robust_spreads

_RUNG = 1.5  # between the lengths that are scanned
_PROPOSED = 0.65  # of the threshold: a window whose ends are not yet right may still be a fault
_CLIP = 3.0  # the most that one step's z-score counts for, and the most by which a window's z-score is cut
_LONG = 32  # steps from which a window scores in full
_LEAST_MEAN, _MEAN_WEIGHT = (
    0.75,
    2.0,
)  # in standard deviations of the errors: the least fault, and its worth as a z-score
_SAMPLE = 200  # windows of each length that give its spread


class Kind(IntEnum):
    """The values are stored in files."""

    GOOD = 0
    SPIKE = 1
    STUCK = 2
    OFFSET = 3
    DRIFT = 4
    ZEROS = 5
    ACCUMULATED = 6
    SHIFTED = 7
    SUSPECT = 8


_SHORTEST = {Kind.OFFSET: 4, Kind.DRIFT: 12}


class Finding(NamedTuple):
    z: float  # under the model, without its sign: it decides between accounts of the same values
    margin: float  # its robust score, over the threshold
    site: int
    start: int
    stop: int
    kind: Kind


class Series(NamedTuple):
    """One site, at its observed steps only."""

    steps: Array
    evidence: Array  # Σ⁻¹ e
    z: Array  # of each value alone
    unrest: Array  # how many times its usual spread z has at each step, but 1 at least
    spread: float  # of z
    errors: Array | None  # e over its usual size, if it is known


class _Sums:
    """s' x for any window [start, stop) of either shape."""

    def __init__(self, kind: Kind, x: Array) -> None:
        self._kind = kind
        self._plain, self._weighted = (np.r_[0.0, np.cumsum(terms)] for terms in (x, x * np.arange(1, len(x) + 1)))

    def of(self, start: Any, stop: Any) -> Any:
        total = self._plain[stop] - self._plain[start]
        if self._kind == Kind.OFFSET:
            return total
        return (self._weighted[stop] - self._weighted[start] - start * total) / (stop - start)


class _Variances:
    """s' Σ⁻¹ s for any window, from one row of Σ⁻¹."""

    def __init__(self, kind: Kind, row: Array, count: int) -> None:
        lags, L = np.arange(count + 1.0), np.arange(1.0, count + 1)
        both_ways = np.r_[row[0], 2 * row[1 : count + 1], np.zeros(max(0, count + 1 - len(row)))]
        m0, m1, m3 = (np.cumsum(both_ways * lags**power)[:-1] for power in (0, 1, 3))
        ramp = (L * (L + 1) * (2 * L + 1) * m0 - (3 * L * (L + 1) + 1) * m1 + m3) / (6 * L**2)
        self._kind, self._inside = kind, L * m0 - m1 if kind == Kind.OFFSET else ramp
        self._edge, self._count, self._least = np.maximum(-m1, 0.0) / 2, count, 1e-3 * row[0]

    def of(self, start: Any, stop: Any) -> Any:
        """At an end of the record there is no jump to be seen."""
        inside, ends = self._inside[stop - start - 1], 1 * (stop == self._count)
        ends = ends + (start == 0) * (self._kind == Kind.OFFSET)
        return np.maximum(inside - 0.9 * ends * self._edge[stop - start - 1], np.maximum(0.1 * inside, self._least))


def find_windows(site: int, series: Series, row: Array, threshold: float, lenient: bool) -> list[Finding]:
    """Windows whose score passes the threshold. Those of the two kinds may overlap."""
    findings, steps = [], series.steps
    for kind in (kind for kind, shortest in _SHORTEST.items() if len(steps) >= shortest):
        scan = _Scan(kind, series, row, lenient)
        start, stop = scan.proposals(_PROPOSED * threshold)
        while len(start):
            first, last = scan.settle(start[0], stop[0])
            score = scan.score(first, last)
            ends_in_sight = last < len(steps) and steps[last] - steps[last - 1] <= 1 + (last - first) / 10
            if score > threshold and ends_in_sight and not lenient:
                score = scan.score(first, last, scan.abruptness(first, last))
            if score > threshold:
                z = abs(scan.z(first, last))
                findings.append(Finding(z, score / threshold, site, steps[first], steps[last - 1] + 1, kind))
            apart = (stop <= min(first, start[0])) | (start >= max(last, stop[0]))
            start, stop = start[apart], stop[apart]
    return findings


class _Scan:
    """Windows of one kind. Their ends may be numbers or arrays."""

    def __init__(self, kind: Kind, series: Series, row: Array, lenient: bool) -> None:
        self._kind, self._count, self._row, self._lenient = kind, len(series.z), row, lenient
        self._evidence, self._variance = series.evidence, _Variances(kind, row, self._count).of
        calm = series.evidence / (series.unrest * series.spread)
        clipped = calm * _CLIP / np.maximum(np.abs(series.z) / (series.unrest * series.spread), _CLIP)
        self._plain, self._calm, self._clipped = (_Sums(kind, terms).of for terms in (series.evidence, calm, clipped))
        self._errors = None if series.errors is None else _Sums(kind, series.errors).of
        rungs = np.arange(np.log(self._count / _SHORTEST[kind]) / np.log(_RUNG) + 1)
        self._lengths = np.unique(np.minimum(np.rint(_SHORTEST[kind] * _RUNG**rungs), self._count).astype(int))
        start = (np.linspace(0, 1, _SAMPLE) * (self._count - self._lengths[:, None])).astype(int)
        stop, independent = start + self._lengths[:, None], np.minimum(4 * (self._count / self._lengths - 1), _SAMPLE)
        self._spreads = robust_spreads(self._calm(start, stop) / np.sqrt(self._variance(start, stop)), independent)
        self._mean_spreads = robust_spreads(self._mean(start, stop), independent)
        self._unit = series.spread

    def z(self, start: Any, stop: Any) -> Any:
        return self._plain(start, stop) / np.sqrt(self._variance(start, stop))

    def _mean(self, start: Any, stop: Any) -> Any:
        if self._errors is None:
            return np.ones(np.shape(stop))
        return self._errors(start, stop) / (stop - start if self._kind == Kind.OFFSET else (stop - start + 1) / 2)

    def _at(self, spreads: Array, start: Any, stop: Any) -> Any:
        return np.interp(stop - start, self._lengths, spreads)

    def score(self, start: Any, stop: Any, abruptness: float = np.inf) -> Any:
        """The geometric mean of a z-score, which one wild step cannot make large, and of the errors' own mean size.

        A short window scores less, since there are more of them and their tails are heavier. A fit that has seen a
        fault has learnt to expect such, so a lenient score also goes by the mean alone, among those of its length.
        """
        calm, sd = self._calm(start, stop), np.sqrt(self._variance(start, stop))
        z = np.maximum(self._clipped(start, stop) * np.sign(calm), np.abs(calm) / _CLIP)
        z = z / (sd * self._at(self._spreads, start, stop))
        score = np.clip(abruptness, z / _CLIP, z)
        if self._errors is not None:
            mean = np.maximum(self._mean(start, stop) * np.sign(calm), 0.0)
            score = np.minimum(np.sqrt(score * _MEAN_WEIGHT * mean), 1.2 * z)
            score = np.maximum(score, self._lenient * 0.7 * mean / self._at(self._mean_spreads, start, stop))
        return score * np.minimum((stop - start) / _LONG, 1.0) ** 0.3

    def proposals(self, least: float) -> tuple[Array, Array]:
        """The windows on the ladder that score at least that, the best under the model first."""
        found = []
        for length in self._lengths:
            start = np.arange(0, self._count - length + 1, 1 + length // _LONG)
            start = start[np.abs(self._mean(start, start + length)) > _LEAST_MEAN]
            found.append([start, start + length])
        start, stop = np.concatenate(found, axis=1)
        start, stop = np.array([start, stop])[:, self.score(start, stop) > least]
        order = np.argsort(-np.abs(self.z(start, stop)), kind="stable")
        return start[order], stop[order]

    def settle(self, start: int, stop: int) -> tuple[int, int]:
        """Move each end in turn to where the model's z-score is largest."""
        sign, shortest = np.sign(self.z(start, stop)), _SHORTEST[self._kind]
        for _ in range(2):
            reach = max(2, (stop - start) // 2)
            stops = np.arange(max(start + shortest, stop - reach), min(self._count, stop + reach) + 1)
            stop = stops[np.argmax(sign * self.z(start, stops))]
            starts = np.arange(max(0, start - reach), min(stop - shortest, start + reach) + 1)
            start = starts[np.argmax(sign * self.z(starts, stop))]
        return start, stop

    def abruptness(self, start: int, stop: int) -> float:
        """How far the window beats a swell that comes and goes gently, as the weather's own do."""
        z, length, best = self.z(start, stop), stop - start, 0.0
        for half in np.unique(np.rint(length * np.array([0.25, 0.5, 0.7, 1.0]) + 1).astype(int)):
            swell = 1 - np.abs(np.arange(1 - half, half)) / half
            overlaps = convolved(swell, swell)[2 * half - 2 :][: len(self._row)]
            variance = 2 * overlaps @ self._row[: len(overlaps)] - overlaps[0] * self._row[0]
            near = np.pad(self._evidence, half - 1)[start : stop + 2 * half - 2]
            sums = convolved(near, swell)[len(swell) - 1 : len(near)]
            best = max(best, (np.sign(z) * sums).max() / np.sqrt(max(variance, 1e-3 * self._row[0])))
        return np.sqrt(max(z**2 - best**2, 0.0)) / (self._unit * self._at(self._spreads, start, stop))
