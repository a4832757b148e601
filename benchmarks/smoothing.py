"""Residuals, beside other libraries' smoothers."""

from collections.abc import Iterator

import numpy as np

from benchmarks.peers import dynamax_seconds, simdkalman_seconds, statsmodels_seconds
from benchmarks.problems import problem
from benchmarks.timing import Row, best_time


def _beside_statsmodels(
    work: str, sizes: tuple[int, int, int, int], target: str, covariance: bool = False
) -> Iterator[Row]:
    model, y = problem(*sizes)
    ours = best_time(lambda: y.marss.residuals(model, covariance=covariance))
    expected = y[:100].marss.residuals(model, covariance=covariance)
    yield Row(work, "statsmodels", ours, statsmodels_seconds(model, y, expected, raw=False), target)
    yield Row(work, "its private compiled routine", ours, statsmodels_seconds(model, y, expected, raw=True))


def rows() -> Iterator[Row]:
    yield from _beside_statsmodels("20,000 series, 1 site, 2 states, 500 steps", (20_000, 1, 2, 500), "80x")
    yield from _beside_statsmodels("1,000 series, 5 sites, 3 states, 500 steps", (1000, 5, 3, 500), "60x")
    yield from _beside_statsmodels("The same, with all blocks and Cholesky", (1000, 5, 3, 500), "20x", covariance=True)
    yield from _beside_statsmodels("200 sites, 4 states, 2,000 steps", (1, 200, 4, 2000), "150x")
    yield from _beside_statsmodels("30 sites, 30 states, 500 steps", (1, 30, 30, 500), "5x")
    yield from _beside_statsmodels("One series of 100 steps", (1, 1, 1, 100), "0.33x")
    model, y = problem(1000, 5, 3, 500)
    seconds = (
        best_time(lambda: y.marss.cross_validate(model)),
        best_time(lambda: y.marss.residuals(model, covariance=False)),
    )
    yield Row("All leave-one-out errors and scores of the 1,000 series", "our own residuals", *seconds, "0.5x")
    shapes = [(variable.shape, variable.dtype) for variable in y.marss.residuals(model).values()]
    filling = best_time(lambda: [np.ones(*shape) for shape in shapes])
    yield Row(
        "All blocks of the 1,000 series",
        "merely filling the output",
        best_time(lambda: y.marss.residuals(model)),
        filling,
    )
    model, y = problem(20_000, 1, 2, 500)
    ours = best_time(lambda: y.marss.residuals(model, covariance=False))
    yield Row("20,000 series, 1 site, 2 states, 500 steps", "simdkalman", ours, simdkalman_seconds(model, y), "25x")
    model, y = problem(1000, 5, 3, 500, gaps=0)
    ours = best_time(lambda: y.marss.residuals(model, covariance=False))
    yield Row("1,000 series, 5 sites, 3 states, one model, no gaps", "dynamax", ours, dynamax_seconds(model, y), "3x")
