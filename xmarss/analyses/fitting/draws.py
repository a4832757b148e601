"""Carry the uncertainty of a fit into any result: run it on a batch of models, one for each draw of θ."""

import functools
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.core.fitting import draws as core
from xmarss.core.fitting import estimation
from xmarss.core.fitting.rows import slots
from xmarss.core.fitting.workload import Estimator, Workload
from xmarss.core.inference import mixtures
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import observations, steps_for
from xmarss.labels.outputs import results
from xmarss.labels.outputs.edits import EDITED, FINGERPRINT, edited
from xmarss.labels.outputs.results import STATUS, Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import CORE_DIMS, is_lazy
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.analysis import Analysis
from xmarss.models.block import REASONS
from xmarss.models.kinds import require_parameters
from xmarss.models.observation import Observation
from xmarss.models.setup import Setup, in_layout
from xmarss.models.summaries.findings import lost_noise
from xmarss.specification.record import pool_of

DRAW = "parameter_draw"
_NORMAL_DRAWS = 1000
_MOST_AT_ONCE = 32_000  # models; more go through Dask, a block at a time
_COUNTS = {
    "n_draws": Field((), "number of draws of the parameters that were used", None, np.int32),
    "n_held": Field((), "number of parameters without a standard error, which are taken as known", None, np.int32),
}
_ANOTHER = (
    "This uncertainty is that of another fit. Take data.marss.uncertainty(fit) of the fit that is passed with it."
)
_TOO_FEW = (
    "Fewer than two draws of the parameters gave a valid model. Bootstrap with more draws, or simplify the model."
)
NOT_MIXED = (
    "The posterior did not converge, so its draws and limits cannot be trusted. `ess` is lowest for the parameters at "
    "fault. Often the data leave them open, or allow several separate values: give them priors, fix them, or tie "
    "them together."
)
# From a result at the estimates and the same at the draws, which are on the last axis, to further variables.
Summary = Callable[[Arrays, Arrays], Arrays]


class Carried(NamedTuple):
    """What to make of the draws: the variables that `summary` reads, and the `fields` that it gives."""

    summary: Summary
    reads: Mapping[str, tuple[str, ...]]  # with their core dimensions; those that a result lacks are passed over
    fields: Mapping[str, Field]
    units: Mapping[str, str]  # the variable whose units each field has, if any
    source: Callable[[xr.Dataset], xr.Dataset] | None = None  # what gives the `reads`, if the analysis does not
    # A posterior does not rest on the estimates. `summary` then gets any `centre` of the draws in place of the result
    # at the estimates, and gives the `points` anew as well.
    centre: Callable[[Any], Any] | None = mixtures.average
    points: Mapping[str, Field] = MappingProxyType({})


def with_uncertainty(
    analysis: Callable[[xr.Dataset], xr.Dataset], fit: xr.Dataset, uncertainty: Any, carried: Carried
) -> xr.Dataset:
    """The result of `analysis(fit)`, with what the draws add to it or replace."""
    _check(fit, uncertainty)
    best = analysis(fit)
    models = drawn_models(fit, uncertainty)
    own = best if carried.source is None else carried.source(fit)
    drawn = (carried.source or analysis)(models)
    inputs = {"verdict": Input(models["status"].variable, ()), "held": Input(models["n_held"].variable, ())}
    for name, dims in {**carried.reads, "status": ()}.items():
        dims = tuple(dim for dim in dims if dim in best.dims)
        if name in own:
            inputs[name] = Input(own[name].variable, dims)
            inputs[f"drawn {name}"] = Input(drawn[name].variable, (*dims, DRAW))
    posterior = is_posterior(uncertainty)
    points = {name: field for name, field in carried.points.items() if posterior and name in best}
    fields, units = (
        {**carried.fields, **points, **_COUNTS, "status": STATUS},
        {**carried.units} | {n: n for n in points},
    )
    fields = {name: field for name, field in fields.items() if units.get(name, "status") in best}
    outputs = {name: Output(tuple(d for d in f.dims if d in best.dims), f.dtype) for name, f in fields.items()}
    summarize = functools.partial(_summarize, carried.summary, carried.centre if posterior else None)
    found = bridge.apply(summarize, inputs, outputs, drawn.sizes)
    added = results.build(found, fields, Frame(), {}, {})
    for name in set(units) & set(fields):
        added[name].attrs |= {key: text for key, text in best[units[name]].attrs.items() if key == "units"}
    if not any(is_lazy(item) for source in (best, uncertainty, fit) for item in source.variables.values()):
        added = added.compute()
        if not added["status"].ndim and added["status"]:
            raise ValueError(REASONS.get(Status(added["status"].item()), _TOO_FEW))
    return best.assign(added.data_vars.variables).assign_attrs(uncertainty=uncertainty.attrs.get("method", "given"))


