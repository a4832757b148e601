"""Build a model Dataset from numbers, arrays and DataArrays."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.batching.batch import batch_shape
from xmarss.core.model.stationary import with_stationary_start
from xmarss.core.model.system import Blueprint
from xmarss.labels import families
from xmarss.labels.bridge import Arrays
from xmarss.labels.checks import find_fault
from xmarss.labels.covariates import as_covariates
from xmarss.labels.frame import Frame, check_unique, select
from xmarss.labels.keywords import explains_names_from_r
from xmarss.labels.messages import check_choice, listing
from xmarss.labels.missing import array_with_nan, with_nan
from xmarss.labels.problem import Problem
from xmarss.labels.results import Field, attributes
from xmarss.labels.schema import MODEL, SECOND, model_variables, numeric
from xmarss.labels.versions import stamped


@explains_names_from_r
def model(
    site: Any = None,
    state: Any = None,
    *,
    B: Any = 1.0,
    u: Any = 0.0,
    Q: Any = 1.0,
    Z: Any = None,
    a: Any = 0.0,
    R: Any = None,
    x0: Any = 0.0,
    V0: Any = 0.0,
    tinitx: int = 0,
    diffuse: Any = False,
    C: Any = None,
    D: Any = None,
    covariates: Any = None,
    time: Any = None,
    family: Any = None,
    dispersion: Any = None,
) -> xr.Dataset:
    """Build a model from numbers, arrays or DataArrays.

    ::

        x[t] = B x[t-1] + u + C c[t] + w[t]     w ~ N(0, Q)
        y[t] = Z x[t]   + a + D c[t] + v[t]     v ~ N(0, R)
        x[tinitx] ~ N(x0, V0)

    Parameters
    ----------
    site, state : array-like or int, optional
        Labels, or a count. By default they come from the matrices; failing that there is one site,
        and one state for each site.
    B, Q, R, V0 : number, array-like or DataArray
        A number or a vector is the diagonal. A diagonal `R` is stored without `site2`. The default of
        `R` is 1, or 0 at a site of counts, successes or gamma values.
    u, a, x0, C, D : number, array-like or DataArray
        A number is repeated. `x0` and `V0` may also be "stationary": the mean and the covariance
        that B, u and Q of the first step settle to.
    Z : number, array-like or DataArray, optional
        The default is the identity, or a column of ones if there is one state. A number scales it.
    tinitx : {0, 1}
        Whether `x0` and `V0` describe the step before the first, or the first.
    diffuse : bool or list
        States whose start is wholly unknown: all, none, or a list of labels or of booleans.
    covariates : DataArray, Dataset, DataFrame or array-like, optional
        c[t], over time and covariate.
    time : array-like, optional
        Labels for plain arrays that vary in time. Such an array has time as an extra first axis.
    family : str, list or dict, optional
        "gaussian", "poisson", "negative binomial", "binomial", "gamma" or "student t"; one, or one for each site.
    dispersion : number, array-like, dict or DataArray, optional
        k of the negative binomial, the shape of gamma values, or the degrees of freedom of Student's t.

    Returns
    -------
    Dataset
        DataArrays are matched by label, and their other dimensions become batch dimensions.

    Examples
    --------
    >>> import xmarss
    >>> model = xmarss.model(site=["a", "b"], state=["level"], Q=0.1, R=[1.0, 2.0])
    >>> model.Z.values.tolist(), model.R.dims
    ([[1.0], [1.0]], ('site',))
    """
    check_choice("tinitx", tinitx, (0, 1))
    stationary = [name for name, value in (("x0", x0), ("V0", V0)) if isinstance(value, str) and value == "stationary"]
    x0, V0 = (0.0 if name in stationary else value for name, value in (("x0", x0), ("V0", V0)))
    given = {"Z": Z, "B": B, "u": u, "Q": Q, "a": a, "R": R, "x0": x0, "V0": V0, "C": C, "D": D}
    arrays = {name: as_labelled(name, value) for name, value in given.items() if value is not None}
    if isinstance(family, Mapping) and site is None:
        site = list(family)
    elif isinstance(family, list | tuple) and site is None:
        site = len(family)
    if covariates is not None:
        if C is None and D is None:
            raise ValueError("covariates were given, but neither C nor D to carry their effects.")
        arrays = {"covariates": as_covariates(covariates), **arrays}
    frame = Frame()
    for dim, labels in (("site", site), ("state", state), ("time", time)):
        if labels is not None:
            declare_labels(frame, dim, labels)
    variables = match_arrays(frame, arrays)
    declare_defaults(frame, one_for_each_site=Z is None)
    variables.setdefault("Z", xr.Variable((), 1.0))
    codes = families.read_family(family, frame)
    variables.setdefault("R", xr.Variable("site", np.where(families.having(codes, "linked"), 0.0, 1.0)))
    own = families.given_family(codes, dispersion, frame)
    variables = {name: expand(name, variables[name], frame.sizes) for name in MODEL if name in variables}
    result = model_dataset(variables, frame, tinitx, diffuse_marks(diffuse, frame))
    for name, variable in model_variables(result).items():
        if variable.chunks is None and (fault := find_fault(name, variable, frame)[1]):
            raise ValueError(fault)
    result = _with_stationary_start(result, stationary) if stationary else result
    return with_family(result, own, frame) if own else result


def with_family(model: xr.Dataset, variables: Mapping[Hashable, xr.Variable], frame: Frame) -> xr.Dataset:
    """Add `family` and `dispersion`. A label of the sites that has either name makes way."""
    model = model.rename({name: f"input_{name}" for name in variables if name in model.coords})
    added = [dim for dim in variables["dispersion"].dims if dim not in model.dims]
    return stamped(model.assign(variables).assign_coords(frame.coords(added) if added else {}))


def _with_stationary_start(model: xr.Dataset, names: list[str]) -> xr.Dataset:
    problem = Problem(None, model, frame=Frame())
    problem.frame.sizes.setdefault("time", 1)
    problem.units = {}
    fields = {name: Field(MODEL[name].dims, MODEL[name].long_name, None) for name in names}
    start = problem.solve(functools.partial(_stationary_start, names), fields, {})
    if not problem.lazy and start[names[0]].isnull().any():
        raise ValueError(
            "A stationary start needs a stable B, with every eigenvalue inside the unit circle. Use diffuse=."
        )
    return model.assign({name: start[name].variable for name in names})


def _stationary_start(names: list[str], model: Blueprint, inputs: Arrays) -> Arrays:
    system = with_stationary_start(model.system(), names)
    batch, m = batch_shape(system), len(system.diffuse)
    return {
        "x0": np.broadcast_to(system.x0[..., 0, 0, :], (*batch, m)).copy(),
        "V0": np.broadcast_to(system.V0[..., 0, :, :], (*batch, m, m)).copy(),
        "status": np.zeros(batch, dtype=np.int8),
    }


def as_labelled(name: str, value: Any) -> xr.DataArray:
    array = name_axes(name, value, MODEL[name].dims, np.float64)
    numeric(name, array.variable)
    return array


def name_axes(name: str, value: Any, dims: tuple[str, ...], dtype: Any) -> xr.DataArray:
    """Name the axes of a plain value. One axis more than the matrix has is time, and comes first."""
    if isinstance(value, xr.DataArray):
        return array_with_nan(value)
    if isinstance(value, pd.Series | pd.DataFrame) and value.ndim <= len(dims):
        return xr.DataArray(with_nan(value), coords=dict(zip(dims, map(np.asarray, value.axes), strict=False)))
    try:
        values = np.asarray(with_nan(value), dtype=dtype)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number, or a regular array with rows of one length: {error}.") from None
    if values.ndim > len(dims) + MODEL[name].varies:
        raise ValueError(f"{name} has shape {values.shape}: too many axes for {dims}. Pass a DataArray to name them.")
    return xr.DataArray(values, dims=("time", *dims) if values.ndim > len(dims) else dims[: values.ndim])


def declare_labels(frame: Frame, dim: str, labels: Any) -> None:
    """Declare a dimension from its labels, a coordinate, or a count."""
    if isinstance(labels, xr.DataArray) and labels.dims == (dim,) and labels.name == dim:
        frame.keep_coords(labels, {}, [dim])
        index = labels.to_index()
    elif isinstance(labels, int | np.integer):
        frame.declare(f"{dim}=", dim, int(labels), None)
        return
    else:
        index = labels if isinstance(labels, pd.Index) else xr.IndexVariable(dim, np.atleast_1d(labels)).to_index()
    if dim == "time" and index.nlevels == 1 and index.hasnans:
        raise ValueError(
            f"{dim}= has a missing label at position {index.isna().argmax()}. Give each a label of its own."
        )
    check_unique(index, dim, f"{dim}=")
    frame.declare(f"{dim}=", dim, len(index), index)


def match_arrays(frame: Frame, arrays: Mapping[str, xr.DataArray]) -> dict[str, xr.Variable]:
    variables = {}
    for name, array in arrays.items():
        selection = frame.match(name, array, array.dims)
        frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in SECOND])
        variables[name] = select(array.variable.to_base_variable(), selection).astype(np.float64)
    return variables


def declare_defaults(frame: Frame, one_for_each_site: bool) -> None:
    if "site" not in frame.sizes:
        frame.declare("the default", "site", frame.sizes.get("state", 1), None)
    if "state" not in frame.indexes:
        count, sites = frame.sizes.get("state", frame.sizes["site"]), frame.indexes.get("site")
        named = one_for_each_site and sites is not None and sites.nlevels == 1 and len(sites) == count
        frame.declare("the default", "state", count, sites if named else pd.Index(np.arange(count)))
    for dim in ("site", "state"):
        if frame.sizes[dim] < 1:
            raise ValueError(f"A model needs at least one {dim}.")


def expand(
    name: str,
    variable: xr.Variable,
    sizes: Mapping[Hashable, int],
    dims: tuple[str, ...] | None = None,
    keep_diagonal: bool | None = None,
) -> xr.Variable:
    """Give a variable all of its matrix dimensions. By default a diagonal R alone stays diagonal."""
    dims = dims or MODEL[name].dims
    lengths = {dim: sizes.get(SECOND.get(dim, dim), 1) for dim in dims}
    spreads = dims[-1] in SECOND and dims[-1] not in variable.dims
    if spreads and (name == "R" if keep_diagonal is None else keep_diagonal):
        spreads = False
        del lengths[dims[-1]]
    others = {dim: size for dim, size in variable.sizes.items() if dim not in lengths}
    expanded = variable.set_dims({**others, **lengths})
    if name == "Z" and not set(dims) & set(variable.dims) and lengths["state"] > 1 and variable.values.any():
        if lengths["site"] != lengths["state"]:
            raise ValueError(
                f"Z has no default for {lengths['site']} sites and {lengths['state']} states. Give it in full."
            )
        spreads = True
    data = expanded.data * np.eye(lengths[dims[-1]], dtype=int) if spreads else expanded.data.copy()
    return xr.Variable(expanded.dims, data, variable.attrs)


def diffuse_marks(diffuse: Any, frame: Frame) -> Any:
    """A boolean for each state, from one boolean, several, or a list of state labels."""
    states = frame.indexes["state"]
    if isinstance(diffuse, xr.DataArray) and diffuse.dtype == bool:
        diffuse = diffuse.isel(frame.match("diffuse", diffuse, diffuse.dims))
    is_nested = isinstance(diffuse, list) and any(isinstance(entry, list | dict) for entry in diffuse)
    if is_nested or isinstance(diffuse, dict):
        raise ValueError(f"diffuse must be True, False or a list of those or of states, but is {diffuse!r}.")
    values = np.atleast_1d(with_nan(diffuse) if np.ma.is_masked(diffuse) else diffuse)
    if values.dtype == bool:
        if values.shape not in ((1,), (len(states),)):
            raise ValueError(f"diffuse has {values.size} booleans, but there are {len(states)} states.")
        return np.broadcast_to(values, len(states)).copy()
    if unknown := [label for label in values.tolist() if label not in states]:
        raise ValueError(f"diffuse names {listing(unknown)}, but the states are {listing(states, 20)}.")
    return states.isin(values)


def model_dataset(variables: Mapping[str, xr.Variable], frame: Frame, tinitx: int, diffuse: Any) -> xr.Dataset:
    """Put matrices that are matched to a frame into a Dataset, and describe them."""
    contents = {name: variable.copy(deep=False) for name, variable in variables.items()}
    for name, variable in contents.items():
        variable.attrs = {**variable.attrs, "long_name": MODEL[name].long_name}
    contents["tinitx"] = xr.Variable((), np.int32(tinitx), {"long_name": "step that x0 and V0 describe"})
    if diffuse.any():
        contents["diffuse"] = xr.Variable("state", diffuse, {"long_name": "whether the start is wholly unknown"})
    dims = dict.fromkeys(dim for variable in contents.values() for dim in variable.dims)
    return xr.Dataset(contents, frame.coords(dims, taken=contents), attributes({"title": "MARSS model"}))
