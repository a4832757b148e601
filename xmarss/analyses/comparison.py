"""Rank candidate models."""

import functools
import math
import operator
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xmarss.core.model.system import Status
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.outputs.edits import EDITED, edited
from xmarss.labels.outputs.results import attributes
from xmarss.labels.schema.variables import start_of
from xmarss.labels.wording.messages import check_choice, listing, show, warn
from xmarss.specification.record import is_marginal

_CRITERIA = ("aicc", "aic", "bic", "aicb")
_NAMES = {
    "rank": "rank, with 1 the best",
    "delta": "distance from the best candidate",
    "delta_se": "standard error of the paired difference from the best candidate",
    "weight": "Akaike weight",
}


def compare(candidates: Mapping[Hashable, xr.Dataset], *, criterion: str | None = None) -> xr.Dataset:
    """Rank fits, or cross-validations, of the same data.

    Parameters
    ----------
    candidates : dict
        Results of `fit`, or of `cross_validate`, by name. Lazy ones are computed.
    criterion : {"aicc", "aic", "bic", "aicb"} or {"elpd", "crps"}, optional
        The default is AICc for fits and elpd for cross-validations.
        For AICb, first add it to each fit from a bootstrap:
        ``fit.assign(aicb=data.marss.uncertainty(fit, method="parametric").aicb)``.

    Returns
    -------
    Dataset
        Over `candidate` and the batch: `rank`, `delta` (the distance from the best), the criterion and
        `status`. Fits add `weight`, `loglik` and `n_parameters`; cross-validations add `delta_se` and
        `n_scored`. A candidate that failed is not ranked.

    Raises
    ------
    ValueError
        If they cannot be compared: other data, other gaps, other folds, another diffuse start or
        likelihood, or a fit whose matrices were changed afterwards.

    Examples
    --------
    >>> import xmarss
    >>> flow = xmarss.tutorial.load("nile")["flow"]
    >>> fits = {"flat": flow.marss.fit(u="zero", Q="zero"), "wandering": flow.marss.fit(u="zero")}
    >>> xmarss.compare(fits)["rank"].to_series().to_dict()
    {'flat': 2.0, 'wandering': 1.0}
    """
    if not isinstance(candidates, Mapping) or isinstance(candidates, xr.Dataset) or not candidates:
        raise ValueError("compare takes a dict of results by name, such as {'flat': fit1, 'trend': fit2}.")
    for name, item in candidates.items():
        if not isinstance(item, xr.Dataset) or not {"aic", "elpd"} & set(item.variables):
            raise ValueError(f"compare takes results of fit or of cross_validate, but {name!r} is not one.")
    validated = ["elpd" in item for item in candidates.values()]
    if any(validated) != all(validated):
        raise ValueError("Fits cannot be compared with cross-validations. Give only one kind.")
    return (
        _compare_scores(candidates, criterion or "elpd")
        if all(validated)
        else _compare_fits(candidates, criterion or "aicc")
    )


def _compare_scores(results: Mapping[Hashable, xr.Dataset], criterion: str) -> xr.Dataset:
    """Sum the scores over the values that every sound candidate predicts, and pair their differences."""
    check_choice("criterion", criterion, ("elpd", "crps"))
    score, sign = ("log_score", -1) if criterion == "elpd" else ("crps", 1)
    layouts = {name: [result.attrs.get(key) for key in ("folds", "buffer")] for name, result in results.items()}
    if len(set(map(tuple, layouts.values()))) > 1:
        raise ValueError(f"These cannot be compared: they used different folds or buffers ({layouts}). Use the same.")
    table = _stack(
        {name: _over_all_sites(result[[score, "fold", "data_checksum", "status"]]) for name, result in results.items()}
    )
    _require_same(table, ["data_checksum"], "are of different data, or data with different gaps")
    if criterion == "elpd":
        _require_same_measure(results)
    if next(iter(layouts.values()))[0] != "point":  # those are the same however they are numbered
        _require_same(table, ["fold"], "used different folds, as from another seed")
    values = [dim for dim in ("time", "site") if dim in table.dims]
    sound = table["status"] == Status.SUCCESS
    losses = sign * table[score].where((table[score].notnull() | ~sound).all("candidate") & sound)
    loss, count = losses.sum(values, min_count=1), losses.count(values)
    ranked = _ranked(xr.Dataset({criterion: sign * loss, "n_scored": count, "status": table["status"]}), loss)
    best = (ranked["rank"] == 1) & ((ranked["rank"] == 1).cumsum("candidate") == 1)
    differences = losses - losses.where(best, 0).sum("candidate")
    squares = ((differences - ranked["delta"] / count) ** 2).sum(values, min_count=2)
    ranked[criterion].attrs = {"long_name": f"sum of {score} over the values that all candidates predict"}
    ranked["n_scored"].attrs = {"long_name": "number of values that all candidates predict"}
    return _finish(ranked.assign(delta_se=(squares * count / (count - 1)) ** 0.5), criterion)


def _over_all_sites(result: xr.Dataset) -> xr.Dataset:
    """Sites that were analysed one by one count as one series. Checksums add up."""
    if "site" not in result["status"].dims:
        return result
    checksum = result["data_checksum"].astype(np.int64).sum("site") % 2**31
    return result.assign(data_checksum=checksum, status=result["status"].max("site", keep_attrs=True))


