"""The `.marss` accessor: signatures and docstrings, in a module for each topic.

Each method imports its analysis on first use, since Numba and SciPy take longer to import than xarray itself.
It may import `analyses`, `models` and `labels`.
"""

from typing import Any

import xarray as xr

from xmarss.accessor.cleaning import CleaningMethods
from xmarss.accessor.figures import FigureMethods
from xmarss.accessor.fitting import FittingMethods
from xmarss.accessor.homogenizing import HomogenizingMethods
from xmarss.accessor.monitoring import MonitoringMethods
from xmarss.accessor.networks import NetworkMethods
from xmarss.accessor.periods import PeriodMethods
from xmarss.accessor.populations import PopulationMethods
from xmarss.accessor.prediction import PredictionMethods
from xmarss.accessor.states import StateMethods


@xr.register_dataarray_accessor("marss")
@xr.register_dataset_accessor("marss")
class MarssAccessor(
    StateMethods,
    FittingMethods,
    PredictionMethods,
    PopulationMethods,
    MonitoringMethods,
    NetworkMethods,
    HomogenizingMethods,
    PeriodMethods,
    FigureMethods,
    CleaningMethods,
):
    """State-space analyses of observations over `time`, and optionally `site`.

    NaN is missing. Every other dimension is a batch of independent series. Results are lazy if the
    data or the model are chunked. Each method that takes a model also takes these keywords:

    covariates : DataArray, optional
        Replaces the model's covariates. Times that the data lack are ignored.
    variable : str, optional
        On a Dataset with several series variables, the one to analyse.
    steps : {"grid", "rows", "continuous"}
        One model step is one step of the time grid, or one row whatever its time. A sum of components
        can take the times as they are, on no grid; its fit then remembers that.

    Wherever an interval takes `level`, `alpha` may stand in for it, and is 1 - level.
    """

    plot: Any  # figures of a result; `xmarss.plot` adds it, from above
    report: Any  # and `xmarss.report` this
