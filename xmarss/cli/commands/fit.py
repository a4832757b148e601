"""`xmarss fit`."""

import functools
from typing import Any

import pandas as pd
import xarray as xr

from xmarss.cli import figures, tabular
from xmarss.cli.job import Case, Job, method, uncertainty_of
from xmarss.cli.options import Common, Inputs, Level, Uncertainty
from xmarss.labels.schema.versions import stamped
from xmarss.models.kinds import kind_of

_OF_A_SITE = ("neighbour_site", "n_neighbours", "power", "neighbour_error", "floor", "ceiling", "n_set_aside", "status")
_MOST_PANELS = 30


def fit(*inputs: Inputs, common: Common, uncertainty: Uncertainty = None, level: Level = 0.95) -> Job:
    """Fit a model, and save it for use with --model."""
    return Job(
        inputs,
        common,
        analyse=functools.partial(_with_uncertainty, uncertainty, level),
        table=_table,
        report=lambda fit: str(fit.marss.summary()).split("\n"),
        figure=_figure,
        gives_model=True,
    )


def _with_uncertainty(how: str | None, level: float, case: Case) -> xr.Dataset:
    if how is None:
        return case.model
    errors = uncertainty_of(case, how, level=level)
    if how == "posterior":  # the file's `status` is the fit's, so limits that cannot be trusted are left out
        errors = errors.drop_vars("ess").where(errors["status"] == 0).assign(ess=errors["ess"])
    added = errors.drop_vars(["estimate", "status"]).data_vars
    return stamped(case.model.assign(added).assign_attrs(uncertainty=how, level=level))


def _table(fit: xr.Dataset) -> pd.DataFrame:
    if kind_of(fit).has("parameters"):
        names = ("estimate", "estimate_median", "se", "lower", "upper", "ess", "at_boundary", "identified")
        return tabular.of(*(name for name in (*names, "loglik", "aicc", "converged") if name in fit))(fit)
    table = tabular.long(fit[[name for name in _OF_A_SITE if name in fit]])
    return table[table["neighbour"] <= table["n_neighbours"]] if "neighbour" in table else table


def _figure(fit: xr.Dataset, case: Case) -> Any:
    if "prior_draw" in fit:
        first = fit.isel(dict.fromkeys(fit["status"].dims, 0))
        return first.isel(parameter=slice(_MOST_PANELS)).marss.plot.posterior()
    if kind_of(fit).has("neighbourhoods") and "site" in case.data.dims:
        return figures.first_network(fit, case).marss.plot.neighbours()
    return figures.first_series(method("smooth")(case), case).marss.plot.fitted()
