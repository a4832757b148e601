"""Fit a model to each series, and return it as a model Dataset."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.batching.checksum import describe_data
from xmarss.core.fitting import estimation
from xmarss.core.fitting.objective import arithmetic
from xmarss.core.fitting.workload import Estimator, Report
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.families import LONG_NAMES
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.edits import FINGERPRINT, fingerprint
from xmarss.labels.outputs.results import CHECKSUM, LOGLIK, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.running.progress import progress
from xmarss.labels.schema.missing import with_nan
from xmarss.labels.schema.variables import MODEL
from xmarss.labels.schema.versions import stamped
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.labels.wording.messages import check_choice, check_count, listing, warn
from xmarss.models.analysis import Analysis
from xmarss.models.problem import without_sites
from xmarss.models.setup import SERIES_A_BLOCK, Setup, in_layout, inherited
from xmarss.models.summaries.findings import findings
from xmarss.specification.priors import text_of
from xmarss.specification.record import PRIOR, description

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
_UNBOUNDED = Field(_BY_PARAMETER, "whether it can raise the diffuse likelihood without limit", None, np.bool_)
PROBABILITIES = {
    "n_probabilities": Field((), "number of values whose likelihood is a probability, and no density", None, np.int32)
}
_UNITS = {"B": None, "u": "x", "Q": "xx", "Z": None, "a": "y", "R": "yy", "x0": "x", "V0": "xx", "C": None, "D": None}


def fit(observed: Observations, init: Any, **given: Any) -> xr.Dataset:
    """`given` are the other arguments of the accessor's `fit`, with None for those left out."""
    arguments = {name: value for name, value in given.items() if value is not None}
    if isinstance(init, xr.Dataset):
        arguments = inherited(observed, init, arguments)
    options = {name: check_count(name, arguments[name]) for name in ("starts", "max_iterations") if name in arguments}
    check_choice("marginal", marginal := arguments.get("marginal", False), (False, True))
    setup = Setup(observed, arguments, arguments.get("pool"), marginal=bool(marginal), **options)
    if init is not None:
        setup.add_estimates(_estimates(init, setup.names))
    _warn_if_slow(setup)
    spec, problem, pool = setup.spec, setup.problem, setup.problem.pool
    layout, long_names = setup.layout, LONG_NAMES | {name: entry.long_name for name, entry in MODEL.items()}
    fields = _FIELDS | {
        name: Field(dims, long_names[name], _UNITS.get(name), scale="signal") for name, dims in layout.items()
    }
    if any(setup.priors):
        fields["estimate"] = Field(_BY_PARAMETER, "mode of the posterior", None)
    if estimation.may_have_poles(setup.estimator, spec.diffuse):
        fields["unbounded"] = _UNBOUNDED
    with progress("Fitting", problem.lazy) as report:
        core = functools.partial(_run, setup.estimator, layout, pool, report)
        attributes, extras = {"title": "Fitted MARSS model", "pool": pool}, {"family": PROBABILITIES}
        result = problem.solve(
            Analysis(fields, core, attributes, (), extras, most_series=SERIES_A_BLOCK, unfinished=True)
        )
    model = _whole_model(setup, result)
    if not problem.lazy:
        _tell(model)
    return model


def _whole_model(setup: Setup, result: xr.Dataset) -> xr.Dataset:
    """Join what was estimated to what was fixed, and to the record of the structure."""
    problem = setup.problem
    known = {name: variable for name, variable in setup.skeleton.data_vars.variables.items() if name not in result}
    if "a" in known and problem.units["y"] and not problem.observation.linked:
        known["a"].attrs["units"] = problem.units["y"]
    known |= description(setup.spec) | ({} if setup.family is None else setup.family.description())
    known["n_parameters"] = xr.Variable((), np.int32(len(setup.names)), {"long_name": "number of estimated parameters"})
    if any(setup.priors):
        texts = np.array([text_of(prior) for prior in setup.priors])
        known[PRIOR] = xr.Variable("parameter", texts, {"long_name": "prior, as a distribution of scipy.stats"})
    if setup.estimator.marginal and setup.spec.diffuse.any():
        known["is_marginal"] = xr.Variable((), True, {"long_name": "whether the likelihood is the marginal one"})
    variables = {name: variable if problem.has_sites else without_sites(variable) for name, variable in known.items()}
    variables |= result.data_vars.variables
    variables[FINGERPRINT] = fingerprint(variables, variables["status"])
    order = [name for name in (*MODEL, *LONG_NAMES, "tinitx", "diffuse", *result.data_vars) if name in variables]
    variables = {name: variables[name] for name in (*order, *variables)}
    dims = dict.fromkeys(dim for variable in variables.values() for dim in variable.dims)
    return stamped(xr.Dataset(variables, problem.frame.coords(dims, taken=variables), result.attrs))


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


def _estimates(init: Any, names: list[str]) -> xr.DataArray:
    if isinstance(init, Mapping) and not isinstance(init, xr.Dataset):
        if unknown := [name for name in init if name not in names]:
            raise ValueError(f"init names {listing(unknown)}, but the parameters are {listing(names, 20)}.")
        return xr.DataArray(np.array(with_nan(list(init.values())), dtype=float), coords={"parameter": list(init)})
    if not isinstance(init, xr.Dataset) or "estimate" not in init:
        raise ValueError("init must be the result of an earlier fit, or a dict from parameter names to values.")
    if names and not set(names) & set(init.indexes["parameter"]):
        warn(f"init shares no parameter name with this model ({listing(names)}), so the fit starts cold.")
    return init["estimate"]


def _tell(model: xr.Dataset) -> None:
    """Put the findings in words. Those that make an estimate untrustworthy are warnings too."""
    notes = findings(model)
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
    observed: Observed,
    inputs: Arrays,
) -> Arrays:
    out = estimation.fit(estimator, observed.model, inputs["y"], inputs.get("init"), report)
    out |= _described(inputs["y"], 3 if estimator.pooled else 2, out["status"].shape)
    out = in_layout(out, layout, pool)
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
