"""The arrangement in which one model has all the sites."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.batching.batch import series_bytes
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs import edits
from xmarss.labels.outputs.results import Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Input, Output
from xmarss.labels.schema.variables import MODEL, SECOND, is_lazy, model_variables, start_of
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.labels.wording.messages import show
from xmarss.labels.wording.units import warn_of_other_units
from xmarss.models.analysis import Analysis
from xmarss.models.block import Block, Core
from xmarss.models.kinds import kind_of
from xmarss.models.observation import Setting
from xmarss.models.problem import Problem


class Together(Problem):
    """Sites and states take the model's order; time and the batch take the data's.

    Without data, `frame` must declare the time axis. When `forecasting`, the model may reach past it.
    """

    def __init__(
        self,
        observed: Observations | None,
        model: xr.Dataset,
        covariates: Any = None,
        frame: Frame | None = None,
        forecasting: bool = False,
    ) -> None:
        variables = model_variables(model)
        has_sites = "site" in (variables["Z"] if observed is None else observed.data).dims
        super().__init__(observed, kind_of(model, observed), frame or Frame(), has_sites)
        self.spare += ["time"] * forecasting
        self.tinitx, self.diffuse = start_of(model)
        if covariates is not None or not {"C", "D"} & set(variables):
            variables.pop("covariates", None)
        self.frame.match("the model", model, [dim for dim in ("site", "state") if dim in variables["Z"].dims])
        for dim, index in self.frame.indexes.items():
            if dim != "time":
                check_unique(index, dim, "the model")
        if observed is not None:
            self._add_data(observed, model)
        self.matrices = self._match_model(model, variables)
        if observed is not None:
            self.matrices["R"] = _with_unused_variances(self.matrices["R"], self.inputs["y"].variable)
        self._add_covariates(covariates)
        if covariates is not None and "covariates" in model.variables:
            given, expected = (source["covariates"].attrs.get("units") for source in (self.matrices, model.variables))
            warn_of_other_units("covariates", given, expected)
        self._unchecked = [name for name in self.matrices if not self._passes(name, "status" in model.variables)]
        self.units = self._find_units(model)

    def _add_data(self, observed: Observations, model: xr.Dataset) -> None:
        data = observed.data
        _check_sites(data, model, self.frame)
        warn_of_other_units("data", data.attrs.get("units"), _site_units(model))
        selection = self.frame.match("the data", data, data.dims)
        self.frame.keep_coords(data, selection, data.dims)
        y = select(data.variable.to_base_variable(), selection)
        self.inputs["y"] = Input(y if self.has_sites else y.set_dims([*y.dims, "site"]), ("time", "site"))

    def _match_model(self, model: xr.Dataset, variables: dict[str, xr.Variable]) -> dict[str, xr.Variable]:
        dims = dict.fromkeys(dim for variable in variables.values() for dim in variable.dims)
        selection = self.frame.match("the model", model, dims, spare=self.spare)
        if "time" in dims and index_of(model, "time") is None:
            selection |= {} if self.observed is None else self.observed.unlabelled_rows()
        self.frame.keep_coords(model, selection, [dim for dim in dims if dim not in SECOND])
        matrices = {name: select(variable, selection) for name, variable in variables.items()}
        edits.warn_of_spread_diagonals(model)
        if (spread := edits.spread_diagonals(model)) is not None:
            on_diagonal = xr.Variable(("site", "site2"), np.eye(self.sizes["site"], dtype=bool))
            matrices["R"] = matrices["R"].where(~select(spread, selection) | on_diagonal, 0.0)
        return matrices

    def _find_units(self, model: xr.Dataset) -> dict[str, str | None]:
        """States have the units of x0 if it says, or those of the data if Z only picks among them."""
        sites = (model.variables["a"] if self.observed is None else self.observed.data).attrs.get("units")
        states, Z = model.variables["x0"].attrs.get("units"), self.matrices["Z"]
        if states is None and sites is not None and not is_lazy(Z) and np.isin(Z.values, (0, 1)).all():
            states = sites
        return {"y": sites or None, "x": states or None}

    def run(self, analysis: Analysis, fields: Mapping[str, Field]) -> dict[str, xr.Variable]:
        inputs, sizes = self.inputs | self.observation.inputs, self.sizes
        for name, variable in self.matrices.items():
            inputs[name] = Input(variable, tuple(dim for dim in ("time", *MODEL[name].dims) if dim in variable.dims))
        layout = {name: inputs[name].core_dims for name in self.matrices}
        if self.pool is not None:
            inputs = {name: _pooled(item, self.pool) for name, item in inputs.items()}
        lacking = {name: len(core) for name, (_, core) in inputs.items() if self.pool and self.pool not in core}
        # The draws and the folds of one series share the faults of its data.
        of_data = {name: item for name, item in inputs.items() if name not in ("series", "fold", "theta")}
        one_series, single = (None if bridge.batch_sizes(given) else self.frame for given in (of_data, inputs))
        core = self._core(analysis, Setting((sizes["time"], sizes["site"]), self.pool, one_series))
        start = tuple(self._unchecked), self.tinitx, self.diffuse
        block = Block(core, layout, *start, self.pool, lacking, single, analysis.unfinished, analysis.finish)
        working = series_bytes(sizes["time"], sizes["site"], sizes["state"], analysis.blocks)
        outputs = {name: Output(field.dims, field.dtype) for name, field in fields.items()}
        return bridge.apply(block, inputs, outputs, sizes, working, analysis.most_series)

    def _core(self, analysis: Analysis, setting: Setting) -> Core:
        return self.observation.core(analysis, setting)


def _with_unused_variances(R: xr.Variable, y: xr.Variable) -> xr.Variable:
    """A missing value needs no variance. A prediction of it gets the mean of its site's others, or else of all."""
    if "time" not in R.dims or "site2" in R.dims or not (is_lazy(R) or R.isnull().any()):
        return R
    known, sums = R.notnull(), R.fillna(0)
    of_site, of_all = (
        sums.sum(dims) / known.sum(dims).where(known.any(dims)) for dims in ("time", {"time", "site"} & set(R.dims))
    )
    missing = y.isnull() if "site" in R.dims else y.isnull().all("site")
    return R.where(known | ~missing, of_site.fillna(of_all))