def is_posterior(uncertainty: Any) -> bool:
    """By a variable, since a merge or a concatenation may drop the attributes."""
    return isinstance(uncertainty, xr.Dataset) and "ess" in uncertainty.variables


def drawn_models(fit: xr.Dataset, uncertainty: Any, count: int | None = None) -> xr.Dataset:
    """The fit, with its estimates and matrices over `DRAW`: one model for each of `count` draws of θ, by default all.

    The draws are taken in their order, and again from the first if they are too few. `status` is that of the
    uncertainty, and `n_held` counts the parameters that do not vary. Neither has `DRAW`. The matrices are NaN where a
    draw failed or the uncertainty is another fit's, and they are lazy if the models are many.
    """
    _check(fit, uncertainty)
    setup = _setup(fit)
    errors = _matched(uncertainty, fit, setup.names)
    verdict, held = _verdict(fit, errors), _held(errors)
    if is_posterior(uncertainty) and not verdict.ndim and not is_lazy(verdict) and verdict == Status.NOT_CONVERGED:
        raise ValueError(NOT_MIXED)
    theta = fit["estimate"].sel(parameter=setup.names).variable.where(verdict != Status.OTHER_DATA)
    return _models(setup, fit, _estimates(setup, theta, errors, count)).assign(status=verdict, n_held=held)


def warn_of_lost_noise(fit: Any, uncertainty: Any = None) -> None:
    """For an analysis that rests on the process noise, where a short series has put some of that at zero.

    A bootstrap about such an estimate is no better. The observed information has its own warning, and a lazy fit none.
    """
    if uncertainty is not None and (
        is_posterior(uncertainty) or "estimate_draw" not in getattr(uncertainty, "variables", ())
    ):
        return
    if (text := lost_noise(fit)) and not edited(fit).all():
        warn(text)


def _check(fit: xr.Dataset, uncertainty: Any) -> None:
    require_parameters(fit, "uncertainty=")
    if not isinstance(uncertainty, xr.Dataset) or not {"parameter_cov", "status"} <= set(uncertainty.variables):
        raise ValueError("uncertainty must be the result of data.marss.uncertainty(fit), with all its variables.")
    if not isinstance(fit, xr.Dataset) or "estimate" not in fit.variables:
        raise ValueError("uncertainty= needs the result of .marss.fit as the model, but got one without estimates.")


def _setup(fit: xr.Dataset) -> Setup:
    """The fit's structure, on a stand-in for its data."""
    pool = pool_of(fit)
    dims = [dim for dim in (pool, "site") if dim in fit.dims]
    sizes = {"time": fit.sizes.get("time", 1)} | {dim: fit.sizes[dim] for dim in dims}
    if pool is None or pool in fit.dims:
        stand_in = xr.Dataset({"y": (list(sizes), np.full(list(sizes.values()), np.nan))}, fit.coords)["y"]
        setup = Setup.of(observations(stand_in, None, steps_for(fit, "grid").replace("grid", "rows")), fit)
        if "parameter" in fit.indexes and set(setup.names) == set(fit.indexes["parameter"]):
            return setup
    raise ValueError(
        "uncertainty= needs the whole fit: select no parameters, sites or pooled series from it, but from the result."
    )


