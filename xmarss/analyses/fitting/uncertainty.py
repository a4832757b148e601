"""Standard errors and intervals for a fit."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.draws import NOT_MIXED
from xmarss.analyses.simulation import add_draws, choose_seed, number_series
from xmarss.core.fitting import uncertainty as core
from xmarss.core.fitting.workload import Estimator, Report
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.core.posterior import sampling
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs import results
from xmarss.labels.outputs.edits import EDITED, edited
from xmarss.labels.outputs.results import LOGLIK, STATUS, Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.running.progress import progress
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, check_count, check_fraction, warn
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need
from xmarss.models.setup import SERIES_A_BLOCK, Setup

_BY_PARAMETER = ("parameter",)
_FIELDS = {
    "se": Field(_BY_PARAMETER, "standard error", None),
    "lower": Field(_BY_PARAMETER, "lower end of the confidence interval", None),
    "upper": Field(_BY_PARAMETER, "upper end of the confidence interval", None),
    "parameter_cov": Field(("parameter", "parameter2"), "covariance of the estimates", None),
}
_BOOTSTRAP = _FIELDS | {
    "aicb": Field((), "bootstrap Akaike information criterion"),
    "n_failed": Field((), "number of draws whose fit failed, and that are left out", None, np.int32),
}
_POSTERIOR = {
    "se": Field(_BY_PARAMETER, "standard deviation of the posterior", None),
    "lower": Field(_BY_PARAMETER, "lower end of the credible interval", None),
    "upper": Field(_BY_PARAMETER, "upper end of the credible interval", None),
    "parameter_cov": Field(("parameter", "parameter2"), "covariance of the posterior", None),
    "estimate_median": Field(_BY_PARAMETER, "median of the posterior", None),
    "estimate_draw": Field(("draw", "parameter"), "draw from the posterior", None),
    "prior_draw": Field(("draw", "parameter"), "draw from the parameter's own prior", None),
    "ess": Field(_BY_PARAMETER, "effective number of draws"),
}
_DRAW = Field(_BY_PARAMETER, "estimate from one bootstrap draw", None)


def uncertainty(
    observed: Observations, fit: xr.Dataset, method: str, alpha: float, draws: int | None, seed: int | None
) -> xr.Dataset:
    check_choice("method", method, ("hessian", "parametric", "innovations", "posterior"))
    options = {"title": "Uncertainty of a MARSS fit", "method": method, "alpha": check_fraction("alpha", alpha)}
    setup = Setup.of(observed, fit)
    if method == "innovations":
        way_out = "Only then can innovations be resampled. Use " + argument("method", "parametric") + "."
        setup.problem.kind.require(Need("gaussian", "This bootstrap", way_out))
    changed = edited(fit)
    if not is_lazy(changed) and changed.any():
        raise ValueError(f"This fit {EDITED}")
    if not setup.names or set(setup.names) != set(fit.indexes["parameter"]):
        raise ValueError(
            "The fit must have parameters, and be whole: select no parameters, sites or pooled series from it."
        )
    setup.add_estimates(fit["estimate"])
    outcome = fit[["loglik", "status", "at_boundary"]].assign(edited=changed)
    for name, values in outcome.data_vars.items():
        setup.add(f"fit_{name}", values)
    if method == "hessian":
        run = functools.partial(_observed_information, setup.estimator, alpha)
        result = setup.problem.solve(Analysis(_FIELDS, run, options, most_series=SERIES_A_BLOCK))
    else:
        how, usual = (_posterior, 1000) if method == "posterior" else (_bootstrap, 500)
        draws = check_count("draws", usual if draws is None else draws, least=2)
        result = how(setup, options | {"draws": draws, "seed": choose_seed(seed)})
    order = fit.indexes["parameter"].tolist()
    result["estimate"] = setup.problem.inputs["init"].variable.copy()  # by which `uncertainty=` knows its fit
    return result if order == setup.names else result.sel(parameter=order, parameter2=order)


def _posterior(setup: Setup, options: dict[str, Any]) -> xr.Dataset:
    problem = setup.problem
    number_series(problem)
    add_draws(problem, options["draws"])
    with progress("Sampling the posterior", problem.lazy) as report:
        run = functools.partial(_sample, setup.estimator, options, report)
        result = problem.solve(Analysis(_POSTERIOR, run, options, most_series=SERIES_A_BLOCK // 4, unfinished=True))
    if not problem.lazy and (failed := int((result["status"] == Status.NOT_CONVERGED).sum())):
        warn(f"In {failed:,} of {result['status'].size:,} series: " * bool(result["status"].ndim) + NOT_MIXED)
    return result


def _sample(
    estimator: Estimator, options: dict[str, Any], report: Report | None, observed: Observed, inputs: Arrays
) -> Arrays:
    """A fit that stopped short of its maximum is still a place for the chains to start from."""
    forgiven = np.where(inputs["fit_status"] == Status.NOT_CONVERGED, Status.SUCCESS, inputs["fit_status"])
    status = _check(estimator, observed, inputs | {"fit_status": forgiven})["status"]
    usable = status == Status.SUCCESS
    theta = np.where(usable.reshape(usable.shape + (1,) * (1 + estimator.pooled)), inputs["init"], np.nan)
    given = observed.model, inputs["y"], theta, inputs["series"]
    out = sampling.posterior(estimator, *given, options["seed"], options["draws"], report)
    out["status"] = np.where(usable, out["status"], status)
    return out | sampling.summarize(out["estimate_draw"], options["alpha"])


def _bootstrap(setup: Setup, options: dict[str, Any]) -> xr.Dataset:
    problem = setup.problem
    checked = problem.solve(Analysis({"loglik": LOGLIK}, functools.partial(_check, setup.estimator)))
    add_draws(problem, options["draws"])
    number_series(problem)
    with progress("Bootstrapping", problem.lazy) as report:
        run = functools.partial(_draw, setup.estimator, options["seed"], options["method"] == "parametric", report)
        drawn = problem.solve(Analysis({"estimate": _DRAW, "loglik": LOGLIK}, run, most_series=SERIES_A_BLOCK // 2))
    estimates = drawn["estimate"].variable.where(checked["status"].variable == Status.SUCCESS)
    inputs = {
        "draws": Input(estimates, ("draw", "parameter")),
        "logliks": Input(drawn["loglik"].variable, ("draw",)),
        "theta": problem.inputs["init"],
        "best": Input(checked["loglik"].variable, ()),
    }
    outputs = {name: Output(field.dims, field.dtype) for name, field in _BOOTSTRAP.items()}
    variables = bridge.apply(functools.partial(_summarize, options["alpha"]), inputs, outputs, problem.sizes)
    variables |= {"estimate_draw": estimates, "status": checked["status"].variable}
    result = results.build(
        variables, _BOOTSTRAP | {"estimate_draw": _DRAW, "status": STATUS}, problem.frame, {}, options
    )
    if not problem.lazy and (failed := int(result["n_failed"].where(result["status"] == Status.SUCCESS, 0).sum())):
        warn(f"The fits of {failed:,} bootstrap draws did not converge, and are left out. `n_failed` counts them.")
    return result


def _check(estimator: Estimator, observed: Observed, inputs: Arrays) -> Arrays:
    return _verdict(estimator, core.check_data(estimator, observed.model, inputs["y"], inputs["init"]), inputs)


def _verdict(estimator: Estimator, loglik: np.ndarray, inputs: Arrays) -> Arrays:
    """The status of the fit, or the finding that it is a fit to other data."""
    best, status, changed = (
        _of_problem(estimator, inputs[f"fit_{name}"], 0) for name in ("loglik", "status", "edited")
    )
    differs = (changed | ~np.isclose(loglik, best, rtol=1e-8, atol=1e-5)) & (status == Status.SUCCESS)
    return {"loglik": loglik, "status": np.where(differs, Status.OTHER_DATA, status).astype(np.int8)}


def _of_problem(estimator: Estimator, values: Any, core_ndim: int) -> Any:
    return values.take(0, axis=-1 - core_ndim) if estimator.pooled else values


def _observed_information(estimator: Estimator, alpha: float, observed: Observed, inputs: Arrays) -> Arrays:
    out = core.observed_information(estimator, observed.model, inputs["y"], inputs["init"], alpha)
    void = ~out.pop("identified") | _of_problem(estimator, inputs["fit_at_boundary"], 1)
    out["parameter_cov"] = np.where(void[..., None] | void[..., None, :], np.nan, out["parameter_cov"])
    return (
        out
        | {name: np.where(void, np.nan, out[name]) for name in ("se", "lower", "upper")}
        | _verdict(estimator, out["loglik"], inputs)
    )


def _draw(
    estimator: Estimator, seed: int, parametric: bool, report: Report | None, observed: Observed, inputs: Arrays
) -> Arrays:
    out = core.bootstrap(
        estimator, observed.model, inputs["y"], inputs["init"], inputs["series"], seed, parametric, report
    )
    return out | {"status": np.zeros(out["loglik"].shape, dtype=np.int8)}


def _summarize(alpha: float, inputs: Arrays) -> Arrays:
    with np.errstate(all="ignore"):
        return core.summarize_draws(inputs["draws"], inputs["theta"], inputs["logliks"], inputs["best"], alpha)
