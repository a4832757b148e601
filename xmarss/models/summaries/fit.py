"""A fit in words and in a table."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.outputs.edits import EDITED, edited
from xmarss.labels.schema.variables import REQUIRED, has_family, settings, text_in
from xmarss.labels.time.continuous import OWN_UNIT
from xmarss.labels.wording.messages import visible, warn
from xmarss.models.summaries import matrices
from xmarss.models.summaries.findings import READS, findings
from xmarss.models.summaries.rendering import Summary, paragraph, shown_as, table_html, table_text
from xmarss.specification.record import is_marginal, priors_of

_OUTCOME = ["estimate", "at_boundary", "identified", "status"]
_COLUMNS = ("estimate", "estimate_median", "se", "lower", "upper", "ess")
_MEASURES = {"loglik": "log-likelihood", "aic": "AIC", "aicc": "AICc", "bic": "BIC"}


def summary(fit: xr.Dataset | xr.DataArray) -> Summary:
    if not isinstance(fit, xr.Dataset) or not {*_OUTCOME, *_MEASURES} <= set(fit.variables):
        if isinstance(fit, xr.Dataset) and set(REQUIRED) <= set(fit.variables):
            return matrices.summary(fit)
        raise ValueError("summary() describes a model, a network or the result of .marss.fit, but this is not one.")
    sizes = f"{fit.sizes.get('site', 1)} site(s), {fit.sizes['state']} state(s), {fit.sizes['parameter']} parameter(s)"
    about = _about(fit)
    if has_family(fit):
        names = dict.fromkeys(settings(fit.variables["family"]).values.astype(str).ravel().tolist())
        sizes += f"; {', '.join(names)}"
    shown = dict.fromkeys([*_OUTCOME, *_MEASURES, *READS, "is_marginal", *_COLUMNS])
    fit = fit[[name for name in shown if name in fit]].assign(edited=edited(fit)).compute()
    lines, table = _of_batch(fit) if fit["status"].ndim else _of_one(fit)
    notes = [finding.text for finding in findings(fit)]
    if fit["edited"].any():
        notes.insert(0, f"This fit {EDITED}")
        warn(notes[0])
    return _rendered([f"MARSS fit: {sizes}", *about, *lines], table, notes)


def _about(fit: xr.Dataset) -> list[str]:
    """The sum of components, if it is one, and any priors."""
    components, unit = (text_in(fit, name) for name in ("components", "time_unit"))
    rates = f"Continuous time. Rates are per {'unit of time' if unit == OWN_UNIT else unit}."
    priors = ", ".join(f"{name} ~ {text}" for name, text in priors_of(fit).items())
    return [visible(line) for line in (components, unit and rates, priors and f"Posterior mode, with {priors}") if line]


def _of_one(fit: xr.Dataset) -> tuple[list[str], pd.DataFrame]:
    outcome = (
        "converged" if fit["status"] == Status.SUCCESS else Status(int(fit["status"])).name.lower().replace("_", " ")
    )
    table = pd.DataFrame({name: fit[name].to_series() for name in _COLUMNS if name in fit})
    table = table.rename(columns={"estimate_median": "median"}).round({"ess": 0})
    table[""] = np.where(
        fit["at_boundary"], "on the boundary", np.where(fit["identified"] | (fit["status"] != 0), "", "not identified")
    )
    measures = "   ".join(f"{label} {float(fit[name]):.3f}" for name, label in _MEASURES.items())
    measures = "marginal " * is_marginal(fit) + measures
    return [f"{int(fit['n_observations']):,} observed values, {outcome}", measures], table


def _of_batch(fit: xr.Dataset) -> tuple[list[str], pd.DataFrame]:
    status = fit["status"]
    sound = (status == Status.SUCCESS).values.ravel()
    values = fit["estimate"].transpose(*status.dims, "parameter").values.reshape(status.size, -1)[sound]
    table = pd.DataFrame(values, columns=fit.indexes["parameter"]).quantile([0, 0.25, 0.5, 0.75, 1]).T
    table.columns = ["min", "25%", "median", "75%", "max"]
    return [
        f"{status.size:,} series over {', '.join(map(str, status.dims))}; {sound.sum():,} converged",
    ], table


def _rendered(lines: list[str], table: pd.DataFrame, notes: list[str]) -> Summary:
    rows = table_text(table) if len(table) else "No parameter is free."
    wrapped = [f"\n{textwrap.fill(text, 100)}" for text in notes]
    parts = [paragraph(*lines), table_html(table) if len(table) else paragraph(rows), *map(paragraph, notes)]
    return shown_as("\n".join([*lines, "", rows, *wrapped]), parts)
