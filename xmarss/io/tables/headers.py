"""Which line names the columns, and which others give their units or describe them?"""

import itertools
import re
from dataclasses import dataclass, field

from xmarss.io.tables.apostrophes import unprotected
from xmarss.io.tables.outline import Outline
from xmarss.io.tables.rows import Row, Span
from xmarss.io.tables.spelling import shape
from xmarss.io.tables.words import is_unit, mentions, names_time, unit_in
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import warn

_NEAR = 40  # rows above the data in which the header is sought
_RULE = re.compile(r"[-=_+|:*~ ]*|\d+[sdn]|[IFA]\d+(\.\d+)?")  # a cell of a rule, or of a row of widths and types
_PAIR = re.compile(r"\W*[^\W\d][^:=]{0,30}(?::\s|\s=)\s*([^\s,]+)(.*)")
_FORMAT = re.compile(r"(?i)(yyyy|dd|hh|mm)[-/.:](mm|dd).*|UTC.*|TS|RN")


@dataclass
class Header:
    names: list[str]
    first: int  # the first line of data
    row: Row | None = None
    units: list[str] = field(default_factory=list)
    described: dict[str, list[str]] = field(default_factory=dict)  # such as a row of latitudes
    spans: list[Span] = field(default_factory=list)  # of aligned columns


def find_header(outline: Outline, is_absent: bool) -> Header:
    width = _width(outline)
    rows = {row: cells for row in outline.above[-_NEAR:] if not _is_rule(cells := _cells(row, outline, width))}
    rows = _without_legend(rows)
    chosen = None if is_absent else outline.header or _choose(rows, outline, width)
    if chosen is None:
        _warn_if_passed_over(list(rows)[-1:] if not is_absent else [], width)
        return Header([f"column{k + 1}" for k in range(width)], outline.first, spans=_spans(outline, None, width))
    names = _cells(chosen, outline, width)
    header = Header(names, outline.first, chosen, spans=_spans(outline, chosen, len(names)))
    under = [row for row in rows if row.number > chosen.number]
    if damaged := [row for row in under if _is_damaged_data(row, outline)]:
        header.first, under = damaged[0].number, under[: under.index(damaged[0])]
    over = [row for row in rows if chosen.number - 8 <= row.number < chosen.number][::-1]
    aligned = {row: _aligned(row, rows[row], header) for row in under + over}
    _annotate(header, [aligned[row] for row in under], [aligned[row] for row in over], outline.profile.key)
    header.names = [unprotected(name) for name in header.names]
    return header


def _without_legend(rows: dict[Row, list[str]]) -> dict[Row, list[str]]:
    """Lines such as `Unit : m` name no columns, even if they have as many words as there are columns."""
    pairs = {row: found for row in rows if row.separator == " " and (found := _PAIR.fullmatch(row.line))}
    legend = [row for row, found in pairs.items() if not (names_time(found[1]) and len(rows[row]) > 1 and found[2])]
    return {row: cells for row, cells in rows.items() if row not in legend or len(pairs) == 1}


def _width(outline: Outline) -> int:
    """The number of columns that the rows fill, leaving aside remarks at the end of a few."""
    usual = outline.profile.filled
    ends = (k + 1 for row in outline.body for k, found in enumerate(row.shapes) if found != "text" and row.cells[k])
    return max(usual, max(ends, default=usual))


def _cells(row: Row, outline: Outline, width: int) -> list[str]:
    """The cells of a row above the data, made to match the columns if there is a plain way."""
    is_quoted = row.line.startswith('"')
    line = row.line if is_quoted else re.sub(r"^\s*(#+|%+(?= )|//|!)", lambda mark: " " * len(mark[0]), row.line)
    cells = Row(row.number, line, row.separator).cells
    if row.separator == " ":
        unlabelled = line.partition(": ")[2]
        joined = re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line)
        ways = (cells, joined, re.split(r"\s{2,}|\t", line.strip()), line.split(","), unlabelled.split())
        cells = [cell.strip(", ") for cell in next((way for way in ways if len(way) == width), cells)]
    shapes = outline.profile.shapes
    if len(cells) == width - 1 and row.separator == " " and "clock" in shapes:
        return [*cells[: shapes.index("clock")], "", *cells[shapes.index("clock") :]]
    if len(cells) == width - 1 > 0 and _lacks_first_name(cells, row, outline, width):
        return ["", *cells]
    return cells


def _lacks_first_name(cells: list[str], row: Row, outline: Outline, width: int) -> bool:
    """Tables of months leave their years without a heading, and R its row names."""
    profile = outline.profile
    if row.separator == " " and profile.key_is_year and not names_time(cells[0]):
        return width >= 13 or (width > 3 and row.line[0].isspace())
    names_first_column = profile.shapes[0] == "date" and names_time(cells[0])
    is_regular = len(outline.above) == 1 and all(len(other.cells) == width for other in outline.body)
    return is_regular and (width > 2 or row.line[0] == '"') and not names_first_column


def _is_rule(cells: list[str]) -> bool:
    return all(_RULE.fullmatch(cell) for cell in cells)


def _is_units(cells: list[str]) -> bool:
    rest = [cell for cell in cells if cell and not names_time(cell)]
    known = sum(is_unit(cell) or bool(_FORMAT.fullmatch(cell)) for cell in rest)
    return known > 0 and (known >= len(rest) / 3 or mentions(cells[0], "unit"))


