"""Choose a model's arrangement and its observation."""

from typing import Any

import xarray as xr

from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.models.kinds import kind_of
from xmarss.models.problem import Problem
from xmarss.models.together import Together


def pose(
    observed: Observations | None,
    model: xr.Dataset,
    covariates: Any = None,
    frame: Frame | None = None,
    horizon: int = 0,
) -> Problem:
    """Without data, `frame` declares the time axis. The last `horizon` steps of the data are the future.

    What only some kinds need is imported for those, as that is slow.
    """
    forecasting = horizon > 0
    if isinstance(model, xr.Dataset) and "components" in model.variables:
        from xmarss.models.components import rebuilt

        model, covariates = rebuilt(model, observed or frame or Frame(), covariates, forecasting), None
    elif covariates is not None and observed is not None and forecasting:
        covariates = _with_past(as_covariates(covariates, True, observed), model, observed, horizon)
    kind, problem = kind_of(model, observed), _arranged(observed, model, covariates, frame, forecasting)
    if observed is not None and not {"exposure", "trials"}.isdisjoint(observed.data.coords):
        from xmarss.labels.inputs.families import warn_of_unused

        warn_of_unused(observed.data, kind.families)
    if kind.network and not kind.families:
        from xmarss.models.networks.observation import NetworkObservation

        problem.observation = NetworkObservation(problem, model)
    elif not kind.has("gaussian"):
        from xmarss.models.families.observation import FamilyObservation

        if kind.network and (kind.counts or (model["power"].fillna(1) != 1).any()):
            raise ValueError(
                "A network describes the values themselves or a power of them, so it takes no family but Student's t, "
                "and that only without a transform. Drop `family`, or fit a model of your own with .marss.fit."
            )
        problem.observation = FamilyObservation(problem, model)
    return problem


def _arranged(
    observed: Observations | None, model: xr.Dataset, covariates: Any, frame: Frame | None, forecasting: bool
) -> Problem:
    if not (kind := kind_of(model)).network:
        return Together(observed, model, covariates, frame, forecasting)
    from xmarss.models.networks import joint, neighbourhoods

    if observed is not None and kind.neighbourhoods:
        return neighbourhoods.Neighbourhoods(observed, model, covariates)
    return joint.JointNetwork(observed, model, covariates, frame, forecasting)


def _with_past(covariates: xr.DataArray, model: xr.Dataset, extended: Observations, horizon: int) -> xr.DataArray:
    """Covariates that cover only the future continue those of the model."""
    if not isinstance(model, xr.Dataset) or "covariates" not in model:
        return covariates
    past, times, known = model["covariates"], index_of(covariates, "time"), index_of(model, "time")
    if times is None and covariates.sizes["time"] == horizon and known is not None and extended.axis.labels is not None:
        times = extended.axis.labels[-horizon:]
        covariates = covariates.assign_coords(time=times)
    if times is not None and known is not None:
        past = past.isel(time=~known.isin(times))
    elif covariates.sizes["time"] != horizon:
        return covariates
    labels = [index_of(item, "covariate") for item in (past, covariates)]
    if labels[0] is not None and labels[1] is not None and set(labels[0]) == set(labels[1]):
        covariates = covariates.sel(covariate=labels[0].values)
    elif past.sizes["covariate"] != covariates.sizes["covariate"] or not any(index is None for index in labels):
        return covariates  # the labels will be refused, by name
    return (
        xr.concat([past, covariates], "time", coords="minimal", compat="override", join="exact")
        if past.size
        else covariates
    )
