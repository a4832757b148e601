"""A fit in words and in a table."""

import textwrap

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.block import REASONS
from xmarss.labels.messages import label_text, listing

_OUTCOME = ["estimate", "at_boundary", "identified", "status"]
_BOUNDARY = (
    "On the boundary, where a variance is zero or a covariance singular: {}. "
    "The optimum is real, but standard errors do not apply to it."
)
_RIDGE = (
    "The model cannot be identified: other values of {} fit the data equally well. "
    "Fix some of them, or tie them together."
)
_MEASURES = {"loglik": "log-likelihood", "aic": "AIC", "aicc": "AICc", "bic": "BIC"}


class Summary(str):
    """Text that shows as itself at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)


def findings(fit: xr.Dataset) -> list[tuple[str, bool]]:
    """What a user should know of a fit, each with whether it casts doubt on the estimates."""
    status, names = fit.variables["status"].values, fit.variables["parameter"].values
    notes = []

    def among(marks: np.ndarray) -> str:
        return f"In {marks.sum():,} of {status.size:,} series: " if status.ndim else ""

    for code in np.unique(status[status != Status.SUCCESS]):
        reason = REASONS.get(Status(code), f"The fit failed with {Status(code).name.lower()}.")
        notes.append((among(status == code) + reason, code in (Status.UNBOUNDED_LIKELIHOOD, Status.NOT_CONVERGED)))
    sound = (status == Status.SUCCESS)[..., None]
    held, identified = (
        fit.variables[name].transpose(*fit.variables["status"].dims, "parameter").values for name in _OUTCOME[1:3]
    )
    for marks, serious, text in (
        (
            held & sound,
            False,
            _BOUNDARY,
        ),
        (
            ~identified & sound,
            True,
            _RIDGE,
        ),
    ):
        if marks.any():
            notes.append(
                (
                    among(marks.any(axis=-1))
                    + text.format(listing(names[marks.reshape(-1, len(names)).any(axis=0)], 8)),
                    serious,
                )
            )
    return notes


def summary(fit: xr.Dataset | xr.DataArray) -> Summary:
    if not isinstance(fit, xr.Dataset) or not {*_OUTCOME, *_MEASURES} <= set(fit.variables):
        raise ValueError("summary() describes the result of .marss.fit, but this is not one.")
    sizes = f"{fit.sizes.get('site', 1)} site(s), {fit.sizes['state']} state(s), {fit.sizes['parameter']} parameter(s)"
    fit = fit[
        [*_OUTCOME, *_MEASURES, "n_observations", *(name for name in ("se", "lower", "upper") if name in fit)]
    ].compute()
    lines = [f"MARSS fit: {sizes}", *(_of_batch(fit) if fit["status"].ndim else _of_one(fit))]
    return Summary("\n".join(lines + [f"\n{textwrap.fill(text, 100)}" for text, _ in findings(fit)]))


def _of_one(fit: xr.Dataset) -> list[str]:
    outcome = (
        "converged" if fit["status"] == Status.SUCCESS else Status(int(fit["status"])).name.lower().replace("_", " ")
    )
    table = pd.DataFrame({name: fit[name].to_series() for name in ("estimate", "se", "lower", "upper") if name in fit})
    table[""] = np.where(
        fit["at_boundary"], "on the boundary", np.where(fit["identified"] | (fit["status"] != 0), "", "not identified")
    )
    measures = "   ".join(f"{label} {float(fit[name]):.3f}" for name, label in _MEASURES.items())
    return [f"{int(fit['n_observations']):,} observed values, {outcome}", measures, "", _render(table)]


def _of_batch(fit: xr.Dataset) -> list[str]:
    status = fit["status"]
    sound = (status == Status.SUCCESS).values.ravel()
    values = fit["estimate"].transpose(*status.dims, "parameter").values.reshape(status.size, -1)[sound]
    table = pd.DataFrame(values, columns=fit.indexes["parameter"]).quantile([0, 0.25, 0.5, 0.75, 1]).T
    table.columns = ["min", "25%", "median", "75%", "max"]
    return [
        f"{status.size:,} series over {', '.join(map(str, status.dims))}; {sound.sum():,} converged",
        "",
        _render(table),
    ]


def _render(table: pd.DataFrame) -> str:
    table = table.rename(index=label_text).rename_axis(None)
    text = table.to_string(float_format="{:.6g}".format) if len(table) else "No parameter is free."
    return "\n".join(line.rstrip() for line in text.splitlines())
