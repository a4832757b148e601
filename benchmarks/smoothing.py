"""Residuals, beside other libraries' smoothers."""

import sys
from collections.abc import Callable, Iterator
from importlib.util import find_spec

import numpy as np
import xarray as xr

from benchmarks import peers
from benchmarks.problems import problem
from benchmarks.timing import Row, race

# The sizes, and the target beside statsmodels.
SHAPES = {
    "20,000 series, 1 site, 2 states, 500 steps": ((20_000, 1, 2, 500), "120"),
    "1,000 series, 5 sites, 3 states, 500 steps": ((1000, 5, 3, 500), "80"),
    "30 sites, 30 states, 500 steps": ((1, 30, 30, 500), "6"),
}


def beside_statsmodels(work: str, sizes: tuple[int, ...], target: str, covariance: bool = False) -> Iterator[Row]:
    model, y = problem(*sizes)
    expected = y[:100].marss.residuals(model, covariance=covariance)
    loops = [peers.statsmodels(model, y, expected, raw) for raw in (False, True)]
    ours, public, private = race(lambda: y.marss.residuals(model, covariance=covariance), *loops)
    yield Row(work, "statsmodels", ours, public, target)
    yield Row("The same", "its private compiled routine", ours, private)


def _filling(result: xr.Dataset) -> Callable[[], object]:
    shapes = [(variable.shape, variable.dtype) for variable in result.values()]
    return lambda: [np.ones(*shape) for shape in shapes]


def _beside_simdkalman() -> Iterator[Row]:
    model, y = problem(20_000, 1, 2, 500)
    times = race(lambda: y.marss.residuals(model, covariance=False), peers.simdkalman(model, y))
    yield Row("20,000 series, 1 site, 2 states, 500 steps", "simdkalman", *times, "25")


def _beside_dynamax() -> Iterator[Row]:
    model, y = problem(1000, 5, 3, 500, gaps=0)
    with peers.on_one_core():
        smoothers = [peers.dynamax(model, y, covariances) for covariances in (True, False)]
        filling = _filling(y.marss.residuals(model, covariance=False))
        ours, both, means, floor = race(lambda: y.marss.residuals(model, covariance=False), *smoothers, filling)
    work = "1,000 series, 5 sites, 3 states, one model, no gaps"
    yield Row(work, "dynamax, for means and covariances", ours, both, "3")
    yield Row(work, "dynamax, for the means alone", ours, means)
    yield Row(work, "merely filling the output", ours, floor)


def beside_ourselves() -> Iterator[Row]:
    model, y = problem(1000, 5, 3, 500)
    times = race(lambda: y.marss.residuals(model, covariance=False), lambda: y.marss.cross_validate(model))
    yield Row("1,000 series, 5 sites, 3 states", "all their leave-one-out errors and scores", *times, "under 3")
    times = race(_filling(y.marss.residuals(model)), lambda: y.marss.residuals(model))
    yield Row("Merely filling the output of their covariance blocks", "computing the blocks", *times, "under 4")


def if_installed(peer: str) -> Iterator[Row]:
    if find_spec(peer):
        yield from {"simdkalman": _beside_simdkalman, "dynamax": _beside_dynamax}[peer]()
    else:
        print(f"{peer} is not installed, so its rows are left out.", file=sys.stderr)


def rows() -> Iterator[Row]:
    for work, shape in SHAPES.items():
        yield from beside_statsmodels(work, *shape)
    yield from beside_statsmodels("1,000 series, with all blocks and Cholesky", (1000, 5, 3, 500), "20", True)
    yield from beside_statsmodels("200 sites, 4 states, 2,000 steps", (1, 200, 4, 2000), "150")
    yield from beside_statsmodels("One series of 100 steps", (1, 1, 1, 100), "0.33")
    yield from beside_ourselves()
    yield from if_installed("simdkalman")
    yield from if_installed("dynamax")
