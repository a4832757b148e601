"""The rows of the other suites that docs/performance.md shows."""

from collections.abc import Iterator

from benchmarks import fitting, scaling, smoothing, startup
from benchmarks.timing import Row


def rows() -> Iterator[Row]:
    for work, shape in smoothing.SHAPES.items():
        yield from smoothing.beside_statsmodels(work, *shape)
    yield from smoothing.beside_ourselves()
    yield fitting.local_level_fits()
    yield from scaling.on_two_threads()
    yield startup.first_use("The quickstart")
