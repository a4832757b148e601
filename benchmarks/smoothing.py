"""Residuals, beside other libraries' smoothers."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from benchmarks import peers
from benchmarks.problems import problem
from benchmarks.timing import Row, race


def _beside_statsmodels(work: str, sizes: tuple[int, ...], target: str, covariance: bool = False) -> Iterator[Row]:
    model, y = problem(*sizes)
    expected = y[:100].marss.residuals(model, covariance=covariance)
    loops = [peers.statsmodels(model, y, expected, raw) for raw in (False, True)]
    ours, public, private = race(lambda: y.marss.residuals(model, covariance=covariance), *loops)
    yield Row(work, "statsmodels", ours, public, target)
    yield Row(work, "its private compiled routine", ours, private)


def _filling(result: xr.Dataset) -> Callable[[], object]:
    shapes = [(variable.shape, variable.dtype) for variable in result.values()]
    return lambda: [np.ones(*shape) for shape in shapes]


def _beside_simdkalman() -> Row:
    model, y = problem(20_000, 1, 2, 500)
    times = race(lambda: y.marss.residuals(model, covariance=False), peers.simdkalman(model, y))
    return Row("20,000 series, 1 site, 2 states, 500 steps", "simdkalman", *times, "25x")


def _beside_dynamax() -> Iterator[Row]:
    model, y = problem(1000, 5, 3, 500, gaps=0)
    with peers.on_one_core():
        smoothers = [peers.dynamax(model, y, covariances) for covariances in (True, False)]
        filling = _filling(y.marss.residuals(model, covariance=False))
        ours, both, means, floor = race(lambda: y.marss.residuals(model, covariance=False), *smoothers, filling)
    work = "1,000 series, 5 sites, 3 states, one model, no gaps"
    yield Row(work, "dynamax, for means and covariances", ours, both, "3x")
    yield Row(work, "dynamax, for the means alone", ours, means)
    yield Row(work, "merely filling the output", ours, floor)


def _beside_ourselves() -> Iterator[Row]:
    model, y = problem(1000, 5, 3, 500)
    times = race(lambda: y.marss.cross_validate(model), lambda: y.marss.residuals(model, covariance=False))
    yield Row("All leave-one-out errors and scores of the 1,000 series", "our own residuals", *times, "0.5x")
    times = race(lambda: y.marss.residuals(model), _filling(y.marss.residuals(model)))
    yield Row("All blocks of the 1,000 series", "merely filling the output", *times)


def rows() -> Iterator[Row]:
    yield from _beside_statsmodels("20,000 series, 1 site, 2 states, 500 steps", (20_000, 1, 2, 500), "80x")
    yield _beside_simdkalman()
    yield from _beside_statsmodels("1,000 series, 5 sites, 3 states, 500 steps", (1000, 5, 3, 500), "60x")
    yield from _beside_statsmodels("The same, with all blocks and Cholesky", (1000, 5, 3, 500), "20x", covariance=True)
    yield from _beside_statsmodels("200 sites, 4 states, 2,000 steps", (1, 200, 4, 2000), "150x")
    yield from _beside_statsmodels("30 sites, 30 states, 500 steps", (1, 30, 30, 500), "5x")
    yield from _beside_statsmodels("One series of 100 steps", (1, 1, 1, 100), "0.33x")
    yield from _beside_ourselves()
    yield from _beside_dynamax()
