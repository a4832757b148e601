"""The form that each kind of component has, on given times and sites."""

from collections.abc import Callable

import numpy as np

from xmarss.core.parameters.parts import structural
from xmarss.core.parameters.parts.arma import Arma
from xmarss.core.parameters.parts.decaying import Autoregression, Cycle, Field
from xmarss.core.parameters.parts.form import Form
from xmarss.core.parameters.parts.loadings import Factors
from xmarss.labels.inputs.positions import distances_of
from xmarss.labels.wording.messages import listing
from xmarss.specification.components.arguments import MOST_TERMS
from xmarss.specification.components.groups import Group, Sites
from xmarss.specification.components.terms import Part
from xmarss.specification.components.timing import Timing

_LONGEST = 1e6  # usual intervals: a cycle this long is a plain autoregression
_MOST_UNITS = 1e6  # in a usual interval; what is kept for one unit is then too near 1 for its digits


def _walk(part: Part, timing: Timing) -> Form:
    return structural.walk(timing.pace, part["variance"])


def _trend(part: Part, timing: Timing) -> Form:
    return structural.trend(timing.pace, part["level_variance"], part["slope_variance"])


def _season(part: Part, timing: Timing) -> Form:
    period, harmonics = timing.length(part, part["period"]), part["harmonics"]
    timing.check_resolved(part, period)
    if harmonics is not None:
        timing.check_resolved(part, period / harmonics, "shortest wave")
        return structural.harmonic_season(timing.pace, period, harmonics, part["variance"])
    timing.refuse(part, "without harmonics it has an effect for each step", "Give it harmonics=2 or so")
    if abs(period - round(period)) > 1e-9 or period > MOST_TERMS + 1:
        raise ValueError(
            f"Without harmonics, {part.name} has an effect for each step, and so needs a whole period of up to "
            f"{MOST_TERMS + 1} steps. Its period is {period:.6g}: give it harmonics=2 or so."
        )
    return structural.dummy_season(timing.pace, round(period), part["variance"])


def _cycle(part: Part, timing: Timing) -> Form:
    pace, given = timing.pace, part["period"]
    _check_unit(part, timing)
    if given is None:
        periods = [2 * pace.usual, _LONGEST * pace.usual]
    else:
        periods = [timing.length(part, end) for end in (given if isinstance(given, tuple) else (given, given))]
        timing.check_resolved(part, periods[0])
    if isinstance(given, tuple) and periods[0] >= periods[1]:
        raise ValueError(f"The range of periods {given} of {part.name} must have the shorter one first.")
    period = periods[0] if periods[0] == periods[1] else None
    return Cycle(pace, [period, part["damping"], part["variance"]], periods, part["diffuse"])


def _arma(part: Part, timing: Timing) -> Form:
    ar, ma = part["ar"] or [None] * part["p"], part["ma"] or [None] * part["q"]
    if timing.unit is None:
        return Arma(timing.pace, ar, ma, part["variance"])
    if (len(ar), len(ma)) != (1, 0):
        timing.refuse(part, "its lags count steps, and have no meaning between them", "Use arma(1, 0) or cycle()")
    if (ar[0] or 0) < 0:
        timing.refuse(part, "a sign that flips at each step has no meaning between them", "Use cycle()")
    _check_unit(part, timing)
    return Autoregression(timing.pace, [ar[0], part["variance"]])


def _check_unit(part: Part, timing: Timing) -> None:
    if timing.pace.usual > _MOST_UNITS:
        raise ValueError(
            f"The times are {timing.pace.usual:.3g} units apart, too many for {part.name} to have a rate per unit. "
            "Divide them by a longer unit, or make dates of them."
        )


def _factors(part: Part, timing: Timing, sites: Sites, group: Group) -> Form:
    rows, k = sites.order[group.sites[sites.order]], part["k"]
    if k > len(rows):
        raise ValueError(f"{group.named(part.name)} has {k} trends, but only {len(rows)} site(s). Ask for fewer.")
    if part["loadings"] is None:
        return Factors(timing.pace, np.where(np.tri(len(rows), k), np.nan, 0.0), rows, sites.count)
    if unknown := [label for label in part["loadings"] if label not in sites.tags]:
        raise ValueError(
            f"The loadings of {part.name} name {listing(unknown)}, but the sites are {listing(sites.tags)}."
        )
    given = [part["loadings"].get(sites.tags[row]) or [None] * k for row in rows]
    return Factors(timing.pace, np.array(given, dtype=float), rows, sites.count)


def _field(part: Part, timing: Timing, sites: Sites, group: Group) -> Form:
    if not sites.several:
        raise ValueError(f"{part.name} links sites by distance, but the data have no dimension 'site'.")
    _check_unit(part, timing)
    given = [part["range"], 1 if part["static"] else part["persistence"], part["variance"]]
    return Field(timing.pace, given, distances_of(sites.data.isel(site=group.sites)), part["kernel"] or "exponential")


# One form serves all the groups of these, which have a copy each.
ALIKE: dict[str, Callable[[Part, Timing], Form]] = {
    "level": _walk,
    "regression": _walk,
    "trend": _trend,
    "season": _season,
    "cycle": _cycle,
    "arma": _arma,
}
BY_GROUP: dict[str, Callable[[Part, Timing, Sites, Group], Form]] = {"factors": _factors, "field": _field}
