"""Outliers and breaks, and the table of them."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses import faults as findings
from xmarss.analyses.cleaning import findings as cleaning
from xmarss.analyses.homogenizing import adjusting
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import SITES, STATES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.messages import check_choice, check_fraction, warn
from xmarss.models.analysis import Analysis
from xmarss.models.problem import Problem

_COLUMNS = ("z", "size", "se", "p", "adjusted_size")


def _event_fields(kind: str, dims: tuple[str, ...], units: str, what: str) -> dict[str, Field]:
    scale = "model" if units == "y" else "data"
    return {
        f"{kind}_z": Field(dims, f"z-score of {what}"),
        f"{kind}_size": Field(dims, f"size of {what}", units, scale=scale),
        f"{kind}_se": Field(dims, f"standard error of the size of {what}", units, scale=scale),
        f"{kind}_p": Field(dims, f"p-value of {what}, not corrected for the number of tests"),
        f"is_{kind}": Field(dims, f"whether {what} is flagged", None, np.bool_),
        f"{kind}_adjusted_size": Field(
            dims, f"size of {what} that is flagged, given the other events", units, scale=scale
        ),
    }


_FIELDS = {
    **_event_fields("outlier", SITES, "y", "an outlier"),
    **_event_fields("break", STATES, "x", "a break"),
    "chi_square": Field(("time",), "joint test of shocks to all sites and states"),
    "chi_square_df": Field(("time",), "degrees of freedom of the joint test", None, np.int32),
    "chi_square_p": Field(("time",), "p-value of the joint test"),
}


def detect(problem: Problem, alpha: float, correction: str) -> xr.Dataset:
    check_choice("correction", correction, ("familywise", "fdr", "none"))
    options = {"title": "Outliers and breaks", "alpha": check_fraction("alpha", alpha), "correction": correction}
    result = problem.solve(Analysis(_FIELDS, functools.partial(_run, alpha, correction), options, unfinished=True))
    if not problem.lazy and (count := int((result["status"] == Status.TOO_MANY_EVENTS).sum())):
        warn(
            f"{count} series had so many events that the search stopped early. The model fits them badly: see diagnose."
        )
    return result


def _run(alpha: float, correction: str, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.detect(alpha, correction)


def events(result: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    if isinstance(result, xr.Dataset) and cleaning.is_result(result):
        return cleaning.events(result)
    if isinstance(result, xr.Dataset) and adjusting.is_result(result):
        return adjusting.events(result)
    if isinstance(result, xr.Dataset) and findings.is_result(result):
        return findings.events(result)
    if not isinstance(result, xr.Dataset) or not {"is_outlier", "is_break"} <= set(result.variables):
        raise ValueError(
            "events() lists the result of .marss.detect, screen, homogenize or clean, but this is not one."
        )
    dims = list(dict.fromkeys([*result["is_outlier"].dims, *result["is_break"].dims]))
    found = {kind: _flagged(result, kind) for kind in ("outlier", "break")}
    if result.chunks:
        import dask

        (found,) = dask.compute(found)
    tables = []
    for kind, (places, values) in found.items():
        flags = result[f"is_{kind}"]
        positions = dict(zip(flags.dims, np.unravel_index(places, flags.shape or (1,)), strict=False))
        table = pd.DataFrame({"kind": kind, **dict(zip(_COLUMNS, values, strict=True))})
        for dim in dims:
            labels: Any = result.get_index(dim).to_flat_index()[positions[dim]] if dim in positions else None
            if labels is not None and labels.dtype == np.float32 and dim in ("site", "state"):
                labels = list(labels.to_numpy())  # as Python's floats they would gain false digits
            # As objects, whole-numbered labels stay whole beside the other kind's blanks.
            table[dim] = pd.Series(labels, table.index, object if dim in ("site", "state") else None)
        tables.append(table)
    table = pd.concat(tables, ignore_index=True)[["kind", *dims, *_COLUMNS]]
    if "time" in dims:
        table = table.assign(start=table["time"], end=_ends(result, table, [dim for dim in dims if dim != "time"]))
    return table.sort_values("z", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def _flagged(result: xr.Dataset, kind: str) -> tuple[Any, list[Any]]:
    """The flat places of the flags, and the values there. A lazy result is never in memory whole."""
    flags = result[f"is_{kind}"]
    marks = flags.data.ravel()
    return np.nonzero(marks)[0], [
        result[f"{kind}_{name}"].transpose(*flags.dims).data.ravel()[marks] for name in _COLUMNS
    ]


def _ends(result: xr.Dataset, events: pd.DataFrame, series: list[Any]) -> pd.Series:
    """An outlier is over at once. The level after a break lasts until the next, or to the end of the record."""
    times = result.get_index("time")
    steps = pd.Series(times.get_indexer(events["time"]), events.index)
    breaks = steps[events["kind"] == "break"].sort_values()
    later = breaks.groupby([events[dim] for dim in ("kind", *series)], dropna=False, sort=False).shift(-1)
    steps[breaks.index] = later.fillna(len(times)).astype(int) - 1
    return pd.Series(times[steps], events.index)
