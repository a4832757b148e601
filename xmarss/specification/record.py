"""Write a spec's structure into a fit, and read it back."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.inputs.observations import observations
from xmarss.labels.schema.variables import (
    CORE_DIMS,
    MODEL,
    SECOND,
    has_family,
    is_lazy,
    settings,
    start_of,
    text_in,
)
from xmarss.specification.components.spec import MADE_BY_PARTS
from xmarss.specification.spec import DEFAULTS, LOADINGS, Spec

PRIOR = "parameter_prior"


def description(spec: Spec) -> dict[Any, xr.Variable]:
    """Variables that record the structure, so that a saved fit can be fitted again."""
    texts = np.array([str(entry) for entry in spec.table])
    out = {f"{name}_structure": xr.Variable(codes.dims, texts[codes.values]) for name, codes in spec.free.items()}
    out |= {f"{name}_structure": xr.Variable((), "stationary") for name in spec.stationary}
    for name, variable in out.items():
        variable.attrs["long_name"] = f"entries of {name.removesuffix('_structure')}, in terms of the parameters"
    for name, G in spec.loadings.items():
        out[LOADINGS[name][0]] = xr.Variable(
            G.dims, G.values, {"long_name": f"fixed loadings of the errors behind {name}"}
        )
    return out | spec.record()


def arguments_of(fit: xr.Dataset) -> dict[str, Any]:
    """The arguments of `fit` that a fitted model records."""
    if "estimate" not in fit.variables:
        raise ValueError("This needs the result of .marss.fit, which records its structure, but got a plain model.")
    arguments: dict[str, Any] = {name: fit[name] for name in MODEL if name in fit.variables}
    own = {*CORE_DIMS, *SECOND, *SECOND.values()}
    if has_family(fit) and "dispersion" in fit.variables:
        arguments["dispersion"] = fit["dispersion"]
    if has_family(fit) and "variance_power" in fit.data_vars and "variance_power" not in fit.indexes["parameter"]:
        arguments["variance_power"] = fit["variance_power"]
    for name in (*DEFAULTS, "G", "H", *(("family", "dispersion") if has_family(fit) else ())):
        key = name if name in ("G", "H", "family") else f"{name}_structure"
        if key in fit.variables:
            array = fit[key].copy(data=settings(fit[key].variable).values)
            first = array.isel({dim: 0 for dim in array.dims if dim not in own}, drop=True)
            if not (array == first).all():
                raise ValueError(f"The fits in this batch differ in the structure of {name}. Select one of them.")
            arguments[name] = "stationary" if first.ndim == 0 and first.item() == "stationary" else first
    if "a_structure" not in fit.variables and not is_lazy(fit.variables["a"]) and not fit["a"].any():
        arguments["a"] = fit["a"].drop_attrs(deep=False)  # zero is zero in any units
    if priors := priors_of(fit):
        arguments["priors"] = priors
    tinitx, diffuse = start_of(fit)
    states = fit["state"] if "state" in fit.coords else fit.sizes["state"]
    if "components" in fit.variables:
        kept = {name: value for name, value in arguments.items() if name not in MADE_BY_PARTS}
        return kept | {name: text_in(fit, name) for name in ("components", "time_unit", "time_step")}
    return arguments | {"state": states, "tinitx": tinitx, "diffuse": diffuse}


def priors_of(fit: xr.Dataset) -> dict[str, str]:
    """The text of each prior, by its parameter's name. Copies of them along a batch, as from concat, must agree."""
    if PRIOR not in fit.variables or "parameter" not in fit.variables[PRIOR].dims:
        return {}
    variable = settings(fit.variables[PRIOR]).transpose(..., "parameter").fillna("")
    texts = variable.values.astype(str).reshape(-1, fit.sizes["parameter"])
    if (texts != texts[0]).any():
        raise ValueError("The fits in this batch differ in their priors. Select one of them.")
    return {name: str(text) for name, text in zip(fit.indexes["parameter"], texts[0], strict=True) if text}


def is_marginal(fit: xr.Dataset) -> bool:
    return "is_marginal" in fit.variables and bool((settings(fit.variables["is_marginal"]) == 1).any())


def pool_of(fit: xr.Dataset) -> str | None:
    return fit.attrs.get("pool")


def beyond_defaults(fit: xr.Dataset) -> list[str]:
    """The arguments of `fit` in which a fitted model differs from the defaults."""
    recorded = arguments_of(fit)
    if "components" in recorded:
        return [name for name in ("components", "priors") if name in recorded]
    sizes = {"time": fit.sizes.get("time", 1)} | {dim: fit.sizes[dim] for dim in fit["Z"].dims if dim == "site"}
    stand_in = xr.Dataset({"y": (list(sizes), np.zeros(list(sizes.values())))}, fit.coords)["y"]
    Z = recorded["Z"].isel({dim: 0 for dim in recorded["Z"].dims if dim not in CORE_DIMS}, drop=True)
    Z = Z.copy(data=settings(Z.variable).values)
    Z = Z if "site" in Z.dims else Z.expand_dims("site")
    plain = Spec(
        observations(stand_in, None, "rows"), {"Z": Z} | {name: recorded[name] for name in ("state", "diffuse")}
    )
    defaults = plain.fixed | {name.removesuffix("_structure"): texts for name, texts in description(plain).items()}
    defaults["Z"] = xr.Variable(MODEL["Z"].dims, np.eye(plain.frame.sizes["site"]))
    names = [
        name for name in (*DEFAULTS, "G", "H") if name in recorded and not _same(recorded[name], defaults.get(name))
    ]
    others = {"tinitx": recorded["tinitx"], "diffuse": recorded["diffuse"].any(), "marginal": is_marginal(fit)}
    others["priors"] = "priors" in recorded
    others["family"] = has_family(fit) and bool((recorded["family"] != "gaussian").any())
    return names + [name for name, differs in others.items() if differs]


def _same(recorded: xr.DataArray | str, default: xr.Variable | None) -> bool:
    if isinstance(recorded, str) or default is None or (recorded.dtype.kind in "UOT") != (default.dtype.kind in "UOT"):
        return False
    own = {dim: recorded.sizes.get(dim, 1) for dim in default.dims}
    extra = set(recorded.dims) & {*CORE_DIMS} - set(own) - {"time"}
    return not extra and own == dict(default.sizes) and bool((settings(recorded.variable) == default).all())
