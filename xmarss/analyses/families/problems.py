"""The problem of a model with a family, or of censored data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.analyses.families import cores
from xmarss.analyses.families.blocks import DEFAULTS, WithFamily, uses
from xmarss.core.families.values import FAMILIES
from xmarss.labels.inputs import families
from xmarss.labels.inputs.frame import Frame, select
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Input
from xmarss.labels.schema.variables import CORE_DIMS, has_family, is_lazy, numeric
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.block import Core
from xmarss.models.problem import Problem

_MID_P = "normal quantile of the value's mid-p under its predictive distribution"
_RENAMED = {"model_z": _MID_P, "z": _MID_P, "innovation_z": "randomized quantile residual of the one-step prediction"}
_SIGNAL = {
    "signal": Field(SITES, "mean of Z x + a + D c given all data", None),
    "signal_var": Field(SITES, "variance of Z x + a + D c given all data", None),
}
_PROBABILITIES = Field((), "number of values whose likelihood is a probability, and no density", None, np.int32)
_EXTENTS = {"exposure": "exposure that the values are for", "trials": "number of trials that the values are for"}
_ON_DATA_SCALE = ("fitted", "prediction", "filled", "observations")


class FamilyProblem(Problem):
    """It runs the counterpart of each Gaussian core, and refuses those that have none."""

    def __init__(
        self,
        observed: Observations | None,
        model: xr.Dataset,
        covariates: Any = None,
        frame: Frame | None = None,
        forecasting: bool = False,
    ) -> None:
        super().__init__(observed, model, covariates, frame, forecasting)
        named = has_family(model)
        self._codes = families.family_codes(self._of_model(model, "family", "gaussian", named, ("site",)))
        dispersion = numeric("dispersion", self._of_model(model, "dispersion", np.nan, named, SITES))
        if not is_lazy(dispersion) and "status" not in model.variables:
            families.check_dispersion(dispersion, self._codes, self.frame)
        self._carried = {"family": Input(self._codes, ("site",)), "dispersion": Input(dispersion, SITES)}
        source, owner = (model, "the model") if observed is None else (observed.data, "the data")
        for name in DEFAULTS:
            if name in source.coords and (name == "censored" or uses(name, self._codes.values).any()):
                self._carried[name] = Input(self._over_sites(name, source.coords[name], owner, self.frame), SITES)
        had = str(model.variables["family"].attrs.get(families.FITTED_WITH, "")).split() if named else []
        for name in had if observed is not None else ():
            if name not in source.coords and uses(name, self._codes.values).any():
                warn(
                    f"The model was fitted to data with the coordinate `{name}`. These data lack it, so it is taken "
                    f"to be 1. Give it, as with .assign_coords({name}=...) or --{name}."
                )
        self.linked = bool(families.having(self._codes.values, "linked").any())
        if self.linked:
            self.units["x"] = None

    def _of_model(self, model: xr.Dataset, name: str, default: Any, named: bool, dims: tuple[str, ...]) -> xr.Variable:
        array = model[name] if named and name in model.variables else xr.DataArray(default)
        if foreign := [dim for dim in array.dims if dim in CORE_DIMS and dim not in dims]:
            raise ValueError(f"{name} has the dimension {listing(foreign)}, but may have only {dims}, and a batch.")
        selection = self.frame.match("the model", array, array.dims, spare=self._spare)
        variable = select(array.variable.to_base_variable(), selection)
        return variable.set_dims({**variable.sizes, **{dim: self.sizes[dim] for dim in dims}})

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
        total = self.sizes["time"]
        last = self._over_sites(name, value, name, self.frame.selected("time", np.arange(total - steps, total)))
        whole = (last == last.round()) | (name == "exposure")
        if not is_lazy(last) and not ((last >= 0) & (last < np.inf) & whole).all():
            kind = "numbers" if name == "exposure" else "whole numbers"
            raise ValueError(argument(name) + f" must be finite {kind} that are not negative.")
        earlier = self._carried.get(name, Input(xr.Variable(SITES, np.ones((total, self.sizes["site"]))), SITES))
        parts = [earlier.variable.isel(time=slice(total - steps)), last]
        batch = {dim: size for part in parts for dim, size in part.sizes.items() if dim not in SITES}
        parts = [part.set_dims({**batch, **{dim: part.sizes[dim] for dim in SITES}}) for part in parts]
        self._carried[name] = Input(xr.Variable.concat(parts, "time"), SITES)

    def solve(self, core: Core, fields: Mapping[str, Field], options: Mapping[str, Any], **how: Any) -> xr.Dataset:  # type: ignore[override]
        self._refuse(counterpart := cores.counterpart(core), options)
        assert counterpart is not None
        return self.solve_with_family(counterpart, fields, options, **how)

    def solve_with_family(
        self, core: Core, fields: Mapping[str, Field], options: Mapping[str, Any], **how: Any
    ) -> xr.Dataset:
        """For a core that reads the family from its blueprint."""
        fields = {name: field._replace(long_name=_RENAMED.get(name, field.long_name)) for name, field in fields.items()}
        shown = next((fields[name].dims for name in _ON_DATA_SCALE if name in fields and "elpd" not in fields), None)
        forecast = self.linked and {"prediction", "upper"} <= set(fields)
        extents = [name for name in _EXTENTS if shown and name in self._carried]
        fields |= {name: Field(shown or (), _EXTENTS[name], None) for name in extents}
        fields |= _SIGNAL if "imputed" in fields and self.linked else {}
        fields |= {"median": fields["prediction"]._replace(long_name="median forecast")} if forecast else {}
        fields |= {"n_probabilities": _PROBABILITIES} if "data_checksum" in fields else {}
        if self.linked and "contribution" in fields:
            self.units["y"] = None  # they are on the scale of the signal
        inputs, self.inputs = self.inputs, self.inputs | self._carried
        try:
            single = self.frame if self._is_single() else None
            run = WithFamily(core, self.sizes["time"], self.pool, single, frozenset(fields))
            result = super().solve(run, fields, options, **how)
        finally:
            self.inputs = inputs
        result = result.drop_vars([f"input_{name}" for name in extents], errors="ignore").set_coords(extents)
        if forecast and not self.lazy:
            _warn_of_wild_means(result)
        return self._with_links(result) if "signal" in fields else result

    def _is_single(self) -> bool:
        """Whether the data are one series. Folds and draws of it share its faults."""
        everything = {name: Input(variable, CORE_DIMS) for name, variable in self.matrices.items()} | self.inputs
        return not set(bridge.batch_sizes(everything)) - {self.pool, "draw", "fold_label"} and not any(
            dim in item.variable.dims
            for name, item in everything.items()
            if name not in ("series", "fold", "theta")
            for dim in ("draw", "fold_label")
        )

    def _with_links(self, result: xr.Dataset) -> xr.Dataset:
        links = np.array(
            ["logit" if each.coordinate == "trials" else "log" if each.linked else "identity" for each in FAMILIES]
        )
        link = xr.Variable(
            self._codes.dims, links[self._codes.values], {"long_name": "function of the mean that the signal is"}
        )
        return result.assign_coords(link=self.reported(link))

    def _refuse(self, counterpart: Core | None, options: Mapping[str, Any]) -> None:
        names = listing(FAMILIES[code].name for code in np.unique(self._codes.values) if code)
        cause = f"the model's family is {names}" if self._codes.values.any() else "some of the data are censored"
        if counterpart is None:
            raise ValueError(
                f"This analysis needs Gaussian values that are not censored, but {cause}. Use residuals, detect, "
                "forecast or sample, which take such a model; or fit a Gaussian one to transformed values."
            )
        if options.get("normalize"):
            raise ValueError(
                argument("normalize", True) + f" scales the errors by R, but {cause}, so R is not their variance. "
                "Use `model_z`, which allows for that."
            )

    @property
    def lazy(self) -> bool:
        return super().lazy or any(is_lazy(item.variable) for item in self._carried.values())


def _warn_of_wild_means(forecast: xr.Dataset) -> None:
    if count := int((forecast["prediction"] > forecast["upper"] + 1).sum()) * (forecast.attrs.get("alpha", 1) <= 0.2):
        warn(
            f"The signal is so uncertain that {count:,} forecast means lie above their upper limits: rare, huge values "
            "make up such a mean. Go by `median` and the limits, or let sparse sites share a state or a variance."
        )
