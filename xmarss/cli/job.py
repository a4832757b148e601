"""What a command consists of. `running.run` carries it out."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from xmarss.cli.options import Common


class Case(NamedTuple):
    """The data, and the model that was loaded or fitted for them."""

    data: xr.DataArray
    model: xr.Dataset
    steps: str


class Job(NamedTuple):
    inputs: Sequence[str]
    common: Common
    analyse: Callable[[Case], xr.Dataset]
    table: Callable[[xr.Dataset], pd.DataFrame]  # the result's CSV form
    report: Callable[[xr.Dataset], Iterable[str]]  # the lines to print
    figure: Callable[[xr.Dataset, Case], Any]  # the Axes or Figure for --plot
    default_model: str | None = "local_level"  # None for a command that takes no model; its Case has an empty one
    advice: Callable[[xr.Dataset], Iterable[str]] = lambda result: ()  # more lines, which no network can follow
    also_read: Sequence[Path] = ()  # files that no output may replace
    gives_model: bool = False  # the result is the model itself
    draws_gaps: bool = False  # its limits come from the gaps, so values that `clean` filled count as such


class Errand(NamedTuple):
    """A command that has no one model and result, and carries itself out."""

    outputs: Sequence[Path | None]
    run: Callable[[], None]


def uncertainty_of(case: Case, how: str, **options: Any) -> xr.Dataset:
    """Seeded, so that a second run gives the same file."""
    return case.data.marss.uncertainty(case.model, method=how, seed=0, steps=case.steps, **options).compute()


def method(name: str, **options: Any) -> Callable[[Case], xr.Dataset]:
    """The analysis that calls a method of the accessor."""
    return lambda case: getattr(case.data.marss, name)(case.model, steps=case.steps, **options)
