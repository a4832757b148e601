"""Check a block of series against its families, and hand it to the core with them."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmarss.core.model.system import Blueprint, Status
from xmarss.core.observing.family import ObservedFamily
from xmarss.core.predictive.families.values import CARRIED, FAMILIES, GAUSSIAN, STUDENT, TWEEDIE, Values, latest
from xmarss.labels.inputs.families import POWER, POWER_RANGE, is_power
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.models.analysis import Run
from xmarss.models.observation import values_in
from xmarss.specification.families import NEEDS_DIAGONAL

DEFAULTS = {"exposure": 1.0, "trials": 1.0, "censored": 0.0}  # the coordinates that give a value's extent
_USES = {name: np.array([family.coordinate == name for family in FAMILIES]) for name in DEFAULTS}
_WAYS_OUT = {
    "poisson": "Counts go in as they were counted, and the effort as the coordinate `exposure`.",
    "binomial": "Successes go in as counts, and the number of trials as the coordinate `trials`.",
    "gamma": "For values that can be zero, use the family tweedie, or Gaussian values censored at a limit.",
}
_WAYS_OUT["negative binomial"] = _WAYS_OUT["poisson"]


def uses(name: str, codes: Any) -> Any:
    """Mark the families that read this coordinate."""
    return _USES[name][codes]


@dataclass(frozen=True)
class WithFamily:
    """A `single` series raises at a fault. `extents` are the coordinates to return, each for so many last steps."""

    run: Run
    shape: tuple[int, int]
    pool: str | None
    single: Frame | None
    extents: dict[str, int]

    def __call__(self, model: Blueprint, inputs: Arrays) -> Arrays:
        family, y = inputs.pop("family")[..., None, :], values_in(inputs, self.shape).astype(np.float64, copy=False)
        given = {name: inputs.pop(name).astype(np.float64, copy=False) for name in DEFAULTS if name in inputs}
        extent = _extent(family, y, given)
        dispersion, power = inputs.pop("dispersion"), inputs.pop(POWER, np.full((1, 1), np.nan))
        values = Values(
            family.astype(float), y, extent, dispersion.astype(float), np.zeros((1, 1)), power.astype(float)
        )
        fault = self._faults(values, given, model)
        if fault.any():  # such a series runs without data
            unsound = (fault != 0).reshape(*fault.shape, *[1] * (2 + bool(self.pool)))
            values = values._replace(y=np.where(unsound, np.nan, y))
        carried = {name: getattr(values, name) for name in CARRIED}
        model = model._replace(arrays={**model.arrays, **carried}, diagonals={*model.diagonals, *CARRIED})
        out = self.run(ObservedFamily(model, values.y, inputs.get("own")), inputs | {"y": values.y})
        out["status"] = np.where(fault != 0, fault, out["status"]).astype(np.int8)
        batch = out["status"].shape
        for name, steps in self.extents.items():
            extent = np.where(uses(name, values.family.astype(np.intp)), values.extent, np.nan)
            out[name] = np.broadcast_to(extent, (*batch, *y.shape[-2:]))[..., -steps:, :].copy()
        marks = values.inexact & (values.having("discrete") | (values.family == GAUSSIAN))
        marks = marks | (values.having("mass_at_zero") & (values.y == 0))
        return out | {"n_probabilities": np.broadcast_to(marks.sum(axis=self._axes), batch).astype(np.int32)}

    @property
    def _axes(self) -> tuple[int, ...]:
        return (-3, -2, -1) if self.pool else (-2, -1)

    def _faults(self, values: Values, given: Arrays, model: Blueprint) -> Any:
        """The status of each series."""
        status = np.zeros((), dtype=np.int8)
        for marks, code, describe in _find_faults(values, given, model):
            if not marks.any():
                continue
            if self.single is not None:
                place = np.unravel_index(marks.argmax(), marks.shape)
                raise ValueError(describe(place, self.single.locate((self.pool, "time", "site")[-marks.ndim :], place)))
            marks = marks.reshape((1,) * (len(self._axes) - marks.ndim) + marks.shape)
            status = np.where((status == 0) & marks.any(axis=self._axes), np.int8(code), status)
        return status


def _extent(family: Any, y: Any, given: Arrays) -> Any:
    """Where there is no value, an exposure or trials that are not known are the last that were."""
    extent = np.where(uses("censored", family), 0.0, 1.0)
    for name, values in given.items():
        if name == "censored":
            values = np.where(np.isnan(y) | np.isnan(values), 0.0, values)
        else:
            known = (values >= 0) & (values < np.inf) & ((name == "exposure") | (values == np.round(values)))
            if not known.all():
                values = np.where(
                    known | ~np.isnan(y), values, np.nan_to_num(latest(values, known & (values > 0)), nan=1)
                )
        extent = np.where(uses(name, family), values, extent)
    return extent


def _find_faults(values: Values, given: Arrays, model: Blueprint) -> Iterator[tuple[Any, Status, Any]]:
    """Marks over (..., T, n), each with its status, and its words as a function of a place and the name of that."""
    seen = np.broadcast_to(~np.isnan(values.y), values.shape)
    yield (
        np.isinf(values.y),
        Status.INFINITE_DATA,
        lambda _, at: f"The data are infinite{at}. " + remedy(Remedy.MASK_INFINITE),
    )
    unusable = values.having("dispersed") & ~((values.dispersion > 0) & (values.dispersion < np.inf))
    yield unusable, Status.INVALID_MODEL, lambda _, at: f"dispersion must be positive and finite, but is not{at}."
    unusable = (values.family == TWEEDIE) & ~is_power(values.variance_power)
    yield unusable, Status.INVALID_MODEL, lambda _, at: f"{POWER_RANGE}, but is not{at}."
    if "R" not in model.diagonals and (values.family == STUDENT).any():
        R = model.arrays["R"]
        linked = ((R != 0) & ~np.eye(R.shape[-1], dtype=bool)).any(axis=-1)
        yield linked & (values.family == STUDENT), Status.INVALID_MODEL, lambda *_: NEEDS_DIAGONAL
    if "censored" in given:
        marks = seen & (np.nan_to_num(given["censored"]) != 0) & (values.family != GAUSSIAN)
        yield (
            marks,
            Status.OUTSIDE_FAMILY,
            lambda _, at: (
                f"The value{at} is censored, which only Gaussian values can be. Take their logarithm if they are "
                "skewed, or drop the coordinate `censored`."
            ),
        )
    for places, family in values.groups(seen):
        for bad, reason in family.faults():
            if bad.any():
                marks = np.zeros(values.shape, dtype=bool)
                marks.reshape(-1)[places] = bad
                yield marks, Status.OUTSIDE_FAMILY, functools.partial(_describe, values, reason, family.name)


def _describe(values: Values, reason: str, family: str, place: Any, at: str) -> str:
    y, extent = (np.broadcast_to(part, values.shape)[place] for part in (values.y, values.extent))
    found = reason.format(y=f"{y:.12g}", extent="missing" if np.isnan(extent) else f"{extent:.12g}")
    return f"{found}{at}. Correct it, or mark the value as missing. {_WAYS_OUT.get(family, '')}".strip()
