"""The geometry of the report's figures. The template draws them, in a box that it stretches to fit the page."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.cleaning.codes import Origin
from xmarss.labels.wording.messages import label_text
from xmarss.report.facts import Variable

WIDTH, HEIGHT = 2000, 400
_BINS = 400  # along a chart: about one for every two pixels
_MANY_YEARS = 8  # from which single years blur, and a running mean shows more
_MOST_TICKS = 6


class Tick(NamedTuple):
    at: float  # in percent
    text: str


class Times:
    """The time axis, cut into bins of whole steps."""

    def __init__(self, times: pd.Index) -> None:
        self.labels, self.steps = times, len(times)
        self.edges = np.unique(np.linspace(0, self.steps, _BINS + 1).round().astype(int))
        self.x = WIDTH * (np.arange(self.steps) + 0.5) / self.steps
        self.are_dates = hasattr(times, "year")
        self.years = 0.0
        if self.are_dates and self.steps > 1:
            self.years = (times[-1] - times[0]).total_seconds() / 86_400 / 365.25 * self.steps / (self.steps - 1)
        self.is_long = self.years >= _MANY_YEARS and self.steps > 3 * self.years
        self.ticks = self._ticks()

    def _ticks(self) -> list[Tick]:
        """At round years, or else at the first steps of months, days or hours."""
        times = self.labels
        forms = {"year": "%Y", "month": "%b %Y", "day": "%d %b", "hour": "%H:%M"} if self.are_dates else {}
        for unit, form in forms.items():
            counts = np.asarray(getattr(times, unit))
            if len(starts := np.flatnonzero(np.diff(counts)) + 1) >= 2:
                every = max(1, int(_round_step(len(starts) / _MOST_TICKS))) if unit == "year" else 0
                starts = starts[counts[starts] % every == 0] if every else starts[:: -(-len(starts) // _MOST_TICKS)]
                return [
                    Tick(100 * k / self.steps, times[k].strftime(form).removeprefix("0" * (unit == "day")))
                    for k in starts
                ]
        starts = np.unique((self.steps * np.array([0.1, 0.5, 0.9])).astype(int))
        return [Tick(100 * (k + 0.5) / self.steps, label_text(times[k])) for k in starts]

    def sums(self, values: Any) -> Any:
        return np.add.reduceat(values, self.edges[:-1], axis=0, dtype=float)


class Chart(NamedTuple):
    raw: str  # SVG paths
    clean: str
    trend: str
    breaks: str
    ribbon: dict[str, str]  # by origin
    ticks: list[Tick]


def _round_step(least: float) -> float:
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(step * power for step in (1, 2, 5, 10) if step * power >= least))


def chart(variable: Variable, site: int, times: Times) -> Chart:
    clean, raw = (
        np.where(np.isfinite(item[:, site]), item[:, site], np.nan) for item in (variable.value, variable.raw)
    )
    if times.is_long:
        (x, clean), (raw_x, raw) = (_running_means(item, clean, times) for item in (clean, raw))
    else:
        (x, clean), (raw_x, raw) = _extremes(clean, times), _extremes(raw, times)
    low, high = _range(clean, raw)

    def path(x: Any, values: Any) -> str:
        y, known = np.clip(HEIGHT * (high - values) / (high - low), 0, HEIGHT), ~np.isnan(values)
        starts = ~np.r_[False, known[:-1]][known]
        points = zip(starts.tolist(), x[known].tolist(), y[known].tolist(), strict=True)
        return "".join(f"M{x:.0f} {y:.0f}h0" if start else f"L{x:.0f} {y:.0f}" for start, x, y in points)

    trend = ""
    if times.is_long and variable.slopes is not None and not np.isnan(clean).all():
        rise = variable.slopes[site, 0] * times.years / 10
        trend = path(np.array([0, WIDTH]), np.nanmean(clean) + rise * np.array([-0.5, 0.5]))
    step = _round_step((high - low) / 4)
    levels = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    ticks = [Tick(100 * (high - level) / (high - low), f"{level:.6g}".replace("-", "−")) for level in levels]
    breaks = "".join(f"M{x:.0f} 0v{HEIGHT}" for x in times.x[~np.isnan(variable.break_size[:, site])])
    return Chart(path(raw_x, raw), path(x, clean), trend, breaks, ribbons(variable, [site], times, 0.0), ticks)


def _extremes(values: Any, times: Times) -> tuple[Any, Any]:
    """The least and the largest of each bin, in their order, so that no spike is lost."""
    if times.steps <= 2 * _BINS:
        return times.x, values
    bins = np.repeat(np.arange(len(times.edges) - 1), np.diff(times.edges))
    ends = [np.lexsort((sign * values, bins))[times.edges[:-1]] for sign in (1, -1)]  # gaps sort last
    steps = np.sort(np.concatenate(ends))
    return times.x[steps], values[steps]


def _running_means(values: Any, clean: Any, times: Times) -> tuple[Any, Any]:
    """Over a year, of which half must be there. The seasons are taken out, so that a gap in one shifts nothing."""
    months = np.asarray(times.labels.month)
    usual = pd.Series(clean).groupby(months).transform("mean")
    year = round(times.steps / times.years)
    means = (values - usual).rolling(year, min_periods=year // 2 + 1, center=True).mean() + usual.mean()
    return times.x[times.edges[:-1]], means.to_numpy()[times.edges[:-1]]


def _range(clean: Any, raw: Any) -> tuple[float, float]:
    """A wild value may widen it by as much again on either side, and no more."""
    both = np.r_[clean, raw]
    if np.isnan(both).all():
        return 0.0, 1.0
    shown = both if np.isnan(clean).all() else clean
    low, high = np.nanmin(shown), np.nanmax(shown)
    span = high - low if high - low > 1e-9 * abs(high) else abs(high) or 1.0
    return max(np.nanmin(both), low - span) - span / 20, min(np.nanmax(both), high + span) + span / 20


def ribbons(variable: Variable, sites: list[int], times: Times, least_faults: float) -> dict[str, str]:
    """A row for each site, with each bin's commonest origin. Faults show from a share of `least_faults`."""
    counts = np.array([times.sums(variable.origin[:, sites] == origin) for origin in Origin])
    counts[Origin.ADJUSTED] += (counts[Origin.ADJUSTED] > 0) * counts[Origin.OBSERVED]  # a ratio leaves dry days alone
    faults = times.sums(variable.flag[:, sites] > 0) > least_faults * np.diff(times.edges)[:, None]
    chief, x = np.where(faults, Origin.REPLACED, counts.argmax(axis=0)), WIDTH * times.edges / times.steps
    paths: dict[str, list[str]] = {origin.name.lower(): [] for origin in Origin}
    for row, codes in enumerate(chief.T):
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(codes)], strict=True):
            paths[Origin(codes[start]).name.lower()].append(f"M{x[start]:.0f} {row}H{x[stop]:.0f}v.88H{x[start]:.0f}z")
    return {origin: "".join(parts) for origin, parts in paths.items() if parts}


