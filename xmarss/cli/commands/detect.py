"""`xmarss detect`."""

from collections.abc import Iterator
from typing import Literal

import xarray as xr

from xmarss.cli import figures, screen
from xmarss.cli.job import Job, method
from xmarss.cli.options import Common, Inputs


def detect(
    *inputs: Inputs,
    common: Common,
    alpha: float = 0.05,
    correction: Literal["familywise", "fdr", "none"] = "familywise",
) -> Job:
    """Find outliers and breaks.

    Parameters
    ----------
    alpha
        The error rate of the flags, for each series.
    correction
        Whether that is the chance of any false flag, the share of false ones, or the chance for each test.
    """
    return Job(
        inputs,
        common,
        analyse=method("detect", alpha=alpha, correction=correction),
        table=lambda result: result.marss.events(),
        report=_report,
        figure=figures.z_scores,
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    events = result.marss.events()
    if events.empty:
        yield "No events."
        return
    # Beside another event, one that is flagged can look harmless alone. Its size given the others tells why it is not.
    shown = events.drop(columns=["z", "size", "se", "p", "start", "end"], errors="ignore").assign(z_alone=events["z"])
    yield from screen.table(f"The strongest of {len(events):,} events", shown, ["adjusted_size", "z_alone"])
    yield "adjusted_size is the size given the other events; z_alone tests each as if it were the only one."
