"""Two threads beside one, and ten times the work beside the work."""

import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import xmarss
from benchmarks.fitting import local_levels
from benchmarks.problems import problem
from benchmarks.timing import Row, race


def _threads(work: str, lazy: Any) -> Row:
    times = race(*(lambda n=n: lazy.compute(scheduler="threads", num_workers=n) for n in (2, 1)))
    return Row(f"{work}, on two Dask threads", "one thread", *times, "1.7x")


def _peak(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _tenfold(what: str, sizes: tuple[int, int, int, int], axis: int) -> Row:
    calls = []
    for factor in (1, 10):
        model, y = problem(*(size * (factor if k == axis else 1) for k, size in enumerate(sizes)))
        calls.append(lambda model=model, y=y: y.marss.residuals(model, covariance=False))
    times, (small, large) = race(*calls, rounds=5), map(_peak, calls)
    return Row(
        f"Residuals of {sizes[axis]:,} {what}",
        f"ten times as many ({large / small:.1f} times the memory)",
        *times,
        "10x",
    )


def rows() -> Iterator[Row]:
    model, y = problem(4000, 5, 3, 500)
    yield _threads("Residuals of 4,000 series", y.chunk(member=500).marss.residuals(model, covariance=False))
    yield _threads(
        "4,000 local-level fits", local_levels(4000).chunk(member=500).marss.fit(**xmarss.templates.local_level())
    )
    yield _tenfold("steps", (1, 5, 3, 100_000), 3)
    yield _tenfold("series", (1000, 5, 3, 500), 0)
    yield _tenfold("sites", (1, 2000, 4, 2000), 1)
