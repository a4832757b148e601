"""`xmarss fit`."""

from typing import Any

import pandas as pd
import xarray as xr

from xmarss.cli import figures, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs
from xmarss.labels.schema.variables import is_network

_OF_A_SITE = ("neighbour_site", "n_neighbours", "power", "neighbour_error", "floor", "ceiling", "n_set_aside", "status")


def fit(*inputs: Inputs, common: Common) -> Job:
    """Fit a model, and save it for use with --model."""
    return Job(
        inputs,
        common,
        analyse=lambda case: case.model,
        table=_table,
        report=lambda fit: str(fit.marss.summary()).split("\n"),
        figure=_figure,
    )


def _table(fit: xr.Dataset) -> pd.DataFrame:
    if not is_network(fit):
        return tabular.of("estimate", "at_boundary", "identified", "loglik", "aicc", "converged")(fit)
    table = tabular.long(fit[[name for name in _OF_A_SITE if name in fit]])
    return table[table["neighbour"] <= table["n_neighbours"]] if "neighbour" in table else table


def _figure(fit: xr.Dataset, case: Case) -> Any:
    if "neighbour_site" in fit and "site" in case.data.dims:
        return figures.first_network(fit, case).marss.plot.neighbours()
    return figures.first_series(method("smooth")(case), case).marss.plot.fitted()
