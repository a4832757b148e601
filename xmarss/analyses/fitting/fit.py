"""Fit a model to each series, and return it as a model Dataset."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.fitting import summary
from xmarss.core.batching.checksum import describe_data
from xmarss.core.fitting import estimation
from xmarss.core.fitting.objective import arithmetic
from xmarss.core.fitting.workload import Estimator, Report
from xmarss.core.model.system import Blueprint, Status
from xmarss.labels.advice import Remedy, remedy
from xmarss.labels.bridge import Arrays, Input
from xmarss.labels.frame import select
from xmarss.labels.messages import check_count, listing, warn
from xmarss.labels.observations import Observations
from xmarss.labels.problem import Problem, without_sites
from xmarss.labels.progress import progress
from xmarss.labels.results import CHECKSUM, LOGLIK, Field
from xmarss.labels.schema import CORE_DIMS, MODEL
from xmarss.specification.record import arguments_of, description
from xmarss.specification.shortcuts import tag
from xmarss.specification.spec import DEFAULTS, MAX_PARAMETERS, Spec

SERIES_A_BLOCK = 1024  # fits are slow and their results small, so memory alone would make blocks too large
_BY_PARAMETER = ("parameter",)
_FIELDS = {
    "estimate": Field(_BY_PARAMETER, "maximum likelihood estimate", None),
    "at_boundary": Field(_BY_PARAMETER, "whether the estimate is on the boundary of valid covariances", None, np.bool_),
    "identified": Field(_BY_PARAMETER, "whether the data determine the estimate", None, np.bool_),
    "loglik": LOGLIK,
    "aic": Field((), "Akaike information criterion"),
    "aicc": Field((), "Akaike information criterion for small samples"),
    "bic": Field((), "Bayesian information criterion"),
    "n_observations": Field((), "number of observed values", None, np.int32),
    "data_checksum": CHECKSUM,
    "iterations": Field((), "steps that the optimizer tried", None, np.int32),
    "converged": Field((), "whether a maximum was reached", None, np.bool_),
}
_UNITS = {"B": None, "u": "x", "Q": "xx", "Z": None, "a": "y", "R": "yy", "x0": "x", "V0": "xx", "C": None, "D": None}


class Setup:
    """A spec on its data: the problem for the bridge, and the estimator for the core."""

    def __init__(
        self,
        observed: Observations,
        arguments: Mapping[str, Any],
        pool: str | None,
        starts: int | None = None,
        max_iterations: int | None = None,
    ) -> None:
        self.spec = spec = Spec(observed, arguments)
        self.skeleton = spec.skeleton()
        self.problem = problem = Problem(observed, self.skeleton)
        if "Z" in spec.free:
            problem.units["x"] = None
        parameters = spec.parameters()
        self.estimator = Estimator(parameters, pool is not None, starts, max_iterations)
        self.names = spec.names
        if pool is not None:
            batch = [dim for dim in observed.data.dims if dim not in CORE_DIMS]
            if pool not in batch:
                raise ValueError(
                    f"pool={pool!r} must name one batch dimension of the data, which have {listing(batch) or 'none'}."
                )
            problem.pool, own = pool, parameters.only_in(["x0"])
            members = problem.frame.indexes.get(pool, range(problem.frame.sizes[pool]))
            shared, each = (
                [name for name, mark in zip(spec.names, own, strict=True) if mark == wanted] for wanted in (False, True)
            )
            self.names = shared + [f"{name}@{tag(member)}" for member in members for name in each]
            if len(self.names) > MAX_PARAMETERS:
                raise ValueError(f"An x0 for each {pool} makes over {MAX_PARAMETERS:,} parameters. Use diffuse=True.")
        problem.declare("parameter", pd.Index(self.names, dtype=object))

    @classmethod
    def of(cls, observed: Observations, fit: xr.Dataset, covariates: Any = None) -> "Setup":
        """The structure of an earlier fit, on these data."""
        arguments = arguments_of(fit) | ({} if covariates is None else {"covariates": covariates})
        return cls(observed, arguments, pool_of(fit))

    def add_estimates(self, estimates: xr.DataArray) -> None:
        """Pass θ to the core as `init`, matched by name; NaN for the names that it lacks."""
        if estimates.indexes["parameter"].tolist() != self.names:
            estimates = estimates.reindex(parameter=self.names)
        self.add("init", estimates)

    def add(self, name: str, array: xr.DataArray) -> None:
        """Pass a variable of an earlier fit to the core."""
        frame = self.problem.frame
        selection = frame.match("the fit", array, array.dims)
        frame.keep_coords(array, selection, array.dims)
        self.problem.inputs[name] = Input(
            select(array.variable, selection), _BY_PARAMETER * ("parameter" in array.dims)
        )


def pool_of(fit: xr.Dataset) -> str | None:
    return fit.attrs.get("pool")


def fit(
    observed: Observations, init: Any, pool: str | None, starts: int | None, max_iterations: int | None, **given: Any
) -> xr.Dataset:
    arguments = {name: value for name, value in given.items() if value is not None}
    if isinstance(init, xr.Dataset) and not set(arguments) & {*DEFAULTS, "G", "H"}:
        arguments = arguments_of(init) | arguments
        pool = pool or (pool_of(init) if pool_of(init) in observed.data.dims else None)
    limits = [
        None if value is None else check_count(name, value)
        for name, value in (("starts", starts), ("max_iterations", max_iterations))
    ]
    setup = Setup(observed, arguments, pool, *limits)
    if init is not None:
        setup.add_estimates(_estimates(init, setup.names))
    spec, problem = setup.spec, setup.problem
    _warn_if_slow(setup)
    layout = {name: _own_dims(name, spec, pool) for name in (*spec.free, *spec.stationary)}
    fields = _FIELDS | {name: Field(dims, MODEL[name].long_name, _UNITS[name]) for name, dims in layout.items()}
    with progress("Fitting", problem.lazy) as report:
        core = functools.partial(_run, setup.estimator, layout, pool, report)
        result = problem.solve(
            core, fields, {"title": "Fitted MARSS model", "pool": pool}, most_series=SERIES_A_BLOCK, unfinished=True
        )
    known = {name: variable for name, variable in setup.skeleton.data_vars.variables.items() if name not in layout}
    known |= description(spec)
    known["n_parameters"] = xr.Variable((), np.int32(len(setup.names)), {"long_name": "number of estimated parameters"})
    variables = {name: variable if problem.has_sites else without_sites(variable) for name, variable in known.items()}
    variables |= result.data_vars.variables
    order = [name for name in (*MODEL, "tinitx", "diffuse", *result.data_vars) if name in variables]
    variables = {name: variables[name] for name in (*order, *variables)}
    dims = dict.fromkeys(dim for variable in variables.values() for dim in variable.dims)
    model = xr.Dataset(variables, problem.frame.coords(dims, taken=variables), result.attrs)
    if not problem.lazy:
        _tell(model)
    return model


def _warn_if_slow(setup: Setup) -> None:
    """A large fit takes about two Hessians and a hundred gradients, at some 1e9 multiplications a second."""
    steps, n, m = (setup.problem.sizes[dim] for dim in ("time", "site", "state"))
    parameters = setup.estimator.parameters
    minutes = arithmetic(steps, n, m, parameters.full_R) * (2 * parameters.size + 300) / 6e10
    if parameters.size and minutes > 3:
        warn(
            f"Fitting {n} sites and {m} states over {steps:,} steps may take {minutes:,.0f} minutes or more. To be "
            "faster, let sites share states through Z, or fit each site alone with "
            + remedy(Remedy.SEPARATE_SITES)
            + "."
        )


def _own_dims(name: str, spec: Spec, pool: str | None) -> tuple[Any, ...]:
    by_member = pool is not None and (name == "x0" or name in spec.stationary)
    return (pool,) * by_member + spec.model_dims(name)


def _estimates(init: Any, names: list[str]) -> xr.DataArray:
    if isinstance(init, Mapping) and not isinstance(init, xr.Dataset):
        if unknown := [name for name in init if name not in names]:
            raise ValueError(f"init names {listing(unknown)}, but the parameters are {listing(names, 20)}.")
        return xr.DataArray(np.array(list(init.values()), dtype=float), coords={"parameter": list(init)})
    if not isinstance(init, xr.Dataset) or "estimate" not in init:
        raise ValueError("init must be the result of an earlier fit, or a dict from parameter names to values.")
    if names and not set(names) & set(init.indexes["parameter"]):
        warn(f"init shares no parameter name with this model ({listing(names)}), so the fit starts cold.")
    return init["estimate"]


def _tell(model: xr.Dataset) -> None:
    """Put the findings in words. Those that make an estimate untrustworthy are warnings too."""
    notes = summary.findings(model)
    if notes:
        model.attrs["comment"] = " ".join(text for text, _ in notes)
    for text, serious in notes:
        if serious:
            warn(text)


def _run(
    estimator: Estimator,
    layout: Mapping[str, Any],
    pool: str | None,
    report: Report | None,
    fixed: Blueprint,
    inputs: Arrays,
) -> Arrays:
    out = estimation.fit(estimator, fixed, inputs["y"], inputs.get("init"), report)
    out |= _described(inputs["y"], 3 if estimator.pooled else 2, out["status"].shape)
    batch = (slice(None),) * out["status"].ndim
    for name, dims in layout.items():
        out[name] = np.array(out[name][(*batch, *(slice(None) if dim in dims else 0 for dim in (pool, "time")))])
    k, n, deviance = out["estimate"].shape[-1], out["n_observations"].astype(float), -2 * out["loglik"]
    criteria = {
        "aic": deviance + 2 * k,
        "aicc": deviance + np.where(n > k + 1, 2 * k * n / (n - k - 1), np.inf),
        "bic": deviance + k * np.log(n),
        "converged": out["status"] == Status.SUCCESS,
    }
    return out | {name: np.asarray(values) for name, values in criteria.items()}


def _described(y: np.ndarray, core_ndim: int, batch: tuple[int, ...]) -> Arrays:
    """The count and the checksum of each problem's values."""
    own = y.shape[: y.ndim - core_ndim]
    found = describe_data(y.reshape(math.prod(own), -1).astype(np.float64, copy=False))
    return {name: np.broadcast_to(values.reshape(own), batch).copy() for name, values in found.items()}