def _choose(rows: dict[Row, list[str]], outline: Outline, width: int) -> Row | None:
    near = list(rows)[-6:]
    full = [row for row, cells in rows.items() if _is_full(row, cells, outline, width)]
    full = [row for row in full if row in near or _has_time(rows[row])]
    if not full:
        # A header that is too short is still the header, and its rows will be refused.
        last = near[-1] if near else None
        return (
            last if last and last.separator != " " and last.filled > 1 and not last.weight + last.is_comment else None
        )
    # What stands above a blank line belongs to another table.
    last = next((row for row in full[::-1] if not _is_units(rows[row])), full[-1])
    numbers = {row.number for row in outline.above}
    full = [row for row in full if numbers.issuperset(range(row.number, last.number))]

    def merit(row: Row) -> tuple[int, ...]:
        cells, k = rows[row], full.index(row)
        over = rows[full[k - 1]] if k and full[k - 1].number >= row.number - 2 else None
        is_units = over is not None and _is_units(cells) and (_has_time(over) or not _has_time(cells))
        is_aside = row.is_comment and (not _has_time(cells) or any(not other.is_comment for other in full[k:]))
        names = [cell for place, cell in enumerate(cells) if cell and place != outline.profile.key]
        is_varied = len(set(names)) > len(names) / 2 or not names
        is_words = row.weight <= row.filled / 2
        return not is_units, not is_aside, is_varied, _has_time(cells), is_words, min(row.filled, width), row.number

    return max(full, key=merit)


def _has_time(cells: list[str]) -> bool:
    return any(names_time(cell) for cell in cells if len(cell) < 40)


def _is_full(row: Row, cells: list[str], outline: Outline, width: int) -> bool:
    """Whether the row has a name for each column, or for all but one."""
    if row.separator == " ":
        return len(cells) == width or (len(cells) > width and _stand_under(row, outline))
    usual = outline.profile.filled
    is_title = usual > 1 and not any(cells[1:])
    return sum(map(bool, cells)) >= usual - 1 and not is_title


def _stand_under(header: Row, outline: Outline) -> bool:
    return "  " in header.line and all(row.placed(header.spans) for row in outline.body)


def _warn_if_passed_over(rows: list[Row], width: int) -> None:
    for row in rows:
        if any(map(names_time, row.cells[:2])) and not row.weight:
            warn(
                f"Line {row.number} does not have {width} names, so the columns are numbered. If it is the header, "
                "put quotes around names with blanks, or name the " + argument("separator") + "."
            )


def _is_damaged_data(row: Row, outline: Outline) -> bool:
    """A row of values whose time is mistyped must be refused, and not passed over as part of the header."""
    profile = outline.profile
    cell, is_time = row.cell(profile.key), profile.key_is_year or profile.shapes[profile.key] == "date"
    is_label = shape(cell) == "text" and not re.search(r"\d", cell) if cell else is_time and row.cells[0] == ""
    return profile.has_values(row) and not is_label


def _spans(outline: Outline, header: Row | None, width: int) -> list[Span]:
    """Where each column stands, if they are padded with blanks so as to line up."""
    if outline.body[0].separator != " ":
        return []
    full = [row for row in outline.body if len(row.cells) == width]
    full = full or ([header] if header is not None and len(header.cells) == width else [])
    spans = [
        (min(span[0] for span in each), max(span[1] for span in each))
        for each in zip(*(row.spans for row in full), strict=True)
    ]
    is_padded = any("  " in row.line for row in outline.body)
    return spans if is_padded and all(left[1] <= right[0] for left, right in itertools.pairwise(spans)) else []


def _aligned(row: Row, cells: list[str], header: Header) -> list[str]:
    if row.separator == " " and len(cells) != len(header.names):
        cells = (header.spans and row.placed(header.spans)) or []
    return (cells + [""] * len(header.names))[: len(header.names)]


def _annotate(header: Header, under: list[list[str]], over: list[list[str]], key: int) -> None:
    """Take from the rows around the header the time's name, the units, and what tells equal names apart."""
    names = header.names
    for cells in under if key < len(names) else []:
        if not names_time(names[key]) and (names_time(cells[key]) or not (names[key] or is_unit(cells[key]))):
            names[key] = cells[key]
    header.units = _units(under, over, key)
    header.described = {cells[0]: cells for cells in under + over if all(cells)}
    for cells in itertools.filterfalse(_is_units, under):
        _lengthen(names, list(zip(names, cells, strict=True)), key)
    for cells in over[:2]:
        _lengthen(names, list(zip(_spread_right(cells), names, strict=True)), key)


def _units(under: list[list[str]], over: list[list[str]], key: int) -> list[str]:
    """From a row that is labelled so, or has known units, or has the same word under every name."""
    labelled = [cells for cells in under + over if any(mentions(cell, "unit") for cell in cells[: key + 2])]
    uniform = [cells for cells in under if len(set(cells[:key] + cells[key + 1 :])) == 1 and shape(cells[-1]) == "text"]
    above = [
        cells
        for cells in over[:1]
        if any(cells) and len(cells[key]) < 12 and all(map(is_unit, filter(None, cells[key + 1 :])))
    ]
    cells = next(iter(labelled + [cells for cells in under if _is_units(cells)] + uniform + above), [])
    return [cell.strip("()[]") if is_unit(cell) or cell[:1] in "([" else unit_in(cell) or cell for cell in cells]


def _spread_right(cells: list[str]) -> list[str]:
    """A name over merged cells is written once."""
    last = ""
    return [last := cell or last for cell in cells]


def _lengthen(names: list[str], pairs: list[tuple[str, str]], key: int) -> None:
    joined = [names[k] if k == key else " ".join(filter(None, pair)) for k, pair in enumerate(pairs)]
    if _has_equal_names(names) and len(set(joined) - {""}) > len(set(names) - {""}):
        names[:] = joined


def _has_equal_names(names: list[str]) -> bool:
    plain = [name for name in names if name and not mentions(name, "flag")]
    return len(set(plain)) < len(plain)
