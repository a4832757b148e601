"""Does a column name the site of each row? If so, the table is long."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.tables.account import note
from xmarss.io.tables.apostrophes import unprotected
from xmarss.io.tables.cells import Column
from xmarss.io.tables.spelling import in_ascii
from xmarss.io.tables.table import Grouping, Table, pair_codes, tell_apart
from xmarss.io.tables.words import mentions, names_site, role
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing


class Sites(NamedTuple):
    columns: list[Column]
    of_row: NDArray[Any]
    labels: list[Any]

    @property
    def groups(self) -> Grouping:
        return self.of_row, len(self.labels)

    def each(self, column: Column) -> NDArray[Any] | None:
        """The column's one number for each site, if it has no more."""
        found = np.full(len(self.labels), np.nan)
        for rows in slice(1000), slice(None):
            values, of_row = column.numbers[rows], self.of_row[rows]
            known = ~np.isnan(values)
            found[of_row[known]] = values[known]
            if (known & (found[of_row] != values)).any():
                return None
        return found


def find_sites(table: Table, steps: Grouping, asked: list[Column], free: list[Column]) -> Sites | None:
    """`steps` groups the rows by their time."""
    columns = asked or _find_keys(table, steps, free)
    if not columns:
        return None
    for column in columns:
        blank = column.by_row([not text for text in column.texts]) if column.is_text else ~column.filled
        table.refuse(column, blank, "names no site. Give that row a site, or remove it.")
    note("Sites", f"named by {listing(column.name for column in columns)}", argument("site"))
    of_row, size = columns[0].groups
    for column in columns[1:]:
        of_row, distinct = pd.factorize(pair_codes((of_row, size), column.groups))
        size = len(distinct)
    first_rows = np.zeros(size, np.int32)
    first_rows[of_row[::-1]] = np.arange(len(of_row), dtype=np.int32)[::-1]
    return _respelled(Sites(columns, of_row, [_label(table, columns, row) for row in first_rows.tolist()]), steps)


def _label(table: Table, columns: list[Column], row: int) -> Any:
    level = columns[0].levels[row if columns[0].codes is None else columns[0].codes[row]]
    if table.from_text or len(columns) > 1 or isinstance(level, str):
        return " ".join(unprotected(column.text(row)) if table.from_text else column.text(row) for column in columns)
    return level.item() if isinstance(level, np.number) else level


def _respelled(sites: Sites, steps: Grouping) -> Sites:
    """Labels that differ only in case or blanks are one site, in its commonest spelling, unless they share a time."""
    plain = [
        " ".join(in_ascii(label).casefold().split()) if isinstance(label, str) else label for label in sites.labels
    ]
    if len(set(plain)) == len(plain):
        return sites
    merged, distinct = pd.factorize(pd.Series(plain, dtype=object))
    before, after = sites.groups, (merged[sites.of_row], len(distinct))
    if np.unique(pair_codes(steps, after)).size < np.unique(pair_codes(steps, before)).size:
        return sites
    spellings: list[Counter[Any]] = [Counter() for _ in distinct]
    for label, site, count in zip(sites.labels, merged, np.bincount(sites.of_row), strict=True):
        spellings[site][label] += count
    rarer = [label for each in spellings for label, _ in each.most_common()[1:]]
    note("Sites", f"{listing(rarer)}: other spellings of a site")
    return Sites(sites.columns, after[0], [each.most_common(1)[0][0] for each in spellings])


def _find_keys(table: Table, steps: Grouping, free: list[Column]) -> list[Column]:
    """The column that tells apart the rows of a time. If each has one row, the name must say that it is the sites."""
    labels = [column for column in free if holds_labels(column)]
    labels.sort(key=lambda column: (role(column.name) != "site", not names_site(column.name)))
    named = [column for column in labels if names_site(column.name)]
    if tell_apart([steps]):
        repeating = [column for column in named if column.groups[1] < len(table) and len(free) > 1]
        return [column for column in repeating if column.kind == "text" or _comes_in_blocks(column)][:1]
    groups = [column for column in labels if _has_few(steps, column) or column.groups[1] <= len(table) / 2]
    groups = list(dict.fromkeys(groups + [column for column in named if column.groups[1] < len(table)]))
    # Small numbers may be hours or repeats as well as sites, unless each row of the file is a series.
    numbered = [column for column in free if numbers_groups(table, steps, column)]
    numbered = [column for column in numbered if column.bounds[1] > 99 or table.values is not None]
    for column in groups + numbered:
        if tell_apart([steps, column.groups]):
            return [column]
    if table.values is not None:
        enough = (groups[:count] for count in range(2, len(groups) + 1))
        return next((some for some in enough if tell_apart([steps, *(column.groups for column in some)])), [])
    are_one = all(np.array_equal(column.groups[0], groups[0].groups[0]) for column in groups)
    return groups[:1] if are_one and groups[:1] == named[:1] else []


def holds_labels(column: Column) -> bool:
    if column.is_measured is not None:  # its format is known
        is_key = names_site(column.name) or mentions(column.name, "element") or column.alias in ("station", "element")
        return is_key and column.groups[1] > 1
    is_named = names_site(column.name) or mentions(column.name, "identifier")
    if mentions(column.name, "flag") and not is_named and not mentions(column.name, "counter"):
        return False
    if column.kind != "number":
        return column.kind == "text" and column.groups[1] > 1
    is_padded = column.is_whole and any(len(text) > 1 and text[0] == "0" and text.isdigit() for text in column.sample)
    is_label = is_padded or role(column.name) == "site" or (is_named and (column.is_whole or bool(column.unreadable)))
    return is_label and column.groups[1] > 1


def _comes_in_blocks(column: Column) -> bool:
    codes, size = column.groups
    return column.is_whole and size <= len(column) / 3 and int((codes[1:] != codes[:-1]).sum()) == size - 1


def _has_few(steps: Grouping, column: Column) -> bool:
    """Whether a column has about as many different cells as a time has rows."""
    return column.groups[1] <= 1.5 * np.bincount(steps[0]).max() and (names_site(column.name) or steps[1] > 1)


def numbers_groups(table: Table, steps: Grouping, column: Column) -> bool:
    is_whole = column.is_measured is None and column.is_whole and not column.has_points and bool(column.filled.all())
    return is_whole and 1 < column.groups[1] <= len(table) / 2 and _has_few(steps, column)
