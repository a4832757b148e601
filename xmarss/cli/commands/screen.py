"""`xmarss screen`."""

from collections.abc import Iterator
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xmarss.cli import figures, networks, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs
from xmarss.cli.screen import table as lines_of
from xmarss.labels.wording.messages import check_fraction


def screen(*inputs: Inputs, common: Common, alpha: float = 0.01, table: Literal["values", "events"] = "values") -> Job:
    """Flag spikes, stuck sensors, offsets and drifts in a network of stations.

    Parameters
    ----------
    alpha
        The share of good values that may be flagged.
    table
        What an output in .csv has a row for: each time and site, or each finding.
    """
    check_gaussian(common)
    return Job(
        inputs,
        common,
        analyse=method("screen", alpha=check_fraction("--alpha", alpha)),
        table=_values if table == "values" else lambda result: result.marss.events(),
        report=_report,
        figure=_figure,
        default_model=networks.NAME,
    )


def check_gaussian(common: Common) -> None:
    """Refuse before the fit, which may take long."""
    if (common.family or "gaussian").lower() != "gaussian":
        raise ValueError(
            "Screening takes a network or a Gaussian model. Drop --family, or find the outliers with `xmarss detect`."
        )


def tally(result: xr.Dataset) -> str:
    flag = result["flag"].compute()
    counts = {kind: int((flag == code).sum()) for code, kind in _kinds(flag).items() if code}
    size, flagged = int(result["observation"].count()), sum(counts.values())
    if not flagged:
        return f"None of {size:,} values is flagged."
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return f"Flagged {flagged:,} of {size:,} values ({flagged / size:.1%}): {kinds}."


def _kinds(flag: xr.DataArray) -> dict[int, str]:
    return dict(zip(flag.attrs["flag_values"], flag.attrs["flag_meanings"].split(), strict=True))


def _values(result: xr.Dataset) -> pd.DataFrame:
    table = tabular.long(result[["observation", "expected", "z", "flag"]])
    return table.assign(kind=table["flag"].map(_kinds(result["flag"])).where(table["flag"] > 0))


def _report(result: xr.Dataset) -> Iterator[str]:
    yield tally(result)
    if len(events := result.marss.events()):
        yield from lines_of(f"The strongest of {len(events):,} findings", events, ["size", "z"])


def _figure(result: xr.Dataset, case: Case) -> Any:
    return figures.few_or_many(result, case, "screened", "flags")
