"""Flag outliers and breaks: take the strongest, account for it, and look again. Arrays are plain.

An outlier is accounted for by hiding its value, and a break by letting its state jump. Events that
lie well apart are taken in the same round, and one that later ones explain away is let go again.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import chdtrc, ndtr, ndtri

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.events import shocks
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status, System

_ROUNDS = 300
_JUMP = 1e8  # the variance of a break, in units of that of its estimate
_PEERS = 0.6  # a round takes only events at least this strong, relative to its strongest
_SHORE = 0.75  # and one to each stretch of time in which z stays above this part of the weakest taken
_GROUP_BYTES = 64 * 2**20


class Look(NamedTuple):
    """Each is (..., T, n + m): for a shock to each site, and then to each state. NaN where there is no test."""

    z: Array
    size: Array
    se: Array


def detect(system: System, y: Array, alpha: float, correction: str, tested: Array | bool = True) -> Outputs:
    """`tested` marks the sites, and then the states, in which to look."""
    out = analyse(shocks.first_look, system, y)
    evidence, weight = out.pop("evidence"), out.pop("weight") * tested
    se = np.where(weight > 0, 1 / np.sqrt(weight), np.nan)

    def search(marks: Array, level: Array) -> Search:
        rows = np.broadcast_to(y, (*marks.shape, *y.shape[-2:]))[marks]
        return Search(system.rows(marks), rows, level, correction == "fdr", tested)

    return flag(out, Look(evidence * se, evidence * se * se, se), len(system.diffuse), search, alpha, correction)


def flag(
    out: Outputs, first: Look, m: int, search: Callable[[Array, Array], "Search"], alpha: float, correction: str
) -> Outputs:
    """Add the events to `out`. `search(marks, level)` is for the series in which the first look shows some."""
    (z, _, se), steps, n = first, first.z.shape[-2], first.z.shape[-1] - m
    adjusted, tests = np.full(se.shape, np.nan), (~np.isnan(se)).sum(axis=(-1, -2))
    level = np.full(tests.shape, alpha) if correction == "none" else alpha / tests
    suspect = np.flatnonzero(
        (np.abs(z) > -ndtri(level / 2)[..., None, None]).any(axis=(-1, -2)) & (out["status"] == Status.SUCCESS)
    )
    size = max(1, _GROUP_BYTES // (8 * steps * (m**2 + 10 * z.shape[-1])))
    for start in range(0, len(suspect), size):
        marks = np.zeros(tests.shape, dtype=bool)
        marks.flat[suspect[start : start + size]] = True
        group = search(marks, level[marks])
        unfinished = group.run(z[marks], se[marks])
        adjusted[marks], out["status"][marks] = group.sizes, unfinished * Status.TOO_MANY_EVENTS
    both = {
        "{}_z": z,
        "{}_size": first.size,
        "{}_se": se,
        "{}_p": 2 * ndtr(-np.abs(z)),
        "is_{}": ~np.isnan(adjusted),
        "{}_adjusted_size": adjusted,
    }
    for name, values in both.items():
        out[name.format("outlier")], out[name.format("break")] = values[..., :n].copy(), values[..., n:].copy()
    return out | {"chi_square_p": chdtrc(out["chi_square_df"], out["chi_square"])}


class Search:
    """For series y (series, T, n), with the p-value `level` that the first event must beat.

    With `stepping`, the k-th needs only k times that level, which holds the false discovery rate.
    """

    def __init__(self, system: System, y: Array, level: Array, stepping: bool, tested: Array | bool = True) -> None:
        self.system, self.y, self.level, self.stepping = system, y, level, stepping
        (count, steps, self.n), m = y.shape, len(system.diffuse)
        self.sizes = np.full((count, steps, self.n + m), np.nan)  # of the events, given each other
        self.se = np.zeros(self.sizes.shape)  # of each event when it was taken; 0 for what is none
        self.first_z = np.zeros(self.sizes.shape)  # of each event when it was taken
        self.strengths = np.full(self.sizes.shape, np.nan)  # the z-scores of the events, given each other
        self._tested = tested
        self._returned = np.zeros(self.sizes.shape, dtype=bool)
        # Of equals, an outlier is the simpler account, and a break is put where its level is first seen.
        self._bias = 1 + 1e-7 * (np.arange(self.n + m) < self.n) + 1e-8 * np.linspace(0, 1, steps)[:, None]

    def run(self, z: Array, se: Array) -> Array:
        """Go on from the first z-scores. Return which series still had events when the rounds ran out."""
        active = np.ones(len(z), dtype=bool)
        for _ in range(_ROUNDS):
            checkpoint()
            rows = np.flatnonzero(active)
            changed = [self._revise(row, *first) for row, *first in zip(rows.tolist(), z, se, strict=True)]
            active[rows] = changed
            if not active.any():
                break
            z, se = self.look(active)
        return active

    def _revise(self, row: int, z: Array, se: Array) -> bool:
        taken = self.se[row] > 0
        level = self.level[row] * (taken.sum() + 1 if self.stepping else 1)
        threshold = -ndtri(min(level, 1.0) / 2)
        spent = taken & (np.abs(self.strengths[row]) < threshold) & ~self._returned[row]
        self.se[row][spent], self.sizes[row][spent] = 0.0, np.nan
        self._returned[row] |= spent
        strength = np.where(taken, 0.0, np.nan_to_num(np.abs(z))) * self._bias
        by_step = strength.max(axis=1)
        floor = max(threshold, _PEERS * by_step.max())
        raised = maximum_filter1d(by_step > _SHORE * floor, 3)
        stretch = np.cumsum(~raised)
        peaks = np.flatnonzero(by_step > floor)
        peaks = peaks[np.argsort(-by_step[peaks], kind="stable")]
        peaks = peaks[np.unique(stretch[peaks], return_index=True)[1]]
        places = peaks, strength[peaks].argmax(axis=1)
        self.se[row][places], self.first_z[row][places] = se[places], z[places]
        return bool(len(peaks) or spent.any())

    def look(self, active: Array) -> tuple[Array, Array]:
        """Size the events that are taken, and return the z-scores and standard errors of the rest."""
        n, y, system = self.n, self.y[active], self.system.rows(active)
        hidden, jumps = self.se[active, :, :n] > 0, _JUMP * self.se[active, :, n:] ** 2
        if jumps.any():
            system = system._replace(Q=system.Q + jumps[..., None] * np.eye(jumps.shape[-1]))
        out = analyse(shocks.second_look, system, np.where(hidden, np.nan, y))
        sizes = np.concatenate([y - out["imputed"], jumps * out["evidence"][..., n:]], axis=-1)
        self.sizes[active] = np.where(self.se[active] > 0, sizes, np.nan)
        self.strengths[active] = self.sizes[active] / self.se[active]
        se = np.where(out["weight"] * self._tested > 0, 1 / np.sqrt(out["weight"]), np.nan)
        return out["evidence"] * se, se
