"""The risk that a population falls by a share, or to a threshold."""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.fitting.draws import DRAW, Summary, ranks, warn_of_lost_noise, with_uncertainty
from xmarss.analyses.forecasting import on_future_times, over_time, pose_future
from xmarss.analyses.populations.communities import check_kind, varies
from xmarss.analyses.populations.limits import limits_of
from xmarss.analyses.simulation import choose_seed
from xmarss.core.observing.gaussian import Observed
from xmarss.core.populations import risk as core
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.schema.variables import is_lazy, settings
from xmarss.labels.time.grid import MAX_FILLED_STEPS
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_choice, check_count, check_fraction, warn
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need, kind_of

_SHARES = 20  # each draw of the parameters takes one such share of the paths
_LARGEST_LOG = 50.0  # no population has e⁵⁰ members
_WHEN = {"census": "at a census", "continuous": "at any moment"}


def extinction_risk(
    observed: Observations, model: xr.Dataset, horizon: int, covariates: Any, uncertainty: Any, **options: Any
) -> xr.Dataset:
    """`options` are the other arguments of the accessor's method."""
    check_kind(model, "extinction_risk")
    check_choice("monitoring", options["monitoring"], tuple(_WHEN))
    check_choice("total", options["total"], ("site", "state"))
    alpha, floors = (
        check_fraction("alpha", options.pop("alpha")),
        _floors(options.pop("decline"), options.pop("threshold")),
    )
    options |= {"paths": check_count("paths", options["paths"]), "seed": choose_seed(options["seed"])}
    _check_logarithms(observed, model)
    if options["monitoring"] == "continuous":
        _check_random_walks(model)
    event = "falling by the share `decline`" if floors.name == "decline" else "falling to `threshold`"
    risk = f"of {event} {_WHEN[options['monitoring']]}, by this time"
    fields = {
        "risk": Field(("horizon", "site"), f"risk {risk}"),
        "state_risk": Field(("horizon", "state"), f"risk for the state {risk}"),
        "total_risk": Field(("horizon",), f"risk for the total of the {options['total']}s {risk}"),
    }
    analysis = functools.partial(_analyse, observed, horizon, covariates, floors, fields, options)
    warn_of_lost_noise(model, uncertainty)
    if uncertainty is None:
        return analysis(model)
    carried = limits_of(over_time(fields), alpha, means=True)
    carried = carried._replace(summary=functools.partial(_rising, carried.summary))
    return with_uncertainty(analysis, model, uncertainty, carried).assign_attrs(alpha=alpha)


def _rising(limits: Summary, best: Arrays, drawn: Arrays) -> Arrays:
    """A risk never falls with time, so neither may its limits, though each step corrects its own bias."""
    out = limits(best, drawn)
    time = best["total_risk"].ndim - 1
    return {name: np.maximum.accumulate(values, axis=time) for name, values in out.items()}


def _floors(decline: Any, threshold: Any) -> xr.DataArray:
    """The one of the two that was given: a number, or several along a dimension of its name."""
    if decline is not None and threshold is not None:
        raise ValueError("Give decline, a share of the present abundance, or threshold, an abundance, but not both.")
    name, given = (
        ("threshold", threshold) if threshold is not None else ("decline", 0.9 if decline is None else decline)
    )
    values, high = np.asarray(given), 1 if name == "decline" else np.inf
    if (
        values.dtype.kind not in "fiu"
        or values.ndim > 1
        or not values.size
        or not ((values > 0) & (values < high)).all()
    ):
        meaning = "between 0 and 1, as 0.9 for a fall to a tenth" if high == 1 else "above 0: an abundance, not its log"
        raise ValueError(f"{name} must be a number {meaning}; or a list of such. It is {given!r}.")
    if isinstance(given, xr.DataArray) and given.dims not in ((), (name,)):
        raise ValueError(
            f"Each {name} applies to every site and series, so it cannot vary over {given.dims[0]!r}. "
            "Pass a list of the values, and select from the result."
        )
    return xr.DataArray(values.astype(np.float64), dims=[name] * values.ndim, name=name)


