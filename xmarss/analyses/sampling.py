"""Draws given the data."""

import functools

import xarray as xr

from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need
from xmarss.models.problem import Problem

_FIELDS = {
    "state_draw": Field(STATES, "draw of the state given the data", "x"),
    "site_draw": Field(SITES, "observation, or a draw of it given the data where missing", "y"),
}


def sample(problem: Problem, draws: int, seed: int | None) -> xr.Dataset:
    seed = choose_seed(seed)
    add_draws(problem, draws)
    number_series(problem)
    options, needs = {"title": "Draws given the data", "seed": seed}, (Need("joint", "sample"),)
    return problem.solve(Analysis(_FIELDS, functools.partial(_run, seed), options, needs))


def _run(seed: int, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.sample(inputs["series"], seed)
