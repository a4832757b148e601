"""Fit a network: first all that its sites share, in one task, and then each site, in as many as there are chunks."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.networks import stages
from xmarss.core.networks import seasons
from xmarss.core.networks.joint import ORDER
from xmarss.core.networks.neighbourhood import state_count
from xmarss.core.networks.preparation import Request
from xmarss.core.networks.sites import most_neighbours
from xmarss.labels.inputs.checks import find_fault
from xmarss.labels.inputs.covariates import matched_covariates
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, marks_of
from xmarss.labels.inputs.positions import positions_of
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import STATUS, Field
from xmarss.labels.running.bridge import Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.time.cycles import Clock, periods_in_steps
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_count, warn
from xmarss.models.networks import layout
from xmarss.models.networks.layout import BY_SITE, CALIBRATION, CHOICES, MATRICES, SITES_A_BLOCK, TRIALS
from xmarss.models.networks.observation import shortcomings
from xmarss.models.networks.quantities import limits_of, read_bounds, read_circle
from xmarss.models.summaries.network import copies_in
from xmarss.specification.spec import MAX_STATES

_MANY_TO_JOIN = 100


def fit_network(
    observed: Observations,
    neighbours: Any = "auto",
    periods: Any = "auto",
    transform: Any = "auto",
    covariates: Any = None,
    bounds: Any = "auto",
    circular: Any = "auto",
    trials: bool = True,
) -> xr.Dataset:
    data = layout.with_sites(observed.data)
    frame, (steps, n) = Frame(), (data.sizes["time"], data.sizes["site"])
    frame.match("the data", data, data.dims)
    frame.keep_coords(data, {}, data.dims)
    if "site" in frame.indexes:
        check_unique(frame.indexes["site"], "site", "the data")
    circle = read_circle(circular, data)
    if circle and (np.isfinite(read_bounds(bounds) or ()).any() or transform not in ("auto", None)):
        raise ValueError(
            "Directions have no bounds and no transform. Leave those out, or pass " + argument("circular", None) + "."
        )
    request = Request(
        tuple(periods_in_steps(periods, observed.axis, steps)),
        *_neighbour_count(neighbours, n, steps),
        _power(transform, data, frame),
        read_bounds(bounds),
        limits_of(data),
        circle,
        trials,
    )
    # Sites are taken in the order of their labels, so that their order in the data changes nothing.
    keys = layout.site_keys(frame.indexes.get("site"), n)
    order, clock = np.argsort(keys, kind="stable"), Clock.of(observed.axis)
    inputs = _inputs(data.isel(site=order), clock.read(observed.axis.labels, steps), request)
    joint = isinstance(neighbours, str) and neighbours == "all"
    if covariates is not None:
        given = _checked_covariates(covariates, observed, frame, not joint)
        dims = ("any_site",) * ("site" in given.dims) + ("time", "covariate")
        inputs["covariates"] = Input(layout.renamed(select(given, {"site": order}), site="any_site"), dims)
    _declare(frame, {"term": seasons.names(request.periods), **layout.calibration_labels()})
    rank = xr.Variable("site", np.argsort(order))
    if joint:
        variables, fields = _joint(inputs, request, frame, rank)
    else:
        variables, fields = _neighbourhoods(inputs, request, frame, rank, keys[order])
    if covariates is not None:
        variables["covariates"] = given.copy(deep=False)
        fields["covariates"] = Field((), "covariates", None)
    network = _dataset(variables, fields, frame, request, clock, data.attrs.get("units"))
    if not is_lazy(network.variables["B"]):
        _tell(network)
    return network


def _tell(network: xr.Dataset) -> None:
    if copies := copies_in(network):
        warn(copies)
    if shortcoming := shortcomings(network):
        warn(shortcoming[0].upper() + shortcoming[1:])


def _neighbour_count(neighbours: Any, n: int, steps: int) -> tuple[int, bool]:
    """The most that a site has, and whether it may keep fewer."""
    if not isinstance(neighbours, str):
        return min(check_count("neighbours, if not 'auto' or 'all',", neighbours, least=0), n - 1), False
    if neighbours not in ("auto", "all"):
        raise ValueError(f"neighbours must be 'auto', 'all' or a number, but is {neighbours!r}.")
    if neighbours == "all" and ORDER * n > MAX_STATES:
        raise ValueError(
            f"One model of {n:,} sites would have {ORDER * n:,} states, past the limit of {MAX_STATES:,}. Use "
            + argument("neighbours", "auto")
            + ", which every method but `simulate` takes."
        )
    if neighbours == "all" and n > _MANY_TO_JOIN:
        warn(
            f"One model of {n} sites is slow, as its cost grows with their cube. Consider "
            + argument("neighbours", "auto")
        )
    return min(most_neighbours(steps), n - 1), True


def _power(transform: Any, data: xr.DataArray, frame: Frame) -> float | None:
    if transform is None or (isinstance(transform, str) and transform in ("auto", "log")):
        power = {"auto": None, "log": 0.0, None: 1.0}[transform]
    elif isinstance(transform, int | float | np.number) and not isinstance(transform, bool) and 0 <= transform <= 4:
        power = float(transform)
    else:
        raise ValueError(f"transform must be 'auto', None, 'log' or a power from 0 to 4, but is {transform!r}.")
    if power == 0 and data.ndim == 2 and not is_lazy(data.variable) and (marks := data.values <= 0).any():
        place = np.unravel_index(marks.argmax(), marks.shape)
        raise ValueError(
            f"The value {data.values[place]:.6g}{frame.locate(data.dims, place)} has no logarithm. "
            "A power takes zeros and negative values: use " + argument("transform", 0.5) + ", or leave it out."
        )
    return power


def _inputs(data: xr.DataArray, ticks: Any, request: Request) -> dict[str, Input]:
    y = data.variable.to_base_variable()
    inputs = {
        "y": Input(layout.renamed(y, site="any_site"), ("any_site", "time")),
        "harmonics": Input(xr.Variable(("time", "term"), seasons.harmonics(ticks, request.periods)), ("time", "term")),
    }
    for name in ("censored", "suspect"):
        inputs[name] = Input(layout.renamed(marks_of(data, name), site="any_site"), ("any_site", "time"))
    if (positions := positions_of(data)) is not None:
        inputs["positions"] = Input(xr.Variable(("any_site", "wave"), positions), ("any_site", "wave"))
    return inputs


def _checked_covariates(covariates: Any, observed: Observations, frame: Frame, by_site: bool) -> xr.Variable:
    variable = matched_covariates(covariates, frame, observed, by_site)
    if not is_lazy(variable) and (message := find_fault("covariates", variable, frame)[1]):
        raise ValueError(message)
    return variable


def _declare(frame: Frame, labels: dict[str, Any]) -> None:
    for dim, values in labels.items():
        frame.declare("the network", dim, len(values), pd.Index(values))


def _matrices(frame: Frame, **renames: str) -> dict[str, Field]:
    return {
        name: field._replace(dims=tuple(renames.get(dim, dim) for dim in field.dims))
        for name, field in MATRICES.items()
        if name != "D" or "covariate" in frame.sizes
    }


def _neighbourhoods(
    inputs: dict[str, Input], request: Request, frame: Frame, rank: xr.Variable, keys: Any
) -> tuple[dict[str, xr.Variable], dict[str, Field]]:
    passed, responses = stages.SURVEYED, {}
    if "covariates" in inputs:
        _declare(frame, layout.RESPONSE_LABELS)
        passed, responses = passed | stages.DRIVEN, layout.RESPONSES
    k, m = request.neighbours, state_count(request.neighbours)
    sizes: dict[Hashable, int] = frame.sizes | {"any_site": len(keys), "neighbour": k + 1, "state": m, "state2": m}
    sizes |= stages.sizes(request, sizes)
    shared = CALIBRATION | TRIALS
    first = Singly(functools.partial(stages.survey, request), "Surveying", working_bytes=80 * len(keys) * sizes["time"])
    surveyed = first.apply(inputs, passed | shared, sizes)
    inputs = {name: inputs[name] for name in ("harmonics", "covariates") if name in inputs}
    inputs |= {name: Input(surveyed[name], field.dims) for name, field in (passed | CALIBRATION).items()}
    fields = _matrices(frame) | responses | BY_SITE | CHOICES | {"status": STATUS}
    fields["neighbour_site"] = Field(
        ("neighbour",), "label of the neighbour; the first is the site itself", None, keys.dtype
    )
    second = Singly(functools.partial(stages.site, request, keys), "Fitting", 0.0, most_series=SITES_A_BLOCK)
    variables = second.apply(inputs | {"site": Input(rank, ())}, fields, sizes)
    if not is_lazy(variables["B"]):  # then the padding that no site needs is known
        k = int(variables["n_neighbours"].max())
        cuts: dict[Hashable, Any] = {"neighbour": slice(k + 1), **dict.fromkeys(layout.SQUARE, slice(state_count(k)))}
        variables = {name: select(variable, cuts).copy() for name, variable in variables.items()}
    _declare(frame, layout.neighbourhood_labels(k))
    return variables | {name: surveyed[name] for name in shared}, fields | shared


def _joint(
    inputs: dict[str, Input], request: Request, frame: Frame, rank: xr.Variable
) -> tuple[dict[str, xr.Variable], dict[str, Field]]:
    n, keys = len(rank), layout.site_keys(frame.indexes.get("site"), len(rank))
    states = [f"{key}{f' lag {lag}' * bool(lag)}" for lag in range(ORDER) for key in np.sort(keys)]
    _declare(frame, {"state": states})
    by_site = {name: field._replace(dims=("site",)) for name, field in BY_SITE.items()}
    fields = _matrices(frame, neighbour="site") | by_site | {"shrinkage": CHOICES["shrinkage"]} | CALIBRATION | TRIALS
    sizes = frame.sizes | {"any_site": n, "state2": len(states)}
    task = Singly(functools.partial(stages.joint, request), "Fitting", working_bytes=80 * n * sizes["time"])
    variables = task.apply(inputs, fields | {"status": STATUS._replace(dims=("site",))}, sizes)
    return {name: select(item, {"site": rank.values}) for name, item in variables.items()}, fields | {"status": STATUS}


def _dataset(
    variables: dict[str, xr.Variable],
    fields: dict[str, Field],
    frame: Frame,
    request: Request,
    clock: Clock,
    units: Any,
) -> xr.Dataset:
    options = {"title": "MARSS network", "periods": " ".join(f"{period:.10g}" for period in request.periods)}
    network = results.build(variables, fields, frame, {"y": units or None}, options | {"n_sites": frame.sizes["site"]})
    frequency, phase = seasons.as_numbers(request.periods)
    return network.assign_coords(
        frequency=(("term", "wave"), frequency, {"long_name": "cycles a step of each of a term's two waves"}),
        phase=(("term", "wave"), phase, {"long_name": "phase of each wave at the clock's origin, in cycles"}),
        clock_unit=((), clock.unit, {"long_name": "months, rows, units of the labels, or the calendar of seconds"}),
        clock_step=((), clock.step, {"long_name": "length of a step"}),
    )
