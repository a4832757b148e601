"""The rows of the other suites that docs/performance.md gives with AVX2 alone too."""

from collections.abc import Iterator

from benchmarks import fitting, scaling, smoothing
from benchmarks.timing import Row


def rows() -> Iterator[Row]:
    for work, shape in smoothing.SHAPES.items():
        yield from smoothing.beside_statsmodels(work, *shape)
    yield from smoothing.beside_ourselves()
    yield from smoothing.if_installed("dynamax")
    yield fitting.local_level_fits()
    yield fitting.factor_model()
    yield from scaling.on_two_threads()
