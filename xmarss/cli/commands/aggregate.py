"""`xmarss aggregate`."""

from collections.abc import Iterator
from typing import Any, Literal

import xarray as xr

from xmarss.cli import figures, networks, screen, tabular
from xmarss.cli.job import Case, Job
from xmarss.cli.options import Alpha, Common, Inputs, Level
from xmarss.labels.wording.messages import tail_of

_COLUMNS = ("estimate", "se", "lower", "upper", "observed_share")


def aggregate(
    *inputs: Inputs,
    common: Common,
    step: str = "MS",
    how: Literal["mean", "sum", "min", "max"] = "mean",
    draws: int = 200,
    level: Level = 0.95,
    alpha: Alpha = None,
    seed: int = 0,
) -> Job:
    """Give the mean, the total or an extreme of each period, with limits that allow for the gaps.

    Parameters
    ----------
    step
        The period: 1D for days, MS for months, YS for years; a number if the times are numbers.
    how
        What to make of each period's values.
    draws
        How many times the gaps are drawn.
    seed
        The same seed gives the same result.
    """
    options = {"draws": draws, "alpha": tail_of(level, alpha), "seed": seed}

    def analyse(case: Case) -> xr.Dataset:
        marss: Any = case.data.marss
        return marss.aggregate(step, how, case.model, steps=case.steps, **options)

    table = tabular.of(*_COLUMNS, "recorded_share")
    return Job(
        inputs,
        common,
        analyse,
        table,
        _report,
        figures.panels("estimate"),
        default_model=networks.NAME,
        draws_gaps=True,
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    exact, size = int((result["se"] == 0).sum()), result["se"].size
    yield f"Of {size:,} figures, {exact:,} are exact. The others have gaps, which their limits allow for."
    yield from screen.table("The first figures", *screen.corner(result[list(_COLUMNS)].reset_coords(drop=True)))
