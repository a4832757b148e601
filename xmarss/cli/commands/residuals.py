"""`xmarss residuals`."""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import xarray as xr
from cyclopts import Parameter

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Job, method
from xmarss.cli.options import Common, Inputs

_SHOWN = ("model_residual", "model_z")


def residuals(
    *inputs: Inputs,
    common: Common,
    kind: Literal["smoothation", "innovation", "contemporaneous"] = "smoothation",
    pairing: Literal["next", "same"] = "next",
    standardize: Literal["cholesky", "block", "symmetric"] = "cholesky",
    covariance: Annotated[bool, Parameter(negative="--no-covariance")] = True,
    normalize: bool = False,
) -> Job:
    """Compute model and state residuals, with their joint covariance.

    Parameters
    ----------
    kind
        Given all the data, the data before each step, or the data up to it.
    pairing
        Time t holds the state residual into step t + 1, or into step t.
    standardize
        How to standardize jointly.
    covariance
        Whether to write the covariance blocks, which are most of the output.
    normalize
        Scale the errors to unit R and Q.
    """
    covariance = covariance and common.output.suffix.lower() != ".csv"
    return Job(
        inputs,
        common,
        analyse=method(
            "residuals", kind=kind, pairing=pairing, standardize=standardize, covariance=covariance, normalize=normalize
        ),
        table=tabular.of("model_residual", "model_residual_var", "model_z"),
        report=_report,
        figure=figures.z_scores,
        advice=_advice,
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    yield from screen.table("The largest standardized residuals", _largest(result), _SHOWN)
    yield f"Their root mean square is {_spread(result):.2f}, where a good model gives 1."


def _advice(result: xr.Dataset) -> Iterator[str]:
    if not 0.8 < _spread(result) < 1.25:
        yield "The model fits badly: for smooth series try --model structural."


def _spread(result: xr.Dataset) -> float:
    return float(np.sqrt((result["model_z"] ** 2).mean()))


def _largest(result: xr.Dataset) -> pd.DataFrame:
    """The largest of each of the most extreme series."""
    strength = abs(result["model_z"].variable).fillna(-1)
    peaks = xr.Dataset({"peak": strength.max("time"), "step": strength.argmax("time")}).compute()
    rows = []
    for flat in np.argsort(-peaks["peak"].values.ravel())[: screen.ROWS]:
        place = dict(zip(peaks["peak"].dims, np.unravel_index(flat, peaks["peak"].shape), strict=True))
        place["time"] = peaks["step"].values.flat[flat]
        values = {name: result[name].variable.isel(place).values.item() for name in _SHOWN}
        rows.append({dim: result.get_index(dim)[k] for dim, k in place.items()} | values)
    return pd.DataFrame(rows).dropna()
