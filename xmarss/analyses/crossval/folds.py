"""Lay out the folds of a cross-validation."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.crossval.holdout import Scheme
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, check_count, listing
from xmarss.models.problem import Problem

NAMED = ("point", "time", "site", "rolling")


class Folds(NamedTuple):
    name: str
    codes: xr.Variable  # the fold of each value, -1 for none; for "rolling", its step
    numbers: np.ndarray  # the codes that are folds
    labels: pd.Index  # what the user calls each of them
    shown: xr.Variable  # the result's variable `fold`
    scheme: Scheme


def lay_out(
    problem: Problem,
    folds: Any,
    block: int | None,
    buffer: int,
    horizon: int | None,
    first_origin: Any,
    seed: int,
    refit: bool,
) -> Folds:
    name = folds if isinstance(folds, str) else "labels" if isinstance(folds, xr.DataArray) else "random"
    if isinstance(folds, str):
        check_choice("folds", folds, NAMED)
    for option, value, needed in (
        ("block", block, "random"),
        ("horizon", horizon, "rolling"),
        ("first_origin", first_origin, "rolling"),
    ):
        if value is not None and name != needed:
            partner = "a number of folds" if needed == "random" else argument("folds", needed)
            raise ValueError(argument(option) + " goes only with " + partner + ".")
    if check_count("buffer", buffer, least=0) and name == "rolling":
        raise ValueError(
            argument("buffer") + " does not go with " + argument("folds", name) + ". Look at a longer horizon instead."
        )
    steps, n = problem.sizes["time"], problem.sizes["site"]
    if name == "rolling":
        return _rolling(problem, check_count("horizon", 1 if horizon is None else horizon), first_origin, refit)
    scheme = Scheme(buffer=min(buffer, steps))
    if name == "labels":
        return _labelled(problem, folds, scheme)
    # Sites are numbered by their labels, so that models which order them differently get the same folds.
    sites = problem.frame.indexes.get("site")
    site, step = np.arange(n) if sites is None else np.argsort(sites.argsort()), np.arange(steps)[:, None]
    if name == "site" and n < 2:
        raise ValueError(argument("folds", name) + " needs two sites or more, to predict each from the others.")
    codes = {"point": step * n + site, "time": step + 0 * site, "site": 0 * step + site}.get(name)
    if codes is None:
        units = step * n + site if block is None else step // check_count("block", block) + 0 * site
        if check_count("folds, if not a name or a DataArray,", folds, least=2) > units.max() + 1:
            raise ValueError(f"There are only {units.max() + 1} values or blocks to share among {folds} folds.")
        codes = np.random.default_rng(check_count("seed", seed, least=0)).permutation(
            np.arange(units.max() + 1) % folds
        )[units]
    variable, numbers = xr.Variable(("time", "site"), codes.astype(np.int32)), np.arange(codes.max() + 1)
    labels = (
        sites.sort_values().to_flat_index()
        if name == "site" and sites is not None and sites.nlevels == 1
        else pd.Index(numbers)
    )
    return Folds(name, variable, numbers, labels, variable, scheme)


def _labelled(problem: Problem, folds: xr.DataArray, scheme: Scheme) -> Folds:
    assert problem.observed is not None
    if foreign := set(folds.dims) - set(problem.observed.data.dims):
        raise ValueError(f"folds has the dimension {listing(foreign)}, which the data lack.")
    codes, labels = pd.factorize(folds.values.ravel(), sort=True)
    if not len(labels):
        raise ValueError("folds has no labels: all are missing.")
    variable = problem.matched("folds", folds.copy(data=codes.reshape(folds.shape).astype(np.int32)), fill=-1)
    values = np.asarray(labels).astype(str) if labels.dtype.kind in "OTU" else np.asarray(labels)
    if (variable.values < 0).any():
        blanks: dict[str, Any] = {"U": "", "M": np.datetime64("NaT", "s"), "m": np.timedelta64("NaT", "s")}
        values = np.append(values, blanks.get(values.dtype.kind, np.nan))
    return Folds(
        "labels",
        variable,
        np.arange(len(labels)),
        pd.Index(labels),
        variable.copy(data=values[variable.values]),
        scheme,
    )


def _rolling(problem: Problem, horizon: int, first_origin: Any, refit: bool) -> Folds:
    steps = problem.sizes["time"]
    times = problem.frame.indexes.get("time", pd.RangeIndex(steps))
    first = (steps - 1) // 2 if refit else 0
    if first_origin is not None:
        first = int(times.slice_indexer(first_origin).start or 0)
    if first + horizon >= steps:
        raise ValueError(
            f"The {steps} steps leave nothing to forecast {horizon} ahead. Lower "
            + argument("horizon")
            + " or first_origin=."
        )
    origins = np.arange(steps) - np.arange(1, horizon + 1)[:, None]
    shown = xr.Variable(("horizon", "time"), np.where(origins >= first, origins, -1).astype(np.int32))
    codes = xr.Variable(("time", "site"), np.arange(steps)[:, None] + np.zeros(problem.sizes["site"], dtype=int))
    return Folds("rolling", codes, np.arange(first, steps - 1), times[first:-1], shown, Scheme(horizon=horizon))
