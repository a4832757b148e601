"""`xmarss fill`."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.cli import figures, networks, tabular
from xmarss.cli.commands.screen import check_gaussian, tally
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs
from xmarss.labels.wording.messages import check_fraction

Analysis = Callable[[Case], xr.Dataset]
_DETAILS = ("filled", "lower", "upper", "filled_var", "observed", "median", "matched", "observation", "flag")


def fill(
    *inputs: Inputs,
    common: Common,
    level: float = 0.95,
    screen: bool = False,
    alpha: float | None = None,
    table: Literal["wide", "long"] = "wide",
    estimate: Literal["mean", "median", "matched"] = "mean",
) -> Job:
    """Fill the gaps of a network of stations, each from its neighbours, with intervals.

    Parameters
    ----------
    level
        The probability of the intervals.
    screen
        Screen the values first, and replace those that are flagged too.
    alpha
        With --screen, the share of good values that may be flagged. The default is 0.01.
    table
        An output in .csv has the values in a column for each site; or a row for each time and site, with the
        interval and whether the value was observed.
    estimate
        What stands in a gap of the wide table, and in the figure: the mean, which has the least error and the right
        totals; the median; or values matched to real ones in their dry days, their variance and their extremes. Other
        outputs have all three.
    """
    if not 0 < level < 1:
        raise ValueError(f"--level must lie between 0 and 1, such as 0.95, but is {level:g}.")
    if alpha is not None and not screen:
        raise ValueError("--alpha is the error rate of the screening. Pass --screen with it.")
    if screen:
        check_gaussian(common)
    options = {} if alpha is None else {"alpha": check_fraction("--alpha", alpha)}
    filling = method("fill", level=level)
    name = "filled" if estimate == "mean" else estimate
    is_wide = table == "wide" and common.output.suffix.lower() == ".csv"
    return Job(
        inputs,
        common,
        analyse=functools.partial(_screened, method("screen", **options), filling) if screen else filling,
        table=functools.partial(_wide, name) if is_wide else _long,
        report=functools.partial(_report, is_wide),
        figure=functools.partial(_figure, name),
        default_model=networks.NAME,
        advice=lambda result: ["The intervals are the model's own. Only a network's are calibrated on hidden values."],
    )


def _screened(screening: Analysis, filling: Analysis, case: Case) -> xr.Dataset:
    """The values that were replaced stay in the result, as `observation`."""
    flags = screening(case)[["flag", "observation"]].compute()  # once, though every block of the filling needs them
    good = (flags["flag"] == 0).reset_coords(drop=True).reindex_like(case.data, fill_value=True)
    result = filling(case._replace(data=case.data.where(good).assign_attrs(case.data.attrs)))
    return result.assign(flags.reset_coords(drop=True)).assign_attrs(alpha=flags.attrs["alpha"])


def _long(result: xr.Dataset) -> pd.DataFrame:
    return tabular.long(_narrowed(result)[[name for name in _DETAILS if name in result]])


def _wide(name: str, result: xr.Dataset) -> pd.DataFrame:
    filled = _narrowed(_chosen(name, result))["filled"]
    across = [dim for dim in ("site", "station") if dim in filled.dims]
    return tabular.wide(filled, across[0]) if across else tabular.long(filled.to_dataset())


def _chosen(name: str, result: xr.Dataset) -> xr.Dataset:
    if name not in result:
        raise ValueError(f"--estimate {name} needs a network. Drop it, or pass --model {networks.NAME}.")
    return result.assign(filled=result[name])


def _narrowed(result: xr.Dataset) -> xr.Dataset:
    """Data that were stored in single precision get no false digits."""
    values = result["filled"].values[result["observed"].values]
    if (values == values.astype(np.float32)).all() and (values * 1024 % 1).any():
        return result.map(lambda item: item.astype(np.float32) if item.dtype.kind == "f" else item)
    return result


def _report(is_wide: bool, result: xr.Dataset) -> Iterator[str]:
    if "flag" in result:
        yield tally(result)
    counts = xr.Dataset({"gaps": (~result["observed"]).sum(), "left": result["filled"].isnull().sum()}).compute()
    gaps, left, size = int(counts["gaps"]), int(counts["left"]), result["filled"].size
    flagged = ", the flagged among them" * ("flag" in result and bool(result["flag"].any()))
    share = f"{gaps - left:,} of {size:,} values ({(gaps - left) / size:.1%})"
    yield f"Filled {share}{flagged}." if gaps else "No value is missing."
    if left:
        yield f"{left:,} values are still missing, at sites that have no model."
    if is_wide and gaps:
        yield "For the intervals, and which values were filled, pass --table long or write .nc."


def _figure(name: str, result: xr.Dataset, case: Case) -> Any:
    return figures.few_or_many(_chosen(name, result), case, "filled", "gaps")
