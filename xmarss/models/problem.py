"""A model and its data, matched by label and ready for the core."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.checks import find_fault
from xmarss.labels.inputs.covariates import matched_covariates
from xmarss.labels.inputs.frame import Frame, by_rows, select
from xmarss.labels.inputs.observations import Observations, marks_of
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Input
from xmarss.labels.schema.variables import CORE_DIMS, NETWORK_DIMS, SECOND, is_lazy
from xmarss.labels.wording.messages import listing, warn
from xmarss.models import verdicts
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Kind
from xmarss.models.observation import Observation
from xmarss.models.verdicts import Checks


class Problem(ABC):
    """A subclass is an arrangement of the sites. Any of them runs with any `observation`."""

    def __init__(self, observed: Observations | None, kind: Kind, frame: Frame, has_sites: bool) -> None:
        self.observed, self.kind, self.frame, self.has_sites = observed, kind, frame, has_sites
        self.observation = Observation()
        self.pool: str | None = None  # a batch dimension that the core gets whole, as its last
        self.spare = ["site2"]  # the dimensions along which the model may have more labels than the data
        self.inputs: dict[str, Input] = {}
        self.matrices: dict[str, xr.Variable] = {}
        self.units: dict[str, str | None] = {}

    @property
    def sizes(self) -> dict[Hashable, int]:
        sizes = {"site": 1, **self.frame.sizes}
        return sizes | {second: sizes[first] for second, first in SECOND.items() if first in sizes}

    @property
    def lazy(self) -> bool:
        variables = [
            *self.matrices.values(),
            *(item.variable for item in (self.inputs | self.observation.inputs).values()),
        ]
        return any(map(is_lazy, variables))

    @property
    def batch(self) -> dict[Hashable, int]:
        """The sizes of the dimensions along which the series are independent."""
        own = (*CORE_DIMS, *SECOND.values(), *NETWORK_DIMS * self.kind.network)
        return {dim: size for dim, size in self.frame.sizes.items() if dim not in own}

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

    def supply(self, steps: int, **extents: Any) -> None:
        """Give the exposure or the trials of the last `steps`."""
        for name, value in extents.items():
            if value is not None:
                self.observation.supply(name, value, steps)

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

    def marks(self, name: str) -> xr.Variable:
        """The data's coordinate `censored` or `suspect`, in the order of the problem."""
        if self.observed is None:
            return xr.Variable(SITES, np.zeros([self.sizes[dim] for dim in SITES], np.int8))
        data = self.observed.data
        return select(marks_of(data, name), self.frame.match("the data", data, data.dims))

    def _add_covariates(self, covariates: Any) -> None:
        effects = [name for name in ("C", "D") if name in self.matrices]
        if covariates is not None:
            if not effects:
                raise ValueError("covariates were given, but the model has neither C nor D to carry their effects.")
            self.matrices["covariates"] = matched_covariates(
                covariates, self.frame, self.observed, self.kind.neighbourhoods
            )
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

    def solve(self, analysis: Analysis) -> xr.Dataset:
        """Run an analysis on each block of series, and label its fields and `status`."""
        self.kind.require(*analysis.needs)
        fields = self.observation.fields(analysis) | {"status": STATUS}
        self.observation.prepare(analysis)
        finish = functools.partial(verdicts.judged, analysis.checks, self.observation.doubt, analysis.finish)
        variables = self.run(analysis._replace(finish=finish), fields)
        if not self.has_sites:
            variables = {name: without_sites(variable) for name, variable in variables.items()}
        result = self.observation.conclude(self.labelled(variables, fields, analysis.attributes), analysis)
        if analysis.checks != Checks() and not self.lazy:
            verdicts.tell(result, self.observation.doubts)
        return result

    def drawing(self, analysis: Analysis, seed: int) -> Callable[[xr.Variable], xr.Dataset]:
        """A function from the numbers of some draws, over the batch and `draw`, to the analysis's draws of the data."""

        def draw(series: xr.Variable) -> xr.Dataset:
            self.number_draws(series)
            return self.solve(analysis)

        return draw

    def number_draws(self, series: xr.Variable) -> None:
        self.frame.declare("the result", "draw", series.sizes["draw"], pd.RangeIndex(series.sizes["draw"]))
        self.inputs["series"] = Input(series, ())

    @abstractmethod
    def run(self, analysis: Analysis, fields: Mapping[str, Field]) -> dict[str, xr.Variable]:
        """The variables of the result, each with its dimension `site`."""

    def labelled(
        self, variables: Mapping[str, xr.Variable], fields: Mapping[str, Field], attributes: Mapping[str, Any]
    ) -> xr.Dataset:
        named = {"quantity": None if self.observed is None else self.observed.quantity}
        return results.build(variables, fields, self.result_frame, self.units, {**attributes, **named})


def without_sites(variable: xr.Variable) -> xr.Variable:
    return variable.isel({dim: 0 for dim in ("site", "site2") if dim in variable.dims})
