"""`xmarss forecast`."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Case, Job, method, uncertainty_of
from xmarss.cli.options import Alpha, Common, Inputs, Level, Uncertainty
from xmarss.labels.wording.messages import tail_of


def forecast(
    *inputs: Inputs,
    common: Common,
    horizon: int = 10,
    level: Level = 0.95,
    alpha: Alpha = None,
    uncertainty: Uncertainty = None,
    future_exposure: float | None = None,
    future_trials: int | None = None,
) -> Job:
    """Forecast past the end of the data.

    Parameters
    ----------
    horizon
        How many steps.
    future_exposure
        The effort that forecast counts are for. The default is each site's last.
    future_trials
        The same for the trials.
    """
    options = {"alpha": tail_of(level, alpha), "exposure": future_exposure, "trials": future_trials}

    def analyse(case: Case) -> xr.Dataset:
        errors = None if uncertainty is None else uncertainty_of(case, uncertainty)
        return method("forecast", horizon=horizon, uncertainty=errors, **options)(case)

    return Job(
        inputs,
        common,
        analyse=analyse,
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
