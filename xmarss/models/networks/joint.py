"""A network whose one model has all the sites."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.model.system import Blueprint, Status
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.schema.variables import MODEL
from xmarss.labels.time.grid import TimeAxis
from xmarss.models.analysis import Analysis
from xmarss.models.block import Core
from xmarss.models.kinds import kind_of
from xmarss.models.networks import layout
from xmarss.models.networks.layout import (
    CLOCK,
    EXTRAS,
    MATRICES,
    harmonics_of,
    whole,
)
from xmarss.models.observation import Setting
from xmarss.models.together import Together


class JointNetwork(Together):
    """One model of all the sites: a plain one, once its cycles are laid on these times."""

    def __init__(
        self,
        observed: Observations | None,
        network: xr.Dataset,
        covariates: Any = None,
        frame: Frame | None = None,
        forecasting: bool = False,
    ) -> None:
        extras = EXTRAS | {name: MATRICES[name]._replace(dims=()) for name in ("power", "origin")}
        network = whole(network, [*extras, "B", "Q", "V0", "Z", "R", "harmonic_effects"])
        if observed is not None:
            layout.check_sites(observed.data, network)
        if observed is None:
            assert frame is not None
            axis, steps = TimeAxis(frame.indexes.get("time"), None, None), frame.sizes["time"]
        else:
            axis, steps = observed.axis, observed.data.sizes["time"]
        means = xr.dot(harmonics_of(network, axis, steps), network.variables["harmonic_effects"], dim="term")
        means.attrs = {"units": network["floor"].attrs["units"]} if "units" in network["floor"].attrs else {}
        model = network[[name for name in ("B", "Q", "V0", "Z", "R", "D") if name in network]].drop_vars(CLOCK[2:])
        zeros = xr.Variable("state", np.zeros(network.sizes["state"]), {"units": "1"})
        model = model.assign(a=means, u=zeros, x0=zeros, tinitx=0, status=np.int8(0))
        model = model if axis.labels is None else model.assign_coords(time=axis.labels)
        covariates = network["covariates"] if covariates is None and "covariates" in network else covariates
        super().__init__(observed, model, covariates, frame, forecasting)
        selection = self.frame.match("the network", network, network["status"].dims)
        for name, field in (extras | {"status": STATUS}).items():
            variable = select(network.variables[name], selection)
            self.inputs["was" if name == "status" else name] = Input(
                variable, field.dims or ("site",) * (name not in layout.TRIALS)
            )
        self.frame.match("the network", network, ["sign", "normal_score"])
        self.kind = kind_of(network, observed)

    def run(self, analysis: Analysis, fields: Mapping[str, Field]) -> dict[str, xr.Variable]:
        variables = super().run(analysis, fields)
        if analysis.only_gaps:
            status, was = variables["status"], self.inputs["was"].variable
            variables["status"] = status.set_dims((status + was).sizes).where(was == 0, was)
        return variables

    def _core(self, analysis: Analysis, setting: Setting) -> Core:
        fields = self.observation.fields(analysis)
        by_site = [name for name, field in fields.items() if field.dims[-1:] == ("site",) and field.dtype == np.float64]
        core = functools.partial(_without_failed, super()._core(analysis, setting), by_site)
        ndims = {name: len(item.core_dims) for name, item in (self.inputs | self.observation.inputs).items()}
        return functools.partial(_series_by_series, core, ndims)


def _series_by_series(core: Core, ndims: dict[str, int], model: Blueprint, inputs: Arrays) -> Arrays:
    """The draws of a series, which differ only in their number `series`, stay together."""
    ndims = ndims | {name: 1 + len(MODEL[name].dims) - (name in model.diagonals) for name in model.arrays}
    arrays = {name: values for name, values in {**model.arrays, **inputs}.items() if name != "series"}
    cuts = {name: values.ndim - ndims[name] for name, values in arrays.items()}
    shapes = [values.shape[: cuts[name]] for name, values in arrays.items()]
    batch = np.broadcast_shapes(*shapes, np.shape(inputs.get("series", 0)))
    distinct, out = np.broadcast_shapes(*shapes, (1,) * len(batch)), {}
    for place in np.ndindex(distinct):
        slot = tuple(
            k if size == length else slice(None) for k, size, length in zip(place, distinct, batch, strict=True)
        )
        one = {name: np.broadcast_to(v, distinct + v.shape[cuts[name] :])[(*place, ...)] for name, v in arrays.items()}
        one |= {"series": np.broadcast_to(inputs["series"], batch)[(*slot, ...)]} if "series" in inputs else {}
        found = core(model._replace(arrays={name: one.pop(name) for name in model.arrays}), one)
        for name, values in found.items():
            if name not in out:
                out[name] = np.empty(batch + values.shape[found["status"].ndim :], values.dtype)
            out[name][slot] = values
    return out


def _without_failed(core: Core, by_site: list[str], model: Blueprint, inputs: Arrays) -> Arrays:
    """A site that had no fit, or was constant, tells nothing of the others. The first kind gets no answer."""
    was = inputs["was"]
    if was.any() and "y" in inputs:
        inputs = inputs | {"y": np.where(was[..., None, :] == Status.SUCCESS, inputs["y"], np.nan)}
    out = core(model, inputs)
    failed = (was != Status.SUCCESS) & (was != Status.CONSTANT_DATA)
    for name in by_site if failed.any() else ():
        inner = (None,) * (out[name].ndim - out["status"].ndim - 1)
        out[name] = np.where(failed[(..., *inner, slice(None))], np.nan, out[name])
    return out
