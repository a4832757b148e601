"""Make a fit of components ready for other times, covariates or sites, from its sum and its estimates."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.parameters.parts.assembly import Assembly
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs import edits
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Arrays, Input, Output
from xmarss.labels.schema.variables import MODEL, is_lazy, settings, text_in
from xmarss.labels.time.cycles import Clock
from xmarss.labels.time.grid import TimeAxis, time_axis
from xmarss.labels.wording.messages import listing, warn
from xmarss.labels.wording.units import warn_of_other_units
from xmarss.specification.components import effects
from xmarss.specification.components.layout import Layout
from xmarss.specification.components.parsing import parse
from xmarss.specification.components.terms import Part, named_parts
from xmarss.specification.components.timing import Timing

_OF_PARTS = ("B", "Q", "Z", "V0")


def rebuilt(model: xr.Dataset, observed: Observations | Frame, covariates: Any, forecasting: bool) -> xr.Dataset:
    """The model for these data, or for the times of a frame. It holds the `covariates`, if any are given."""
    parts, unit = list(named_parts(parse(str(text_in(model, "components"))))), text_in(model, "time_unit")
    observed = _of_frame(observed, unit) if isinstance(observed, Frame) else observed
    if covariates is not None and not any(part.kind == "regression" for part in parts):
        raise ValueError("covariates were given, but the model has no regression to carry their effects.")
    step = text_in(model, "time_step")
    if step is not None and observed.axis.grid is not None and not Clock.from_text(step).suits(observed.axis):
        raise ValueError(
            f"The periods of this model were measured in steps of {Clock.from_text(step)}, but a step of these data is "
            f"{Clock.of(observed.axis)}. Fit it again, or put the data on its grid."
        )
    other_sites = any(part.kind == "field" for part in parts) and _has_other_sites(model, observed.data)
    if _has_its_times(model, observed) and covariates is None and not other_sites:
        return model
    timing = Timing(observed.axis, observed.data.sizes["time"], unit, step)
    found = _columns(model, parts, covariates, forecasting, timing, observed)
    made: dict[str, Any] = {"covariates": effects.table(found, observed)} if found else {}
    names = [name for name in _OF_PARTS if other_sites or "time" in model[name].dims]
    if names:
        made |= _matrices(
            model, parts, _on_sites(observed, observed.data if other_sites else model), timing, found, names
        )
    if other_sites:
        model = _moved(model, observed.data)
        made |= {name: xr.zeros_like(made["diffuse"], dtype=float) for name in ("u", "x0")}
    else:
        made.pop("diffuse", None)
    return _joined(model, made)


def _of_frame(frame: Frame, unit: str | None) -> Observations:
    steps, labels = frame.sizes["time"], frame.indexes.get("time")
    axis = time_axis(labels, "grid" if unit is None else "continuous")
    return Observations(xr.DataArray(np.zeros(steps), frame.coords(["time"]), ["time"]), axis, labels, steps)


def _has_its_times(model: xr.Dataset, observed: Observations) -> bool:
    if "time" not in model.dims:
        return True
    own, given = index_of(model, "time"), index_of(observed.data, "time")
    return model.sizes["time"] == observed.data.sizes["time"] and (own is None or given is None or own.equals(given))


def _has_other_sites(model: xr.Dataset, data: xr.DataArray) -> bool:
    own, given = index_of(model, "site"), index_of(data, "site")
    return own is not None and given is not None and set(own) != set(given)


def _on_sites(observed: Observations, source: xr.Dataset | xr.DataArray) -> Observations:
    """Stand-in data with these times, and the sites of the source."""
    sites = {"site": source.sizes["site"]} if "site" in source.dims else {}
    others = [name for name, item in source.coords.variables.items() if not set(item.dims) <= {"site"}]
    coords = xr.Dataset(coords=source.coords).drop_vars(others).coords
    data = xr.DataArray(np.zeros(tuple(sites.values())), coords, tuple(sites)).drop_vars("time", errors="ignore")
    times = index_of(observed.data, "time")
    return observed._replace(data=data.expand_dims(time=observed.data.sizes["time"] if times is None else times))


def _columns(
    model: xr.Dataset, parts: list[Part], covariates: Any, forecasting: bool, timing: Timing, observed: Observations
) -> effects.Columns:
    """Given covariates replace the model's. In a forecast they may be those of the future alone."""
    if "covariates" not in model.variables:
        return {}
    found, given = effects.gathered([], model["covariates"]), effects.gathered(parts, covariates)
    events = {part.name: part for part in parts if part.kind == "intervention"}
    for name, own in found.items():
        if name in events:
            found[name] = effects.over_time(timing.shape(events[name], index_of(model, "time")), observed)
        elif covariates is not None:
            if name not in given:
                raise ValueError(f"The covariates lack {name!r}. They have {listing(given)}.")
            warn_of_other_units("covariates", given[name].attrs.get("units"), own.attrs.get("units"))
            found[name] = _continued(own, given[name], observed.axis, timing.steps) if forecasting else given[name]
    return found


