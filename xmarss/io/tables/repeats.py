"""Why does a time occur twice? Find the cause, so that the first advice loses no value and mixes none."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xmarss.io.request import Request
from xmarss.io.tables.cells import Column
from xmarss.io.tables.parts import PARTS, Times
from xmarss.io.tables.sites import Sites, holds_labels, numbers_groups
from xmarss.io.tables.table import Grouping, Table, pair_codes, tell_apart
from xmarss.io.tables.words import mentions, names_site, role, words
from xmarss.labels.time.summer import CLOCKS_WENT_BACK, zone_that_repeats
from xmarss.labels.wording.advice import Remedy, argument, remedy
from xmarss.labels.wording.messages import listing, show

_KEYS, _TOGETHER = 8, 3  # the columns that are tried, and how many at a time: under 100 passes over the rows


def refuse_repeats(
    table: Table, times: Times, steps: Grouping, sites: Sites | None, values: list[Column], request: Request
) -> None:
    """A time that occurs twice for a site is an error, unless the user has said how to combine such rows."""
    keys, used = ([steps], []) if sites is None else ([steps, sites.groups], sites.columns)
    free = table.without(times.columns, used, values)
    labels = [column for column in free if holds_labels(column) and column.groups[1] <= len(table) / 2]
    numbered = [column for column in free if len(free + values) > 1 and numbers_groups(table, steps, column)]
    numbered = [column for column in numbered if column not in labels and not mentions(column.name, "flag")]
    telling = [column for column in numbered if tell_apart([*keys, column.groups])]
    combines = request.duplicates is not None or request.resample is not None
    if combines and (sites is not None or request.variable is not None or not labels + telling):
        return
    row = int(_repeated(keys).argmax())
    site = "" if sites is None else f" for the site {show(sites.labels[sites.of_row[row]])}"
    names = [column.name for column in used]
    elements = [column for column in labels + numbered if mentions(column.name, "element")]
    elements = [column for column in elements if _repeated([*keys, column.groups]).sum() < _repeated(keys).sum()]
    labels, numbered = ([column for column in some if column not in elements] for some in (labels, numbered))
    # Beside a column of elements, other labels such as their units would tell the rows apart just as well.
    places = [column for column in labels if names_site(column.name) or not elements]
    advice = _cause(table, times, keys, places, numbered, names)
    if advice is None and elements:
        kinds = [text for text in dict.fromkeys(elements[0].texts) if text]
        advice = f"Pick one {elements[0].name!r}, as in " + argument("variable", elements[0].sample[0], kinds) + "."
    advice = advice or _combining(table, times, keys, labels, values, names)
    raise ValueError(f"Keys repeat: {table.line(row)} has the time {show(times.values[row])}{site} again. " + advice)


def _repeated(keys: list[Grouping]) -> NDArray[np.bool_]:
    """The rows that are in the same groups as an earlier one."""
    codes, size = keys[0]
    for other in keys[1:]:
        codes, distinct = pd.factorize(pair_codes((codes, size), other))
        size = len(distinct)
    return pd.Index(codes).duplicated()


def _cause(
    table: Table, times: Times, keys: list[Grouping], labels: list[Column], numbered: list[Column], site: list[Any]
) -> str | None:
    """Look for the fewest columns that tell the rows apart, but for a change of the clocks, and for copies of rows."""
    candidates = sorted(labels, key=lambda column: (role(column.name) != "site", not names_site(column.name)))
    candidates = (candidates[: _KEYS - min(len(numbered), 2)] + numbered)[:_KEYS]
    copies = _repeated([column.groups for column in table.columns]) if len(table.columns) < 200 else np.False_
    written = pd.Index(times.values if times.written is None else times.written)
    for count in range(_TOGETHER + 1):
        for more in itertools.combinations(candidates, count):
            repeated = _repeated([*keys, *(column.groups for column in more)])
            names = [*site, *(column.name for column in more)]
            as_site = argument("site", names if len(names) != 1 else names[0])
            before = as_site + remedy(Remedy.AND) if more else ""
            if not repeated.any():
                return _more_keys(times, more, as_site, is_numbered=count == 1 and more[0] in numbered)
            if zone := zone_that_repeats(written[repeated], written):
                return CLOCKS_WENT_BACK + " Name their zone, as in " + (before + argument("timezone", zone) + ".")
            if not (repeated & ~copies).any():
                return (
                    "Such rows are exact copies. Keep one of each with "
                    + before
                    + argument("duplicates", "first")
                    + "."
                )
    return None


def _more_keys(times: Times, more: tuple[Column, ...], as_site: str, is_numbered: bool) -> str:
    if not is_numbered:
        fewer = (
            " To combine some of those series, name fewer and add " + argument("duplicates") + "." if more[1:] else ""
        )
        which = (
            f"The column {more[0].name!r} tells" if len(more) == 1 else f"{listing(c.name for c in more)} together tell"
        )
        return f"{which} such rows apart. Pass " + as_site + "." + fewer
    (column,) = more
    ways = [
        "it names sites, pass " + as_site,
        "it is part of the time, pass " + argument("time", [*(each.name for each in times.columns), column.name]),
    ]
    is_cycle = column.bounds[0] == 0 or column.bounds[1] > column.groups[1]  # sites are numbered 1, 2, 3
    if any(role(word) in PARTS for word in words(column.name)) or (is_cycle and column.bounds[1] <= 24):
        ways.reverse()
    return f"The column {column.name!r} tells such rows apart. If " + ways[0] + "; if " + ways[1] + "."


def _combining(
    table: Table, times: Times, keys: list[Grouping], labels: list[Column], values: list[Column], site: list[Any]
) -> str:
    """No column tells the rows apart. They may be replicates, if the time is whole."""
    if times.values.dtype.kind == "M" and _repeated(keys).mean() > 0.3:
        hours = pd.DatetimeIndex(times.values).hour
        if hours.nunique() > 6 and hours.min() >= 1 and hours.max() == 12:
            return (
                "The hours run from 1 to 12, so morning and afternoon cannot be told apart. Write the times with AM "
                "and PM, or with hours up to 24."
            )
    measured = values or [column for column in table.without(times.columns, labels) if column.kind == "number"]
    ways = ("sum", "mean") if labels and not site and all(column.is_whole for column in measured) else ("mean", "sum")
    if labels and not site:
        # A county holds stations. The finest label within the last one is the site.
        within = [column for column in labels if _is_within(column, labels[-1]) and names_site(column.name)]
        finest = max(within, key=lambda column: column.groups[1], default=labels[-1])
        both = argument("site", finest.name) + remedy(Remedy.AND) + argument("duplicates", ways[0])
        return "Name the column of the sites and combine what still repeats, as in " + both + "."
    combine = argument("duplicates", ways[0]) + " or " + argument("duplicates", ways[1])
    if unused := [column.name for column in table.without(times.columns) if column.kind in ("date", "clock")]:
        return f"If {unused[0]!r} is the time or a part of it, name the time's columns with " + (
            argument("time") + ". If the rows are replicates, combine them with " + combine + "."
        )
    if _repeated(keys).mean() > 0.75:  # more rows at a time than replicates usually are
        return (
            "Most times have many rows, so a part of the time seems to be lost or misread. Restore it, or name the "
            "time's columns with "
            + argument("time")
            + ". If the rows are replicates, combine them with "
            + combine
            + "."
        )
    return "No column tells such rows apart. If they are replicates, combine them with " + combine + "."


def _is_within(fine: Column, coarse: Column) -> bool:
    return len(np.unique(pair_codes(fine.groups, coarse.groups))) == fine.groups[1]
