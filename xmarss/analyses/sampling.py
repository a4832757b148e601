"""Draws given the data."""

import functools

import xarray as xr

from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.analysis import Analysis
from xmarss.models.problem import Problem
from xmarss.models.verdicts import Checks

_FIELDS = {
    "state_draw": Field(STATES, "draw of the state given the data", "x"),
    "site_draw": Field(SITES, "observation, or a draw of it given the data where missing", "y"),
}


def sample(problem: Problem, draws: int, seed: int | None) -> xr.Dataset:
    add_draws(problem, draws)
    number_series(problem)
    seed, series = choose_seed(seed), problem.inputs.pop("series").variable
    return problem.drawing(analysis(seed), seed)(series)


def analysis(seed: int) -> Analysis:
    options = {"title": "Draws given the data", "seed": seed}
    return Analysis(_FIELDS, functools.partial(_run, seed), options, checks=Checks(("site_draw",)))


def _run(seed: int, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.sample(inputs["series"], seed)
