"""One variable on its way through the chain. Its arrays have the data's shape, with time and site last."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmarss.analyses.cleaning import breaks
from xmarss.analyses.cleaning.codes import DROPPED, Origin
from xmarss.analyses.cleaning.decisions import Marks
from xmarss.analyses.cleaning.orders import Estimate
from xmarss.analyses.figures.estimate import Given
from xmarss.analyses.figures.trend import trend
from xmarss.analyses.filling import fill
from xmarss.analyses.homogenizing.adjusting import homogenize
from xmarss.analyses.networks.fitting import fit_network
from xmarss.analyses.screening import screen
from xmarss.core.model.system import Status
from xmarss.core.screening.windows import Kind
from xmarss.core.trends.slopes import LEAST_STEPS
from xmarss.labels.inputs.observations import Observations, marks_of
from xmarss.labels.wording.messages import warn
from xmarss.models.networks.quantities import circle_of

_DRAWS = 20  # of the gaps and the breaks, for a trend. Its limits allow for their being few (Rubin 1987)
# What is flagged is replaced, and a local downpour looks like a spike. On two real networks the usual alpha took 1 to
# 2% off the total of the rain, and this one under 0.5%, with less error in the days.
_ALPHA, _ALPHA_OF_RAIN = 0.01, 0.001
_DRY = (0.01, 0.1)  # quantiles that are both zero in rain, whatever its few negative faults
_LEAST_SITES = 3  # between two, nothing tells whose break it is
_TRIALS = ("n_hidden", "hidden_rmse", "hidden_coverage", "interpolation_rmse")
_UNJUDGED = (Status.TOO_FEW_NEIGHBOURS, Status.NO_DATA, Status.CONSTANT_DATA)


class Record:
    def __init__(self, name: str, observed: Observations, marks: Marks, alpha: float) -> None:
        self.name, self.observed, self.marks, self._alpha = name, observed, marks, alpha
        data = observed.data
        self.raw = data.values.astype(float)
        suspect = marks_of(data, "suspect").set_dims(data.sizes).transpose(*data.dims).values & ~np.isnan(self.raw)
        self._from_outside = np.select(
            [marks.drop & ~np.isnan(self.raw), np.isinf(self.raw), suspect & ~marks.keep],
            [DROPPED, Kind.SPIKE, Kind.SUSPECT],
        ).astype(np.int8)
        self.flag = self._from_outside.copy()
        self.adjustment, self.break_size = np.zeros(data.shape), np.full(data.shape, np.nan, np.float32)
        self.status = np.zeros(data.isel(time=0).shape, np.int8)
        self.done: dict[str, Any] = dict.fromkeys(("screened", "homogenized", "filled"), "no")
        self.slope: xr.Dataset | None = None
        self._margin: Any = 0.0  # half the width of the adjustment's interval
        self._expected: Any = np.nan
        self._even: xr.Dataset | None = None
        self._network: xr.Dataset | None = None
        self._fills: Estimate | None = None

    @property
    def is_good(self) -> Any:
        return (self.flag == 0) & ~np.isnan(self.raw)

    def _showing(self, shown: Any, suspect: Any = None) -> Observations:
        """The adjusted values that are `shown`."""
        data = self.observed.data.drop_vars("suspect", errors="ignore")
        data = data.copy(data=np.where(shown, self.raw + self.adjustment, np.nan))
        return self.observed._replace(
            data=data if suspect is None else data.assign_coords(suspect=(data.dims, suspect))
        )

    def _arranged(self, result: xr.Dataset) -> xr.Dataset:
        """With the data's axes. The first step that has something to say of a site gives its status."""
        result = result.transpose(..., *self.observed.data.dims)
        self.status = np.where(
            np.isin(self.status, (0, Status.TOO_FEW_NEIGHBOURS)) & (result["status"].values > 0),
            result["status"].values,
            self.status,
        )
        return result

    def _fitted(self) -> xr.Dataset:
        """One network serves the second screening, the fill and the trend."""
        if self._network is None:
            self._network = fit_network(self._showing(self.is_good))
        return self._network

    def screen(self) -> None:
        self._screen(None, self._from_outside)
        self.done["screened"] = "once"

    def screen_again(self) -> None:
        """All is judged anew on the adjusted values, but for stuck ones: a seasonal adjustment sets those moving."""
        self._screen(self._fitted(), np.where(self.flag == Kind.STUCK, self.flag, self._from_outside))
        self.done["screened"] = "twice"

    def _screen(self, network: xr.Dataset | None, settled: Any) -> None:
        values = self.raw[np.isfinite(self.raw)]
        self.done["screening_alpha"] = alpha = _ALPHA_OF_RAIN if not np.quantile(values, _DRY).any() else _ALPHA
        found = self._arranged(screen(self._showing(settled == 0), network, alpha, None))
        self.flag = np.where(settled > 0, settled, np.where(self.marks.keep, 0, found["flag"].values)).astype(np.int8)
        self._expected = found["expected"].values

    def homogenize(self, adjust: Any) -> None:
        data, marks = self.observed.data, self.marks
        short = breaks.is_too_short(self.observed)
        if reason := self._obstacle(short and not marks.breaks.any()):
            self.done["homogenized"] = f"no: {reason}"
            return warn(f"Not homogenized: {reason}.")
        adjust = breaks.adjustment_for(self.name, self.observed) if adjust is True else adjust
        by_site = tuple(range(data.ndim - 1))
        trusted = ~marks.breaks.any(axis=by_site) if short else marks.no_break.all(axis=by_site)
        known = pd.DataFrame(
            {dim: data.get_index(dim)[at] for dim, at in zip(data.dims, np.nonzero(marks.breaks), strict=True)}
        )
        shown = self._showing(np.isfinite(self.raw), suspect=self._hidden_from_breaks())
        even = self._arranged(homogenize(shown, known, list(data.get_index("site")[trusted]), adjust, _DRAWS, "auto"))
        if np.isin(even["status"], _UNJUDGED).all():
            self.done["homogenized"] = "no: no site has two others that vary with it"
            return None
        rejected = short | breaks.rejected(even["is_break"].values, marks.no_break)
        breaks.take_back(even, rejected & ~marks.breaks, shown, adjust == "seasonal")
        self.adjustment = np.where(np.isfinite(self.raw), np.nan_to_num(even["adjustment"].values), 0.0)
        self.break_size, self._even = even["break_size"].values.astype(np.float32), even
        self._margin = ndtri(1 - self._alpha / 2) * np.nan_to_num(even["adjustment_se"].values)
        self._margin *= np.nan_to_num(even["adjustment"].values) != 0
        self.done["homogenized"] = "ratio" if "factor" in even else "constant" if adjust == "auto" else adjust
        if ignored := int((marks.breaks & np.isnan(self.break_size)).sum()):
            warn(f"Of the known breaks, {ignored} got no adjustment at that time: the data show no step there.")
        return None

    def _obstacle(self, short: bool) -> str:
        if circle_of(self.observed.data, None):
            return "directions have no level to adjust"
        if self.observed.data.sizes["site"] < _LEAST_SITES:
            return "a break shows only beside two other sites"
        return f"in a record of under {breaks.LEAST_YEARS} years, a break cannot be told from a season" * short

    def _hidden_from_breaks(self) -> Any:
        """The flagged values, but for spells that may be a level of their own, and are better adjusted than replaced.

        Those last a year, or lie within a tenth of their length of a known break.
        """
        hidden, lasting = self.flag > 0, np.isin(self.flag, (Kind.OFFSET, Kind.DRIFT))
        year = self.raw.shape[-2] / (breaks.years_of(self.observed) or 1.0)
        spell_of = np.cumsum(self.is_good, axis=-2)
        for *batch, site in np.argwhere(lasting.any(axis=-2)):
            at = (*batch, slice(None), site)
            steps = np.flatnonzero(lasting[at])
            for spell in np.split(steps, np.flatnonzero(np.diff(spell_of[at][steps])) + 1):
                near = 1 + len(spell) // 10
                is_known = self.marks.breaks[at][max(spell[0] - near, 0) : spell[-1] + near + 1].any()
                hidden[at][spell] = len(spell) < year and not is_known
        return hidden

    def fill(self) -> None:
        network = self._fitted()
        whole = self._arranged(fill(self._showing(self.is_good), network, self._alpha, None))
        # Expected values would make every dry day a little wet.
        way = "matched" if (network["resolution"] > 0).any() else "filled"
        value, lower, upper = (whole[name].values for name in (way, "lower", "upper"))
        # The rain of an accumulated or shifted spell is known, and only its days are in doubt.
        moved = np.isin(self.flag, (Kind.ACCUMULATED, Kind.SHIFTED)) & np.isfinite(self._expected)
        self._fills = Estimate(np.where(moved, self._expected, value), lower, upper)
        self.done |= {"filled": way} | {name: float(network[name].mean()) for name in _TRIALS}

    def find_trend(self) -> None:
        data = self.observed.data
        if (breaks.years_of(self.observed) or 0) < breaks.LEAST_YEARS or data.sizes["time"] < LEAST_STEPS:
            return
        if not circle_of(data, self._network):
            given = Given(self._showing(self.is_good), self._fitted(), None, self._even)
            with warnings.catch_warnings():  # many stations measure only some variables, and their status says so
                warnings.filterwarnings("ignore", ".* could not be filled")
                self.slope = trend(given, "10Y", 2 * _DRAWS, self._alpha, 0).transpose(*data.isel(time=0).dims)

    def estimate(self) -> Estimate:
        """The limits of a filled value take in those of the adjustment at its time."""
        good, adjusted = self.is_good, self.raw + self.adjustment
        fills = self._fills or Estimate(np.nan, np.nan, np.nan)
        value = np.where(good, adjusted, fills.value)
        below, above = (np.where(good, 0.0, np.maximum(side, 0)) for side in (value - fills.lower, fills.upper - value))
        lower, upper = value - np.hypot(below, self._margin), value + np.hypot(above, self._margin)
        if self._network is None:
            return Estimate(value, lower, upper)
        if circle_of(self.observed.data, self._network):  # the limits may lie on either side of north
            return Estimate(value, np.where(good, value, fills.lower), np.where(good, value, fills.upper))
        floor, ceiling = (
            self._network[name].transpose(*self.observed.data.isel(time=0).dims).values[..., None, :]
            for name in ("floor", "ceiling")
        )
        return Estimate(value, np.minimum(np.fmax(lower, floor), value), np.maximum(np.fmin(upper, ceiling), value))

    def arrays(self, estimate: Estimate) -> dict[str, Any]:
        """By the endings of their names. What keeps an adjusted value in order counts as a part of its adjustment."""
        good, seen = self.is_good, ~np.isnan(self.raw)
        moved = good & (estimate.value != self.raw + self.adjustment)
        adjustment = np.where(moved, estimate.value - np.where(good, self.raw, 0), self.adjustment)
        origin = np.select(
            [np.isnan(estimate.value), good & (adjustment == 0), good, seen],
            [Origin.MISSING, Origin.OBSERVED, Origin.ADJUSTED, Origin.REPLACED],
            Origin.FILLED,
        )
        return {
            "lower": estimate.lower,
            "upper": estimate.upper,
            "raw": self.observed.data.values.copy(),
            "flag": self.flag,
            "adjustment": adjustment,
            "origin": origin.astype(np.int8),
            "break_size": self.break_size,
            "status": self.status.astype(np.int8),
        }
