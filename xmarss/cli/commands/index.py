"""`xmarss index`."""

import dataclasses
from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np
import xarray as xr
from cyclopts import Parameter

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Case, Job
from xmarss.cli.options import Alpha, Common, Inputs, Level
from xmarss.labels.wording.messages import tail_of

_COLUMNS = ("total", "total_lower", "total_upper", "index", "index_lower", "index_upper")


@Parameter(name="*", negative=())
@dataclasses.dataclass(kw_only=True)
class OfScheme(Common):
    """Options of a command that sums over the sites, and so keeps them together.

    Parameters
    ----------
    output
        Where to write: .nc or .zarr for the whole result, .csv for its main table.
    model
        Your own model of the counts: a saved fit, a TOML file with the keys of `fit`, or a sum of components.
        By default the sites share their good and bad years, and each has a level and a course of its own.
    """

    model: Annotated[str | None, Parameter(alias="-m")] = None
    separate: Annotated[bool | None, Parameter(parse=False)] = False
    neighbours: Annotated[str | None, Parameter(parse=False)] = None
    periods: Annotated[list[str] | None, Parameter(parse=False)] = None
    transform: Annotated[str | None, Parameter(parse=False)] = None
    trials: Annotated[str | None, Parameter(parse=False)] = None


def index(
    *inputs: Inputs, common: OfScheme, base: list[str] | None = None, level: Level = 0.95, alpha: Alpha = None
) -> Job:
    """Total a monitoring scheme's counts over sites with gaps, and give their index and slope.

    Parameters
    ----------
    base
        The time whose index is 1. Repeat it for several, whose mean is. The default is the first with a count above 0.
    """
    if common.model is None and (common.family is not None or common.dispersion is not None):
        raise ValueError("--family and --dispersion shape a --model. Without one, the index chooses its own family.")
    tail = tail_of(level, alpha)

    def analyse(case: Case) -> xr.Dataset:
        model = None if common.model is None else case.model
        return case.data.marss.index(model, base=_times(base, case.data), alpha=tail, steps=case.steps)

    table = tabular.of(*_COLUMNS, "observed", "n_sites", "slope", "slope_se")
    return Job(inputs, common, analyse, table, _report, _figure, default_model=common.model)


def _times(texts: list[str] | None, data: xr.DataArray) -> list[Any] | None:
    """As numbers, if the times are."""
    if texts is None or data.get_index("time").dtype.kind not in "fiu":
        return texts
    try:
        return [int(text) if text.isdecimal() else float(text) for text in texts]
    except ValueError:
        return texts


def _report(result: xr.Dataset) -> Iterator[str]:
    if result["slope"].ndim:
        yield from screen.table("The slopes of the first series", *screen.corner(result[["slope", "slope_se"]]))
        return
    last = result[list(_COLUMNS)].isel(time=slice(-screen.ROWS, None))
    yield from screen.table("The latest totals", *screen.corner(last))
    if np.isfinite(slope := float(result["slope"])):
        error = float(result["slope_se"])
        yield f"The slope is {slope:.3g}, with a standard error of {error:.2g}: {np.expm1(slope):+.1%} a step."


def _figure(result: xr.Dataset, case: Case) -> Any:
    places = figures.first_places(result["index"])
    return figures.select(result, places).marss.plot.index()
