"""Draws given the data."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.draws import DRAW, drawn_models, warn_of_lost_noise
from xmarss.analyses.simulation import choose_seed
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.families.values import latest
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.wording.messages import check_count
from xmarss.models.analysis import Analysis
from xmarss.models.posing import pose
from xmarss.models.verdicts import Checks

_FIELDS = {
    "state_draw": Field(STATES, "draw of the state given the data", "x"),
    "site_draw": Field(SITES, "observation, or a draw of it given the data where missing", "y"),
}
_OF_BREAKS = {"adjusted", "adjustment", "adjustment_draw"}


def sample(
    observed: Observations, model: xr.Dataset, draws: int, seed: int | None, covariates: Any, uncertainty: Any
) -> xr.Dataset:
    return drawing(observed, model, draws, choose_seed(seed), covariates, uncertainty)(slice(None))


def drawing(
    observed: Observations,
    model: xr.Dataset,
    count: int,
    seed: int,
    covariates: Any,
    uncertainty: Any,
    series: xr.Variable | None = None,
) -> Callable[[slice], xr.Dataset]:
    """A function that gives some of `count` draws. Each is the same, whichever others come with it.

    `series` numbers the members of the batch, if they are a part of a larger one.
    """
    problem, numbers = pose(observed, model, covariates), np.arange(check_count("draws", count))
    warn_of_lost_noise(model, None if is_of_breaks(uncertainty) else uncertainty)
    batch = problem.batch
    problem.declare("draw", numbers)
    if series is None:
        series = xr.Variable(tuple(batch), np.arange(math.prod(batch.values())).reshape(tuple(batch.values())))
    streams = count * series.set_dims({**batch, **series.sizes}) + xr.Variable("draw", numbers)
    options = {"title": "Draws given the data", "seed": seed}
    analysis = Analysis(_FIELDS, functools.partial(_run, seed), options, checks=Checks(("site_draw",)))
    if uncertainty is not None and not is_of_breaks(uncertainty):
        models = drawn_models(model, uncertainty, count).rename({DRAW: "draw"}).drop_vars("draw", errors="ignore")
        return lambda part: pose(observed, models.isel(draw=part), covariates).drawing(analysis, seed)(
            streams.isel(draw=part)
        )
    draw = problem.drawing(analysis, seed)

    def some(part: slice) -> xr.Dataset:
        result = draw(streams.isel(draw=part))
        if uncertainty is None:
            return result
        return result.assign(
            site_draw=with_other_breaks(result["site_draw"], observed.data, uncertainty, numbers[part])
        )

    return some


def _run(seed: int, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.sample(inputs["series"], seed)


def is_of_breaks(uncertainty: Any) -> bool:
    """Whether it is a result of `homogenize`. One without draws is refused."""
    names = set(uncertainty.variables) if isinstance(uncertainty, xr.Dataset) else set()
    if "adjustment" in names and not names >= _OF_BREAKS:
        raise ValueError("uncertainty= needs draws of the breaks. Pass all of homogenize(draws=100).")
    return names >= _OF_BREAKS


def with_other_breaks(drawn: xr.DataArray, data: xr.DataArray, even: xr.Dataset, numbers: Any) -> xr.DataArray:
    """Give draws of the adjusted record the numbered draws of its adjustment, in place of the best one.

    Each is used twice, the second time mirrored about the best one. So the figure stays that of the adjusted record.
    """
    frame, dims = Frame(), [dim for dim in even["adjusted"].dims if dim in drawn.dims]
    frame.match("the data", drawn, [dim for dim in drawn.dims if dim != "draw"])
    if "site" in even.dims and "site" not in drawn.dims and "site" in data.coords:
        even = even.sel(site=data["site"].item())
    even = even.isel(frame.match("the result of homogenize", even, dims, spare=dims))
    given = data.variable.isel(frame.match("the data", data, data.dims))
    adjusted = even["adjusted"].variable
    if not (is_lazy(given) or is_lazy(adjusted)) and (abs(given - adjusted) > 1e-5 * abs(adjusted)).any():
        raise ValueError("With the result of homogenize as uncertainty=, the data must be its `adjusted`, as they are.")
    change = even["adjustment_draw"].variable.isel(draw=numbers // 2 % even.sizes["draw"]) - even["adjustment"].variable
    is_ratio = even["factor"].variable.notnull().any("time") if "factor" in even else xr.Variable((), False)
    inputs = {"drawn": drawn.variable, "change": change, "adjusted": adjusted}
    arrays = {name: Input(item, ("time",)) for name, item in inputs.items()} | {"is_ratio": Input(is_ratio, ())}
    arrays["sign"] = Input(xr.Variable("draw", 1 - 2 * (numbers % 2)), ())
    moved = bridge.apply(_moved, arrays, {"drawn": Output(("time",))}, drawn.sizes)["drawn"]
    return drawn.copy(data=moved.transpose(*drawn.dims).data)


def _moved(arrays: Arrays) -> Arrays:
    """A gap, and under a ratio a dry step, takes the change of the last step that shows one."""
    is_ratio, adjusted = arrays["is_ratio"][..., None], arrays["adjusted"]
    change = (arrays["change"] / np.where(is_ratio, np.where(adjusted > 0, adjusted, np.nan), 1.0))[..., None]
    change = np.nan_to_num(latest(change, np.isfinite(change))[..., 0])
    change = change * arrays["sign"][..., None]
    return {"drawn": arrays["drawn"] + np.where(is_ratio, np.maximum(change, -1.0) * arrays["drawn"], change)}
