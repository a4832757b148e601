"""Keep a model in the file of a result, and take it out again."""

from collections.abc import Hashable

import xarray as xr

_RESULT_PREFIX, _MODEL_TIME = "fit_", "model_time"
_LISTED = "result_variables"  # the attribute that tells which variables are no part of the model


def with_model(result: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """Put the model beside the result, so that the file serves as a model too."""
    model = model.rename({name: f"{_RESULT_PREFIX}{name}" for name in model.data_vars if name in result.variables})
    if "time" in model.dims and not model.get_index("time").equals(result.get_index("time")):
        model = model.rename(time=_MODEL_TIME)
    model = model.drop_vars([name for name in model.coords if name in result.coords and name not in model.dims])
    merged = result.merge(model, compat="override", join="left")
    kept = {key: model.attrs[key] for key in ("pool", "periods", "n_sites") if key in model.attrs}
    return merged.assign_attrs(kept | {_LISTED: " ".join(map(str, result.data_vars))})


def saved_model(stored: xr.Dataset) -> xr.Dataset:
    """The model in a saved fit, or in a file from `with_model`."""
    listed = stored.attrs.get(_LISTED)
    if listed is not None:
        stored = _only(stored, [name for name in stored.data_vars if name not in listed.split()])
        stored.attrs = {key: value for key, value in stored.attrs.items() if key != _LISTED}
    if _MODEL_TIME in stored.dims:
        stored = stored.drop_dims("time", errors="ignore").rename({_MODEL_TIME: "time"})
    inner = {
        name: str(name).removeprefix(_RESULT_PREFIX)
        for name in stored.data_vars
        if str(name).startswith(_RESULT_PREFIX)
    }
    stored = stored.drop_vars(inner.values(), errors="ignore").rename(inner)
    return stored if listed is not None else _without_results(stored)


def _without_results(stored: xr.Dataset) -> xr.Dataset:
    """For a file that does not list its result's variables."""
    others = ("horizon", "fold_label", "lag")
    kept = {"B", "u", "Q", "Z", "a", "R", "C", "D", "G", "H", "covariates"}
    own = [
        name
        for name, item in stored.data_vars.items()
        if name in kept or str(name).endswith("_structure") or not {"time", *others} & set(item.dims)
    ]
    scores = ("elpd", "rmse", "mean_crps", "coverage", "n_scored", "n_failed")
    return _only(stored, [name for name in own if name not in scores])


def _only(stored: xr.Dataset, names: list[Hashable]) -> xr.Dataset:
    """A network's cycles are coordinates with a dimension that no variable has."""
    return stored[[*names, *(name for name, item in stored.coords.items() if "wave" in item.dims)]]
