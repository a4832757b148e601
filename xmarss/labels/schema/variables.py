"""The variables of a model Dataset, and their dimensions."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.labels.schema.missing import variable_with_nan
from xmarss.labels.wording.messages import listing


class Entry(NamedTuple):
    dims: tuple[str, ...]
    long_name: str
    varies: bool = True  # may have a time dimension
    covariance: bool = False


MODEL = {
    "B": Entry(("state", "state2"), "state transition matrix"),
    "u": Entry(("state",), "drift of the states"),
    "Q": Entry(("state", "state2"), "covariance of the process errors", covariance=True),
    "Z": Entry(("site", "state"), "loadings of the sites on the states"),
    "a": Entry(("site",), "offset of the sites"),
    "R": Entry(("site", "site2"), "covariance of the observation errors", covariance=True),
    "x0": Entry(("state",), "mean of the initial state", varies=False),
    "V0": Entry(("state", "state2"), "covariance of the initial state", varies=False, covariance=True),
    "C": Entry(("state", "covariate"), "effects of the covariates on the states"),
    "D": Entry(("site", "covariate"), "effects of the covariates on the sites"),
    "covariates": Entry(("covariate",), "covariates"),
}
REQUIRED = ("B", "u", "Q", "Z", "a", "R", "x0", "V0", "tinitx")
SECOND = {f"{dim}2": dim for dim in ("site", "state", "parameter", "shock", "noise")}
CORE_DIMS = ("time", "site", "site2", "state", "state2", "covariate")
NETWORK_DIMS = (
    "neighbour",
    "neighbour2",
    "any_site",
    "term",
    "wave",
    "spread_part",
    "sign",
    "normal_score",
    "bend",
    "delay",
)


def has_family(model: Any) -> bool:
    """A coordinate `family` with no dispersion beside it is the data's own label, such as a species' family."""
    if not isinstance(model, xr.Dataset):
        return False
    return "family" in model.data_vars or {"family", "dispersion"} <= set(model.variables)


def is_continuous(model: Any) -> bool:
    return isinstance(model, xr.Dataset) and "time_unit" in model.variables


def text_in(model: xr.Dataset, name: str) -> str | None:
    """A variable that holds one text. Copies of it along a batch, as from concat, must agree."""
    if name not in model.variables:
        return None
    texts = {
        text.decode() if isinstance(text, bytes) else str(text) for text in settings(model.variables[name]).values.flat
    }
    if len(texts) != 1:
        raise ValueError(f"The fits in this batch differ in their {name}. Select one of them.")
    return texts.pop()


def model_variables(model: Any) -> dict[str, xr.Variable]:
    """The matrices of a model, with their dimensions checked."""
    if not isinstance(model, xr.Dataset):
        raise TypeError(
            f"The model must be an xarray Dataset, but is a {type(model).__name__}. "
            "Build one with xmarss.model(...), or read a saved one with xmarss.load(path)."
        )
    absent = [name for name in REQUIRED if name not in model.variables]
    if absent:
        raise ValueError(f"The model lacks {listing(absent, 9)}. Add them, or let xmarss.model(...) fill in defaults.")
    variables = {name: numeric(name, model.variables[name]) for name in MODEL if name in model.variables}
    has_sites = "site" in variables["Z"].dims
    for name, variable in variables.items():
        _check_dims(name, variable.dims, has_sites)
    return variables


def _check_dims(name: str, dims: tuple[Hashable, ...], has_sites: bool) -> None:
    entry = MODEL[name]
    wanted = [dim for dim in entry.dims if has_sites or dim != "site"]
    lacking = [dim for dim in wanted if dim not in dims and dim not in SECOND]
    if name == "covariates" and "time" not in dims:
        lacking.append("time")
    foreign = [dim for dim in dims if dim in CORE_DIMS and dim not in wanted and not (dim == "time" and entry.varies)]
    if lacking or foreign or len(set(dims)) < len(dims):
        problem = f"lacks {listing(lacking)}" if lacking else f"cannot have {listing(foreign) or 'one twice'}"
        optional = "time and batch dimensions" if entry.varies else "batch dimensions"
        raise ValueError(
            f"{name} has dimensions {dims}, but {problem}. It needs {entry.dims}, and may add {optional}. "
            "Rename its dimensions, or build the model with xmarss.model(...)."
        )


def numeric(name: str, variable: xr.Variable) -> xr.Variable:
    variable = variable_with_nan(variable)
    if variable.dtype.kind not in "fiub":
        raise ValueError(
            f"{name} must hold real numbers, but is non-numeric (dtype {variable.dtype}). "
            "Convert it with .astype(float), with NaN for what is missing."
        )
    return variable.to_base_variable()


def is_lazy(variable: xr.Variable) -> bool:
    """Whether Dask holds the values. Asking for `chunks` takes ten times as long."""
    return variable.__dask_graph__() is not None


def settings(variable: xr.Variable) -> xr.Variable:
    """Read a small variable that shapes the graph. If chunked, it is read here and not on the cluster."""
    return variable.compute(scheduler="synchronous") if is_lazy(variable) else variable


def start_of(model: xr.Dataset) -> tuple[int, np.ndarray[Any, Any]]:
    """`tinitx`, and which states are diffuse. Copies of them along a batch, as from concat, must agree."""
    tinitx = np.unique(settings(model.variables["tinitx"]).values)
    if len(tinitx) != 1 or tinitx[0] not in (0, 1):
        raise ValueError(f"tinitx must be 0 or 1, and the same for all series, but is {listing(tinitx)}.")
    states = model.sizes["state"]
    if "diffuse" not in model.variables:
        return int(tinitx[0]), np.zeros(states, dtype=bool)
    variable = settings(model.variables["diffuse"])
    marks = variable.set_dims({**variable.sizes, "state": states}).transpose(..., "state").values.reshape(-1, states)
    if not np.isin(marks, (0, 1)).all() or (marks != marks[0]).any():
        raise ValueError("diffuse must be True or False for each state, and the same for all series and times.")
    return int(tinitx[0]), marks[0].astype(bool)
