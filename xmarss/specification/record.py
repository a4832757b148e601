"""Write a spec's structure into a fit, and read it back."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.schema import CORE_DIMS, MODEL, SECOND, refuse_network, settings, start_of
from xmarss.specification.spec import DEFAULTS, LOADINGS, Spec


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
    return out


def arguments_of(fit: xr.Dataset) -> dict[str, Any]:
    """The arguments of `fit` that a fitted model records."""
    refuse_network(fit)
    if "estimate" not in fit.variables:
        raise ValueError("This needs the result of .marss.fit, which records its structure, but got a plain model.")
    arguments: dict[str, Any] = {name: fit[name] for name in MODEL if name in fit.variables}
    own = {*CORE_DIMS, *SECOND, *SECOND.values()}
    for name in (*DEFAULTS, "G", "H"):
        key = name if name in ("G", "H") else f"{name}_structure"
        if key in fit.variables:
            array = fit[key].copy(data=settings(fit[key].variable).values)
            first = array.isel({dim: 0 for dim in array.dims if dim not in own}, drop=True)
            if not (array == first).all():
                raise ValueError(f"The fits in this batch differ in the structure of {name}. Select one of them.")
            arguments[name] = "stationary" if first.ndim == 0 and first.item() == "stationary" else first
    tinitx, diffuse = start_of(fit)
    states = fit["state"] if "state" in fit.coords else fit.sizes["state"]
    return arguments | {"state": states, "tinitx": tinitx, "diffuse": diffuse}
