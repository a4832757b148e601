"""Screen the values for faults.

With a network, each site is held against what its neighbours expect of it. Faults spoil those expectations, and a
network that is fitted to them, so all is done twice: the second time without what the first flagged.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.networks import layout
from xmarss.analyses.networks.fitting import fit_network
from xmarss.analyses.networks.problems import JointProblem, NeighbourhoodProblem
from xmarss.analyses.problems import pose
from xmarss.core.batching.batch import analyse, batch_shape
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.networks.calibration import gap_moments
from xmarss.core.networks.departures import MOST_STATES
from xmarss.core.networks.suspects import Suspects, first_look
from xmarss.core.networks.transforms import Scale, transformed
from xmarss.core.screening.judges import Departures, Judge
from xmarss.core.screening.search import Search
from xmarss.core.screening.windows import Kind
from xmarss.labels.inputs.observations import Observations, is_censored
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.wording.messages import check_fraction
from xmarss.models.problem import Problem

FIELDS = {
    "flag": Field(SITES, "kind of fault", None, np.int8),
    "expected": Field(SITES, "value expected from the other sites, and from the site's other good values", "y"),
    "z": Field(SITES, "value minus the expected one, over its robust standard deviation"),
}
_SUSPECTS = dict.fromkeys(Suspects._fields, Field(SITES, "", None, np.bool_))
_EXPECTED = dict.fromkeys(("mean", "variance"), Field(SITES, "", None))


def screen(observed: Observations, model: xr.Dataset | None, alpha: float, covariates: Any) -> xr.Dataset:
    options = {"title": "Screened values", "alpha": check_fraction("alpha", alpha)}
    problem = None if model is None else pose(observed, model, covariates)
    if problem is None or isinstance(problem, NeighbourhoodProblem):
        problem, y, result = _with_neighbourhoods(observed, problem, options, covariates)
    elif type(problem) in (Problem, JointProblem):
        solve = problem.solve_raw if isinstance(problem, JointProblem) else problem.solve
        y, result = problem.inputs["y"].variable, solve(functools.partial(_with_model, alpha), FIELDS, options)
    elif is_censored(observed.data):
        raise ValueError(
            "screen cannot allow for censored values. Use detect, which does; or screen with a network, which takes "
            "each limit for a value."
        )
    else:
        raise ValueError("screen takes a network or a Gaussian model. With this model, use detect.")
    like, meanings = result["z"].variable, " ".join(kind.name.lower() for kind in Kind)
    result["flag"].attrs |= {"flag_values": np.array(list(Kind), dtype=np.int8), "flag_meanings": meanings}
    given = problem.reported(y).set_dims(like.sizes).transpose(*like.dims)
    attributes = {"long_name": "value as it was given"} | {k: v for k, v in y.attrs.items() if k == "units"}
    return result.assign(observation=xr.Variable(like.dims, given.data, attributes))[[*FIELDS, "observation", "status"]]


def _with_neighbourhoods(
    observed: Observations, given: NeighbourhoodProblem | None, options: dict[str, Any], covariates: Any
) -> tuple[Problem, xr.Variable, xr.Dataset]:
    data, alpha = layout.with_sites(observed.data), options["alpha"]
    y = data.variable.to_base_variable() if given is None else given.inputs["y"].variable
    if given is not None and given.result_frame.sizes["site"] < y.sizes["site"]:
        raise ValueError("screen weighs the sites against each other, so it needs the whole network, not a part of it.")
    sizes = dict(y.sizes)
    suspects = Singly(functools.partial(_suspects, alpha), "Screening").apply({"y": Input(y, SITES)}, _SUSPECTS, sizes)
    withheld = suspects["stuck"] | suspects["wild"]
    for lenient in (True, False):
        shown = y.where(~withheld)
        problem = given or _fitted(observed, shown, covariates)
        problem.inputs["y"] = Input(shown, SITES)
        expected = problem.solve_raw(_expectation, _EXPECTED, {"title": "Screening"}, keep_sites=True)
        inputs = {name: Input(item, SITES) for name, item in {"y": y, "withheld": withheld, **suspects}.items()}
        inputs |= {name: Input(expected[name].variable, SITES) for name in _EXPECTED}
        inputs |= _own_models(problem) | {"status": Input(expected["status"].variable, ("site",))}
        fields = FIELDS | {"status": STATUS._replace(dims=("site",)), "doubted": _SUSPECTS["wild"]}
        task = Singly(
            functools.partial(_search, alpha, lenient, given is not None and not lenient),
            "Screening",
            working_bytes=400 * sizes["time"] * sizes["site"],
        )
        variables = task.apply(inputs, fields, sizes | dict.fromkeys(layout.SQUARE, MOST_STATES))
        withheld = variables.pop("doubted")
    variables = {name: problem.reported(variable) for name, variable in variables.items()}
    return (
        problem,
        y,
        results.build(variables, FIELDS | {"status": STATUS}, problem.result_frame, problem.units, options),
    )


def _fitted(observed: Observations, shown: xr.Variable, covariates: Any) -> NeighbourhoodProblem:
    values = shown if "site" in observed.data.dims else shown.isel(site=0)
    masked = observed._replace(data=observed.data.copy(data=values.transpose(*observed.data.dims).data))
    return NeighbourhoodProblem(masked, fit_network(masked, covariates=covariates, trials=False), covariates)


def _own_models(problem: NeighbourhoodProblem) -> dict[str, Input]:
    """Each site's departure from its neighbours, and its scale."""
    own = {"neighbour": 0, "state": slice(MOST_STATES), "state2": slice(MOST_STATES)}
    inputs = {}
    for name in (*Departures._fields, *Scale._fields, "n_neighbours"):
        variable = problem.matrices[name].isel(own, missing_dims="ignore")
        inputs[name] = Input(variable, tuple(dim for dim in ("site", *layout.SQUARE) if dim in variable.dims))
    Z, V0 = problem.matrices["Z"].isel(neighbour=0), problem.matrices["V0"]
    total = (Z * (V0 * layout.renamed(Z, state="state2")).sum("state2")).sum("state")
    return inputs | {"total": Input(total, ("site",))}


