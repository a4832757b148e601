"""Simulated station networks with planted breaks, and the scores of an attempt to find them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.signal import lfilter

_STEPS_A_YEAR = {"YS": 1, "MS": 12, "D": 365.25, "h": 8766}


@dataclass(frozen=True)
class World:
    """Shared weather has a standard deviation of 1. Each site adds its own noise, seasons and mean."""

    sites: int = 15
    steps: int = 600
    step: str = "MS"
    calendar: str = "standard"
    breaks: float = 2  # in a whole record, on average
    size: float = 1.0  # they are 0.5 to 1.5 times this, up or down
    together: float = 0.0  # the share of sites that also rise by `size` in the middle of the record
    noise: float = 0.45
    memory: float = 0.0  # the noise's autocorrelation
    wander: float = 0.0  # slow noise, as a share of `noise`
    tails: float | None = None  # degrees of freedom of a t distribution
    codes: float = 0.0  # the share of values that are -99
    gaps: float = 0.0  # the share that is missing, half of it in long runs
    staggered: bool = False  # two sites in three cover only a part of the time
    reach: float | None = None  # of the weather, as a share of the region's width
    exposure: float = 0.0  # sites feel the weather by 1 ± this
    units: float = 0.0  # standard deviation of the logarithm of the sites' units
    trend: float = 0.0  # the shared rise over the record
    event: float = 0.0  # a shared step

    def simulate(self, seed: int) -> xr.Dataset:
        """`data`, their `true_step`s, and each site's `unit`."""
        rng, (n, steps), t = np.random.default_rng(seed), (self.sites, self.steps), np.arange(self.steps)
        year = 360 if (self.calendar, self.step) == ("360_day", "D") else _STEPS_A_YEAR[self.step]
        cycle = 2 * np.pi * t / (24 if self.step == "h" else year) + rng.normal(0, 0.1, (n, 1))
        y = self._weather(rng) + self.noise * self._noise(rng) + rng.uniform(6, 10, (n, 1)) * np.cos(cycle)
        y += rng.normal(10, 3, (n, 1)) + self.trend * t / steps + self.event * (t > 0.6 * steps)
        seen = self._seen(rng)
        true_step = plant(rng, seen, self.breaks, np.full(n, self.size))
        true_step[rng.choice(n, round(self.together * n), replace=False), steps // 2] = self.size
        y = np.where(rng.uniform(size=y.shape) < self.codes, -99, y + true_step.cumsum(axis=1))
        unit, dims = np.exp(self.units * rng.normal(size=(n, 1))), ("site", "time")

        time = xr.date_range("1901", periods=steps, freq=self.step, calendar=self.calendar)
        return xr.Dataset(
            {"data": (dims, np.where(seen, y, np.nan) * unit), "true_step": (dims, true_step * unit)},
            {"time": time, "site": [f"s{k:02}" for k in range(n)], "unit": ("site", unit[:, 0])},
        ).transpose("time", "site")

    def _weather(self, rng: np.random.Generator) -> np.ndarray:
        if self.reach is None:
            exposure = 1 + self.exposure * rng.uniform(-1, 1, (self.sites, 1))
            return exposure * _autoregression(rng.normal(size=(1, self.steps)), 0.4)
        places = rng.uniform(size=(self.sites, 2))
        root = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / self.reach))
        return root @ _autoregression(rng.normal(size=(self.sites, self.steps)), 0.4)

    def _noise(self, rng: np.random.Generator) -> np.ndarray:
        shape = self.sites, self.steps
        shocks = (
            rng.standard_t(self.tails, shape) * np.sqrt(1 - 2 / self.tails) if self.tails else rng.normal(size=shape)
        )
        slow = _autoregression(rng.normal(size=shape), np.exp(-20 / self.steps))
        return _autoregression(shocks, self.memory) + self.wander * slow

    def _seen(self, rng: np.random.Generator) -> np.ndarray:
        seen = rng.uniform(size=(self.sites, self.steps)) >= self.gaps / 2
        for site, row in enumerate(seen):
            for start in rng.integers(self.steps, size=3):
                row[start : start + int(self.gaps * self.steps / 6)] = False
            if self.staggered and site % 3:
                start = rng.integers(self.steps // 2)
                row[:start] = row[start + rng.integers(self.steps // 3, self.steps) :] = False
        return seen


def _autoregression(shocks: np.ndarray, phi: float) -> np.ndarray:
    """Stationary, with the variance of the shocks."""
    return lfilter([1], [1, -phi], np.c_[shocks[:, :1], np.sqrt(1 - phi**2) * shocks[:, 1:]])


def plant(rng: np.random.Generator, seen: np.ndarray, breaks: float, sizes: np.ndarray) -> np.ndarray:
    """(site, time) steps at observed times, outside the first and last twentieth of each record."""
    steps = np.zeros(seen.shape)
    for site, row in enumerate(seen):
        times = np.flatnonzero(row)
        if (edge := len(times) // 20) and (count := rng.poisson(breaks * row.mean())):
            size = rng.choice([-1, 1], count) * rng.uniform(0.5, 1.5, count) * sizes[site]
            steps[site, rng.choice(times[edge:-edge], count)] = size
    return steps


def score(result: xr.Dataset, world: xr.Dataset, tolerance: int) -> dict[str, float]:
    """Sums, which add up over networks. A break is found if one is reported within `tolerance` steps."""
    result, world = result.transpose("time", "site"), world.transpose("time", "site")
    sums = dict.fromkeys(("found", "false", "covered"), 0.0)
    for steps, sizes, errors in zip(
        *(item.values.T for item in (world.true_step, result.break_size, result.break_se)), strict=True
    ):
        free = set(np.flatnonzero(~np.isnan(sizes)))
        for t in sorted(np.flatnonzero(steps), key=lambda t: -abs(steps[t])):
            if near := [date for date in free if abs(date - t) <= tolerance]:
                free.remove(date := min(near, key=lambda date: abs(date - t)))
                sums["found"] += 1
                sums["covered"] += abs(sizes[date] - steps[t]) < 1.96 * errors[date]
        sums["false"] += len(free)
    true = (world.true_step.sum("time") - world.true_step.cumsum("time")).where(world.data.notnull())
    error, unit = result.adjustment - true, world.coords.get("unit", 1.0)
    return sums | {
        "planted": float((world.true_step != 0).sum()),
        "sites": world.sizes["site"],
        "squares": float((error / unit).var("time").sum()),
        "raw_squares": float((true / unit).var("time").sum()),
        "adjusted": float(error.where(result.adjustment_se > 0).count()),
        "inside": float((abs(error) < 1.96 * result.adjustment_se).sum()),
    }
