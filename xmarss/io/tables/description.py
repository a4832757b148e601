"""What does a table say about its sites and its values: names, positions and units?"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.request import Request
from xmarss.io.tables import places
from xmarss.io.tables.cells import Column
from xmarss.io.tables.legends import Legend, unit_in_legend
from xmarss.io.tables.sites import Sites
from xmarss.io.tables.table import Table, pair_codes
from xmarss.io.tables.values import unit_of
from xmarss.io.tables.words import is_unit, mentions, names_site, plain_label, role
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing

_PAIR = re.compile(r'[#%\s"]*([^:=,;\t"]{1,40}?)"?\s*[:=,;\t]+[\s"]*([^;\t"]*[^;\t",\s])')


@dataclass
class Part:
    """The observations of one file or sheet, and what may tell its station from those of other files."""

    data: xr.DataArray
    names: dict[str, str] = field(default_factory=dict)  # said to be the station's name or number
    constants: dict[str, str] = field(default_factory=dict)  # whatever else is the same in every row
    is_wide: bool = False
    origin: tuple[str, ...] = ()  # the parts of the file's path, and the sheet


def describe(
    data: xr.DataArray, table: Table, sites: Sites | None, values: list[Column], rest: list[Column], request: Request
) -> Part:
    said = _pairs(table.notes)
    constant = [column for column in rest if column.is_constant and sites is None]
    constant.sort(key=lambda column: role(column.name) != "site")
    cells = {column: column.text(int(column.filled.argmax())) for column in constant}
    names = {str(column.name): cell for column, cell in cells.items() if names_site(column.name) and _is_label(column)}
    names |= {key: value for key, value in said.items() if _names_station(key) and key not in names}
    data = data.assign_coords(_positions(data, table, sites, rest, said))
    if names and "site" not in data.dims and request.stations is not None:
        data = data.assign_coords(site=next(iter(names.values())))
    units = {unit_of(column) for column in values} if any(map(unit_of, values)) else _units(sites, rest, said)
    if not units:
        legend = Legend(table)
        units = {unit_in_legend(legend.about(column.name)) for column in values}
    if len(values) == 1:
        _check_one_quantity(sites, rest, request)
    if len(units) == 1 and "" not in units:
        data.attrs["units"] = units.pop()
    constants = {str(column.name): cell for column, cell in cells.items() if _is_label(column)}
    return Part(data, names, constants, is_wide=sites is None and "site" in data.dims)


def _is_label(column: Column) -> bool:
    return column.kind == "text" or column.is_whole


def _pairs(notes: Iterable[str]) -> dict[str, str]:
    """From lines such as `Latitude: 53.41`."""
    found = (_PAIR.match(line[:200]) for line in list(notes)[:200][::-1])
    return dict([(match[1].strip(), match[2]) for match in found if match][::-1])


def _names_station(key: str) -> bool:
    return (
        len(key.split()) <= 3
        and (role(key) == "site" or mentions(key, "site"))
        and not mentions(key, "element")
        and places.place_of(key) is None
        and not re.search("(?i)countr|region|river|lake|sensor|logger|device|title", key)
    )


def _positions(
    data: xr.DataArray, table: Table, sites: Sites | None, rest: list[Column], said: dict[str, str]
) -> dict[Any, xr.Variable]:
    """From columns, from rows under the header, or from the preamble."""
    count = data.sizes.get("site", 1)
    found: dict[Any, Any] = {}
    for column in rest:
        if places.place_of(column.name) and column.kind == "number":
            each = (
                sites.each(column) if sites is not None else [column.bounds[0]] * count if column.is_constant else None
            )
            found |= {} if each is None else {column.name: each}
    as_written = {name: each for name, each in found.items() if role(name) == "place" and sites is not None}
    if sites is None:
        labels = data["site"].values if "site" in data.dims else [data.name]
        found |= {
            name: [row.get(label, "") for label in labels]
            for name, row in table.by_column.items()
            if places.place_of(name)
        }
        found |= {
            key: [value.removesuffix("m").strip()]
            for key, value in said.items()
            if places.place_of(key) and count == 1 and key not in found
        }
    positions = places.positions({name: pd.Series(each) for name, each in found.items()})
    # A long table's positions also go by the names of their columns.
    for name, each in as_written.items():
        positions.setdefault(name, xr.Variable("site", each, places.attributes(name)))
    return positions if "site" in data.dims else {name: item[0] for name, item in positions.items()}


def _units(sites: Sites | None, rest: list[Column], said: dict[str, str]) -> set[str]:
    for column in rest:
        if mentions(column.name, "unit") and column.kind == "text":
            return {text for text in column.texts if not column.is_blank(text)}
    return {
        value
        for key, value in said.items()
        if mentions(key, "unit") and (is_unit(value) or len(key.split()) == 1) and len(value) < 20
    }


def _check_one_quantity(sites: Sites | None, rest: list[Column], request: Request) -> None:
    """Rows of different quantities or units must not end up in one series."""
    for column in rest:
        is_unit_column = mentions(column.name, "unit") and column.kind == "text" and any(map(is_unit, column.sample))
        if column.kind != "text" or not (is_unit_column or mentions(column.name, "element")) or column.is_constant:
            continue
        kinds, distinct = pd.factorize(np.array(list(map(plain_label, column.texts)), object))
        of_row, size = (np.zeros(len(column), int), 1) if sites is None else sites.groups
        pairs = np.unique(pair_codes((of_row, size), (column.by_row(kinds), len(distinct)))[column.filled])
        if len(pairs) > len(np.unique(pairs // len(distinct))):
            found = list(dict.fromkeys(column.sample))
            picked = [found[0], request.variable] if isinstance(request.variable, str) else found[0]
            raise ValueError(
                f"The column {column.name!r} mixes {listing(found)} in one series. Pick one, as in "
                + argument("variable", picked)
                + ", or add it to "
                + argument("site")
                + "."
            )