def _suspects(alpha: float, arrays: Arrays) -> Arrays:
    return {name: marks.T for name, marks in first_look(_by_site(arrays["y"]), alpha)._asdict().items()}


def _by_site(values: Any) -> Any:
    return np.ascontiguousarray(values.T, dtype=bool if values.dtype == bool else np.float64)


def _expectation(model: Blueprint, inputs: Arrays) -> Arrays:
    y = transformed(inputs["y"], inputs["power"]).copy()
    y[:, 0] = np.nan
    return analyse(gap_moments, model.system(), y)


def _search(alpha: float, lenient: bool, renew: bool, arrays: Arrays) -> Arrays:
    sound, scale = arrays["status"] == Status.SUCCESS, Scale(*(arrays[name][:, None] for name in Scale._fields))
    y, mean, variance, withheld = (_by_site(arrays[name]) for name in ("y", "mean", "variance", "withheld"))
    own = Departures._make(np.nan_to_num(arrays[name]) for name in Departures._fields)
    own = own._replace(R=np.where(sound, own.R, 1.0))
    y, compared = transformed(y, scale.power), own.small_beside(arrays["total"]) & (arrays["n_neighbours"] >= 2)
    errors = np.where(sound[:, None], y - mean, np.nan)
    judge = own.judge(errors, variance, withheld if renew else None)
    search = Search(judge, y, Suspects(*(_by_site(arrays[name]) for name in Suspects._fields)), compared, withheld)
    out = search.run(alpha, lenient)
    status = np.where(sound & ~search.compared, np.int8(Status.TOO_FEW_NEIGHBOURS), arrays["status"])
    expected = scale.back(mean + np.where(sound[:, None], out["prediction"], 0.0))
    return {
        "flag": out["flag"].T,
        "expected": expected.T,
        "z": out["z"].T,
        "status": status,
        "doubted": out["doubted"].T,
    }


def _with_model(alpha: float, model: Blueprint, inputs: Arrays) -> Arrays:
    """One model of all the sites, series by series."""
    system, y = model.system(), inputs["y"]
    batch, parts = batch_shape(system, (y, 2)), [(Scale(1.0)._asdict() | inputs)[name] for name in Scale._fields]
    out = {name: np.zeros(batch + y.shape[-2:], field.dtype) for name, field in FIELDS.items()}
    out |= {"status": np.zeros(batch, np.int8), "place": np.zeros(batch, np.int64)}
    for place in np.ndindex(batch):
        values = _by_site(np.broadcast_to(y, batch + y.shape[-2:])[place])
        scale = Scale(*(np.broadcast_to(part, (*batch, len(values)))[place][:, None] for part in parts))
        suspects, z = first_look(values, alpha), transformed(values, scale.power)
        search = Search(Judge(system.at(batch, place), z, False), z, suspects, np.ones(len(z), bool), np.isinf(z))
        found = search.run(alpha)
        found["expected"] = scale.back(found["prediction"])
        for name in (*FIELDS, "status"):
            out[name][place] = found[name].T
    return out
