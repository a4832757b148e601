"""Scores of `clean` as a whole, on real weather into which faults, breaks and gaps are planted together.

Run `python -m benchmarks.cleaning FILE.nc VARIABLE [FIRST_YEAR]`, with daily values over time and site. Real records
have faults and breaks of their own, and mending those would count as error. So the truth is the record as `clean`
leaves it, and is scored only where it was measured and not flagged.
"""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

import xmarss  # noqa: F401

SEEDS = range(3)
_LEAST_SHARE, _MOST_SITES = 0.85, 16
_YEARS_A_BREAK = 15  # about as in the networks of Europe and the United States


def _spells(rng: np.random.Generator, shape: tuple[int, int], length: int, share: float) -> Iterator[tuple[slice, int]]:
    for _ in range(max(1, round(share * shape[0] * shape[1] / length))):
        start = rng.integers(shape[0] - length)
        yield slice(start, start + length), rng.integers(shape[1])


def spoil(truth: xr.DataArray, seed: int, rain: bool) -> xr.DataArray:
    """Breaks, faults in 2% of the values, and gaps in 10%. A temperature's sizes are in °C."""
    rng, y = np.random.default_rng(seed), truth.transpose("time", "site").values.copy()
    season = np.cos(2 * np.pi * (truth.time.dt.dayofyear.values - 196) / 365.25)
    for site in range(y.shape[1]):
        for step in rng.integers(365, len(y) - 365, rng.poisson(len(y) / 365 / _YEARS_A_BREAK)):
            size = rng.choice([-1, 1]) * rng.uniform(0.5, 1.5)
            y[:step, site] = (
                y[:step, site] * np.exp(0.2 * size) if rain else y[:step, site] + size * (1 + season[:step] / 2)
            )
    y = y.round(1)
    if rain:
        faults = [(1, lambda v: 10 * v), (30, lambda v: 0 * v), (30, lambda v: np.r_[0, v[:-1]])]
        faults.append((4, lambda v: np.r_[0, 0, 0, v.sum()]))
    else:
        faults = [(1, lambda v: v + rng.choice([-1, 1]) * rng.uniform(8, 20)), (15, lambda v: 0 * v + v[0])]
        faults.append((30, lambda v: v + rng.choice([-1, 1]) * rng.uniform(3, 6)))
        faults.append((60, lambda v: v + rng.choice([-1, 1]) * np.linspace(0, 8, 60)))
    for length, fault in faults:
        for at in _spells(rng, y.shape, length, 0.002 if length == 1 else 0.006):
            y[at] = fault(y[at])
    for length in (1, 7, 30, 365):
        for at in _spells(rng, y.shape, length, 0.025):
            y[at] = np.nan
    return truth.transpose("time", "site").copy(data=y)


def errors(values: xr.DataArray, truth: xr.DataArray, real: xr.DataArray, rain: bool) -> dict[str, float]:
    """Months and years with gaps are the means of the days that they have, as they are in practice."""

    def rms(error: xr.DataArray) -> float:
        return float(np.sqrt((error**2).mean()))

    def means(item: xr.DataArray, step: str) -> xr.DataArray:
        return item.where(real).resample(time=step).mean()

    def slopes(item: xr.DataArray) -> xr.DataArray:
        years = means(item.groupby("time.month") - truth.groupby("time.month").mean(), "YS")
        return years.assign_coords(time=years.time.dt.year / 10).polyfit("time", 1).polyfit_coefficients.sel(degree=1)

    return {
        "days": rms((values - truth).where(real)),
        "months": rms(means(values, "MS") - means(truth, "MS")) * (30.44 if rain else 1),
        "trends": rms(slopes(values) - slopes(truth)) * (365.25 if rain else 1),
    }


def scores(data: xr.DataArray) -> pd.DataFrame:
    name, rain = str(data.name), bool(data.min() == 0)
    data = data.isel(site=np.flatnonzero(data.notnull().mean("time") >= _LEAST_SHARE)[:_MOST_SITES])
    first = data.marss.clean()
    truth, real, rows = first[name].drop_attrs().assign_attrs(data.attrs), first[f"{name}_origin"] < 2, []
    kept = (first[f"{name}_raw"] + first[f"{name}_adjustment"]).where(real | (first[f"{name}_origin"] == 3))
    mean, change = float(kept.mean()), float((first[name] - kept).mean())
    print(f"Of the real record {float((~real).where(data.notnull()).mean()):.2%} is flagged.", end=" ")
    print(f"Replacing that changes its mean of {mean:.3f} by {change:+.3f}.")
    for seed in SEEDS:
        raw, start = spoil(truth, seed, rain), time.process_time()
        result = raw.marss.clean()
        seconds, origin = time.process_time() - start, result[f"{name}_origin"]
        inside = (result[f"{name}_lower"] <= truth) & (truth <= result[f"{name}_upper"])
        rows += [
            {"data": "raw", **errors(raw, truth, real, rain)},
            {"data": "clean, where raw has values", **errors(result[name].where(raw.notnull()), truth, real, rain)},
            {
                "data": "clean",
                **errors(result[name], truth, real, rain),
                "coverage": float(inside.where(real & (origin >= 2)).mean()),
                "seconds": seconds,
            },
        ]
    return pd.DataFrame(rows).groupby("data", sort=False).mean().rename_axis(f"{name}, {dict(data.sizes)}")


if __name__ == "__main__":
    path, variable, *since = sys.argv[1:]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        print(scores(xr.load_dataset(path)[variable].sel(time=slice(*since or [None], None))).round(3).to_string())
