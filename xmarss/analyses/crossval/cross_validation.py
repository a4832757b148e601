"""Predict each fold from the rest of the data, and score the predictions."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.crossval.folds import Folds, lay_out
from xmarss.analyses.fitting.fit import PROBABILITIES
from xmarss.analyses.residuals import MID_P
from xmarss.core.crossval import holdout
from xmarss.core.crossval.holdout import Scheme
from xmarss.core.fitting.rows import slots
from xmarss.core.fitting.workload import Estimator, Report
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.core.observing.validation import Validation
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import CHECKSUM, SITES, Field, status_attributes
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.progress import progress
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, check_count, check_fraction, listing, show, warn
from xmarss.models.analysis import Analysis
from xmarss.models.posing import pose
from xmarss.models.setup import SERIES_A_BLOCK, Setup
from xmarss.models.verdicts import Checks

_BY_VALUE = {
    "prediction": Field(SITES, "prediction without the value's fold", "y"),
    "prediction_var": Field(SITES, "variance of the value about its prediction", "yy"),
    "error": Field(SITES, "value minus its prediction", "y"),
    "z": Field(SITES, "error over its standard deviation"),
    "log_score": Field(SITES, "log predictive density; higher is better"),
    "crps": Field(SITES, "continuous ranked probability score; lower is better", "y"),
    "pit": Field(SITES, "probability integral transform"),
    "covered": Field(SITES, "whether the value lies in its prediction interval", None, np.bool_),
}
_BY_SERIES = {
    "elpd": Field((), "sum of the log scores"),
    "rmse": Field((), "root mean squared error", "y"),
    "mean_crps": Field((), "mean continuous ranked probability score", "y"),
    "coverage": Field((), "share of the values that lie in their prediction interval"),
    "n_scored": Field((), "number of values scored", None, np.int32),
}
_COUNTS = {"n_failed": Field((), "number of folds that failed", None, np.int32), "data_checksum": CHECKSUM}
_REFITS = {
    "estimate": Field(("parameter",), "estimate without the fold", None),
    "identified": Field(("parameter",), "whether the data outside the fold determine the estimate", None, np.bool_),
}


def cross_validate(
    observed: Observations,
    model: xr.Dataset,
    covariates: Any,
    folds: Any,
    refit: bool,
    warm_start: bool,
    alpha: float,
    **layout: Any,
) -> xr.Dataset:
    for name, value in (("refit", refit), ("warm_start", warm_start)):
        check_choice(name, value, (True, False))
    if warm_start and not refit:
        raise ValueError("warm_start= goes only with refit=True.")
    setup = Setup.of(observed, model, covariates) if refit else None
    problem = pose(observed, model, covariates) if setup is None else setup.problem
    plan = lay_out(problem, folds, refit=refit, **layout)
    problem.inputs["codes"] = Input(plan.codes, SITES)
    refits = {} if setup is None else _refit(setup, model, plan, warm_start)
    ahead = ("horizon",) * bool(plan.scheme.horizon)
    if ahead:
        problem.declare("horizon", np.arange(1, plan.scheme.horizon + 1))
    fields = {name: field._replace(dims=ahead + field.dims) for name, field in (_BY_VALUE | _BY_SERIES).items()}
    options = {
        "title": "MARSS cross-validation",
        "folds": plan.name,
        "refit": refit,
        "alpha": check_fraction("alpha", alpha),
    }
    options |= {
        "buffer": plan.scheme.buffer,
        "block": layout["block"],
        "seed": layout["seed"] if plan.name == "random" else None,
    }
    parameters = None if setup is None else setup.estimator.parameters
    run = Validation(
        plan.name, plan.numbers, plan.scheme, alpha, parameters, check_count("seed", layout["seed"], least=0)
    )
    extras = {"family": {"z": MID_P._replace(dims=fields["z"].dims), **PROBABILITIES}}
    result = problem.solve(
        Analysis(
            fields | _COUNTS,
            run,
            options,
            (),
            extras,
            blocks=plan.name == "time",
            unfinished=True,
            checks=Checks(("prediction",), scored="n_scored"),
        )
    )
    fold = problem.reported(plan.shown)
    variables = {
        **result.data_vars.variables,
        "fold": xr.Variable(fold.dims, fold.data, {"long_name": "fold"}),
        **refits,
    }
    dims = dict.fromkeys(dim for variable in variables.values() for dim in variable.dims)
    result = xr.Dataset(variables, problem.result_frame.coords(dims, taken=variables), result.attrs)
    if not problem.lazy:
        _warn_of_failures(result)
    return result


def _refit(setup: Setup, fit: xr.Dataset, plan: Folds, warm_start: bool) -> dict[Any, xr.Variable]:
    """Fit without each fold, and leave the problem ready to predict from those fits."""
    problem = setup.problem
    problem.declare("fold_label", plan.labels)
    problem.inputs["fold"] = Input(xr.Variable("fold_label", plan.numbers), ())
    setup.add("was_identified", fit["identified"].reindex(parameter=setup.names, fill_value=True))
    if warm_start:
        setup.add_estimates(fit["estimate"])
    with progress("Refitting", problem.lazy) as report:
        core = functools.partial(_fit_folds, setup.estimator, plan.scheme, report)
        fits = problem.solve(Analysis(_REFITS, core, most_series=SERIES_A_BLOCK // 4, unfinished=True))
    usable = fits["estimate"].variable.where(fits["status"].variable == Status.SUCCESS)
    pool, problem.pool = problem.pool, None
    if pool is not None:
        usable = usable.isel(
            parameter=xr.Variable((pool, "own"), slots(setup.estimator.parameters, problem.sizes[pool], True))
        )
    own = "parameter" if pool is None else "own"
    problem.frame.sizes["own"] = setup.estimator.parameters.size
    problem.inputs = {name: problem.inputs[name] for name in ("y", "codes")} | {
        "theta": Input(usable, ("fold_label", own))
    }
    refits = {f"fold_{name}": variable for name, variable in fits.data_vars.variables.items()}
    refits["fold_status"].attrs = {"long_name": "outcome of the fit without the fold", **status_attributes()}
    return refits


def _fit_folds(
    estimator: Estimator, scheme: Scheme, report: Report | None, observed: Observed, inputs: Arrays
) -> Arrays:
    out = holdout.refit(
        estimator, observed.model, inputs["y"], inputs["codes"], inputs["fold"], scheme, inputs.get("init"), report
    )
    before = inputs["was_identified"][..., 0, :] if estimator.pooled else inputs["was_identified"]
    lost = (before & ~out["identified"]).any(axis=-1) & (out["status"] == Status.SUCCESS)
    return out | {"status": np.where(lost, np.int8(Status.NOT_IDENTIFIED), out["status"])}


def _warn_of_failures(result: xr.Dataset) -> None:
    failed = result["status"] == Status.FAILED_FOLDS
    if "fold_status" in result:  # a series without data is no news
        failed &= (result["fold_status"] != Status.NO_DATA).any("fold_label") | (failed.ndim == 0)
    if not failed.any():
        return
    message = f"{int(result['n_failed'].where(failed, 0).sum()):,} folds failed, so the scores of their series are NaN."
    if "fold_status" in result:
        status = result["fold_status"].where(failed, Status.SUCCESS)
        reasons = [Status(code).name.lower() for code in np.unique(status) if code]
        message += f" `fold_status` has the reasons: {', '.join(reasons)}."
        lost = ~result["fold_identified"] & (status == Status.NOT_IDENTIFIED)
        lost = lost.any([dim for dim in lost.dims if dim not in ("fold_label", "parameter")])
        if lost.any():
            first = lost.isel(fold_label=int(lost.any("parameter").values.argmax()))
            message += (
                f" Fold {show(first['fold_label'].values[()])} leaves no data to determine "
                f"{listing(first['parameter'].values[first.values])}. "
                "Share such parameters among sites or members, choose other folds, or use "
                + argument("refit", False)
                + "."
            )
    warn(message)
