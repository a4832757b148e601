"""An analysis, as a `Problem` is asked to run it."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.models.block import Finish
from xmarss.models.kinds import Need
from xmarss.models.verdicts import Checks

Run = Callable[[Observed, Arrays], Arrays]  # from a block of series and the problem's inputs, to the fields
_NONE: Mapping[str, Any] = MappingProxyType({})


class Analysis(NamedTuple):
    fields: Mapping[str, Field]
    run: Run
    attributes: Mapping[str, Any] = _NONE
    needs: tuple[Need, ...] = ()
    extras: Mapping[str, Mapping[str, Field]] = _NONE  # more fields, or other words, by an `Observation`'s traits
    coordinates: Mapping[str, tuple[str, ...]] = _NONE  # those of an `Observation` that it shows, with their dimensions
    blocks: bool = False  # it forms site-by-site arrays
    most_series: int | None = None  # in a lazy block
    unfinished: bool = False  # it keeps the values of a fit or a search that stopped early
    only_gaps: bool = False  # it has no work at a site without gaps, and tells of each site whose model failed
    finish: Finish | None = None
    checks: Checks = Checks()


def extents(dims: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """The `coordinates` of a result whose values depend on the effort."""
    return {"exposure": dims, "trials": dims}
