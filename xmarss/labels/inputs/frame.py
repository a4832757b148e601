"""Match labelled inputs to one set of dimensions and labels."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.inputs.observations import Observations, index_of, on_axis
from xmarss.labels.schema.variables import SECOND
from xmarss.labels.wording.messages import listing, show

_AXES = {"lat": "latitude", "latitude": "latitude", "lon": "longitude", "longitude": "longitude"}
Labelled = xr.DataArray | xr.Dataset


class Frame:
    """The dimensions of a call. The first input to label a dimension sets its order."""

    def __init__(self) -> None:
        self.sizes: dict[Hashable, int] = {}
        self.indexes: dict[Hashable, pd.Index] = {}
        self.quantity: dict[Hashable, Any] = {}  # the attributes of the data
        self._owners: dict[Hashable, str] = {}
        self._coords: dict[Hashable, xr.Variable] = {}

    def declare(self, owner: str, dim: Hashable, size: int, index: pd.Index | None) -> None:
        self.sizes[dim], self._owners[dim] = size, owner
        if index is not None:
            self.indexes[dim] = index

    def match(
        self, owner: str, source: Labelled, dims: Iterable[Hashable], spare: Iterable[Hashable] = ()
    ) -> dict[Hashable, Any]:
        """Find the selection that puts `source` in the frame's order, and take up its new dimensions.

        Along the `spare` dimensions, `source` may have labels that the frame has no use for.
        """
        selection = {}
        for dim in sorted(dims, key=lambda dim: dim in SECOND):
            target, index, size = SECOND.get(str(dim), dim), index_of(source, dim), source.sizes[dim]
            known = self.indexes.get(target)
            if target not in self.sizes:
                self.declare(owner, target, size, index)
            elif index is not None and known is not None:
                if not index.equals(known):
                    selection[dim] = self._positions(owner, dim, index, dim in spare)
            elif size != self.sizes[target]:
                raise ValueError(
                    f"{dim!r} has length {size} in {owner}, but {target!r} has length {self.sizes[target]} in "
                    f"{self._owners[target]}. Give both labels, or the same length."
                )
            elif index is not None:
                self.declare(owner, target, size, index)
        return selection

    def _positions(self, owner: str, dim: Hashable, index: pd.Index, spare: bool) -> Any:
        target = SECOND.get(str(dim), dim)
        known, other = self.indexes[target], self._owners[target]
        if index.nlevels > 1 and set(index.names) == set(known.names):
            index = index.reorder_levels(known.names)
        for labels, holder in ((index, owner), (known, other)):
            check_unique(labels, dim, holder)
        positions = _lookup(index, known)
        unused = index[:0] if spare else index.delete(positions[positions >= 0])
        sides = [(known[positions < 0], other, owner), (unused, owner, other)]
        faults = [
            f"The {dim} labels {listing(labels)} are in {holder}, but not in {lacker}. "
            for labels, holder, lacker in sides
            if len(labels)
        ]
        if faults:
            steps = " What varies in time needs a value at every step, inserted and forecast ones too." * (
                dim == "time"
            )
            raise ValueError(
                f"{''.join(faults)}Select the same labels in both with .sel({dim}=...), "
                f"or correct them with .assign_coords.{steps}"
            )
        return positions

    def keep_coords(self, source: Labelled, selection: dict[Hashable, Any], dims: Iterable[Hashable]) -> None:
        """Let the coordinates of `source` on these dimensions ride along. Earlier inputs win."""
        dims = set(dims)
        if isinstance(source, xr.DataArray) and "time" in dims:
            self.quantity = self.quantity or source.attrs
        for name, coordinate in source.coords.variables.items():
            if name not in self._coords and dims.issuperset(coordinate.dims):
                self._coords[name] = select(coordinate, selection)

    def selected(self, dim: Hashable, positions: Any) -> "Frame":
        """A copy, with only these positions along a dimension."""
        frame, index = Frame(), self.indexes.get(dim)
        frame.sizes, frame.indexes, frame._owners = dict(self.sizes), dict(self.indexes), dict(self._owners)
        frame.declare(self._owners[dim], dim, len(positions), None if index is None else index[positions])
        frame.quantity = self.quantity
        frame._coords = {name: select(coordinate, {dim: positions}) for name, coordinate in self._coords.items()}
        return frame

    def coords(self, dims: Iterable[Hashable], taken: Iterable[Hashable] = ()) -> xr.Coordinates:
        """The coordinates of a result. One whose name the result needs gets the prefix `input_`."""
        dims = list(dims)
        variables: dict[Hashable, xr.Variable] = {}
        indexes: dict[Hashable, xr.Index] = {}
        for dim in dims:
            index = self.indexes.get(SECOND.get(str(dim), dim))
            if index is not None:
                labelled = _as_index(str(dim), index)
                made = labelled.create_variables()
                variables.update(made)
                indexes.update(dict.fromkeys(made, labelled))
        reserved = {*dims, *taken}
        for name, coordinate in self._coords.items():
            is_index = name in indexes and coordinate.dims == variables[name].dims
            if is_index or set(dims).issuperset(coordinate.dims):
                key = f"input_{name}" if not is_index and (name in reserved or name in indexes) else name
                kept = variables[name] if is_index else coordinate.to_base_variable()
                # Packing, chunking and bounds belong to the input's file.
                kept.attrs = {key: value for key, value in coordinate.attrs.items() if key != "bounds"}
                kept.encoding = {key: value for key, value in coordinate.encoding.items() if key == "calendar"}
                variables[key] = kept
        for name, variable in variables.items():
            variable.attrs = {**_description(name, variable), **variable.attrs}
        return xr.Coordinates(variables, indexes)

    def locate(self, dims: Iterable[Hashable], position: Iterable[Any]) -> str:
        """Name a place, as in ` at time=1987, member=3`."""
        parts = []
        for dim, number in zip(dims, position, strict=True):
            index = self.indexes.get(SECOND.get(str(dim), dim))
            if dim in self.sizes or dim in SECOND:
                parts.append(f"{dim}={int(number) if index is None else show(index[number])}")
        return " at " + ", ".join(parts) if parts else ""


def _as_index(dim: str, index: pd.Index) -> xr.Index:
    """The levels of a stacked `site2` or `state2` are named like those of the first, with a 2."""
    if index.nlevels == 1:
        return xr.indexes.PandasIndex(index.rename(dim), dim)
    levels = [f"{name}2" for name in index.names] if dim in SECOND else index.names
    return xr.indexes.PandasMultiIndex(index.set_names(levels), dim)


def _description(name: Hashable, coordinate: xr.Variable) -> dict[str, str]:
    """The attributes that CF asks of a coordinate which lacks them."""
    if name == "time" and (coordinate.dtype.kind in "MO"):
        return {"standard_name": "time"}
    if (
        name in _AXES
        and "standard_name" not in coordinate.attrs
        and str(coordinate.attrs.get("units")).startswith("degree")
    ):
        return {"standard_name": _AXES[str(name)]}
    return (
        {} if coordinate.attrs.keys() & {"long_name", "standard_name"} else {"long_name": str(name).replace("_", " ")}
    )


def select(variable: xr.Variable, selection: dict[Hashable, Any]) -> xr.Variable:
    wanted = {dim: positions for dim, positions in selection.items() if dim in variable.dims}
    return variable.isel(wanted) if wanted else variable


def by_rows(array: xr.DataArray, observed: Observations, fill: object) -> xr.DataArray:
    """Put an array that follows the data's own rows on the steps of the model."""
    if observed.axis.rows is None or array.sizes.get("time") != observed.given_rows:
        return array
    times = index_of(array, "time")
    if times is not None:
        frame = Frame()
        frame.declare("the data", "time", observed.given_rows, observed.given_times)
        array = array.isel(frame.match(repr(array.name or "the argument"), array, ["time"]))
    return on_axis(array, observed.axis, fill)


def check_unique(index: pd.Index, dim: Hashable, owner: str) -> None:
    if not index.is_unique:
        raise ValueError(
            f"{dim!r} has the label {show(index[index.duplicated()][0])} twice in {owner}, "
            "so it cannot be matched. Give each a label of its own."
        )


def _lookup(index: pd.Index, labels: pd.Index) -> Any:
    try:
        if index.name == "time" and "f" in (index.dtype.kind, labels.dtype.kind) and len(labels) > 1:
            order = index.argsort()  # fractional times that were computed in two ways differ in their last digits
            near = index[order].get_indexer(labels, "nearest", tolerance=1e-2 * np.diff(np.sort(labels)).min())
            return np.where(near < 0, -1, order[near])
        return index.get_indexer(labels)
    except (TypeError, ValueError):  # labels of kinds that cannot even be compared
        return np.full(len(labels), -1)
