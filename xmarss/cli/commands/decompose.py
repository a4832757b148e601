"""`xmarss decompose`."""

from collections.abc import Iterable

import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Job, method
from xmarss.cli.options import Common, Inputs


def decompose(*inputs: Inputs, common: Common) -> Job:
    """Split the fitted values among a model's components, such as its level and its season."""
    table = tabular.of("contribution", "contribution_var")
    return Job(inputs, common, method("decompose"), table, _report, figures.panels("components"))


def _report(result: xr.Dataset) -> Iterable[str]:
    last = result["contribution"].isel(time=[-1]).to_dataset("component")
    return screen.table("What each component adds at the last step", *screen.corner(last))
