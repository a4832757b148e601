"""The accessor's methods for values over periods of time."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xmarss.accessor.source import Source
from xmarss.labels.inputs.observations import pick


class PeriodMethods(Source):
    def resample(self, step: Any, how: str = "mean", *, variable: Hashable | None = None) -> xr.DataArray:
        """Put irregular sampling on a grid, combining the values that fall in each step.

        Parameters
        ----------
        step : str or number
            A pandas frequency such as "1h", "1D", "MS" or "YS"; a number if the times are numbers.
        how : {"mean", "sum", "min", "max", "first", "last"}
            How to combine them. A step without values is NaN, in a sum too. The mean of directions is taken
            on the circle, if their units or standard name tell what they are.

        Examples
        --------
        >>> import xarray as xr, xmarss
        >>> counts = xr.DataArray([1.0, 3.0, 8.0], coords={"time": [2000.1, 2000.7, 2002.4]})
        >>> counts.marss.resample(1).to_series().to_dict()
        {2000: 2.0, 2001: nan, 2002: 8.0}
        """
        from xmarss.labels.outputs.resampling import resample
        from xmarss.labels.schema.companions import with_bounds_of
        from xmarss.models.networks.quantities import read_circle

        data = with_bounds_of(self._source, pick(self._source, variable))
        return resample(data, step, how, read_circle("auto", data))
