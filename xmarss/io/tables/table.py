"""The table that the stages hand on: columns, the line of each row, and what the file says around them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.request import Request
from xmarss.io.tables.cells import Column, settle_decimals
from xmarss.io.tables.words import bare, fold
from xmarss.labels.wording.messages import listing, show

Grouping = tuple[NDArray[Any], int]  # the number of each row's group, and how many groups there are


@dataclass
class Table:
    columns: list[Column]
    lines: NDArray[Any]
    from_text: bool = True  # or else from a DataFrame, whose labels keep their types
    has_header: bool = True
    notes: Sequence[str] = ()  # the lines above and below
    by_column: dict[str, dict[Any, str]] = field(default_factory=dict)  # rows under the header, such as latitudes
    values: Column | None = None  # of a table that had its time along the columns
    is_picked: bool = False  # its rows are those of one element

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> str:
        return listing((column.name for column in self.columns), 12)

    def take(self, rows: NDArray[Any]) -> "Table":
        taken = {column: column.take(rows) for column in self.columns}
        values = None if self.values is None else taken[self.values]
        return replace(self, columns=list(taken.values()), lines=self.lines[rows], values=values)

    def without(self, *used: list[Column]) -> list[Column]:
        taken = {column for some in used for column in some}
        return [column for column in self.columns if column not in taken]

    def find(self, name: Any) -> Column | None:
        """The column with this name: to the letter, or in another case, or without its unit."""
        spellings: tuple[Callable[[str], str], ...] = (str, fold, lambda text: fold(bare(text).partition(",")[0]))
        for spell in spellings:
            wanted = str(name) if spell is str else fold(str(name))
            found = [column for column in self.columns if spell(str(column.name)) == wanted]
            if len(found) > 1 and found[0].name == found[1].name:
                raise ValueError(f"Two columns are named {show(found[0].name)}. Rename one.")
            if found:
                return found[0] if len(found) == 1 else None
        return next((column for column in self.columns if column.alias and column.alias == name), None)

    def line(self, row: int) -> str:
        return f"{'line' if self.from_text else 'row'} {self.lines[row]}"

    def refuse(self, column: Column, marks: Any, complaint: str) -> None:
        """Raise an error about the first marked cell, if any is marked."""
        if np.any(marks):
            row = int(np.argmax(marks))
            raise ValueError(f"{show(column.text(row))[:60]} in column {column.name!r}, {self.line(row)}, " + complaint)


def missing_words(request: Request) -> frozenset[str]:
    return frozenset(str(code).lower() for code in request.missing or ())


def from_frame(frame: pd.DataFrame, request: Request) -> Table:
    if frame.empty:
        raise ValueError("The table is empty.")
    options: dict[str, Any] = {"missing": missing_words(request), "decimal": request.decimal or "."}
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in frame.columns]
    columns = [
        Column.of(
            name,
            _cells(cells),
            is_pointed=cells.dtype.kind == "f",
            in_utc=isinstance(cells.dtype, pd.DatetimeTZDtype),
            **options,
        )
        for name, (_, cells) in zip(names, frame.items(), strict=True)
    ]
    if request.decimal is None:
        settle_decimals(columns, None)
    return Table(columns, np.arange(len(frame)), from_text=False)


def _cells(series: pd.Series) -> NDArray[Any]:
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = pd.Series(np.asarray(series))
    if isinstance(series.dtype, pd.PeriodDtype):
        return series.dt.to_timestamp().to_numpy()
    if series.dtype.kind in "fiub" and series.hasnans:
        return series.to_numpy(np.float64, na_value=np.nan)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return series.dt.tz_convert(None).to_numpy()
    return series.to_numpy() if series.dtype.kind in "fiubmM" else series.to_numpy(object)


def pair_codes(first: Grouping, second: Grouping) -> NDArray[np.int64]:
    """One number for each pair of groups."""
    return first[0].astype(np.int64) * second[1] + second[0]


def tell_apart(groupings: Iterable[Grouping]) -> bool:
    """Whether no two rows are in the same group of every grouping."""
    (codes, size), *others = groupings
    for other in others:
        codes, size = pair_codes((codes, size), other), size * other[1]
        if size > 20 * len(codes):
            codes, distinct = pd.factorize(codes)
            size = len(distinct)
    if size < len(codes):
        return False
    seen = np.zeros(size, bool)
    seen[codes] = True
    return int(seen.sum()) == len(codes)


def grouping(values: NDArray[Any]) -> Grouping:
    if values.dtype != object and (values[1:] > values[:-1]).all():
        return np.arange(len(values), dtype=np.int32), len(values)
    codes, distinct = pd.factorize(values, use_na_sentinel=False, size_hint=1000)
    return codes.astype(np.int32), len(distinct)
