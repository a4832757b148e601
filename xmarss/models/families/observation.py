"""The observation of a model with a family, or of censored data."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.predictive.families.values import CODES, FAMILIES, TWEEDIE
from xmarss.labels.inputs import families
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Input
from xmarss.labels.schema.variables import CORE_DIMS, has_family, is_lazy, numeric
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.analysis import Analysis
from xmarss.models.block import Core
from xmarss.models.families.blocks import DEFAULTS, WithFamily, uses
from xmarss.models.observation import Observation, Setting
from xmarss.models.problem import Problem

_EXTENTS = {"exposure": "exposure that the values are for", "trials": "number of trials that the values are for"}


class FamilyObservation(Observation):
    def __init__(self, problem: Problem, model: xr.Dataset) -> None:
        self._problem, self.frame, observed = problem, problem.frame, problem.observed
        named = has_family(model)
        self._codes = families.family_codes(self._of_model(model, "family", "gaussian", named, ("site",)))
        dispersion = numeric("dispersion", self._of_model(model, "dispersion", np.nan, named, SITES))
        if not is_lazy(dispersion) and "status" not in model.variables:
            families.check_dispersion(dispersion, self._codes, self.frame)
        self.inputs = {"family": Input(self._codes, ("site",)), "dispersion": Input(dispersion, SITES)}
        if (self._codes == TWEEDIE).any():
            power = numeric(families.POWER, self._of_model(model, families.POWER, np.nan, named, SITES))
            self.inputs[families.POWER] = Input(power, SITES)
        source, owner = (model, "the model") if observed is None else (observed.data, "the data")
        for name in DEFAULTS:
            if name in source.coords and (name == "censored" or uses(name, self._codes.values).any()):
                self.inputs[name] = Input(self._over_sites(name, source.coords[name], owner, self.frame), SITES)
        had = str(model.variables["family"].attrs.get(families.FITTED_WITH, "")).split() if named else []
        self._fitted_with = [name for name in had if name in _EXTENTS and uses(name, self._codes.values).any()]
        if observed is not None:
            self._compare_with_fit(model)
        self.linked = bool(families.having(self._codes.values, "linked").any())
        if self.linked:
            problem.units["x"], self.other_scales = None, ("signal",)
        self.traits = ("family", *["linked"] * self.linked)

    def _compare_with_fit(self, model: xr.Dataset) -> None:
        for name in self._fitted_with:
            if name not in self.inputs:
                warn(
                    f"The model was fitted to data with the coordinate `{name}`. These data lack it, so it is taken "
                    f"to be 1. Give it, as with .assign_coords({name}=...) or --{name}."
                )
        # Gamma fits that were saved in format 2 never read an exposure, even if their data had one.
        gamma = "estimate" in model.variables and (self._codes == CODES["gamma"]).any()
        if gamma and "exposure" in self.inputs and "exposure" not in self._fitted_with:
            warn("These data have an `exposure`, but the gamma model was fitted without one. Fit it to them again.")

    def _of_model(self, model: xr.Dataset, name: str, default: Any, named: bool, dims: tuple[str, ...]) -> xr.Variable:
        array = model[name] if named and name in model.variables else xr.DataArray(default)
        if foreign := [dim for dim in array.dims if dim in CORE_DIMS and dim not in dims]:
            raise ValueError(f"{name} has the dimension {listing(foreign)}, but may have only {dims}, and a batch.")
        selection = self.frame.match("the model", array, array.dims, spare=self._problem.spare)
        variable = select(array.variable.to_base_variable(), selection)
        return variable.set_dims({**variable.sizes, **{dim: self._problem.sizes[dim] for dim in dims}})

    def _over_sites(self, name: str, array: xr.DataArray, owner: str, frame: Frame) -> xr.Variable:
        if name == "censored" and array.dtype == bool:
            raise ValueError(
                "censored must tell the side: -1 for a value below its limit, 1 for one above, and else 0. "
                "For values below a detection limit, use -censored.astype(int)."
            )
        variable = select(numeric(name, array.variable), frame.match(owner, array, array.dims))
        absent = {dim: frame.sizes.get(dim, 1) for dim in SITES if dim not in variable.dims}
        return variable.set_dims({**variable.sizes, **absent}).transpose(..., *SITES)

    def supply(self, name: str, value: Any, steps: int) -> None:
        if not uses(name, self._codes.values).any():
            super().supply(name, value, steps)
        if not isinstance(value, xr.DataArray):
            values = np.asarray(value)
            if values.ndim > 2:
                raise ValueError(
                    argument(name) + " must be a number, one for each step, or an array over time and site."
                )
            value = xr.DataArray(values, dims=SITES[: values.ndim])
        if foreign := [dim for dim in value.dims if dim not in self.frame.sizes or dim in CORE_DIMS[2:]]:
            raise ValueError(argument(name) + f" has the dimension {listing(foreign)}, which the series lack.")
        total = self._problem.sizes["time"]
        last = self._over_sites(name, value, name, self.frame.selected("time", np.arange(total - steps, total)))
        whole = (last == last.round()) | (name == "exposure")
        if not is_lazy(last) and not ((last >= 0) & (last < np.inf) & whole).all():
            kind = "numbers" if name == "exposure" else "whole numbers"
            raise ValueError(argument(name) + f" must be finite {kind} that are not negative.")
        earlier = self.inputs.get(name, Input(xr.Variable(SITES, np.ones((total, self._problem.sizes["site"]))), SITES))
        parts = [earlier.variable.isel(time=slice(total - steps)), last]
        batch = {dim: size for part in parts for dim, size in part.sizes.items() if dim not in SITES}
        parts = [part.set_dims({**batch, **{dim: part.sizes[dim] for dim in SITES}}) for part in parts]
        self.inputs[name] = Input(xr.Variable.concat(parts, "time"), SITES)

    def _extents(self, analysis: Analysis) -> list[str]:
        return [name for name in _EXTENTS if name in analysis.coordinates and name in self.inputs]

    def fields(self, analysis: Analysis) -> dict[str, Field]:
        extents = {name: Field(analysis.coordinates[name], _EXTENTS[name], None) for name in self._extents(analysis)}
        return super().fields(analysis) | extents

    def core(self, analysis: Analysis, setting: Setting) -> Core:
        for name in self._fitted_with if self._problem.observed is None else ():
            if name in analysis.coordinates and name not in self.inputs:
                warn(
                    f"The model was fitted to data with the coordinate `{name}`, and does not hold it, so it is taken "
                    "to be 1. Give it with " + argument(name) + "."
                )
        steps = {name: self._problem.sizes[analysis.coordinates[name][0]] for name in self._extents(analysis)}
        return WithFamily(analysis.run, *setting, steps)

    def conclude(self, result: xr.Dataset, analysis: Analysis) -> xr.Dataset:
        extents = self._extents(analysis)
        result = result.drop_vars([f"input_{name}" for name in extents], errors="ignore").set_coords(extents)
        if not (self.linked and "link" in analysis.coordinates):
            return result
        links = ["logit" if each.coordinate == "trials" else "log" if each.linked else "identity" for each in FAMILIES]
        link = self._codes.copy(data=np.array(links)[self._codes.values])
        link.attrs = {"long_name": "function of the mean that the signal is"}
        return result.assign_coords(link=self._problem.reported(link))
