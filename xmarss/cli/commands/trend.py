"""`xmarss trend`."""

from collections.abc import Iterator
from typing import Any

import xarray as xr

from xmarss.cli import figures, networks, screen, tabular
from xmarss.cli.job import Case, Job, method
from xmarss.cli.options import Alpha, Common, Inputs, Level
from xmarss.labels.wording.messages import tail_of

_COLUMNS = ("slope", "se", "lower", "upper", "p_value")


def trend(
    *inputs: Inputs,
    common: Common,
    per: str = "10Y",
    draws: int = 200,
    level: Level = 0.95,
    alpha: Alpha = None,
    seed: int = 0,
) -> Job:
    """Give each site's linear trend, with an error that holds the persistence of the weather and the gaps.

    Parameters
    ----------
    per
        The time that the slope is for, such as 10Y or 1Y; or a number, if the times are numbers.
    draws
        How many times the gaps are drawn.
    seed
        The same seed gives the same result.
    """
    span = float(per) if per.replace(".", "", 1).isdigit() else per
    analyse = method("trend", per=span, draws=draws, alpha=tail_of(level, alpha), seed=seed)
    return Job(
        inputs, common, analyse, tabular.of(*_COLUMNS), _report, _figure, default_model=networks.NAME, draws_gaps=True
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    rising, falling = int((result["lower"] > 0).sum()), int((result["upper"] < 0).sum())
    yield f"Of {result['slope'].size:,} series, {rising:,} clearly rise and {falling:,} clearly fall."
    yield from screen.table(f"The first slopes, per {result.attrs['per']}", *screen.corner(result[list(_COLUMNS)]))


def _figure(result: xr.Dataset, case: Case) -> Any:
    return figures.select(result, dict.fromkeys(result["slope"].dims[:-1], 0)).marss.plot.trends()
