"""What all methods of the accessor start from."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from xmarss.labels.inputs.observations import Observations, observations, steps_for

if TYPE_CHECKING:
    from xmarss.models.problem import Problem

Steps = Literal["grid", "rows", "continuous"]


class Source:
    def __init__(self, source: xr.DataArray | xr.Dataset) -> None:
        self._source = source

    def _observed(self, variable: Hashable | None, steps: Steps, model: Any = None) -> Observations:
        return observations(self._source, variable, steps_for(model, steps))

    def _problem(self, model: xr.Dataset, covariates: Any, variable: Hashable | None, steps: Steps) -> "Problem":
        from xmarss.models.posing import pose

        return pose(self._observed(variable, steps, model), model, covariates)
