"""A sum of components as `--model`, or in a TOML spec."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xmarss.specification.components.catalogue import KINDS
from xmarss.specification.components.effects import names_in
from xmarss.specification.components.parsing import as_components
from xmarss.specification.components.terms import Part, named_parts


def is_sum(choice: str) -> bool:
    return "(" in choice or "+" in choice or choice.strip() in KINDS


def links_sites(text: Any) -> bool:
    return any(part.shared for part in _parts(text))


def with_covariates(text: Any, data: xr.DataArray, read: Callable[[str], xr.DataArray]) -> tuple[xr.DataArray, Any]:
    """The covariates that the regressions name are other variables of the input, and so no sites of the data."""
    names = [name for part in _parts(text) if part.kind == "regression" for name in names_in(part)]
    if not names:
        return data, None
    found = {name: read(name) for name in dict.fromkeys(names)}
    # A column of a wide table comes as a site of its own name.
    columns = {
        name: item.squeeze("site", drop=True) if item.sizes.get("site") == 1 else item for name, item in found.items()
    }
    return data.drop_sel(site=names, errors="ignore") if "site" in data.indexes else data, xr.Dataset(columns)


def _parts(text: Any) -> list[Part]:
    return list(named_parts(as_components(text)))
