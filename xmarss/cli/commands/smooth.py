"""`xmarss smooth`."""

from collections.abc import Iterator

import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Job, method
from xmarss.cli.options import Common, Inputs


def smooth(*inputs: Inputs, common: Common) -> Job:
    """Estimate the states and the missing values, given all the data."""
    return Job(
        inputs,
        common,
        analyse=method("smooth"),
        table=tabular.of("fitted", "fitted_var", "imputed", "imputed_var"),
        report=_report,
        figure=figures.panels("fitted"),
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    variance = result["imputed_var"]
    if gaps := int((variance > 0).sum()):
        yield f"Of {variance.size:,} values, {gaps:,} were missing and are estimated in `imputed`."
    last = result[["fitted", "fitted_var"]].isel(time=[-1])
    yield from screen.table("The last fitted values", *screen.corner(last))
