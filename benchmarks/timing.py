"""Timers, and the rows that the benchmarks print."""

import contextlib
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import psutil

_TURN_SECONDS, _LONG_SECONDS = 0.15, 0.5
COLUMNS = ("Work", "Time", "Beside", "Its time", "Ratio", "Range", "Target")


class Timing(float):
    """The median of the seconds of several `runs`."""

    runs: list[float]

    def __new__(cls, runs: Iterable[float]) -> "Timing":
        runs = list(runs)
        timing = super().__new__(cls, statistics.median(runs))
        timing.runs = runs
        return timing


class Row(NamedTuple):
    work: str
    beside: str
    ours: float  # seconds: a `Timing`, or a figure that was recorded or taken once
    theirs: float
    target: str = ""

    def cells(self) -> list[str]:
        """The ratio is the median over the rounds of their time over ours."""
        ours, theirs = (np.array(getattr(side, "runs", [side])) for side in (self.ours, self.theirs))
        ratios = theirs / ours
        spread = f"{_figure(ratios.min())} to {_figure(ratios.max())}" if len(ratios) > 1 else "one run"
        times = _duration(self.ours), _duration(self.theirs)
        return [self.work, times[0], self.beside, times[1], _figure(np.median(ratios)), spread, self.target]


def _figure(value: float) -> str:
    return f"{value:,.{0 if value >= 10 else 1 if value >= 2 else 2}f}"


def _duration(seconds: float) -> str:
    return f"{_figure(seconds)} s" if seconds >= 1 else f"{_figure(1000 * seconds)} ms"


class Sample(NamedTuple):
    """Work that stands for `scale` times as much."""

    work: Callable[[], Any]
    scale: float = 1.0


def race(*entrants: Sample | Callable[[], Any], rounds: int = 5, warm: bool = False) -> list[Timing]:
    """The times of each, after a run that compiles and warms up, unless they are `warm`.

    They take turns, so that a busy spell on the machine meets all alike.
    """
    samples = [entrant if isinstance(entrant, Sample) else Sample(entrant) for entrant in entrants]
    for sample in [] if warm else samples:
        sample.work()
    turns = [[_turn(work) * scale for work, scale in samples] for _ in range(rounds)]
    return [Timing(times) for times in zip(*turns, strict=True)]


def _turn(work: Callable[[], Any]) -> float:
    """The best of a few runs of short work: the first meets the caches as the last entrant left them."""
    times = [timed(work)[0]]
    while sum(times) < (_LONG_SECONDS if len(times) == 1 else _TURN_SECONDS):
        times.append(timed(work)[0])
    return min(times)


def median_time(work: Callable[[], Any], rounds: int = 5) -> Timing:
    return race(work, rounds=rounds)[0]


def fastest(samples: list[Sample]) -> Sample:
    times = race(*samples, rounds=2)
    return samples[times.index(min(times))]


def in_a_process(arguments: list[str], **options: Any) -> tuple[float, float]:
    """The seconds and the peak megabytes of a Python process."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, **options) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.01)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    return time.perf_counter() - start, peak / 1e6


def peak_bytes(work: Callable[[], Any]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result
