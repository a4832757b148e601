"""What do the lines around a table say of each column: its unit, and what its codes mean?"""

import re
from collections.abc import Iterable, Iterator

from xmarss.io.codes import is_spelled
from xmarss.io.tables.spelling import in_ascii
from xmarss.io.tables.table import Table
from xmarss.io.tables.words import bare, is_unit, mentions

_LINES, _LENGTH = 500, 1500  # a legend is no longer
_HEAD = re.compile(
    r'\s*(?:\d+ ?- ?\d+\s+)?"?(?P<name>[^=:]{1,40}?)"?\s*(?:[=:]|\s\s|\t| - )'
)  # perhaps after its place
_CODE = r"""(?<![\w.:/-])['"]?(?P<code>-?\d+(?:\.\d+)?|[^\W\d]\w{0,2}|[*?#!])['"]?"""
_MEANS = r"\s*[=:]\s*|\s(?:-|for|voor|für|pour|means?|denotes?|indicates?|represents?|stands for)\s"
_DECLARED = re.compile(rf"""{_CODE}(?:{_MEANS})['"]?(?=[<>≤≥]|[^\W\d])""")
_LISTED = re.compile(rf"\s+{_CODE}\s+(?=[^\W\d])")  # in an indented list, a line for each code
_BESIDE = re.compile(r"(?<![\w.:/-])(?P<code>-?\d+(?:\.\d+)?) (?P<meaning>[^\W\d][^;,)\d]{0,40})")
_REVERSED = re.compile(
    r"(?i)\b(?P<meaning>traces?)\b[a-z ]{0,40}?(?:[=:]|\bas|\bby|\bcoded)\s*(?P<code>-?\d+(?:\.\d+)?)"
)


def _key(name: object) -> str:
    return bare(name).casefold()


class Legend:
    """The notes of a table, sorted by the column that they are about."""

    def __init__(self, table: Table) -> None:
        names = {_key(column.name) for column in table.columns} if table.notes else set()
        self.own: dict[str, list[str]] = {}
        self.general: list[str] = []
        self.of_flags: list[str] = []
        lines, indent = self.general, 0
        for note in list(table.notes)[:_LINES]:
            line = in_ascii(note[:_LENGTH]).lstrip('#%!/*"').rstrip(' \t,;"')
            head, depth = _HEAD.match(line), len(line) - len(line.lstrip())
            if head and _key(head["name"]) in names:
                lines, indent, line = self.own.setdefault(_key(head["name"]), []), depth, line[head.end() :]
            elif lines is not self.general and (depth > indent or _DECLARED.match(line.lstrip())):
                pass  # it goes on with the line before
            else:
                lines, indent = self.of_flags if mentions(line[:60], "flag") else self.general, depth
            lines.append(line)

    def about(self, name: object) -> list[str]:
        return self.own.get(_key(name), [])


def declared_codes(notes: Iterable[str]) -> list[float]:
    """The numbers in lines that speak of missing values, and a number that has a line to itself."""
    found = []
    for line in notes:
        numbers = re.findall(r"(?<![\w.])-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?", line[:300])
        is_alone = numbers == [line.strip(" \t,;")] and is_spelled(float(numbers[0].replace(",", ".")))
        if numbers and (is_alone or mentions(line[:300].replace("(", " ").replace("[", " "), "missing")):
            values = [float(number.replace(",", ".")) for number in numbers]
            found += [value for value in values if is_spelled(value) or (len(values) == 1 and value < 0)]
    return list(dict.fromkeys(found))


def declarations(lines: list[str], of_flags: bool = False) -> Iterator[tuple[str, str]]:
    """Each code and its meaning, from such as `0='valid'; 1='suspect'` and `(-1 for <0.05 mm)`.

    Where a number can only be a code, as a negative one or one among flags, no sign need stand before its meaning.
    """
    for line in lines:
        beside = (each for each in _BESIDE.finditer(line) if of_flags or each["code"].startswith("-"))
        yield from ((each["code"], each["meaning"].strip(" .")) for each in beside)
        found = list(_DECLARED.finditer(line)) or list(filter(None, [_LISTED.match(line)]))
        for this, end in zip(found, [*(each.start() for each in found[1:]), len(line)], strict=False):
            yield this["code"], re.split(r"""[;,)'"]|\. """, line[this.end() : end])[0].strip()[:60]
        yield from ((each["code"], each["meaning"].strip()) for each in _REVERSED.finditer(line))


def unit_in_legend(lines: list[str]) -> str:
    """From such as `mean temperature in 0.1 C`. Of two languages, English usually comes last."""
    for found in re.findall(r"\bin (?=((?:0\.0*1 )?[^\s\d(),;][^(),;:]*))", " ; ".join(lines[:2]))[::-1]:
        words = found.split()
        if units := [unit for count in (3, 2, 1) if is_unit(unit := " ".join(words[:count]).rstrip("."))]:
            return units[0]
    return ""
