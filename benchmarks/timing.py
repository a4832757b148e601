"""Timers, and the rows that the benchmarks print."""

import contextlib
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil

_TURN_SECONDS = 0.15


class Row(NamedTuple):
    work: str
    beside: str
    ours: float  # seconds
    theirs: float
    target: str = ""

    def __str__(self) -> str:
        times = " | ".join(
            f"{1000 * seconds:,.{1 if seconds < 0.1 else 0}f} ms" for seconds in (self.ours, self.theirs)
        )
        ratio = self.theirs / self.ours
        return f"| {self.work} | {self.beside} | {times} | {ratio:,.{2 if ratio < 10 else 0}f}x | {self.target} |"


HEADER = "| Work | Beside | xmarss | Peer | Ratio | Target |\n|---|---|---|---|---|---|"


class Sample(NamedTuple):
    """Work that stands for `scale` times as much."""

    work: Callable[[], Any]
    scale: float = 1.0


def race(*entrants: Sample | Callable[[], Any], rounds: int = 5) -> list[float]:
    """The shortest time of each, after a run that compiles and warms up.

    They take turns, so that a busy spell on the machine meets all alike.
    """
    samples = [entrant if isinstance(entrant, Sample) else Sample(entrant) for entrant in entrants]
    for sample in samples:
        sample.work()
    turns = [[_turn(work) * scale for work, scale in samples] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def _turn(work: Callable[[], Any]) -> float:
    """At least two runs: the first meets the caches, and the free memory, as the last entrant left them."""
    times = [timed(work)[0] for _ in range(2)]
    while sum(times) < _TURN_SECONDS:
        times.append(timed(work)[0])
    return min(times)


def best_time(work: Callable[[], Any], rounds: int = 5) -> float:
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
