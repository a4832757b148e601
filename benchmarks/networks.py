"""Filling and screening a network: beside other methods, and beside ten times the work.

`python -m benchmarks.networks` compares errors and coverage, on its own networks or on any tables given.
`python -m benchmarks networks` gives the times.
"""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

import xmarss
from benchmarks import imputers
from benchmarks.timing import Row, peak_bytes, race, timed

PEERS = {
    "linear interpolation": imputers.interpolation,
    "regression with AR(1) errors": imputers.regression,
    "IterativeImputer": imputers.iterative_imputer,
}
_RUNS, _SHARE = (1, 6, 24, 144), 0.12  # the lengths of hidden runs, and what they hide together
_STUCK = 6  # equal values in a row


def simulated(sites: int, steps: int, skewed: bool = False) -> xr.DataArray:
    """Daily weather that is shared by distance, a year's cycle, and a slow and a quick error at each site."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, np.sqrt(sites), (sites, 2))
    distance = cdist(places, places) / 4
    root = np.linalg.cholesky((1 + distance) * np.exp(-distance) + 1e-6 * np.eye(sites))
    weather, slow, quick = rng.normal(size=(3, steps, sites))
    values = lfilter([2], [1, -0.7], weather @ root.T, axis=0) + lfilter([0.1], [1, -0.97], slow, axis=0) + 0.4 * quick
    values += rng.uniform(3, 5, sites) * np.sin(2 * np.pi * np.arange(steps) / 365.25)[:, None]
    coords = {"time": pd.date_range("2000", periods=steps), "site": np.arange(sites)}
    data = xr.DataArray(np.exp(values / 5) if skewed else values, coords)
    return data.assign_coords(x=("site", places[:, 0]), y=("site", places[:, 1]))


def tutorial() -> xr.DataArray:
    """Without runs of equal values, nor the station that hardly has any others. Hiding those would test nothing."""
    temp = xmarss.tutorial.load("vlinder")["temp"].drop_sel(site="vlinder05")
    lengths = temp.to_pandas().apply(lambda values: values.groupby(values.diff().ne(0).cumsum()).transform("size"))
    return temp.where(lengths.to_numpy() < _STUCK)


def with_gaps(data: xr.DataArray, seed: int = 0) -> xr.DataArray:
    """Each length of run hides about as much."""
    rng, values = np.random.default_rng(seed), data.transpose("time", "site").values.astype(float)
    lengths = [length for length in _RUNS if length <= max(1, len(values) // 8)]
    for length in lengths:
        for _ in range(round(_SHARE * values.size / len(lengths) / length)):
            start = rng.integers(len(values) - length + 1)
            values[start : start + length, rng.integers(values.shape[1])] = np.nan
    return data.transpose("time", "site").copy(data=values)


def compare(name: str, data: xr.DataArray, seed: int = 0) -> Iterator[str]:
    """A line of a Markdown table for each method. The others are told the cycles that the network chose."""
    data = data.transpose("time", "site").dropna("site", thresh=20)
    shown, truth = with_gaps(data, seed), data.values
    hidden = np.isnan(shown.values) & np.isfinite(truth)
    periods = [float(period) for period in shown.marss.fit_network().attrs["periods"].split()]  # which also compiles

    def line(method: str, seconds: float, filled: Any, covered: Any) -> str:
        error = np.sqrt(np.mean((filled - truth)[hidden] ** 2))
        coverage = "" if covered is None else f"{covered[hidden].mean():.3f}"
        return f"| {name}, {len(truth):,} × {truth.shape[1]} | {method} | {error:.4g} | {coverage} | {seconds:.2f} s |"

    seconds, ours = timed(shown.marss.fill)
    yield line("xmarss", seconds, ours.filled.values, ((ours.lower <= data) & (data <= ours.upper)).values)
    for method, peer in PEERS.items():
        seconds, (filled, margin) = timed(functools.partial(peer, shown.values, periods))
        yield line(method, seconds, filled, None if margin is None else abs(filled - truth) <= margin)


def _tenfold(method: str, what: str, small: xr.DataArray, large: xr.DataArray) -> Row:
    calls = [getattr(data.marss, method) for data in (small, large)]
    calls[0]()  # imports and compiling would count as its memory
    memory = [peak_bytes(call) for call in calls]
    work = f"`{method}` of {small.sizes['site']:,} sites and {small.sizes['time']:,} steps ({memory[0] / 1e6:,.0f} MB)"
    beside = f"ten times the {what} ({memory[1] / memory[0]:.1f} times the memory)"
    return Row(work, beside, *race(*calls, rounds=3, warm=True), "under 14x")


def rows(sites: int = 50, steps: int = 1000) -> Iterator[Row]:
    """`fill` and `screen` include their fit."""
    small, wide, long = (with_gaps(simulated(n * sites, t * steps)) for n, t in ((1, 1), (10, 1), (1, 10)))
    for method in ("fit_network", "fill", "screen"):
        yield _tenfold(method, "sites", small, wide)
        yield _tenfold(method, "steps", small, long)
    yield Row(
        f"`fill` of {sites} sites",
        "`screen`",
        *race(small.marss.fill, small.marss.screen, rounds=3, warm=True),
        "under 4x",
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.networks", description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path, help="with a column for each site")
    parser.add_argument("--seed", type=int, default=0, help="of the hidden runs")
    options = parser.parse_args()
    networks = {path.stem: xmarss.open_observations(path) for path in options.tables} or {
        "VLINDER temperature": tutorial(),
        "Simulated": simulated(50, 2000),
        "Simulated, skewed": simulated(50, 2000, skewed=True),
    }
    print("| Network | Method | RMSE | Coverage of 95% | Time |\n|---|---|---|---|---|")
    with threadpool_limits(1):
        for name, data in networks.items():
            print(*compare(name, data, options.seed), sep="\n", flush=True)


if __name__ == "__main__":
    main()
