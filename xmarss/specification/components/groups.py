"""Which sites a component belongs to."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.wording.messages import listing, show
from xmarss.specification.components.terms import Part
from xmarss.specification.shortcuts import tag


class Group(NamedTuple):
    label: str | None  # None for all the sites
    sites: np.ndarray  # marks

    def named(self, stem: str) -> str:
        return stem if self.label is None else f"{stem}[{self.label}]"


class Sites:
    """`order` sorts them by label: what treats one site as the first must not depend on the data's order."""

    def __init__(self, data: xr.DataArray) -> None:
        self.data, self.several = data, "site" in data.dims
        labels = data.get_index("site") if self.several else pd.RangeIndex(1)
        self.tags, self.count = [tag(label) for label in labels], len(labels)
        self.order = np.argsort(labels.to_numpy() if labels.dtype.kind in "iuf" else self.tags, kind="stable")
        if len(set(self.tags)) < self.count:
            twice = next(label for label in self.tags if self.tags.count(label) > 1)
            raise ValueError(f"'site' has the label {show(twice)} twice in the data. Give each a label of its own.")

    def each(self) -> list[Group]:
        return [Group(label if self.several else None, np.arange(self.count) == k) for k, label in enumerate(self.tags)]

    def groups(self, part: Part) -> list[Group]:
        if isinstance(part.shared, bool):
            return [Group(None, np.ones(self.count, dtype=bool))] if part.shared else self.each()
        usable = [name for name, item in self.data.coords.items() if item.dims == ("site",) * self.several]
        if part.shared not in usable:
            raise ValueError(
                f"{part.name} is shared by {part.shared!r}, but that is no coordinate over 'site'. The data have "
                f"{listing(usable) or 'none'}. Add it with .assign_coords({part.shared}=('site', ...))."
            )
        values = np.atleast_1d(self.data[part.shared].values)
        if (absent := pd.isna(values)).any():
            raise ValueError(
                f"{part.name} is shared by {part.shared!r}, which site {self.tags[absent.argmax()]!r} lacks."
            )
        labels = np.array([tag(value) for value in values.tolist()])
        return [Group(str(label), labels == label) for label in pd.unique(labels)]
