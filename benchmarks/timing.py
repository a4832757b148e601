"""Timers, and the rows that the benchmarks print."""

import contextlib
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil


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


def best_time(work: Callable[[], Any], repeats: int = 5) -> float:
    """The shortest of several runs, after one that compiles and warms up."""
    work()
    return min(timed(work)[0] for _ in range(repeats))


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


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result
