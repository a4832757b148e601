"""Scores of `index` on simulated schemes, which this module prints when it is run, and its times."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import xmarss  # noqa: F401
from benchmarks.timing import Row, race

SEEDS = range(40)
SCHEMES = {
    "Poisson counts, as TRIM assumes": {},
    "Overdispersed, with autocorrelated sites": {"k": 3, "own": 0.5},
    "Each site on a walk of its own": {"walk": 0.15},
    "The same, with counts of about 1": {"walk": 0.15, "size": 0.6},
    "Each site with a slope of its own": {"k": 10, "slopes": 0.05},
    "Large sites rise, and small ones fall": {"k": 5, "by_size": 0.02},
    "8 sites, 10 years": {"sites": 8, "years": 10, "k": 3, "own": 0.5},
}


def simulate(
    seed: int,
    sites: int = 80,
    years: int = 20,
    size: float = 8.0,
    k: float = 1e12,
    own: float = 0.0,
    walk: float = 0.0,
    slopes: float = 0.0,
    by_size: float = 0.0,
) -> tuple[xr.DataArray, xr.DataArray]:
    """All the counts, and those that are known: half the sites start late or end early, and a fifth more are missed."""
    rng, times = np.random.default_rng(seed), np.arange(years)[:, None]
    levels = rng.normal(0, 1.3, sites)
    signal = levels + rng.normal(-0.02, 0.1, (years, 1)).cumsum(axis=0) + rng.normal(0, 0.1, (years, 1))
    signal += own * np.linalg.cholesky(0.7 ** np.abs(times - times.T)) @ rng.normal(size=(years, sites))
    signal += rng.normal(0, walk, (years, sites)).cumsum(axis=0)
    signal += (rng.normal(0, slopes, sites) + by_size * levels) * (times - years / 2)
    counts = rng.poisson(size * np.exp(signal) * rng.gamma(k, 1 / k, signal.shape))
    lost = rng.integers(1, years // 2, sites) * (rng.random(sites) < 0.5)
    hidden = (np.where(rng.random(sites) < 0.5, times, times[::-1]) < lost) | (rng.random(signal.shape) < 0.2)
    whole = xr.DataArray(counts, {"time": 2000 + times[:, 0], "site": np.arange(sites)})
    return whole, whole.where(~hidden)


def by_trim(counts: np.ndarray) -> np.ndarray:
    """The totals under Poisson maximum likelihood for an effect of each site times one of each year."""
    seen, years = ~np.isnan(counts), np.ones(len(counts))
    for _ in range(200):
        sites = np.nansum(counts, axis=0) / (years @ seen)
        years = np.nansum(counts, axis=1) / (seen @ sites)
    return np.where(seen, counts, np.outer(years, sites)).sum(axis=1)


def scores(seeds: range = SEEDS, **scheme: float) -> dict[str, float]:
    """The root mean square errors of the log total, and how often the limits hold the values of all the counts."""
    found = []
    for seed in seeds:
        whole, known = simulate(seed, **scheme)
        truth, result = whole.sum("site").values, known.marss.index(base=2000)
        slope = np.polyfit(np.arange(len(truth)), np.log(truth), 1)[0]
        found.append(
            [
                np.mean(np.log(result.total.values / truth) ** 2),
                np.mean(np.log(by_trim(known.values) / truth) ** 2),
                np.mean((result.total_lower.values <= truth) & (truth <= result.total_upper.values)),
                np.mean(((result.index_lower <= truth / truth[0]) & (truth / truth[0] <= result.index_upper))[1:]),
                abs(result.slope.item() - slope) < 1.96 * result.slope_se.item(),
            ]
        )
    ours, theirs, *covered = np.mean(found, axis=0)
    return dict(zip(("error", "trim", "total", "index", "slope"), (ours**0.5, theirs**0.5, *covered), strict=True))


def rows() -> Iterator[Row]:
    simulate(0, sites=10, k=3)[1].marss.index()
    calls = [simulate(0, sites, 30, k=3, own=0.5)[1].marss.index for sites in (1000, 100)]
    yield Row("`index`, 1,000 sites, 30 years", "100 sites", *race(*calls, rounds=3, warm=True), "30 s, and about 0.1")


if __name__ == "__main__":
    print("| Scheme | Error | TRIM's | Total covered | Index covered | Slope covered |\n|---|---|---|---|---|---|")
    with threadpool_limits(1):
        for name, scheme in SCHEMES.items():
            print(f"| {name} | {' | '.join(f'{cell:.3f}' for cell in scores(**scheme).values())} |", flush=True)
