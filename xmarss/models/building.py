"""Build a model Dataset from numbers, arrays and DataArrays."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.batching.batch import batch_shape
from xmarss.core.model.stationary import with_stationary_start
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs import families
from xmarss.labels.inputs.checks import find_fault
from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.outputs.matrices import (
    as_labelled,
    declare_defaults,
    declare_labels,
    diffuse_marks,
    expand,
    match_arrays,
    model_dataset,
    with_family,
)
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import MODEL, model_variables
from xmarss.labels.wording.keywords import explains_names_from_r
from xmarss.labels.wording.messages import check_choice
from xmarss.models.analysis import Analysis
from xmarss.models.together import Together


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
    variance_power: Any = None,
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
        "gaussian", "poisson", "negative binomial", "binomial", "gamma", "tweedie" or "student t"; one, or one for
        each site.
    dispersion : number, array-like, dict or DataArray, optional
        k of the negative binomial, the shape of gamma values, Tweedie's φ, or Student's degrees of freedom.
    variance_power : number, array-like, dict or DataArray, optional
        The p in the variance φ μ^p of Tweedie values, from 1.05 to 1.95.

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
    own = families.given_family(codes, dispersion, variance_power, frame)
    variables = {name: expand(name, variables[name], frame.sizes) for name in MODEL if name in variables}
    result = model_dataset(variables, frame, tinitx, diffuse_marks(diffuse, frame))
    for name, variable in model_variables(result).items():
        if name == "R" and "time" in variable.dims and "site2" not in variable.dims:
            variable = variable.fillna(0)  # a missing value needs no variance, which only the data can tell
        if variable.chunks is None and (fault := find_fault(name, variable, frame)[1]):
            raise ValueError(fault)
    result = _with_stationary_start(result, stationary) if stationary else result
    return with_family(result, own, frame) if own else result


def _with_stationary_start(model: xr.Dataset, names: list[str]) -> xr.Dataset:
    problem = Together(None, model, frame=Frame())
    problem.frame.sizes.setdefault("time", 1)
    problem.units = {}
    fields = {name: Field(MODEL[name].dims, MODEL[name].long_name, None) for name in names}
    start = problem.solve(Analysis(fields, functools.partial(_stationary_start, names)))
    if not problem.lazy and start[names[0]].isnull().any():
        raise ValueError(
            "A stationary start needs a stable B, with every eigenvalue inside the unit circle. Use diffuse=."
        )
    return model.assign({name: start[name].variable for name in names})


def _stationary_start(names: list[str], observed: Observed, inputs: Arrays) -> Arrays:
    system = with_stationary_start(observed.system, names)
    batch, m = batch_shape(system), len(system.diffuse)
    return {
        "x0": np.broadcast_to(system.x0[..., 0, 0, :], (*batch, m)).copy(),
        "V0": np.broadcast_to(system.V0[..., 0, :, :], (*batch, m, m)).copy(),
        "status": np.zeros(batch, dtype=np.int8),
    }
