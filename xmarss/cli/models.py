"""Turn `--model` into a fitted model for the data."""

import inspect
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

import xmarss
from xmarss.cli import families, networks, sums
from xmarss.cli.bundles import saved_model
from xmarss.cli.job import Case, Job
from xmarss.cli.options import Common
from xmarss.io.storage import is_store
from xmarss.labels.wording.messages import check_choice, listing

JOINT_UP_TO = 12  # sites, for a template that does not link them
MAX_SPEC_BYTES = 5 * 2**20
_TEMPLATES = ("local_level", "structural", "dfa", "mar")
_UNLINKED = ("local_level", "structural")
Say = Callable[[str], None]
Fitted = tuple[xr.DataArray, xr.Dataset]


def prepare(job: Job, data: xr.DataArray, read: Callable[[str], xr.DataArray], say: Say) -> Case:
    """The model, and the data as it needs them. `read` opens another variable of the input."""
    case = _case(job, families.with_extents(data, job.common, read), read, say)
    families.check_used(job.common, case.model)
    return case


def _case(job: Job, data: xr.DataArray, read: Callable[[str], xr.DataArray], say: Say) -> Case:
    choice, separate, steps = job.common.model, job.common.separate, job.common.steps
    if job.default_model is None:
        return Case(data, xr.Dataset(), steps)
    path = path_of(choice)
    _check_name(path)
    default = "local_level" if job.common.family else job.default_model  # a network is Gaussian
    if (choice or default) == networks.NAME:
        families.check_unused(job.common, "a network")
        data = _apart(data) if separate else data
        say("Fitting a network.")
        return Case(data, networks.fit(data, job.common), steps)
    networks.check_unused(job.common)
    if path != Path() and path.exists() and is_store(path):
        families.check_unused(job.common, "saved")
        model = saved_model(xmarss.load(path))
        return Case(_apart(data) if separate or "station" in model.dims else data, model, steps)
    if path != Path() and (path.is_file() or path.suffix in (".toml", ".nc", ".zarr")):
        spec = _read_spec(path) | families.arguments(job.common)
        if isinstance(names := spec.get("covariates"), list) and names and all(isinstance(name, str) for name in names):
            spec["covariates"] = xr.concat([read(name) for name in names], "covariate").assign_coords(covariate=names)
            data = data.drop_sel(site=names, errors="ignore") if "site" in data.indexes else data
        elif "components" in spec and names is None:
            data, spec["covariates"] = sums.with_covariates(spec["components"], data, read)
        say(f"Fitting the model in {path}.")
        return Case(*_fitted(data, spec, bool(separate), steps), steps)
    if steps == "continuous" and (choice or default).replace("-", "_") == "local_level":
        choice = "level()"
    if choice and sums.is_sum(choice):
        return Case(*_from_sum(*sums.with_covariates(choice, data, read), job.common, choice, say), steps)
    for line in () if choice or separate or job.common.family else networks.mention(data):
        say(line)
    return Case(*_from_template(data, choice or default, job.common, say), steps)


def _check_name(path: Path) -> None:
    try:
        is_pipe = path.is_fifo()
    except OSError as error:
        raise ValueError(f"The model {str(path)[:60]!r} is no template, and no file: {error.strerror}.") from None
    if is_pipe:
        raise ValueError(f"The model {path} is a pipe. Save it as a file.")


def path_of(choice: str | None) -> Path:
    """The file that `--model` may name. A sum can be too long for the system even to look for."""
    path = Path(choice or "")
    try:
        path.exists()
    except OSError:
        return Path() if sums.is_sum(choice or "") else path
    return path


def _apart(data: xr.DataArray) -> xr.DataArray:
    if "site" not in data.dims:
        return data
    taken = {"station": "station_label"} if "station" in data.coords and "station" not in data.dims else {}
    return data.rename(taken).rename(site="station")


def _fitted(data: xr.DataArray, spec: dict[str, Any], apart: bool, steps: Any) -> Fitted:
    if apart and isinstance(covariates := spec.get("covariates"), xr.Dataset):
        spec = spec | {"covariates": covariates.map(_apart)}
    data = _apart(data) if apart else data
    return data, data.marss.fit(**spec, steps=steps).compute()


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


def _from_sum(data: xr.DataArray, covariates: Any, common: Common, choice: str, say: Say) -> Fitted:
    def fit(apart: bool) -> Fitted:
        say(f"Fitting {choice}{', to each site alone' * apart}.")
        return _fitted(
            data, {"components": choice, "covariates": covariates} | families.arguments(common), apart, common.steps
        )

    return _joint_or_apart(
        fit, data, False if common.separate is None and sums.links_sites(choice) else common.separate, say
    )


def _from_template(data: xr.DataArray, choice: str, common: Common, say: Say) -> Fitted:
    separate, steps = common.separate, common.steps
    name, _, listed = choice.partition(":")
    name = name.replace("-", "_")
    if name not in _TEMPLATES:
        known = listing(_TEMPLATES)
        raise ValueError(
            f"The model {choice!r} is no file, sum of components or 'network', and none of the templates {known}."
        )
    template = getattr(xmarss.templates, name)
    allowed = inspect.signature(template).parameters
    try:
        arguments = tomllib.loads(listed.lower().replace(",", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError):
        raise ValueError(
            f"Cannot read {listed!r}. Write a template's arguments as in structural:period=12,harmonics=2."
        ) from None
    for key in arguments:
        check_choice("argument", key, [key for key in allowed if key != "site"])

    def fit(apart: bool) -> Fitted:
        own = _apart(data) if apart else data
        spec = families.for_template(template(**arguments, **({"site": own} if "site" in allowed else {})), common)
        say(f"Fitting the template {choice}{', to each site alone' * ('station' in own.dims)}.")
        return _fitted(own, spec | ({"a": "unequal"} if name == "dfa" else {}), False, steps)

    return _joint_or_apart(fit, data, separate if name in _UNLINKED else bool(separate), say)


def _joint_or_apart(fit: Callable[[bool], Fitted], data: xr.DataArray, separate: bool | None, say: Say) -> Fitted:
    """Unless told which: a few sites in one model, if that succeeds for all, and else each alone."""
    sites = data.sizes.get("site", 1)
    if separate is not None or sites == 1:
        return fit(bool(separate) and "site" in data.dims)
    if sites <= JOINT_UP_TO:
        with warnings.catch_warnings(record=True):
            data, model = fit(False)
        if (model["status"] == 0).all() and model["identified"].all():
            return data, model
        say("Some site cannot be fitted, which must not stop the others.")
    return fit(True)
