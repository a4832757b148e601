"""What the tasks of a network's fit do, between named arrays and the core."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xmarss.core.model.system import Status
from xmarss.core.networks import seasons, trials
from xmarss.core.networks.joint import fit_joint
from xmarss.core.networks.neighbourhood import Neighbourhood
from xmarss.core.networks.neighbours import Ranking
from xmarss.core.networks.preparation import Prepared, Request, prepare
from xmarss.core.networks.sites import Network, fit_site
from xmarss.core.networks.survey import Design, Survey
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.networks.layout import USUAL

_COVARIATE_ROUGHNESS = 0.1


def _of_sites(*dims: str, dtype: Any = np.float64) -> Field:
    return Field(("any_site", *dims), "", None, dtype)


SURVEYED = {
    "z": _of_sites("time"),
    "guess": _of_sites("time"),
    "effects": _of_sites("any_term"),
    "index": _of_sites("any_rank", dtype=np.int64),
    **dict.fromkeys(("correlation", "merit"), _of_sites("any_rank")),
    **dict.fromkeys(("unit", "spread", "powers", "floors", "ceilings"), _of_sites()),
    **dict.fromkeys(("statuses", "set_aside"), _of_sites(dtype=np.int32)),
}


def sizes(request: Request, known: Mapping[Hashable, int]) -> dict[Hashable, int]:
    return {"any_term": known["term"] + known.get("covariate", 0), "any_rank": max(1, request.neighbours)}


def survey(request: Request, arrays: Arrays) -> Arrays:
    prepared = _prepare(request, arrays)
    z, found = prepared.network.y, prepared.network.survey
    ranking = found.ranking if request.neighbours else Ranking(*np.full((3, len(z), 1), -1))
    return (
        {"z": z, "guess": found.guess, "effects": found.effects, "unit": found.scale, "spread": found.spread}
        | ranking._asdict()
        | dict(zip(("powers", "floors", "ceilings"), prepared.scales.T, strict=True))
        | {"statuses": prepared.status, "set_aside": prepared.set_aside}
        | trials.conclude(trials.try_sites(prepared.network, prepared.scales) if request.trials else [])
    )


def site(request: Request, keys: Any, arrays: Arrays) -> Arrays:
    own = int(arrays["site"])
    out = {"status": arrays["statuses"][own], "n_set_aside": arrays["set_aside"][own]}
    out |= {"neighbour_site": np.full(request.neighbours + 1, keys[own]), "power": arrays["powers"][[own]]}
    if out["status"] not in (Status.SUCCESS, Status.CONSTANT_DATA):
        return out
    ranking = Ranking(*(arrays[name] for name in Ranking._fields))
    found = Survey(arrays["effects"], arrays["unit"], arrays["guess"], arrays["spread"], ranking)
    fit = fit_site(Network(arrays["z"], _design(request, arrays), request.periods, found, request.choose), own)
    members = np.r_[fit.members, np.full(request.neighbours + 1 - len(fit.members), own)]
    out |= {"neighbour_site": keys[members], "power": arrays["powers"][members], "n_neighbours": len(fit.members) - 1}
    out |= {"floor": arrays["floors"][own], "ceiling": arrays["ceilings"][own]}
    chosen: dict[str, Any] = dict(
        zip((*USUAL, "shrinkage", "lag_shrinkage"), (*fit.usual, *fit.shrinkage), strict=True)
    )
    return out | chosen | _matrices(fit.model, arrays)


def joint(request: Request, arrays: Arrays) -> Arrays:
    prepared = _prepare(request, arrays)
    model, usual, shrinkage, hidden = fit_joint(prepared.network, prepared.scales)
    out = dict(zip((*USUAL, "power", "floor", "ceiling"), (*usual.T, *prepared.scales.T), strict=True))
    out |= {"status": prepared.status, "n_set_aside": prepared.set_aside, "shrinkage": np.array(shrinkage)}
    return out | _matrices(model, arrays) | trials.conclude(hidden)


def _prepare(request: Request, arrays: Arrays) -> Prepared:
    y, design = np.ascontiguousarray(arrays["y"], dtype=np.float64), _design(request, arrays)
    if not np.isfinite(design.values).all():
        raise ValueError("The covariates have missing values. Fill them in, as with .interpolate_na('time').")
    return prepare(y, design, arrays.get("positions"), request)


def _standards(arrays: Arrays) -> tuple[Any, Any, Any]:
    """The user's covariates, their means, and their standard deviations."""
    values = arrays.get("covariates", np.zeros((len(arrays["harmonics"]), 0))).astype(np.float64)
    return values, values.mean(axis=0), np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), np.inf)


def _design(request: Request, arrays: Arrays) -> Design:
    values, centre, scale = _standards(arrays)
    roughness = np.r_[seasons.roughness(request.periods), np.full(len(centre), _COVARIATE_ROUGHNESS)]
    return Design(np.column_stack([arrays["harmonics"], (values - centre) / scale]), roughness)


def _matrices(model: Neighbourhood, arrays: Arrays) -> Arrays:
    """With the effects split between the harmonics and the covariates as they were given."""
    (_, centre, scale), terms = _standards(arrays), arrays["harmonics"].shape[1]
    harmonic, D = model.D[:, :terms].copy(), model.D[:, terms:] / scale
    harmonic[:, 0] -= D @ centre
    return model._asdict() | {"harmonic_effects": harmonic, "D": D}
