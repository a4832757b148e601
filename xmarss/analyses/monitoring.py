"""The total over the sites of a monitoring scheme, its index, and its slope."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.core.monitoring import imputation
from xmarss.core.monitoring.totals import Totals, summarize
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.families import warn_of_unused
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, is_censored
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy, numeric
from xmarss.labels.wording.advice import Remedy, argument, remedy
from xmarss.labels.wording.messages import check_count, listing, show, warn
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need
from xmarss.models.networks.layout import site_keys, with_sites
from xmarss.models.posing import pose

_TIME = ("time",)
_FIELDS = {
    "total": Field(_TIME, "total over the sites: what was counted, and the median of the rest", "y"),
    "total_lower": Field(_TIME, "lower limit of the total", "y"),
    "total_upper": Field(_TIME, "upper limit of the total", "y"),
    "index": Field(_TIME, "total, relative to that of the base"),
    "index_lower": Field(_TIME, "lower limit of the index"),
    "index_upper": Field(_TIME, "upper limit of the index"),
    "slope": Field((), "slope of the logarithm of the total, for each step"),
    "slope_se": Field((), "standard error of the slope"),
    "observed": Field(_TIME, "sum of the values that were observed", "y"),
    "n_sites": Field(_TIME, "number of sites that were counted", None, np.int32),
}
_REASONS = {
    Status.NO_DATA: "There is no total: every value is missing.",
    Status.CONSTANT_DATA: "There is no index: every count is zero.",
    Status.NOT_CONVERGED: "The model of the scheme did not converge. Look for a count that is far too large, or fit a "
    "model of your own and pass it.",
}
_BYTES_AN_ENTRY = 100  # of a site's covariance over the steps: a dozen arrays of that size
_SLOW = 2e9  # sites times steps cubed, from which the default model takes more than a minute or so


def index(observed: Observations, model: Any, covariates: Any, base: Any, alpha: float, seed: int) -> xr.Dataset:
    if observed.axis.continuous:
        raise ValueError("An index needs whole steps, such as years. Put the counts on a grid with .marss.resample.")
    if is_censored(observed.data):
        raise ValueError("A total needs the values themselves, but some are censored. Mark those as missing.")
    seed, steps = check_count("seed", seed, least=0), _steps_of(base, observed.data)
    options = {"title": "Monitoring index", "alpha": alpha, "level": 1 - alpha, "seed": seed}
    if model is None and covariates is not None:
        raise ValueError("covariates go only with a model of your own, which has their effects. Pass it too.")
    if model is None:
        result = _by_default(observed, functools.partial(_run_default, steps, alpha, seed), options)
    else:
        result = _from_model(observed, model, covariates, functools.partial(_run_model, steps, alpha, seed), options)
    if not is_lazy(result.variables["status"]):
        _tell(result["status"], observed.data)
    return result


def _steps_of(base: Any, data: xr.DataArray) -> Any:
    """The places of the base's times. A whole number picks a year from dates."""
    if base is None:
        return None
    times = data.get_index("time")
    places, dated = xr.DataArray(np.arange(len(times)), {"time": times}), times.dtype.kind in "MO"
    found: Any = []
    try:
        for label in base if isinstance(base, list | tuple | range | np.ndarray) else [base]:
            ends = (label.start, label.stop) if isinstance(label, slice) else (label,)
            named = [f"{end:04d}" if dated and isinstance(end, int | np.integer) else end for end in ends]
            found += np.ravel(places.sel(time=slice(*named) if isinstance(label, slice) else named[0])).tolist()
    except (KeyError, TypeError, ValueError):
        found = []
    if not found:
        raise ValueError(
            argument("base", base) + f" is not among the times, which run from {show(times[0])} to {show(times[-1])}."
        )
    return np.unique(found)


def _efforts(data: xr.DataArray) -> tuple[xr.Variable, xr.Variable]:
    """Each count's exposure over its site's mean one, with 0 at the gaps; and the exposure, with that mean there."""
    seen = data.variable.notnull()
    if "exposure" not in data.coords:
        return seen.astype(float), seen.astype(float)
    exposure = numeric("exposure", data.coords.variables["exposure"]).to_base_variable().where(seen)
    valid = (exposure > 0) & (exposure < np.inf)
    usual = (exposure.where(valid, 0).sum("time") / valid.sum("time").clip(min=1)).where(valid.any("time"), 1)
    return (exposure / usual).where(seen, 0), exposure.where(seen, usual)


