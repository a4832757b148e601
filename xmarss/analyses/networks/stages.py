"""What the tasks of a network's fit do, between named arrays and the core."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from xmarss.core.model.system import Status
from xmarss.core.networks import seasons, trials
from xmarss.core.networks.calibration import NAMES, SCORES, Calibration
from xmarss.core.networks.drivers import Drivers, Response
from xmarss.core.networks.extrapolation import wander
from xmarss.core.networks.joint import fit_joint
from xmarss.core.networks.neighbourhood import Neighbourhood
from xmarss.core.networks.neighbours import Ranking
from xmarss.core.networks.preparation import Prepared, Request, prepare
from xmarss.core.networks.sites import Network, fit_site
from xmarss.core.networks.survey import Design, Survey
from xmarss.core.predictive.scaled import Shape
from xmarss.core.predictive.scales import Scale
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.networks.layout import RESPONSES

_COVARIATE_ROUGHNESS = 0.1


def _of_sites(*dims: str, dtype: Any = np.float64) -> Field:
    return Field(("any_site", *dims), "", None, dtype)


SURVEYED = {
    "z": _of_sites("time"),
    "guess": _of_sites("time"),
    "effects": _of_sites("any_term"),
    "index": _of_sites("any_rank", dtype=np.int64),
    **dict.fromkeys(("correlation", "merit"), _of_sites("any_rank")),
    "sides": _of_sites("time", dtype=np.int8),
    **dict.fromkeys(("unit", "spread", "any_wander", *(f"any_{name}" for name in Scale._fields)), _of_sites()),
    **dict.fromkeys(("any_status", "any_n_set_aside", "any_original"), _of_sites(dtype=np.int32)),
}
DRIVEN = {"driven": _of_sites("time")} | {
    f"any_{name}": _of_sites(*field.dims[1:]) for name, field in RESPONSES.items()
}
_USUAL = ("centre", "scale", "neighbour_error")


def sizes(request: Request, known: Mapping[Hashable, int]) -> dict[Hashable, int]:
    return {"any_term": known["term"] + known.get("covariate", 0), "any_rank": max(1, request.neighbours)}


def survey(request: Request, arrays: Arrays) -> Arrays:
    prepared = _prepare(request, arrays, "covariates" in arrays)
    network, found = prepared.network, prepared.network.survey
    ranking = found.ranking if request.neighbours else Ranking(*np.full((3, len(network.y), 1), -1))
    tried = trials.try_sites(network) if request.trials or (network.sides < 0).any() else []
    return (
        {"z": network.y, "sides": network.sides, "guess": found.guess, "effects": found.effects}
        | {"unit": found.scale, "spread": found.spread}
        | ranking._asdict()
        | {f"any_{name}": values for name, values in _by_site(request, prepared).items()}
        | _concluded(tried)
        | ({} if network.driven is None else {"driven": network.driven})
        | {f"any_{name}": values for name, values in zip(Response._fields, prepared.responses or (), strict=False)}
    )


def site(request: Request, keys: Any, arrays: Arrays) -> Arrays:
    own, everyone = int(arrays["site"]), {name[4:]: values for name, values in arrays.items() if name[:4] == "any_"}
    out = {name: values[[own] if name in ("power", "origin", *RESPONSES) else own] for name, values in everyone.items()}
    out["neighbour_site"] = np.full(request.neighbours + 1, keys[own])
    if out["status"] not in (Status.SUCCESS, Status.CONSTANT_DATA):
        return out
    ranking, scales = Ranking._make(map(arrays.get, Ranking._fields)), Scale._make(map(everyone.get, Scale._fields))
    found = Survey(arrays["effects"], arrays["unit"], arrays["guess"], arrays["spread"], ranking, everyone["original"])
    network = Network(
        arrays["z"],
        _design(request, arrays),
        request.periods,
        found,
        request.choose,
        scales,
        arrays["sides"],
        arrays.get("driven"),
    )
    fit = fit_site(network, own)
    members = np.r_[fit.members, np.full(request.neighbours + 1 - len(fit.members), own)]
    out |= {"neighbour_site": keys[members], "power": scales.power[members], "origin": scales.origin[members]}
    calibration = Calibration(NAMES, arrays["spread_effects"], Shape.at_even_scores(SCORES, arrays["error_quantiles"]))
    chosen: dict[str, Any] = dict(
        zip((*_USUAL, "shrinkage", "lag_shrinkage"), (*fit.site[:3], *fit.shrinkage), strict=True)
    )
    chosen |= {"n_neighbours": len(fit.members) - 1, "shift": trials.shift_of(network, fit, calibration)}
    out |= chosen | _record(network.y[own]) | _matrices(fit.model, arrays)
    if "driven" in arrays:
        out |= {name: everyone[name][fit.members] for name in RESPONSES}
        slopes = out["bend_effects"][:, :, 0, 0]  # the linear effects of a site's own covariates belong in D
        out["D"] += slopes
        out["harmonic_effects"][:, 0] -= (slopes * out["bends"][:, :, 0]).sum(axis=1)
        slopes[:] = 0.0
    return out


def joint(request: Request, arrays: Arrays) -> Arrays:
    prepared = _prepare(request, arrays)
    model, usual, shrinkage, hidden = fit_joint(prepared.network)
    out = dict(zip(_USUAL, usual.T, strict=True)) | {"shrinkage": np.array(shrinkage), "shift": np.zeros(len(usual))}
    return (
        out | _by_site(request, prepared) | _record(prepared.network.y) | _matrices(model, arrays) | _concluded(hidden)
    )


def _by_site(request: Request, prepared: Prepared) -> Arrays:
    network = prepared.network
    found = {"status": prepared.status, "n_set_aside": prepared.set_aside, "original": network.survey.original}
    return (
        network.scales._asdict() | found | {"wander": wander(network) if request.trials else np.zeros(len(network.y))}
    )


def _record(z: Any) -> Arrays:
    return {"highest": np.fmax.reduce(z, axis=-1), "n_values": np.isfinite(z).sum(axis=-1)}


def _concluded(tried: list[trials.Hidden]) -> Arrays:
    calibration, scores = trials.conclude(tried)
    return scores | {"spread_effects": calibration.effects, "error_quantiles": calibration.shape.quantiles}


def _prepare(request: Request, arrays: Arrays, driven: bool = False) -> Prepared:
    y, harmonics = np.ascontiguousarray(arrays["y"], dtype=np.float64), arrays["harmonics"]
    if not np.isfinite(arrays.get("covariates", 0.0)).all():
        raise ValueError("A covariate has an infinite value, or no value at all. Leave it out.")
    seasonal = Design(harmonics, seasons.roughness(request.periods))
    drivers = Drivers(arrays["covariates"].astype(np.float64), seasonal) if driven else None
    marks = arrays["censored"], arrays["suspect"]
    return prepare(y, *marks, _design(request, arrays), arrays.get("positions"), request, drivers)


def _standards(arrays: Arrays) -> tuple[Any, Any, Any]:
    """The covariates that the sites share, their means, and their standard deviations."""
    values = arrays.get("covariates", np.zeros((len(arrays["harmonics"]), 0)))
    values = np.zeros(values.shape[1:]) if values.ndim == 3 else values.astype(np.float64)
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