def _continued(past: xr.DataArray, given: xr.DataArray, axis: TimeAxis, steps: int) -> xr.DataArray:
    known, times = index_of(past, "time"), index_of(given, "time")
    if known is not None and times is not None and axis.labels is not None:
        past = past.isel(time=~known.isin(times))
    elif past.sizes["time"] + given.sizes["time"] == steps:
        past, given = (item.drop_vars("time", errors="ignore") for item in (past, given))
    else:
        return given
    return xr.concat([past, given], "time", coords="minimal", compat="override", join="exact") if past.size else given


def _matrices(
    model: xr.Dataset,
    parts: list[Part],
    observed: Observations,
    timing: Timing,
    found: effects.Columns,
    names: list[str],
) -> dict[str, xr.DataArray]:
    layout = Layout(parts, observed, timing, found)
    estimated, same_sites = model.indexes.get("parameter", pd.Index([])), "V0" not in names
    if not set(layout.names) <= set(estimated) or (same_sites and set(layout.states) != set(model.get_index("state"))):
        raise ValueError(
            "For other times, covariates or sites, this model is made anew from its estimates. So it must be the whole "
            "fit, with no sites, states or parameters selected, and a new site can have no parameters of its own."
        )
    if not same_sites and any(part.kind == "factors" for part in parts):
        raise ValueError("A model with factors has loadings for each of its sites, and so can take no other sites.")
    if not is_lazy(changed := edits.edited(model)) and changed.any():
        warn(f"This fit was changed after it was fitted, but {listing(names)} are made anew from its estimates.")
    theta = (
        model["estimate"].sel(parameter=layout.names) if layout.names else xr.DataArray(np.zeros(0), dims="parameter")
    )
    dims = {name: ("time",) * (timing.unit is not None and name in ("B", "Q")) + MODEL[name].dims for name in names}
    sizes = {"time": timing.steps, "site": layout.sites.count} | dict.fromkeys(("state", "state2"), len(layout.states))
    variables = bridge.apply(
        functools.partial(_assembled, layout.assembly, dims),
        {"theta": Input(theta.variable, ("parameter",))},
        {name: Output(dims[name]) for name in names},
        sizes | {"parameter": len(layout.names)},
    )
    labelled = xr.Dataset(variables | {"diffuse": ("state", layout.diffuse)})
    if "Z" in names:
        labelled["Z"] = (labelled["Z"] + layout.Z).transpose(..., "site", "state")
        labelled = labelled if layout.sites.several else labelled.isel(site=0)
    labels = {"state": layout.states, "state2": layout.states, "time": index_of(observed.data, "time")}
    labelled = labelled.assign_coords(
        {dim: index for dim, index in labels.items() if dim in labelled.dims and index is not None}
    )
    if same_sites:
        labelled = labelled.sel({dim: model[dim].values for dim in ("state", "state2") if dim in labelled.dims})
    return {str(name): array for name, array in labelled.data_vars.items()}


def _assembled(assembly: Assembly, dims: dict[str, tuple[str, ...]], inputs: Arrays) -> Arrays:
    with np.errstate(all="ignore"):
        matrices = assembly.matrices(inputs["theta"], list(dims))
    return {name: matrix if "time" in dims[name] else matrix[..., 0, :, :] for name, matrix in matrices.items()}


def _moved(model: xr.Dataset, data: xr.DataArray) -> xr.Dataset:
    """On the data's sites, and without states. A new site gets what all the others have."""
    model, rows = model.drop_dims(["state", "state2"]), model.indexes["site"].get_indexer(data.indexes["site"])
    for name, array in model.data_vars.items() if (rows < 0).any() else ():
        if "site2" in array.dims or ("site" in array.dims and not _is_uniform(settings(array.variable))):
            raise ValueError(
                f"The sites {listing(data.indexes['site'][rows < 0])} are new to the model, whose sites differ in "
                f"{str(name).removesuffix('_structure')}. Add them to the data as missing values, and fit again."
            )
    moved = model.isel({dim: np.maximum(rows, 0) for dim in ("site", "site2") if dim in model.dims})
    moved = moved.drop_vars([name for name, item in moved.coords.items() if "site" in item.dims])
    return moved.assign_coords(
        {dim: data.indexes["site"].values for dim in ("site2",) if dim in moved.dims}
    ).assign_coords(data["site"].coords)


def _is_uniform(variable: xr.Variable) -> bool:
    return bool(((variable == variable.isel(site=0)) | variable.isnull()).all())


def _joined(model: xr.Dataset, made: dict[str, xr.DataArray]) -> xr.Dataset:
    """What the user made to vary in time, such as R, must have the new times already."""
    kept = model.drop_vars([*made, edits.FINGERPRINT], errors="ignore")
    varying = [name for name in MODEL if name in kept.variables and "time" in kept[name].dims]
    times = next((index_of(array, "time") for array in made.values() if "time" in array.dims), None)
    if varying and times is not None and "time" in kept.indexes:
        if not times.isin(kept.indexes["time"]).all():
            raise ValueError(
                f"{listing(varying)} of this model varies in time, and has no values for some of these times."
            )
        return kept.sel(time=times).assign(made)
    return (kept if varying else kept.drop_dims("time", errors="ignore")).assign(made)
