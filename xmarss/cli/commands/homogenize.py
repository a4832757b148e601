"""`xmarss homogenize`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.cli import figures, networks, screen, tabular
from xmarss.cli.job import Case, Job
from xmarss.cli.options import Inputs, WithoutModel
from xmarss.labels.time.continuous import subtractable

_PANELS = 6
_POINTS = 50  # about as many independent means are drawn of a record


def homogenize(
    *inputs: Inputs,
    common: WithoutModel,
    adjust: Literal["auto", "constant", "seasonal", "ratio"] = "auto",
    known: Path | None = None,
    trusted: list[str] | None = None,
    table: Literal["values", "events"] = "values",
) -> Job:
    """Find the lasting shifts in each station's record, and adjust for them.

    Parameters
    ----------
    adjust
        What a break does: add one amount, add one that follows the seasons, or multiply. Auto is a ratio for data
        that rest on zero, as rain does, and else constant.
    known
        A CSV file of changes in the stations' histories, with the columns site and time.
    trusted
        A site that has no breaks, and anchors the others. Give the flag once for each.
    table
        What an output in .csv has a row for: each time and site, or each break.
    """
    changes = None if known is None else _read(known)
    options: dict[str, Any] = {"adjust": adjust, "known": changes, "trusted": trusted, **networks.arguments(common)}
    return Job(
        inputs,
        common,
        analyse=lambda case: case.data.marss.homogenize(**options, steps=case.steps),
        table=_values if table == "values" else lambda result: result.marss.events(),
        report=_report,
        figure=_figure,
        default_model=None,
        also_read=() if known is None else (known,),
    )


def _read(path: Path) -> pd.DataFrame:
    """As text, so that a station 007 keeps its zeros."""
    content = path.read_bytes()
    header = content.partition(b"\n")[0]
    separator = max(",;\t", key=lambda mark: header.count(mark.encode()))
    try:
        return pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False, encoding_errors="replace")
    except ValueError as error:
        raise ValueError(f"{path} is no table of known changes, with the columns site and time: {error}") from None


def _values(result: xr.Dataset) -> pd.DataFrame:
    names = ("adjusted", "adjustment", "adjustment_se", "is_break", "factor")
    return tabular.long(result[[name for name in names if name in result]])


def _report(result: xr.Dataset) -> Iterator[str]:
    events = result.marss.events()
    if not events.empty:
        yield from screen.table(f"The strongest of {len(events):,} breaks", events, ["size", "se"])
    elif (result["status"] == 0).any():
        yield "No breaks."


def _figure(result: xr.Dataset, case: Case) -> Any:
    """The sites that were adjusted most."""
    first = {dim: 0 for dim in case.data.dims if dim not in ("time", "site")}
    part = figures.select(result, first)
    if "site" in part.dims:
        sizes = (part["adjustment"].std("time") / part["adjusted"].std("time")).fillna(0).values
        part = part.isel(site=np.argsort(-sizes, kind="stable")[: np.clip(np.count_nonzero(sizes), 1, _PANELS)])
    return part.marss.plot.adjusted(window=_window(subtractable(part.get_index("time"))))


def _window(times: pd.Index) -> int:
    """A year or a day if the record has several, which hides their cycle."""
    if times.dtype.kind in "MO" and len(times) > 1 and hasattr(span := times[-1] - times[0], "total_seconds"):
        for days in (365.25, 1):
            if span.total_seconds() >= 3 * days * 86_400:
                return max(1, round((len(times) - 1) * days * 86_400 / span.total_seconds()))
    return max(1, len(times) // _POINTS)