def _compare_fits(fits: Mapping[Hashable, xr.Dataset], criterion: str) -> xr.Dataset:
    check_choice("criterion", criterion, _CRITERIA)
    if lacking := [name for name, fit in fits.items() if criterion not in fit]:
        raise ValueError(
            f"{listing(lacking)} has no {criterion}. Add it from a bootstrap: fit.assign(aicb=bootstrap.aicb)."
        )
    kept = [criterion, "loglik", "n_parameters", "status"]
    read = [*kept, "n_observations", "data_checksum"]
    table = _stack({name: fit[read].assign(edited=edited(fit)) for name, fit in fits.items()})
    if (changed := table["edited"].transpose("candidate", ...).values.reshape(len(fits), -1).any(axis=1)).any():
        raise ValueError(f"The fit {show(list(fits)[changed.argmax()])} {EDITED}")
    _require_same(
        table, ["n_observations", "data_checksum"], "were fitted to different data, or data with different gaps"
    )
    _require_same_measure(fits)
    _require_same_diffuse_start(fits)
    if 0 < len(marginal := [name for name, fit in fits.items() if is_marginal(fit)]) < len(fits):
        raise ValueError(
            f"Only {listing(marginal)} maximized the marginal likelihood, which cannot be compared with the "
            "diffuse one. Fit all with the same marginal=."
        )
    table = _ranked(table[kept], table[criterion])
    support = math.e ** (-table["delta"] / 2)
    return _finish(table.assign(weight=support / support.sum("candidate")), criterion)


def _stack(items: Mapping[Hashable, xr.Dataset]) -> xr.Dataset:
    """Put the candidates along one dimension, matched by label."""
    frame = Frame()
    matched: list[xr.Dataset] = []
    for name, item in items.items():
        if "candidate" in item.dims or (matched and set(item.dims) != set(frame.sizes)):
            raise ValueError(
                f"{name!r} has the dimensions {tuple(item.dims)}, but all candidates need the same ones, and none "
                "named 'candidate'. Analyse the same series in each, and name their dimensions alike."
            )
        matched.append(item.isel(frame.match(repr(name), item, item.dims)).compute())
    stacked = xr.concat(matched, "candidate", data_vars="all", coords="minimal", compat="override", join="override")
    return stacked.assign_coords(candidate=list(items))


def _require_same(table: xr.Dataset, names: list[str], fault: str) -> None:
    for name in names:
        first = table[name].isel(candidate=0, drop=True)
        differs = (table[name] != first) & (table[name].notnull() | first.notnull())
        if (marks := differs.any([dim for dim in differs.dims if dim != "candidate"]).values).any():
            pair = listing(table["candidate"].values[[0, int(marks.argmax())]]).replace(", ", " and ", 1)
            raise ValueError(f"{pair} cannot be compared: they {fault}. Repeat them on the very same values.")


def _require_same_measure(items: Mapping[Hashable, xr.Dataset]) -> None:
    """The likelihood of a count or a censored value is a probability. A density changes with the units."""
    if not any("n_probabilities" in item for item in items.values()):
        return
    sound = {name: item["status"].compute() == Status.SUCCESS for name, item in items.items()}
    usable = functools.reduce(operator.and_, sound.values())
    counts = {name: int((item.get("n_probabilities", 0) * usable).sum()) for name, item in items.items()}
    if len(set(counts.values())) > 1:
        most, fewest = (show(pick(counts, key=counts.__getitem__)) for pick in (max, min))
        raise ValueError(
            f"{most} and {fewest} cannot be compared by likelihood: the first gives probabilities to counts or "
            "censored values, where the second gives densities. Cross-validate both, and compare by criterion='crps'."
        )


def _require_same_diffuse_start(fits: Mapping[Hashable, xr.Dataset]) -> None:
    """A diffuse likelihood is that of what the unknown start cannot explain, so that must be one thing."""

    def signature(fit: xr.Dataset) -> list[np.ndarray]:
        diffuse = np.flatnonzero(start_of(fit)[1])
        if not len(diffuse):
            return []
        Z = fit["Z"].sortby("site") if "site" in fit["Z"].indexes else fit["Z"]
        B = fit["B"].isel(state=diffuse, state2=diffuse) if "state2" in fit["B"].dims else fit["B"].isel(state=diffuse)
        return [Z.isel(state=diffuse).values, B.values]

    (first, ours), *rest = ((name, signature(fit)) for name, fit in fits.items())
    for name, theirs in rest:
        if len(ours) != len(theirs) or not all(
            np.array_equal(a, b, equal_nan=True) for a, b in zip(ours, theirs, strict=True)
        ):
            raise ValueError(
                f"{first!r} and {name!r} cannot be compared: their diffuse starts differ, so their likelihoods are "
                "of different things. Fit both with diffuse=False, or compare them by cross-validation."
            )


def _ranked(table: xr.Dataset, loss: xr.DataArray) -> xr.Dataset:
    sound = table["status"] == Status.SUCCESS
    if (left_out := ~sound & sound.any("candidate")).any():
        names = table["candidate"].values[left_out.any([dim for dim in sound.dims if dim != "candidate"]).values]
        warn(f"{listing(names)} failed for some series, and is not ranked there. `status` tells why.")
    loss = loss.where(sound)
    rank = 1 + (loss > loss.rename(candidate="rival")).sum("rival")
    return table.assign(rank=rank.where(loss.notnull()), delta=loss - loss.fillna(np.inf).min("candidate"))


def _finish(table: xr.Dataset, criterion: str) -> xr.Dataset:
    order = [name for name in _NAMES if name in table]
    for name in order:
        table[name].attrs = {"long_name": _NAMES[name]}
    table.attrs = attributes({"title": "Comparison of MARSS models", "criterion": criterion})
    return table[[*order, *(name for name in table.data_vars if name not in order)]]