def _check_logarithms(observed: Observations, model: xr.Dataset) -> None:
    way_out = "Model counts with " + argument("family", "poisson") + ", or draw the future signal with .marss.sample."
    (kind := kind_of(model)).require(Need("abundance", "extinction_risk", way_out))
    if kind.counts or is_lazy(observed.data.variable):
        return
    values = observed.data.values[np.isfinite(observed.data.values)]
    if values.size and (
        values.max() > _LARGEST_LOG or (values.max() > 3 and not (values % 1).any() and np.ptp(values))
    ):
        warn(
            f"extinction_risk takes the data as natural logarithms of abundance, but these look like counts: they "
            f"reach {values.max():g}. Fit np.log(data), or fit the counts with " + argument("family", "poisson") + "."
        )


def _check_random_walks(model: xr.Dataset) -> None:
    """Between two steps, the path of anything else is not known to the model."""
    B = model.variables["B"]
    if "B_structure" not in model.variables and not varies(model, "Z"):
        identity = xr.Variable(("state", "state2"), np.eye(B.sizes["state"])) if "state2" in B.dims else 1.0
        B = (
            model["B"].sel(state2=model.indexes["state"]).variable
            if "state2" in B.dims and "state2" in model.indexes
            else B
        )
        if not settings((abs(B - identity) > 0).any()):
            return
    raise ValueError(
        argument("monitoring", "continuous")
        + " needs states that are random walks, with B fixed at the identity and Z constant: this model does not say "
        "what happens between two steps. Use " + argument("monitoring", "census") + "."
    )


def _with_future_noise(observed: Observations, model: xr.Dataset, horizon: Any) -> xr.Dataset:
    """A risk is about the true abundance, so an R that varies in time may be missing in the future."""
    if "time" not in model.variables["R"].dims or "site2" in model.variables["R"].dims:
        return model
    steps = horizon if observed.axis.continuous else min(check_count("horizon", horizon), MAX_FILLED_STEPS)
    future, known = observed.extended(steps).data, index_of(model, "time")
    if known is None or (labels := index_of(future, "time")) is None:
        return model.pad(time=(0, max(0, future.sizes["time"] - model.sizes["time"])))
    return model.reindex(time=known.append(labels[observed.data.sizes["time"] :].difference(known)))


def _analyse(
    observed: Observations,
    horizon: int,
    covariates: Any,
    floors: xr.DataArray,
    fields: dict[str, Field],
    options: dict[str, Any],
    model: xr.Dataset,
) -> xr.Dataset:
    model = _with_future_noise(observed, model, horizon)
    problem, name = pose_future(observed, model, horizon, covariates), str(floors.name)
    if floors.ndim:
        problem.declare(name, floors.values)
    shares = _SHARES if DRAW in model.dims else 1
    share = xr.Variable(DRAW, np.arange(model.sizes[DRAW]) % shares) if DRAW in model.dims else xr.Variable((), 0)
    problem.inputs["share"] = Input(share, ())
    problem.inputs["floor"] = Input(np.log1p(-floors.variable) if name == "decline" else np.log(floors.variable), ())  # type: ignore[arg-type]
    question = core.Question(
        horizon=problem.sizes["horizon"],
        relative=name == "decline",
        continuous=options["monitoring"] == "continuous",
        total_of_states=options["total"] == "state",
        paths=options["paths"],
        shares=shares,
        seed=options["seed"],
        ranks=ranks(problem.frame.indexes.get("state", range(problem.sizes["state"]))),
    )
    result = problem.solve(
        Analysis(fields, functools.partial(_run, question), {"title": "Risk of extinction", **options})
    )
    meaning = "share of the present abundance that is lost" if name == "decline" else "abundance that counts as extinct"
    return on_future_times(result, problem).assign_coords({name: (floors.dims, floors.values, {"long_name": meaning})})


def _run(question: core.Question, observed: Observed, inputs: Arrays) -> Arrays:
    linear = observed.linearize()
    return linear.verdict(core.risk(question, linear.system, linear.y, inputs["floor"], inputs["share"]))