def _by_default(observed: Observations, run: Any, options: dict[str, Any]) -> xr.Dataset:
    data, frame = with_sites(observed.data), Frame()
    frame.match("the data", data, data.dims)
    frame.keep_coords(data, {}, data.dims)
    if "site" in frame.indexes:
        check_unique(frame.indexes["site"], "site", "the data")
    warn_of_unused(data, ["tweedie"])
    inputs = {"y": data.variable.to_base_variable(), "effort": _efforts(data)[0].transpose(*data.dims)}
    if data.ndim == 2 and not any(map(is_lazy, inputs.values())):
        _check_values(inputs["y"], inputs["effort"].values, frame)
    steps, n = data.sizes["time"], data.sizes["site"]
    if n * steps**3 > _SLOW:
        warn(
            f"The index takes time in proportion to the cube of the steps, and {steps:,} may need minutes or more. "
            "Take yearly counts with .marss.resample, or pass a model of your own."
        )
    # Sites are taken in the order of their labels, so that their order in the data changes nothing.
    order = np.argsort(site_keys(frame.indexes.get("site"), n), kind="stable")
    fields = _FIELDS | {"status": STATUS}
    variables = Singly(run, "Indexing", working_bytes=_BYTES_AN_ENTRY * n * steps**2, most_series=1).apply(
        {name: Input(select(item, {"site": order}), SITES) for name, item in inputs.items()}, fields, frame.sizes
    )
    units = {"y": data.attrs.get("units") or None}
    return results.build(variables, fields, frame, units, options | {"quantity": observed.quantity})


def _check_values(y: xr.Variable, effort: Any, frame: Frame) -> None:
    """In a batch, or in chunks, such a scheme gets a `status` instead."""
    unusable = y.notnull().values & ~((effort > 0) & (effort < np.inf))
    for marks, fault, way_out in (
        (np.isinf(y.values), "The data are infinite", remedy(Remedy.MASK_INFINITE)),
        (y.values < 0, "A count is negative", "Counts go in as they were counted: no logarithms, and NaN for a gap."),
        (unusable, "A count has no positive exposure", "Correct that, or mark the count as missing."),
    ):
        if marks.any():
            raise ValueError(f"{fault}{frame.locate(y.dims, np.unravel_index(marks.argmax(), y.shape))}. " + way_out)


def _run_default(base: Any, alpha: float, seed: int, inputs: Arrays) -> Arrays:
    y, effort = inputs["y"].astype(np.float64), inputs["effort"].astype(np.float64)
    if status := imputation.faults(y, effort):
        return {"status": np.array(status)}
    totals = imputation.by_default(y, effort, seed)
    return {"status": np.array(Status.NOT_CONVERGED)} if totals is None else summarize(totals, y, base, alpha)


def _from_model(observed: Observations, model: Any, covariates: Any, run: Any, options: dict[str, Any]) -> xr.Dataset:
    data, (effort, exposure) = observed.data, _efforts(observed.data)
    if "exposure" in data.coords:
        observed = observed._replace(data=data.assign_coords(exposure=exposure))
    problem = pose(observed, model, covariates)
    if "exposure" in problem.observation.inputs:
        matched = problem.frame.match("the data", data, data.dims)
        sizes = {"site": 1, **effort.sizes}
        problem.inputs["effort"] = Input(select(effort, matched).set_dims(sizes), SITES)
    needs = (Need("joint", "index"), Need("abundance", "index"))
    result = problem.solve(Analysis(_FIELDS, run, options, needs, most_series=16))
    return result.assign(status=result["status"].where(~_lacks_base(result), np.int8(Status.ZERO_BASE)))


def _lacks_base(result: xr.Dataset) -> xr.DataArray:
    """Within the block this is no failure, as that would take the totals with it."""
    return (result["status"] == Status.SUCCESS) & result["index"].isnull().all("time")


def _run_model(base: Any, alpha: float, seed: int, observed: Observed, inputs: Arrays) -> Arrays:
    y = inputs["y"]
    totals, out = imputation.from_model(observed, inputs.get("effort", np.ones(1)), seed)
    batch, steps = totals.counted.shape[:-2], y.shape[-2]
    out["status"] = np.where(np.isnan(y).all(axis=(-1, -2)), np.int8(Status.NO_DATA), out["status"])
    for name, field in _FIELDS.items():
        out[name] = np.full(batch + (steps,) * len(field.dims), np.nan if field.dtype == np.float64 else 0, field.dtype)
    for place in np.ndindex(batch):
        own = Totals(*(part[place] for part in totals))
        found = summarize(own, np.broadcast_to(y, batch + y.shape[-2:])[place], base, alpha)
        for name in found.keys() & _FIELDS.keys():
            out[name][place] = found[name]
    return out


def _tell(status: xr.DataArray, data: xr.DataArray) -> None:
    if status.ndim == 0 and Status(int(status)) in _REASONS:
        raise ValueError(_REASONS[Status(int(status))])
    if (status == Status.ZERO_BASE).any():
        warn("The total at the base is zero, so there is no index. Choose other times with " + argument("base") + ".")
    if data.ndim == 2 and "site" in data.dims and (empty := data.isnull().all("time").values).any():
        warn(f"The total leaves out the sites that were never counted: {listing(data.get_index('site')[empty])}.")
    if "site" not in data.dims and data.ndim > 1:
        warn(
            f"The data have no dimension 'site' to sum over, so each series has an index of its own. For one total, "
            f"use data.rename({next(dim for dim in data.dims if dim != 'time')}='site')."
        )
