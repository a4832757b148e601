"""Scores of `homogenize` on planted breaks, which this module prints when it is run, and its times."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from threadpoolctl import threadpool_limits

import xmarss  # noqa: F401
from benchmarks.planted import World, score
from benchmarks.timing import Row, race

SEEDS = range(4)
WORLDS = {
    "White noise": World(),
    "Autocorrelation 0.6": World(memory=0.6),
    "Slow wander": World(memory=0.3, wander=0.5),
    "t₃ noise, and codes of -99": World(tails=3, codes=0.005),
    "30% gaps, staggered records, a trend": World(gaps=0.3, staggered=True, trend=3),
    "30 sites over a wide region": World(sites=30, reach=0.7, noise=0.2, trend=3),
    "Units that differ, and a trend": World(units=1, trend=4),
    "Unequal exposure, a shared step": World(exposure=0.4, trend=4, event=3),
    "A third of the sites at once": World(together=1 / 3, breaks=1),
    "5 sites": World(sites=5),
    "80 years, yearly": World(steps=80, step="YS", breaks=1, trend=2),
    "10 years, daily, 360-day": World(10, 3600, "D", "360_day", size=0.5, memory=0.6, gaps=0.1),
    "3 months, hourly": World(10, 2200, "h", memory=0.85, gaps=0.1),
}
HEADER = (
    "| Network | Found | False share | RMSE before | RMSE after | Coverage | False breaks with none planted |\n"
    "|---|---|---|---|---|---|---|"
)


def totals(world: World) -> Counter:
    sums: Counter = Counter()
    for seed in SEEDS:
        simulated = world.simulate(seed)
        sums.update(score(simulated.data.marss.homogenize(), simulated, max(world.steps // 50, 2)))
    return sums


def score_row(name: str, world: World) -> str:
    sums, clean = totals(world), totals(replace(world, breaks=0, together=0))
    cells = (
        sums["found"] / sums["planted"],
        sums["false"] / (sums["found"] + sums["false"]),
        (sums["raw_squares"] / sums["sites"]) ** 0.5,
        (sums["squares"] / sums["sites"]) ** 0.5,
        sums["inside"] / sums["adjusted"],
    )
    return (
        f"| {name} | {' | '.join(f'{cell:.2f}' for cell in cells)} | {clean['false']:.0f} in {clean['sites']} sites |"
    )


def rows() -> Iterator[Row]:
    """Ten times the steps are days, which are searched as months."""
    base = World(sites=21, steps=1200, breaks=5)
    World(steps=60).simulate(0).data.marss.homogenize()
    larger = {"sites": replace(base, sites=210), "steps": replace(base, steps=12_000, step="D")}
    calls = [world.simulate(0).data.marss.homogenize for world in (base, *larger.values())]
    once, *others = race(*calls, rounds=3, warm=True)
    for name, seconds in zip(larger, others, strict=True):
        yield Row("`homogenize`, 21 sites, 1,200 months", f"ten times the {name}", once, seconds, "5 s, and about 10")


if __name__ == "__main__":
    print(HEADER)
    with threadpool_limits(1):
        for item in WORLDS.items():
            print(score_row(*item), flush=True)
