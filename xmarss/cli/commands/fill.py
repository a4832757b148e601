"""`xmarss fill`."""

import functools
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.cli import figures, networks, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs

_DETAILS = ("filled", "lower", "upper", "filled_var", "observed", "observation", "flag")


def fill(*inputs: Inputs, common: Common, level: float = 0.95, table: Literal["wide", "long"] = "wide") -> Job:
    """Fill the gaps of a network of stations, each from its neighbours, with intervals.

    Parameters
    ----------
    level
        The probability of the intervals.
    table
        An output in .csv has the values in a column for each site; or a row for each time and site, with the
        interval and whether the value was observed.
    """
    if not 0 < level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95, but is {level:g}.")
    is_wide = table == "wide" and common.output.suffix.lower() == ".csv"
    return Job(
        inputs,
        common,
        analyse=method("fill", level=level),
        table=_wide if is_wide else _long,
        report=functools.partial(_report, is_wide),
        figure=_figure,
        default_model=networks.NAME,
        advice=lambda result: ["The intervals are the model's own. Only a network's are calibrated on hidden values."],
    )


def _long(result: xr.Dataset) -> pd.DataFrame:
    return tabular.long(_narrowed(result)[[name for name in _DETAILS if name in result]])


def _wide(result: xr.Dataset) -> pd.DataFrame:
    filled = _narrowed(result)["filled"]
    across = [dim for dim in ("site", "station") if dim in filled.dims]
    return tabular.wide(filled, across[0]) if across else tabular.long(filled.to_dataset())


def _narrowed(result: xr.Dataset) -> xr.Dataset:
    """Data that were stored in single precision get no false digits."""
    values = result["filled"].values[result["observed"].values]
    if (values == values.astype(np.float32)).all() and (values * 1024 % 1).any():
        return result.map(lambda item: item.astype(np.float32) if item.dtype.kind == "f" else item)
    return result


def _report(is_wide: bool, result: xr.Dataset) -> Iterator[str]:
    counts = xr.Dataset({"gaps": (~result["observed"]).sum(), "left": result["filled"].isnull().sum()}).compute()
    gaps, left, size = int(counts["gaps"]), int(counts["left"]), result["filled"].size
    yield f"Filled {gaps - left:,} of {size:,} values ({(gaps - left) / size:.1%})." if gaps else "No value is missing."
    if left:
        yield f"Still missing: {left:,}, in series that have no model."
    if is_wide and gaps:
        yield "For the intervals, and which values were filled, pass --table long or write .nc."


def _figure(result: xr.Dataset, case: Case) -> Any:
    return figures.few_or_many(result, case, "filled", "gaps")
