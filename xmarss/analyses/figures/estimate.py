"""Any function of the complete data: it is applied to draws of them, a few at a time."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.analyses.networks.fitting import fit_network
from xmarss.analyses.sampling import drawing, is_of_breaks, with_other_breaks
from xmarss.core.inference.mixtures import average, quantile
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.predictive.scales import Scale
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs import results
from xmarss.labels.running import memory
from xmarss.labels.running.progress import progress
from xmarss.labels.schema.variables import CORE_DIMS, is_lazy
from xmarss.labels.wording.messages import check_count, warn

Statistic = Callable[[xr.DataArray], Any]
LONG_NAMES = {
    "estimate": "estimate",
    "se": "standard error of the estimate",
    "lower": "lower end of the estimate's interval",
    "upper": "upper end of the estimate's interval",
}
_BLOCK_BYTES, _MOST_AT_ONCE = 2**26, 50  # of draws
_PIECE = 2**13  # figures whose draws are sorted at a time


class Question(NamedTuple):
    statistic: Statistic
    draws: int
    alpha: float
    seed: int
    separable: bool = False  # it treats each member of a batch alone, and keeps its dimensions
    circle: float = 0.0  # the length of that on which its values lie


class Given(NamedTuple):
    observed: Observations
    model: xr.Dataset | None
    covariates: Any
    uncertainty: Any


def _warn_if_filled(data: xr.DataArray) -> None:
    """`clean` leaves an attribute, and `fill` a name."""
    if is_lazy(data.variable) or not ("filled" in data.attrs or data.name in ("filled", "matched")):
        return
    if (data.isnull().any("time") == data.isnull().all("time")).all():
        kept = f"result.{data.name}_origin < 2" if "filled" in data.attrs else "result.observed"
        warn(
            "These values seem to have been filled, and a figure of them would pass for exact. For true limits, "
            f"put the gaps back: result.{data.name}.where({kept})."
        )


def estimate(given: Given, question: Question) -> xr.Dataset:
    """Lazy if any input is. One task then takes all the data, or if `separable` one chunk of the batch."""
    data = given.observed.data
    if not callable(question.statistic):
        raise TypeError(
            f"statistic must be a function, such as lambda y: y.mean('time'), but is {question.statistic!r}."
        )
    if "draw" in data.dims:
        raise ValueError("The data have a dimension 'draw', a name that the draws need. Rename it.")
    check_count("draws", question.draws, least=2)
    check_count("seed", question.seed, least=0)
    is_of_breaks(given.uncertainty)
    _warn_if_filled(data)
    batch = {dim: size for dim, size in data.sizes.items() if dim not in CORE_DIMS}
    if foreign := [dim for dim in _batch_of_model(given) if dim not in data.dims]:
        data = data.expand_dims({dim: given.model[dim].values for dim in foreign})  # type: ignore[index]
        return estimate(given._replace(observed=given.observed._replace(data=data)), question)
    series = xr.DataArray(np.arange(math.prod(batch.values())).reshape(tuple(batch.values())), dims=tuple(batch))
    sources = [
        data.variable,
        *(item for source in given[1:] if isinstance(source, xr.Dataset) for item in source.variables.values()),
    ]
    result = (_lazily if any(map(is_lazy, sources)) else _eagerly)(given, question, series.variable)
    options = {
        "title": "Estimate from the complete data",
        "level": round(1 - question.alpha, 15),
        "quantity": given.observed.quantity,
    }
    return result.assign_attrs(results.attributes(options | {"draws": question.draws, "seed": question.seed}))


def _batch_of_model(given: Given) -> list[Any]:
    """The batch of the model."""
    if not isinstance(given.model, xr.Dataset):
        return []
    names = [name for name in ("B", "u", "Q", "a", "x0") if name in given.model.variables]
    return list(dict.fromkeys(dim for name in names for dim in given.model[name].dims if dim not in CORE_DIMS))


def _lazily(given: Given, question: Question, series: xr.Variable) -> xr.Dataset:
    import dask
    import dask.array

    observed, data = given.observed, given.observed.data
    for dim in (dim for dim in series.dims if question.separable and len(data.chunksizes.get(dim, ())) > 1):
        edges = np.cumsum([0, *data.chunksizes[dim]])
        parts = [
            _lazily(_part(given, dim, slice(*ends)), question, series.isel({dim: slice(*ends)}))
            for ends in itertools.pairwise(edges)
        ]
        return xr.concat(parts, dim, data_vars="all", coords="minimal", compat="override")
    like = _applied(question.statistic, data.chunk())

    def run(data: xr.DataArray, *others: Any) -> dict[str, Any]:
        found = _eagerly(Given(observed._replace(data=data), *others), question, series)
        return {name: found[name].values for name in (*LONG_NAMES, "status")}

    observed = observed._replace(data=None)  # type: ignore[arg-type]
    task = dask.delayed(run)(data, *given[1:])
    status = _status_like(data, like)
    arrays = {name: dask.array.from_delayed(task[name], like.shape, float) for name in LONG_NAMES}
    return _labelled(like, arrays, status.copy(data=dask.array.from_delayed(task["status"], status.shape, np.int8)))


def _part(given: Given, dim: Any, rows: slice) -> Given:
    data = given.observed.data.isel({dim: rows})

    def cut(source: Any) -> Any:
        if dim not in getattr(source, "dims", ()):
            return source
        frame = Frame()
        frame.match("the data", given.observed.data, [dim])
        return source.isel(frame.match("the model", source, [dim])).isel({dim: rows})

    return Given(given.observed._replace(data=data), *map(cut, given[1:]))


def _eagerly(given: Given, question: Question, series: xr.Variable) -> xr.Dataset:
    figures, done, vectorized = None, 0, None
    with progress("Drawing", False) as report:
        for block, outcome in _completions(given, question, series):
            status = outcome
            if figures is None:
                like = _applied(question.statistic, block.isel(draw=0, drop=True))
                memory.check(4 * question.draws * like.size, 0, {})
                figures, first = np.zeros((question.draws, like.size), np.float32), like.values.astype(float).ravel()
                vectorized, origin = (
                    _keeps_draws_apart(question.statistic, block, like),
                    np.nan_to_num(first, posinf=0, neginf=0),
                )
            parts = [block] if vectorized else [block.isel(draw=k, drop=True) for k in range(block.sizes["draw"])]
            for part in parts:
                checkpoint()
                values = _in_rows(_applied(question.statistic, part), like)
                figures[done : done + len(values)] = Scale(circle=question.circle).wrapped(values, origin) - origin
                done += len(values)
            if report is not None:
                report(done / question.draws)
    assert figures is not None
    found = _summary(figures if done == question.draws else figures[:1].repeat(2, axis=0), origin, question)
    blank = _status_like(given.observed.data, like)
    status = status.max([dim for dim in status.dims if dim not in blank.dims]).set_dims(blank.sizes)
    return _labelled(like, {name: values.reshape(like.shape) for name, values in found.items()}, status)


def _completions(given: Given, question: Question, series: xr.Variable) -> Iterator[tuple[xr.DataArray, xr.Variable]]:
    """Blocks of draws that are like the data, with the status of the series. Complete data are their own one draw."""
    (observed, model, covariates, uncertainty), numbers = given, np.arange(question.draws)
    data, whole = observed.data, not observed.data.isnull().any()
    length = int(np.clip(_BLOCK_BYTES // (8 * data.size), 1, _MOST_AT_ONCE))
    parts = [slice(first, first + length) for first in range(0, question.draws, length)]
    if whole and model is None:
        for part in parts if is_of_breaks(uncertainty) else [slice(1)]:
            block = data.astype(float).expand_dims(draw=len(numbers[part])).copy()
            if is_of_breaks(uncertainty):
                block = with_other_breaks(block, data, uncertainty, numbers[part])
            elif uncertainty is not None:
                raise ValueError("uncertainty= needs the fit that it belongs to. Pass that as the model.")
            yield block, xr.Variable((), np.int8(0))
        return
    model = fit_network(observed, covariates=covariates) if model is None else model
    draw, frame = drawing(observed, model, question.draws, question.seed, covariates, uncertainty, series), Frame()
    frame.match("the data", data, data.dims)
    for part in parts:
        with warnings.catch_warnings():  # the first block has told all that there is to tell
            warnings.simplefilter("ignore" if part.start else "default", append=not part.start)
            found = draw(part)[["site_draw", "status"]].compute()
        found = found.isel(frame.match("the draws", found, data.dims))
        values, status = found["site_draw"].transpose("draw", *data.dims).values, found["status"].variable
        status = status.min("draw") if "draw" in status.dims else status
        if status.any():  # a series that failed keeps its observed values
            values = np.where(data.isnull().values, values, data.values)
        if not part.start and (left := int(np.isnan(values).all(axis=0).sum())):
            warn(f"{left:,} values could not be filled, and stay missing in every draw. `status` tells why.")
        yield xr.DataArray(values, data.coords, ("draw", *data.dims), data.name, data.attrs), status


def _applied(statistic: Statistic, data: xr.DataArray) -> xr.DataArray:
    try:
        found = statistic(data)
    except Exception as error:
        raise ValueError(
            f"The statistic failed on complete data with the dimensions {data.dims}: {type(error).__name__}: {error}. "
            "Try it on data.marss.fill().filled."
        ) from error
    if isinstance(found, xr.Dataset | dict | tuple) or found is None:
        raise ValueError(
            f"The statistic must return one DataArray or a number, not a {type(found).__name__}. Estimate each alone."
        )
    found = found if isinstance(found, xr.DataArray) else xr.DataArray(found)
    if found.dtype.kind not in "fiub":
        raise ValueError(f"The statistic must return numbers, not {found.dtype}. Convert them, as with .dt.dayofyear.")
    return found


def _keeps_draws_apart(statistic: Statistic, block: xr.DataArray, first: xr.DataArray) -> bool:
    """Whether a function gives each draw of a block what it gives that draw alone."""
    if block.sizes["draw"] < 2:
        return False
    try:
        together = _in_rows(_applied(statistic, block), first)
    except ValueError:
        return False
    alone = [_in_rows(item, first)[0] for item in (first, _applied(statistic, block.isel(draw=-1, drop=True)))]
    return len(together) == block.sizes["draw"] and np.allclose(together[[0, -1]], alone, 1e-10, 0, equal_nan=True)


def _in_rows(found: xr.DataArray, like: xr.DataArray) -> Any:
    """(draws, figures)"""
    if {dim: size for dim, size in found.sizes.items() if dim != "draw"} != dict(like.sizes):
        raise ValueError(
            f"The statistic must give figures of one shape for every draw, but gave {dict(like.sizes)} and then "
            f"{dict(found.sizes)}. Mask values with .where, and do not drop them."
        )
    return found.transpose(..., *like.dims).values.astype(float).reshape(-1, like.size)


def _summary(changes: Any, origin: Any, question: Question) -> dict[str, Any]:
    """From each draw's change from the `origin`. A draw that gives NaN is left out."""
    out, scale = {name: np.empty(len(origin)) for name in LONG_NAMES}, Scale(circle=question.circle)
    for start in range(0, len(origin), _PIECE):
        rows = slice(start, start + _PIECE)
        draws = changes[:, rows].T.astype(float, order="C")
        with np.errstate(all="ignore"):
            mean, count = average(draws), (~np.isnan(draws)).sum(axis=1)
            out["se"][rows] = np.sqrt(average((draws - mean[:, None]) ** 2) * count / (count - 1))
            ends = (quantile(draws, level) for level in (question.alpha / 2, 1 - question.alpha / 2))
            # The mean of a figure that hardly ever changes can lie outside its quantiles.
            for name, values in zip(
                ("estimate", "lower", "upper"),
                (mean, np.minimum(next(ends), mean), np.maximum(next(ends), mean)),
                strict=True,
            ):
                out[name][rows] = scale.wrapped(origin[rows] + values)
    return out


def _status_like(data: xr.DataArray, like: xr.DataArray) -> xr.Variable:
    """Over the series that the figures keep apart."""
    sizes = {dim: size for dim, size in data.sizes.items() if dim != "time" and like.sizes.get(dim) == size}
    return xr.Variable(tuple(sizes), np.zeros(tuple(sizes.values()), np.int8))


def _labelled(like: xr.DataArray, arrays: dict[str, Any], status: xr.Variable) -> xr.Dataset:
    """The estimate has the attributes that the statistic gave, and the others its units."""
    units = {key: like.attrs[key] for key in ("units",) if like.attrs.get(key)}
    variables = {
        name: xr.Variable(like.dims, arrays[name], {"long_name": words} | units) for name, words in LONG_NAMES.items()
    }
    variables["estimate"].attrs |= {key: value for key, value in like.attrs.items() if key != "units"}
    variables["status"] = xr.Variable(
        status.dims, status.data, {"long_name": results.STATUS.long_name} | results.status_attributes()
    )
    return xr.Dataset(variables, like.drop_vars([name for name in variables if name in like.coords]).coords)