def _matched(uncertainty: xr.Dataset, fit: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Its variables, in the order of the fit's batch and of the `names`."""
    if any(set(uncertainty.indexes.get(dim, ())) != set(names) for dim in ("parameter", "parameter2")):
        raise ValueError(f"{_ANOTHER} That has the parameters {listing(names, 20)}.")
    batch, frame = uncertainty["status"].dims, Frame()
    if odd := set(batch) ^ set(fit["status"].dims):
        raise ValueError(f"Only one of the fit and its uncertainty has the dimension {listing(odd)}. Select from both.")
    frame.match("the fit", fit, batch)
    selection = frame.match("the uncertainty", uncertainty, batch)
    selection |= {dim: uncertainty.indexes[dim].get_indexer(names) for dim in ("parameter", "parameter2")}
    wanted = [name for name in ("estimate", "estimate_draw", "parameter_cov", "status") if name in uncertainty]
    return xr.Dataset({name: select(uncertainty.variables[name], selection) for name in wanted}, {"parameter": names})


def _verdict(fit: xr.Dataset, errors: xr.Dataset) -> xr.Variable:
    """The status of the uncertainty, or the finding that it is not that of this fit as it stands."""
    changed, other = edited(fit), xr.Variable((), False)
    if "estimate" in errors:
        ours = fit["estimate"].sel(parameter=errors.indexes["parameter"]).variable
        other = (abs(ours - errors["estimate"].variable) > 1e-6 * abs(ours)).any("parameter")
    for marks, message in ((changed, f"This fit {EDITED}"), (other, _ANOTHER)):
        if not is_lazy(marks) and marks.any():
            raise ValueError(message)
    return errors["status"].variable.where(~(changed | other), np.int8(Status.OTHER_DATA))


def _held(errors: xr.Dataset) -> xr.Variable:
    void = errors["parameter_cov"].isnull().all("parameter2") & (errors["status"] == Status.SUCCESS)
    if "estimate_draw" in errors:
        return xr.zeros_like(errors["status"], dtype=np.int32).variable
    if not is_lazy(void.variable) and void.any():
        names = errors.indexes["parameter"][void.any(errors["status"].dims).values]
        where = f" in {int(void.any('parameter').sum()):,} of {errors['status'].size:,} fits" * (void.ndim > 1)
        warn(
            f"The estimates of {listing(names)} have no standard error{where}: they are on the boundary, or not "
            "identified. They are taken as known, so the limits may be too narrow. The posterior lets them vary: "
            "data.marss.uncertainty(fit, method='posterior')."
        )
    return void.sum("parameter").astype(np.int32).variable


def _estimates(setup: Setup, theta: xr.Variable, errors: xr.Dataset, count: int | None) -> xr.Variable:
    """(..., DRAW, parameter); lazy if they are many."""
    available = errors.sizes["draw"] if "estimate_draw" in errors else _NORMAL_DRAWS
    count = available if count is None else count
    if errors["status"].size * count > _MOST_AT_ONCE and not is_lazy(theta):
        theta = theta.chunk()
    inputs = {"theta": Input(theta, ("parameter",))}
    if "estimate_draw" in errors:
        inputs["draws"] = Input(errors["estimate_draw"].variable, ("draw", "parameter"))
    else:
        inputs["covariance"] = Input(errors["parameter_cov"].variable, ("parameter", "parameter2"))
    replicates = setup.problem.sizes[setup.problem.pool] if setup.problem.pool else 1
    draw = functools.partial(_draw, setup.estimator, replicates, ranks(setup.names), np.arange(count) % available)
    sizes = {**errors.sizes, DRAW: count}
    outputs = {"estimate": Output((DRAW, "parameter"))}
    return bridge.apply(draw, inputs, outputs, sizes, most_series=max(1, _MOST_AT_ONCE // count))["estimate"]


def ranks(labels: Any) -> Any:
    """The place of each label among them all, whatever their order."""
    return np.argsort(np.argsort([str(label) for label in labels], kind="stable"))


def _draw(estimator: Estimator, replicates: int, order: Any, taken: Any, inputs: Arrays) -> Arrays:
    theta, parameters = inputs["theta"], estimator.parameters
    if "draws" in inputs:
        return {"estimate": inputs["draws"][..., taken, :] + 0 * theta[..., None, :]}
    size, places = theta.shape[-1], slots(parameters, replicates, estimator.pooled)[0]
    standard = core.standard_draws(_NORMAL_DRAWS, size)[taken][:, order]
    with np.errstate(all="ignore"):
        drawn = core.draw_parameters(
            parameters.coordinates,
            places,
            theta.reshape(-1, size),
            inputs["covariance"].reshape(-1, size, size),
            standard,
        )
    return {"estimate": drawn.reshape(*theta.shape[:-1], -1, size) + 0 * theta[..., None, :]}


def _models(setup: Setup, fit: xr.Dataset, estimates: xr.Variable) -> xr.Dataset:
    """The fit, with its estimates and the matrices that follow from them over `DRAW`."""
    problem, batch = setup.problem, fit["status"].dims
    labelled = {dim: fit[dim] for dim in batch if dim in fit.indexes}
    setup.add("init", xr.DataArray(estimates).assign_coords(labelled).assign_coords(parameter=setup.names))
    layout = setup.layout
    fields = {name: Field(dims, name, None) for name, dims in layout.items()}
    run = functools.partial(_matrices, setup.estimator, layout, problem.pool)
    problem.observation = Observation()  # the matrices need no family
    found = problem.solve(Analysis(fields, run, most_series=_MOST_AT_ONCE))
    matrices = {name: found[name].variable for name in layout}
    for name, variable in matrices.items():
        variable.attrs = fit[name].attrs
    kept = fit.drop_vars(FINGERPRINT, errors="ignore").sel(parameter=setup.names)
    kept = kept.isel(problem.frame.match("the fit", kept, [dim for dim in CORE_DIMS if dim in kept.dims]))
    return kept.assign(matrices | {"estimate": estimates})


def _matrices(estimator: Estimator, layout: Mapping[str, Any], pool: Any, observed: Observed, inputs: Arrays) -> Arrays:
    problems = Workload(estimator, observed.model, inputs["y"], (inputs["init"], 1))
    everyone = np.arange(problems.count)
    theta = problems.vectors(inputs["init"], everyone)
    out = problems.gathered(
        [estimation.fitted_matrices(estimator, problems.fixed(everyone), theta, problems.replicates)]
    )
    return in_layout(out | {"status": np.zeros(problems.batch, dtype=np.int8)}, layout, pool)


def _summarize(summary: Summary, centre: Callable[[Any], Any] | None, inputs: Arrays) -> Arrays:
    inputs = dict(inputs)
    verdict, held, own, outcomes = (inputs.pop(name) for name in ("verdict", "held", "status", "drawn status"))
    used = outcomes == Status.SUCCESS
    best, drawn = {name: values for name, values in inputs.items() if not name.startswith("drawn ")}, {}
    for name in best:
        values = inputs[f"drawn {name}"]
        drawn[name] = np.where(np.expand_dims(used, tuple(range(used.ndim - 1, values.ndim - 1))), values, np.nan)
    count = used.sum(axis=-1, dtype=np.int32)
    status = np.select([own != 0, verdict != 0, count < 2], [own, verdict, Status.INVALID_MODEL]).astype(np.int8)
    with np.errstate(all="ignore"):
        best = best if centre is None else {name: centre(values) for name, values in drawn.items()}
        out = {name: np.array(values, dtype=np.float64) for name, values in summary(best, drawn).items()}
    for values in out.values():
        values[status != Status.SUCCESS] = np.nan
    return out | {"n_draws": np.asarray(count), "n_held": held + np.zeros_like(count), "status": status}
