"""A model and its data, matched by label and ready for the core."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.batching.batch import series_bytes
from xmarss.labels.inputs.checks import find_fault
from xmarss.labels.inputs.covariates import matched_covariates
from xmarss.labels.inputs.frame import Frame, by_rows, check_unique, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs import edits, results
from xmarss.labels.outputs.results import STATUS, Field
from xmarss.labels.running import bridge
from xmarss.labels.running.bridge import Input, Output
from xmarss.labels.schema.variables import CORE_DIMS, MODEL, SECOND, is_lazy, model_variables, start_of
from xmarss.labels.wording.advice import Remedy, argument, remedy
from xmarss.labels.wording.messages import listing, show, warn
from xmarss.labels.wording.units import warn_of_other_units
from xmarss.models.block import Block, Core, Finish


class Problem:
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
        self._spare = ["site2", "time"] if forecasting else ["site2"]
        variables = model_variables(model)
        self.observed, self.frame = observed, frame or Frame()
        self.tinitx, self.diffuse = start_of(model)
        self.pool: str | None = None  # a batch dimension that the core gets whole, as its last
        self.inputs: dict[str, Input] = {}
        self.has_sites = "site" in (variables["Z"] if observed is None else observed.data).dims
        if covariates is not None or not {"C", "D"} & set(variables):
            variables.pop("covariates", None)
        self.frame.match("the model", model, [dim for dim in ("site", "state") if dim in variables["Z"].dims])
        for dim, index in self.frame.indexes.items():
            if dim != "time":
                check_unique(index, dim, "the model")
        if observed is not None:
            self._add_data(observed, model)
        self.matrices = self._match_model(model, variables)
        self._add_covariates(covariates)
        if covariates is not None and "covariates" in model.variables:
            given, expected = (source["covariates"].attrs.get("units") for source in (self.matrices, model.variables))
            warn_of_other_units("covariates", given, expected)
        self._unchecked = [name for name in self.matrices if not self._passes(name, "status" in model.variables)]
        self.units = self._find_units(model)

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = {"site": 1, **self.frame.sizes}
        return sizes | {second: sizes[first] for second, first in SECOND.items() if first in sizes}

    @property
    def lazy(self) -> bool:
        variables = [*self.matrices.values(), *(item.variable for item in self.inputs.values())]
        return any(map(is_lazy, variables))

    @property
    def result_frame(self) -> Frame:
        return self.frame

    def reported(self, variable: xr.Variable) -> xr.Variable:
        """A variable over the data's sites, as a result shows it."""
        return variable if self.has_sites else without_sites(variable)

    def declare(self, dim: str, labels: Any) -> None:
        """Add a dimension that only the result has."""
        if dim in self.frame.sizes:
            raise ValueError(f"The input has a dimension {dim!r}, a name that the result needs. Rename it.")
        self.frame.declare("the result", dim, len(labels), labels if isinstance(labels, pd.Index) else pd.Index(labels))

    def supply(self, name: str, value: Any, steps: int) -> None:
        """Give the exposure or the trials of the last `steps`. Only some families have them."""
        family = "binomial" if name == "trials" else "poisson or negative binomial"
        raise ValueError(argument(name) + f" goes only with a model whose family is {family}.")

    def matched(self, name: str, array: xr.DataArray, fill: object) -> xr.Variable:
        """Line an array up with the data, value by value. `fill` is for inserted steps."""
        assert self.observed is not None
        if foreign := [dim for dim in array.dims if dim in CORE_DIMS and dim not in self.observed.data.dims]:
            raise ValueError(f"{name} has the dimension {listing(foreign)}, which the data lack.")
        array = by_rows(array.rename(name), self.observed, fill)
        selection = self.frame.match(name, array, array.dims)
        self.frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in CORE_DIMS])
        variable = select(array.variable.to_base_variable(), selection)
        absent = {dim: self.sizes[dim] for dim in ("time", "site") if dim not in variable.dims}
        return variable.set_dims({**variable.sizes, **absent}).transpose(..., "time", "site")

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
        selection = self.frame.match("the model", model, dims, spare=self._spare)
        if "time" in dims and index_of(model, "time") is None:
            selection |= {} if self.observed is None else self.observed.unlabelled_rows()
        self.frame.keep_coords(model, selection, [dim for dim in dims if dim not in SECOND])
        matrices = {name: select(variable, selection) for name, variable in variables.items()}
        edits.warn_of_spread_diagonals(model)
        if (spread := edits.spread_diagonals(model)) is not None:
            on_diagonal = xr.Variable(("site", "site2"), np.eye(self.sizes["site"], dtype=bool))
            matrices["R"] = matrices["R"].where(~select(spread, selection) | on_diagonal, 0.0)
        return matrices

    def _add_covariates(self, covariates: Any) -> None:
        effects = [name for name in ("C", "D") if name in self.matrices]
        if covariates is not None:
            if not effects:
                raise ValueError("covariates were given, but the model has neither C nor D to carry their effects.")
            self.matrices["covariates"] = matched_covariates(covariates, self.frame, self.observed)
        elif effects and "covariates" not in self.matrices:
            raise ValueError(f"The model has {effects[0]}, but no covariates. Pass them with covariates=.")

    def _passes(self, name: str, expect_failures: bool) -> bool:
        """Whether a variable is known to be valid. If no series can use it, that is an error."""
        variable = self.matrices[name]
        if is_lazy(variable):
            return False
        marks, message = find_fault(name, variable, self.frame)
        if message is None:
            return True
        if marks.ndim == 0 and expect_failures:
            message += " If this model is a fit, its `status` tells why it failed."
        if marks.ndim == 0 or (marks.all() and not expect_failures):
            raise ValueError(message)
        if not expect_failures:
            warn(f"{message} This leaves {marks.sum()} of {marks.size} models invalid: their results are NaN.")
        return False

    def _find_units(self, model: xr.Dataset) -> dict[str, str | None]:
        """States have the units of x0 if it says, or those of the data if Z only picks among them."""
        sites = (model.variables["a"] if self.observed is None else self.observed.data).attrs.get("units")
        states, Z = model.variables["x0"].attrs.get("units"), self.matrices["Z"]
        if states is None and sites is not None and not is_lazy(Z) and np.isin(Z.values, (0, 1)).all():
            states = sites
        return {"y": sites or None, "x": states or None}

    def solve(
        self,
        core: Core,
        fields: Mapping[str, Field],
        options: Mapping[str, Any],
        blocks: bool = False,
        most_series: int | None = None,
        unfinished: bool = False,
        finish: Finish | None = None,
    ) -> xr.Dataset:
        """Run `core(blueprint, inputs)` on each block of series, and label its `fields` and `status`.

        `blocks` tells that it forms site-by-site arrays. `most_series` caps a lazy block.
        `unfinished` keeps the values of a fit that stopped early.
        """
        fields = {**fields, "status": STATUS}
        inputs = dict(self.inputs)
        for name, variable in self.matrices.items():
            inputs[name] = Input(variable, tuple(dim for dim in ("time", *MODEL[name].dims) if dim in variable.dims))
        layout = {name: inputs[name].core_dims for name in self.matrices}
        if self.pool is not None:
            inputs = {name: _pooled(item, self.pool) for name, item in inputs.items()}
        lacking = {name: len(core) for name, (_, core) in inputs.items() if self.pool and self.pool not in core}
        single = None if bridge.batch_sizes(inputs) else self.frame
        block = Block(
            core,
            layout,
            tuple(self._unchecked),
            self.tinitx,
            self.diffuse,
            self.pool,
            lacking,
            single,
            unfinished,
            finish,
        )
        sizes = self.sizes
        working = series_bytes(sizes["time"], sizes["site"], sizes["state"], blocks)
        outputs = {name: Output(field.dims, field.dtype) for name, field in fields.items()}
        variables = bridge.apply(block, inputs, outputs, sizes, working, most_series)
        if not self.has_sites:
            variables = {name: without_sites(variable) for name, variable in variables.items()}
        return results.build(variables, fields, self.frame, self.units, options)


def without_sites(variable: xr.Variable) -> xr.Variable:
    return variable.isel({dim: 0 for dim in ("site", "site2") if dim in variable.dims})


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
