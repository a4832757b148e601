"""`xmarss forecast`."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Common, Inputs


def forecast(
    *inputs: Inputs,
    common: Common,
    horizon: int = 10,
    alpha: float = 0.05,
    future_exposure: float | None = None,
    future_trials: int | None = None,
) -> Job:
    """Forecast past the end of the data.

    Parameters
    ----------
    horizon
        How many steps.
    alpha
        The intervals have probability 1 - alpha.
    future_exposure
        The effort that forecast counts are for. The default is each site's last.
    future_trials
        The same for the trials.
    """
    return Job(
        inputs,
        common,
        analyse=method("forecast", horizon=horizon, alpha=alpha, exposure=future_exposure, trials=future_trials),
        table=_table,
        report=_report,
        figure=_figure,
    )


def _report(result: xr.Dataset) -> Iterable[str]:
    names = [name for name in ("prediction", "median", "lower", "upper") if name in result]
    return screen.table("The first forecasts", *screen.corner(result[names]))


def _table(result: xr.Dataset) -> pd.DataFrame:
    names = ("prediction", "prediction_var", "lower", "upper", "fitted_lower", "fitted_upper", "median")
    return tabular.of(*(name for name in names if name in result))(result)


def _figure(result: xr.Dataset, case: Case) -> Any:
    past = case.data.isel(time=slice(-10 * result.sizes["time"], None))
    return figures.first_series(result, case).marss.plot.forecast(past.isel(figures.first_places(case.data)))