def _pooled(item: Input, pool: str) -> Input:
    return Input(item.variable, (pool, *item.core_dims)) if pool in item.variable.dims else item


def _site_units(model: xr.Dataset) -> str | None:
    """Those of `a`. A fit whose `a` lacks them may have them squared, in a free R."""
    if "units" in model.variables["a"].attrs or "R_structure" not in model.variables:
        return model.variables["a"].attrs.get("units")
    squared = str(model.variables["R"].attrs.get("units"))
    return squared.removesuffix("^2").removeprefix("(").removesuffix(")") if squared.endswith("^2") else None


def _check_sites(data: xr.DataArray, model: xr.Dataset, frame: Frame) -> None:
    """Catch the usual ways in which data and model disagree about what the sites are."""
    count = frame.sizes.get("site", 1)
    if "site" in data.dims:
        if "site" not in frame.sizes and data.sizes["site"] > 1:
            raise ValueError(
                f"The data have {data.sizes['site']} sites, but the model has no 'site' dimension. Build it with "
                "site=data.site, or treat each site as a series of its own with " + remedy(Remedy.SEPARATE_SITES) + "."
            )
        return
    if count > 1:
        others = [dim for dim in data.dims if dim != "time"]
        likely = next((dim for dim in others if data.sizes[dim] == count), None)
        advice = f"data.rename({likely}='site')" if likely else "data.rename or data.stack(site=...)"
        raise ValueError(
            f"The model has {count} sites, but the data have no 'site' dimension, only {data.dims}. "
            f"Name the dimension that holds the sites: {advice}."
        )
    ours, theirs = (source.coords.variables.get("site") for source in (data, model))
    if ours is not None and theirs is not None and ours.size == 1 and ours.values.item() != theirs.values.item():
        raise ValueError(
            f"The data are for site {show(ours.values.item())}, but the model is for {show(theirs.values.item())}. "
            "Select the same site in both, or drop the label with data.drop_vars('site')."
        )
