"""Two threads beside one, and ten times the work beside the work."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context
from typing import Any

import dask
import numpy as np

import xmarss
from benchmarks.fitting import local_levels
from benchmarks.problems import problem
from benchmarks.timing import Row, peak_bytes, race


def _threads(work: str, lazy: Any, target: str = "1.7") -> Row:
    """In more rounds than other rows, since the cost of fresh memory swings most here."""
    times = race(*(lambda n=n: dask.compute(lazy, scheduler="threads", num_workers=n) for n in (2, 1)), rounds=9)
    return Row(f"{work}, on two Dask threads", "one thread", *times, target)


def _processes(work: str, lazy: Any) -> Row:
    with ExitStack() as stack:
        pools = [stack.enter_context(ProcessPoolExecutor(n, get_context("spawn"))) for n in (2, 1)]
        times = race(*(lambda pool=pool: lazy.compute(scheduler="processes", pool=pool, chunksize=1) for pool in pools))
    return Row(f"{work}, on two Dask processes", "one process", *times)


def _what_the_machine_allows() -> Iterator[Row]:
    """Work that never holds the GIL: the first stays in the cache, and the second does not."""
    matrix = np.ones((600, 600))
    yield _threads("Matrix products alone", [dask.delayed(np.matmul)(matrix, matrix) for _ in range(16)], "")
    yield _threads("Filling memory alone", [dask.delayed(np.ones)(6_000_000) for _ in range(16)], "")


def _tenfold(what: str, sizes: tuple[int, int, int, int], axis: int) -> Row:
    calls = []
    for factor in (1, 10):
        model, y = problem(*(size * (factor if k == axis else 1) for k, size in enumerate(sizes)))
        calls.append(lambda model=model, y=y: y.marss.residuals(model, covariance=False))
    times, (small, large) = race(*calls, rounds=5), map(peak_bytes, calls)
    return Row(
        f"Residuals of {sizes[axis]:,} {what}",
        f"ten times as many ({large / small:.1f} times the memory)",
        *times,
        "about 10",
    )


def _lazy_fits(steps: int = 240) -> Any:
    return local_levels(4000, steps).chunk(member=500).marss.fit(**xmarss.templates.local_level())


def on_two_threads() -> Iterator[Row]:
    """In chunks of 500 series."""
    model, y = problem(4000, 5, 3, 500)
    yield _threads("Residuals of 4,000 series", y.chunk(member=500).marss.residuals(model, covariance=False))
    yield _threads("`fill` of 4,000 series", y.chunk(member=500).marss.fill(model))
    yield _threads("4,000 local-level fits of 240 steps", _lazy_fits())
    yield _threads("The same of 2,400 steps", _lazy_fits(2400))
    yield from _what_the_machine_allows()


def rows() -> Iterator[Row]:
    yield from on_two_threads()
    yield _processes("4,000 local-level fits", _lazy_fits())
    yield _tenfold("steps", (1, 5, 3, 100_000), 3)
    yield _tenfold("series", (1000, 5, 3, 500), 0)
    yield _tenfold("sites", (1, 2000, 4, 2000), 1)
