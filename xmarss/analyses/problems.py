"""Pose a model's problem, whatever kind of model it is."""

from typing import Any

import xarray as xr

from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations, is_censored
from xmarss.labels.schema.variables import has_family, is_network, settings
from xmarss.models.problem import Problem


def pose(
    observed: Observations | None,
    model: xr.Dataset,
    covariates: Any = None,
    frame: Frame | None = None,
    forecasting: bool = False,
) -> Problem:
    """The arguments are those of `Problem`."""
    if isinstance(model, xr.Dataset) and "components" in model.variables:
        from xmarss.analyses.rebuilding import rebuilt

        model, covariates = rebuilt(model, observed or frame or Frame(), covariates, forecasting), None
    if not is_network(model):
        return kind_of(observed, model)(observed, model, covariates, frame, forecasting)
    from xmarss.analyses.networks import layout, problems

    if layout.is_joint(model):
        return problems.JointProblem(observed, model, covariates, frame, forecasting)
    assert observed is not None
    return problems.NeighbourhoodProblem(observed, model, covariates)


def kind_of(observed: Observations | None, model: xr.Dataset) -> type[Problem]:
    gaussian = not has_family(model) or (settings(model.variables["family"]).astype(str) == "gaussian").all()
    if gaussian and (observed is None or not is_censored(observed.data)):
        return Problem
    from xmarss.analyses.families.problems import FamilyProblem

    return FamilyProblem


def supply(problem: Problem, steps: int, **extents: Any) -> None:
    for name, value in extents.items():
        if value is not None:
            problem.supply(name, value, steps)


def check_joint(model: xr.Dataset, method: str) -> None:
    if is_network(model) and "neighbour_site" in model.variables:
        raise ValueError(
            f"{method} needs one joint model, but this network has a model for each site. "
            "Fit it with fit_network(neighbours='all')."
        )
