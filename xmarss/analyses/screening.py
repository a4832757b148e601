"""Screen the values for faults.

With a network, each site is held against what its neighbours expect of it. Faults spoil those expectations, and a
network that is fitted to them, so all is done twice: the second time without what the first flagged.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.networks.fitting import fit_network
from xmarss.core.model.system import Status
from xmarss.core.networks.departures import MOST_STATES
from xmarss.core.networks.suspects import Suspects
from xmarss.core.predictive.scales import Scale
from xmarss.core.screening import stages
from xmarss.core.screening.judges import Departures
from xmarss.core.screening.windows import Kind
from xmarss.labels.inputs.observations import Observations, marks_of
from xmarss.labels.outputs.results import SITES, STATUS, Field, inherited
from xmarss.labels.running.bridge import Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.wording.messages import check_fraction, listing, warn
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need
from xmarss.models.networks import layout
from xmarss.models.posing import pose
from xmarss.models.problem import Problem

FIELDS = {
    "flag": Field(SITES, "kind of fault", None, np.int8),
    "expected": Field(SITES, "value expected from the other sites, and from the site's other good values", "y"),
    "z": Field(SITES, "value minus the expected one, over its robust standard deviation"),
}
_GAUSSIAN = Need("gaussian", "screen", "Use detect, which takes such a model, or screen with a network.")
_SUSPECTS = dict.fromkeys(Suspects._fields, Field(SITES, "", None, np.bool_))
_EXPECTED = dict.fromkeys(("mean", "model_variance", "prediction", "variance"), Field(SITES, "", None))


def screen(observed: Observations, model: xr.Dataset | None, alpha: float, covariates: Any) -> xr.Dataset:
    options = {"title": "Screened values", "alpha": check_fraction("alpha", alpha)}
    problem = None if model is None else pose(observed, model, covariates)
    if problem is None or (problem.kind.has("neighbourhoods") and problem.kind.has("gaussian")):
        problem, y, result = _by_neighbours(observed, problem, options, covariates)
    else:
        problem.inputs["suspect"] = Input(problem.marks("suspect"), SITES)
        analysis = Analysis(FIELDS, functools.partial(stages.search_jointly, alpha), options, (_GAUSSIAN,))
        y, result = problem.inputs["y"].variable, problem.solve(analysis)
    if not problem.lazy and (counters := result["status"] == Status.CUMULATIVE).any():
        where = f" at {listing(result.get_index('site')[counters.values])}" if counters.dims == ("site",) else ""
        warn(f"The values{where} only grow, as a running total does, and were left alone. Screen data.diff('time').")
    like, meanings = result["z"].variable, " ".join(kind.name.lower() for kind in Kind)
    result["flag"].attrs |= {"flag_values": np.array(list(Kind), dtype=np.int8), "flag_meanings": meanings}
    given = problem.reported(y).set_dims(like.sizes).transpose(*like.dims)
    attributes = {"long_name": "value as it was given"} | {k: v for k, v in y.attrs.items() if k == "units"}
    attributes |= inherited("observation", y.attrs)
    return result.assign(observation=xr.Variable(like.dims, given.data, attributes))[[*FIELDS, "observation", "status"]]


def _by_neighbours(
    observed: Observations, given: Problem | None, options: dict[str, Any], covariates: Any
) -> tuple[Problem, xr.Variable, xr.Dataset]:
    data, alpha = layout.with_sites(observed.data), options["alpha"]
    y = data.variable.to_base_variable() if given is None else given.inputs["y"].variable
    if given is not None and given.result_frame.sizes["site"] < y.sizes["site"]:
        raise ValueError("screen weighs the sites against each other, so it needs the whole network, not a part of it.")
    sizes = dict(y.sizes)
    suspect = marks_of(data, "suspect") if given is None else given.marks("suspect")
    looked_at = {"y": Input(y, SITES), "suspect": Input(suspect, SITES)}
    suspects = Singly(functools.partial(stages.suspects, alpha), "Screening").apply(looked_at, _SUSPECTS, sizes)
    withheld = suspects["stuck"] | suspects["wild"] | suspect
    for lenient in (True, False):
        shown = y.where(~withheld)
        problem = given or _fitted(observed, shown, covariates)
        problem.inputs["y"] = Input(shown, SITES)
        expected = problem.run(
            Analysis(_EXPECTED, stages.expectation, {"title": "Screening"}), _EXPECTED | {"status": STATUS}
        )
        inputs = {
            name: Input(item, SITES)
            for name, item in {"y": y, "suspect": suspect, "withheld": withheld, **suspects}.items()
        }
        inputs |= {name: Input(expected[name], SITES) for name in _EXPECTED}
        inputs |= _own_models(problem) | {"status": Input(expected["status"], ("site",))}
        fields = FIELDS | {"status": STATUS._replace(dims=("site",)), "doubted": _SUSPECTS["wild"]}
        task = Singly(
            functools.partial(stages.search_departures, alpha, lenient, given is not None and not lenient),
            "Screening",
            working_bytes=400 * sizes["time"] * sizes["site"],
        )
        variables = task.apply(inputs, fields, sizes | dict.fromkeys(layout.SQUARE, MOST_STATES))
        withheld = variables.pop("doubted")
    variables = {name: problem.reported(variable) for name, variable in variables.items()}
    return problem, y, problem.labelled(variables, FIELDS | {"status": STATUS}, options)


def _fitted(observed: Observations, shown: xr.Variable, covariates: Any) -> Problem:
    values = shown if "site" in observed.data.dims else shown.isel(site=0)
    masked = observed._replace(data=observed.data.copy(data=values.transpose(*observed.data.dims).data))
    return pose(masked, fit_network(masked, covariates=covariates, trials=False), covariates)


def _own_models(problem: Problem) -> dict[str, Input]:
    """Each site's departure from its neighbours, and its scale."""
    own = {"neighbour": 0, "state": slice(MOST_STATES), "state2": slice(MOST_STATES)}
    inputs = {}
    for name in (*Departures._fields, *Scale._fields, "n_neighbours", "original", "highest", "centre", "scale"):
        variable = problem.matrices[name].isel(own, missing_dims="ignore")
        inputs[name] = Input(variable, tuple(dim for dim in ("site", *layout.SQUARE) if dim in variable.dims))
    Z, V0 = problem.matrices["Z"].isel(neighbour=0), problem.matrices["V0"]
    total = (Z * (V0 * layout.renamed(Z, state="state2")).sum("state2")).sum("state")
    return inputs | {"total": Input(total, ("site",))}
