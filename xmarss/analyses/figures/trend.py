"""The linear trend of each series, with an error that holds the weather's persistence and the gaps."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtr, stdtrit

from xmarss.analyses.figures.estimate import Given, Question, estimate
from xmarss.core.networks.seasons import harmonics
from xmarss.core.trends.slopes import LEAST_STEPS, Slopes
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.time.cycles import Clock, duration, periods_in_steps
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn
from xmarss.models.networks.quantities import circle_of

_LONG_NAMES = {
    "slope": "linear trend",
    "se": "standard error of the trend",
    "lower": "lower confidence limit of the trend",
    "upper": "upper confidence limit of the trend",
    "p_value": "two-sided p-value of no trend",
}
_LEAST_CYCLES = 2  # in a shorter record, a cycle could stand in for the trend
_DAYS_A_YEAR = 365.2425


def trend(given: Given, per: Any, draws: int, alpha: float, seed: int) -> xr.Dataset:
    data, steps = given.observed.data, given.observed.data.sizes["time"]
    if steps < LEAST_STEPS:
        raise ValueError(f"A trend with an error needs {LEAST_STEPS} steps or more, but the data have {steps}.")
    if circle_of(data, given.model):
        raise ValueError("Directions have no linear trend. Take that of their sine or their cosine.")
    times, cycles, year, unit = _clock(given.observed, per)
    slopes = functools.partial(_slopes, Slopes(times, cycles, year))
    found = estimate(given, Question(slopes, draws, alpha, seed, separable=True))
    slope, within, doubt = (found["estimate"].isel(part=k).variable for k in range(3))
    # The draws' own slopes differ by what the gaps and the breaks leave unknown (Rubin 1987).
    between = (1 + 1 / draws) * found["se"].isel(part=0).variable ** 2
    inputs = {"slope": slope, "within": within, "doubt": doubt, "between": between}
    arrays = {name: Input(item, ()) for name, item in inputs.items()}
    variables = bridge.apply(functools.partial(_test, alpha, draws), arrays, dict.fromkeys(_LONG_NAMES, Output(())), {})
    for name, variable in variables.items():
        variable.attrs = {"long_name": _LONG_NAMES[name]}
        if name == "p_value":
            variable.attrs["units"] = "1"
        elif unit is not None and data.attrs.get("units"):
            variable.attrs["units"] = (
                f"({data.attrs['units']})/({unit})"
                if " " in data.attrs["units"] or "/" in data.attrs["units"]
                else f"{data.attrs['units']}/({unit})"
            )
    result = found.drop_dims("part").assign(variables)[[*variables, "status"]]
    return result.assign_attrs(title="Linear trends", per=str(per))


def _clock(observed: Observations, per: Any) -> tuple[Any, Any, float | None, str | None]:
    """The times in units of `per`; the cycles of the mean; the steps in a year; and `per` as UDUNITS writes it."""
    axis, steps = observed.axis, observed.data.sizes["time"]
    labels, is_number = axis.labels, isinstance(per, int | float | np.number) and not isinstance(per, bool)
    count, cycle = (float(per), "") if is_number else duration(per)
    if not 0 < count < np.inf:
        raise ValueError(
            f"per must be a duration such as '10Y', or a positive number of the times' units, but is {per!r}."
        )
    periods = [period for period in periods_in_steps("auto", axis, steps) if _LEAST_CYCLES * period <= steps]
    clock = Clock.of(axis)
    cycles, year = harmonics(clock.read(labels, steps), periods), clock.length_of("year")
    if labels is None or labels.dtype.kind in "iuf":
        times = np.arange(steps) if labels is None else labels.to_numpy(float)
        if not is_number and not 1000 < times[0] < times[-1] < 3000:
            warn(
                "The times are plain numbers, and are taken as years. If they are not, give " + argument("per", 1) + "."
            )
        year = None if is_number or axis.grid is None else 1 / clock.step
    elif is_number:
        raise ValueError(f"The times are dates, so per must be a duration such as '10Y' or '30D', but is {per!r}.")
    else:
        clock = clock if axis.grid is not None else Clock.of_unit(labels, "day")
        times = clock.read(labels, steps) / (clock.length_of("year") or 1.0)
    length = count / _DAYS_A_YEAR if cycle == "day" else count
    return times / length, cycles, year, f"{count:g} {cycle}" if cycle else None


def _slopes(slopes: Slopes, data: xr.DataArray) -> xr.DataArray:
    inputs = {"y": Input(data.variable.to_base_variable(), ("time",))}
    found = bridge.apply(
        lambda arrays: {"y": slopes.of(arrays["y"])}, inputs, {"y": Output(("part",))}, {**data.sizes, "part": 3}
    )
    return xr.DataArray(found["y"], {name: item for name, item in data.coords.items() if "time" not in item.dims})


def _test(alpha: float, draws: int, arrays: Arrays) -> Arrays:
    slope, within, between = (arrays[name] for name in ("slope", "within", "between"))
    with np.errstate(all="ignore"):
        total = np.maximum(within + between, 1e-300)
        freedom = 1 / (arrays["doubt"] * (within / total) ** 2 + (between / total) ** 2 / (draws - 1))
        se, margin = np.sqrt(total), stdtrit(freedom, 1 - alpha / 2) * np.sqrt(total)
        found = slope, se, slope - margin, slope + margin, 2 * stdtr(freedom, -np.abs(slope) / se)
    return {name: np.asarray(values) for name, values in zip(_LONG_NAMES, found, strict=True)}
