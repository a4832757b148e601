"""Draw data from a model."""

import functools
import math
import secrets
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import index_of, steps_for
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.schema.variables import model_variables
from xmarss.labels.time.grid import time_axis
from xmarss.labels.wording.messages import check_count
from xmarss.models.analysis import Analysis, extents
from xmarss.models.kinds import Need, kind_of
from xmarss.models.posing import pose
from xmarss.models.problem import Problem

_FIELDS = {"observations": Field(SITES, "simulated observation", "y"), "states": Field(STATES, "simulated state", "x")}


def simulate(
    model: xr.Dataset,
    time: Any = None,
    *,
    draws: int | None = None,
    seed: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    trials: Any = None,
) -> xr.Dataset:
    """Draw states and observations from a model.

    Parameters
    ----------
    model : Dataset
        The model. Each member of its batch gets draws of its own. A diffuse state starts at `x0`.
    time : int or array-like, optional
        A number of steps, or their labels. The default is the time axis of the model or the covariates.
    draws : int, optional
        Add a dimension `draw` of this length.
    seed : int, optional
        The same seed gives the same values, whatever the chunks. The one used is kept in `attrs`.
    covariates : DataArray, optional
        Replaces the model's covariates.
    exposure, trials : number or array, optional
        For a model of counts or of successes. The default is the model's coordinate of that name, or 1.

    Returns
    -------
    Dataset
        `observations` (time, site), `states` (time, state) and `status`; lazy if the model is.

    Examples
    --------
    >>> import xmarss
    >>> model = xmarss.model(site=["a", "b"], state=["level"], Q=0.1, R=1.0)
    >>> xmarss.simulate(model, 50, draws=3, seed=1).observations.shape
    (3, 50, 2)
    """
    seed = choose_seed(seed)
    kind_of(model).require(Need("joint", "simulate"))
    problem = pose(None, model, covariates, _time_frame(model, time, covariates))
    problem.supply(problem.sizes["time"], exposure=exposure, trials=trials)
    if draws is not None:
        add_draws(problem, draws)
    number_series(problem)
    options = {"title": "Simulated data", "seed": seed}
    return problem.solve(Analysis(_FIELDS, functools.partial(_run, seed), options, coordinates=extents(SITES)))


def choose_seed(seed: int | None) -> int:
    return secrets.randbits(31) if seed is None else check_count("seed", seed, least=0)


def add_draws(problem: Problem, draws: int) -> None:
    problem.declare("draw", np.arange(check_count("draws", draws)))


def number_series(problem: Problem) -> None:
    """Give each series a number, and so a random stream, that does not depend on the chunks."""
    batch = problem.batch
    numbers = np.arange(math.prod(batch.values())).reshape(tuple(batch.values()))
    problem.inputs["series"] = Input(xr.Variable(tuple(batch), numbers), ())


def _time_frame(model: xr.Dataset, time: Any, covariates: Any) -> Frame:
    variables = model_variables(model) if kind_of(model).has("parameters") else model.variables
    varying = [model] if any("time" in variable.dims for variable in variables.values()) else []
    sources: list[Any] = varying if covariates is None else [as_covariates(covariates), *varying]
    if time is None:
        if not sources:
            raise ValueError("The model does not vary in time, so say how long to simulate: time=100, or labels.")
        size, labels = sources[0].sizes["time"], index_of(sources[0], "time")
    elif np.ndim(time) == 0:
        size = check_count("time", time)
        labels = index_of(sources[0], "time") if sources else None
        labels = xr.IndexVariable("time", np.arange(size)).to_index() if labels is None else labels[:size]
    else:
        labels = xr.IndexVariable("time", np.asarray(time)).to_index()
        size = check_count("The length of time", len(labels))
    if labels is not None and len(labels) == size:
        labels = time_axis(labels, steps_for(model, "grid")).labels
        size = len(labels)  # type: ignore[arg-type]
    frame = Frame()
    frame.declare("the times to simulate", "time", size, labels if labels is not None and len(labels) == size else None)
    return frame


def _run(seed: int, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.simulate(inputs["series"], seed)
