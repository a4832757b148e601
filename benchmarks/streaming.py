"""NetCDF in and covariance blocks out, far beyond the memory that is used. It needs 10 GB of disk."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import xmarss
from benchmarks.problems import problem
from benchmarks.timing import Row, Timing, in_a_process


def _stream(series: int) -> tuple[float, float, float]:
    """Seconds, peak megabytes, and gigabytes of results, for the command on two threads."""
    with tempfile.TemporaryDirectory() as folder:
        model, y = problem(series, 10, 3, 500)
        y.to_netcdf(Path(folder, "in.nc"))
        xmarss.save(model, Path(folder, "model.nc"))
        size = y.chunk().marss.residuals(model).nbytes / 1e9
        y[:16].marss.residuals(model)  # compile
        command = ["-m", "xmarss", "residuals", "in.nc", "--model", "model.nc", "--output", "out.nc", "--quiet"]
        return *in_a_process(command, cwd=folder), size


def rows() -> Iterator[Row]:
    turns = [[_stream(series) for series in (1100, 11_000)] for _ in range(3)]
    small, large = ([Timing(figures) for figures in zip(*runs, strict=True)] for runs in zip(*turns, strict=True))
    work = f"Stream {small[2]:.2f} GB of results (peak {small[1]:,.0f} MB)"
    yield Row(work, f"{large[2]:.1f} GB (peak {large[1]:,.0f} MB)", small[0], large[0], "about 10")
