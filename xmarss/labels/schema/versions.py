"""The version of the file format.

A Dataset gets the lowest version whose readers would take it rightly, so that older releases open all that they can,
and refuse the rest. Whatever adds one of the marks below to a Dataset passes it through `stamped`, since a user may
write it with plain `to_netcdf`.
"""

from typing import Any

import xarray as xr

FORMAT_ATTRIBUTE = "xmarss_format_version"
FIRST, NEWEST = 1, 3
# A reader of version 1 would take a model with one of these variables or attributes for a plain Gaussian one.
_MARKS_OF_2 = ("harmonic_effects", "neighbour_site", "family", "components", "is_marginal")
# A reader of version 2 would misread a model that has all the variables of one of these.
_MARKS_OF_3 = ({"harmonic_effects", "wander"}, {"family", "variance_power"}, {"parameter_prior"}, {"prior_draw"})


def _needs_2(dataset: xr.Dataset) -> bool:
    names = {*dataset.variables, *dataset.attrs}
    if "family" in dataset.coords and "dispersion" not in names:  # the data's own label, such as a species' family
        names.remove("family")
    if "is_linear" in names:  # a sum of components whose matrices are also written out in names
        names.discard("components")
    if "B" not in names:  # a network's result, which only says who the neighbours were
        names.discard("neighbour_site")
    return not names.isdisjoint(_MARKS_OF_2)


def _needs_3(dataset: xr.Dataset) -> bool:
    """Version 2 also knows no pooled component, and no exposure of gamma values."""
    found = dataset.variables
    pooled = "components" in found and _mentions(found["components"], "pooled=True")
    exposed = "family" in found and "exposure" in str(found["family"].attrs.get("fitted_with"))
    marked = any(marks <= set(found) for marks in _MARKS_OF_3)
    return marked or pooled or (exposed and _mentions(found["family"], "gamma"))


def _mentions(texts: xr.Variable, word: str) -> bool:
    return any(word in str(text) for text in set(texts.values.ravel().tolist()))


def is_readable(version: Any) -> bool:
    return str(version).removesuffix(".0") in map(str, range(FIRST, NEWEST + 1))


def stamped(dataset: xr.Dataset) -> xr.Dataset:
    """Set the version that the contents need, in place. That of an unknown format stays."""
    if is_readable(dataset.attrs.get(FORMAT_ATTRIBUTE, FIRST)):
        dataset.attrs[FORMAT_ATTRIBUTE] = 3 if _needs_3(dataset) else 2 if _needs_2(dataset) else FIRST
    return dataset