class Map(NamedTuple):
    x: Any  # in percent, by site; NaN without a position
    y: Any
    aspect: float  # width over height
    across: list[Tick]
    down: list[Tick]


def map_of(result: xr.Dataset) -> Map | None:
    """A kilometre is as long across as down, in the middle of the map."""
    for names in (("lon", "lat"), ("longitude", "latitude"), ("x", "y")):
        if all(
            name in result.variables and result[name].dims == ("site",) and result[name].dtype.kind in "fiu"
            for name in names
        ):
            x, y = (result[name].values.astype(float) for name in names)
            if (placed := np.isfinite(x + y)).sum() > 1:
                return _projected(np.where(placed, x, np.nan), np.where(placed, y, np.nan), names[0] != "x")
    return None


def _projected(x: Any, y: Any, on_globe: bool) -> Map:
    def span(values: Any) -> float:
        return float(np.nanmax(values) - np.nanmin(values))

    x = min(x, x % 360, (x + 180) % 360 - 180, key=lambda turned: round(span(turned), 6)) if on_globe else x
    squeeze = max(np.cos(np.radians(np.nanmean(y))), 0.1) if on_globe else 1.0
    height = 1.2 * max(span(y), span(x) * squeeze / 1.5) or 1.0
    width = max(1.2 * span(x) * squeeze, 1.2 * height)

    def axis(values: Any, length: float, sign: int, ends: str) -> tuple[Any, list[Tick]]:
        middle, step = np.nanmin(values) + span(values) / 2, _round_step(length / 5)
        levels = step * np.arange(np.ceil((middle - 0.46 * length) / step), (middle + 0.46 * length) / step)
        texts = [
            f"{abs((v + 180) % 360 - 180):.6g}°{ends[int(v % 360 > 180)]}" if on_globe else f"{v:.8g}" for v in levels
        ]
        ticks = list(map(Tick, 50 + sign * 100 * (levels - middle) / length, texts))
        return 50 + sign * 100 * (values - middle) / length, ticks

    (across, meridians), (down, parallels) = axis(x, width / squeeze, 1, "EW"), axis(y, height, -1, "NS")
    return Map(across, down, width / height, meridians, parallels)
