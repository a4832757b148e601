"""Turn `--model` into a fitted model for the data."""

import inspect
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

import xmarss
from xmarss.io.storage import is_store
from xmarss.labels.messages import check_choice, listing

JOINT_UP_TO = 12  # sites, for a template that does not link them
MAX_SPEC_BYTES = 5 * 2**20
_TEMPLATES = ("local_level", "structural", "dfa", "mar")
_UNLINKED = ("local_level", "structural")
_RESULT_PREFIX, _MODEL_TIME = "fit_", "model_time"
Say = Callable[[str], None]


def prepare(
    data: xr.DataArray,
    choice: str | None,
    separate: bool | None,
    steps: Any,
    read: Callable[[str], xr.DataArray],
    say: Say,
) -> tuple[xr.DataArray, xr.Dataset]:
    """Return the data as the model needs them, and the model. `read` opens another variable of the input."""
    path = Path(choice or "")
    if choice and path.exists() and is_store(path):
        model = _saved(xmarss.load(path))
        return _apart(data) if separate or "station" in model.dims else data, model
    if choice and (path.is_file() or path.suffix in (".toml", ".nc", ".zarr")):
        spec = _read_spec(path)
        if isinstance(names := spec.get("covariates"), list) and all(isinstance(name, str) for name in names):
            spec["covariates"] = xr.concat([read(name) for name in names], "covariate").assign_coords(covariate=names)
            data = data.drop_sel(site=names, errors="ignore") if "site" in data.indexes else data
        data = _apart(data) if separate else data
        say(f"Fitting the model in {path}.")
        return data, data.marss.fit(**spec, steps=steps).compute()
    return _from_template(data, choice or "local_level", separate, steps, say)


def _apart(data: xr.DataArray) -> xr.DataArray:
    return data.rename(site="station") if "site" in data.dims else data


def _read_spec(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise FileNotFoundError(f"There is no model file {path}.")
    if path.stat().st_size > MAX_SPEC_BYTES:
        raise ValueError(
            f"{path} is larger than {MAX_SPEC_BYTES // 2**20} MiB, the limit for a spec. Fit it from Python."
        )
    try:
        spec = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is neither a saved model nor valid TOML in UTF-8: {error}.") from None
    keys = [key for key in inspect.signature(xr.DataArray().marss.fit).parameters if key not in ("variable", "steps")]
    for key in spec:
        check_choice("key", key, keys)
    return spec


def _from_template(
    data: xr.DataArray, choice: str, separate: bool | None, steps: Any, say: Say
) -> tuple[xr.DataArray, xr.Dataset]:
    name, _, listed = choice.partition(":")
    name = name.replace("-", "_")
    if name not in _TEMPLATES:
        raise ValueError(f"The model {choice!r} is no file, and none of the templates {listing(_TEMPLATES)}.")
    template = getattr(xmarss.templates, name)
    allowed = inspect.signature(template).parameters
    try:
        arguments = tomllib.loads(listed.lower().replace(",", "\n"))
    except tomllib.TOMLDecodeError:
        raise ValueError(
            f"Cannot read {listed!r}. Write a template's arguments as in structural:period=12,harmonics=2."
        ) from None
    for key in arguments:
        check_choice("argument", key, [key for key in allowed if key != "site"])

    def fit(data: xr.DataArray) -> tuple[xr.DataArray, xr.Dataset]:
        spec = template(**arguments, **({"site": data} if "site" in allowed else {}))
        say(f"Fitting the template {choice}{', to each site alone' * ('station' in data.dims)}.")
        return data, data.marss.fit(**spec | ({"a": "unequal"} if name == "dfa" else {}), steps=steps).compute()

    sites = data.sizes.get("site", 1)
    if separate is not None or name not in _UNLINKED or sites == 1:
        return fit(_apart(data) if separate else data)
    if sites <= JOINT_UP_TO:
        with warnings.catch_warnings(record=True):
            data, model = fit(data)
        if (model["status"] == 0).all() and model["identified"].all():
            return data, model
        say("Some site cannot be fitted, which must not stop the others.")
    return fit(_apart(data))


def with_model(result: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """Put the model beside the result, so that the file serves as a model too."""
    model = model.rename({name: f"{_RESULT_PREFIX}{name}" for name in model.data_vars if name in result.variables})
    if "time" in model.dims and not model.get_index("time").equals(result.get_index("time")):
        model = model.rename(time=_MODEL_TIME)
    model = model.drop_vars([name for name in model.coords if name in result.coords and name not in model.dims])
    merged = result.merge(model, compat="override", join="left")
    return merged.assign_attrs({key: model.attrs[key] for key in ("pool",) if key in model.attrs})


def _saved(stored: xr.Dataset) -> xr.Dataset:
    """The model in a saved fit, or in a file from `with_model`."""
    if _MODEL_TIME in stored.dims:
        stored = stored.drop_dims("time").rename({_MODEL_TIME: "time"})
    inner = {
        name: str(name).removeprefix(_RESULT_PREFIX)
        for name in stored.data_vars
        if str(name).startswith(_RESULT_PREFIX)
    }
    stored = stored.drop_vars(inner.values(), errors="ignore").rename(inner)
    others = ("horizon", "fold_label", "lag")
    kept = {"B", "u", "Q", "Z", "a", "R", "C", "D", "G", "H", "covariates"}
    own = [
        name
        for name, item in stored.data_vars.items()
        if name in kept or str(name).endswith("_structure") or not {"time", *others} & set(item.dims)
    ]
    scores = ("elpd", "rmse", "mean_crps", "coverage", "n_scored", "n_failed")
    return stored[[name for name in own if name not in scores]]
