"""`xmarss fit`."""

from typing import Any

import xarray as xr

from xmarss.cli import figures, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs


def fit(*inputs: Inputs, common: Common) -> Job:
    """Fit a model, and save it for use with --model."""
    return Job(
        inputs,
        common,
        analyse=lambda case: case.model,
        table=tabular.of("estimate", "at_boundary", "identified", "loglik", "aicc", "converged"),
        report=lambda fit: str(fit.marss.summary()).split("\n"),
        figure=_figure,
    )


def _figure(fit: xr.Dataset, case: Case) -> Any:
    return figures.first_series(method("smooth")(case), case).marss.plot.fitted()
