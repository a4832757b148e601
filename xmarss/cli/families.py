"""The flags for counts, proportions and other values that are not Gaussian."""

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from xmarss.cli.options import Common
from xmarss.labels.inputs.families import code_of, having, users_of
from xmarss.models.kinds import kind_of


def with_extents(data: xr.DataArray, common: Common, read: Callable[[str], xr.DataArray]) -> xr.DataArray:
    """Add the coordinates of --exposure and --trials, and the zeros of --absent-is-zero."""
    given = {name: source for name in ("exposure", "trials") if (source := getattr(common, name)) is not None}
    if "site" in data.indexes:  # in a wide table they are columns like any other
        data = data.drop_sel(site=[source for source in given.values() if source in data.indexes["site"]])
    extents = {name: _extent(data, f"--{name}", source, read) for name, source in given.items()}
    if common.absent_is_zero:
        surveyed = data.notnull().any("site") if "site" in data.dims else data.notnull()
        for name, extent in extents.items():
            extents[name] = extent = _shared_by_sites(extent)
            surveyed = surveyed & (extent > 0) if "site" in data.dims else extent > 0
        data = data.where(data.notnull() | ~surveyed, 0.0)
    return data.assign_coords({name: extent.variable for name, extent in extents.items()})


def _extent(data: xr.DataArray, flag: str, source: str, read: Callable[[str], xr.DataArray]) -> xr.DataArray:
    if source in data.coords:
        return data[source].reset_coords(drop=True)
    try:
        return xr.DataArray(float(source))
    except ValueError:
        extent = read(source).reset_coords(drop=True)
    if extent.sizes.get("site") == 1 and extent.get_index("site")[0] not in data.indexes.get("site", ()):
        extent = extent.squeeze("site", drop=True)
    if foreign := [str(dim) for dim in extent.dims if dim not in data.dims]:
        raise ValueError(f"{flag} {source} varies over {', '.join(foreign)}, which the data lack.")
    return extent.reindex_like(data)


def _shared_by_sites(extent: xr.DataArray) -> xr.DataArray:
    """A row that is absent has no effort of its own. It has that of its time, if all the other rows agree on one."""
    if "site" not in extent.dims:
        return extent
    most = extent.max("site")
    return extent.fillna(most.where(most == extent.min("site")))


def arguments(common: Common) -> dict[str, Any]:
    return {name: value for name in ("family", "dispersion") if (value := getattr(common, name)) is not None}


def for_template(spec: Mapping[str, Any], common: Common) -> dict[str, Any]:
    """A template's observation noise gives way to the family's own."""
    own_noise = common.family is not None and having(code_of(common.family), "linked")
    return {name: value for name, value in spec.items() if name != "R" or not own_noise} | arguments(common)


def check_unused(common: Common, model: str) -> None:
    if given := list(arguments(common)):
        raise ValueError(
            f"--{given[0]} shapes a template or a TOML spec, but the model is {model}. Drop one of the two."
        )


def check_used(common: Common, model: xr.Dataset) -> None:
    """An effort that the model ignores would give answers for the wrong question."""
    if not model.variables:  # a command without a model offers only the efforts that it uses
        return
    named = set(kind_of(model).families)
    for name in ("exposure", "trials"):
        if getattr(common, name) is not None and named.isdisjoint(users_of(name)):
            choices = " or ".join(map(repr, users_of(name)))
            raise ValueError(f"--{name} has no effect on this model. It needs --family {choices}.")
