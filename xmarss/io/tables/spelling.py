"""How is one cell spelled: as a number, a date, a time of day, a blank or a word?"""

import datetime
import functools
import re

from xmarss.io.tables.words import fold, month_number

_BLANKS = {"na", "n/a", "n.a.", "nan", "-nan", "null", "none", "#n/a", "#na", "#nv", "<na>", "nat", "\\n", "missing"}
_BLANKS |= {"nodata", "no data"}
_NARROW = str.maketrans("\xa0\u202f０１２３４５６７８９．，－＋＜＞", "  0123456789.,-+<>")
DASHES = ("-", "--", "---", "–", "—", ".")
_FILLER = re.compile(r"[-—–.*/?:_#…\s]*")
_DIGITS = r"(?:[1-9]\d{0,2}(?:[.,'’\s]\d{3})+|\d+)(?:[.,]\d*)?|[.,]\d+"
# A limit, the number, and a footnote's mark or a letter for its quality. A k or an M may be a multiplier.
NUMBER = re.compile(
    rf"(?P<limit>[<>]=?|[≤≥])?\s?(?P<number>[-+−]?(?:{_DIGITS})(?:[eE][-+]?\d+)?|[-+]?[iI]nf)"
    r"(?P<mark> ?[*#†‡)\]]{1,2}|(?: |(?<=[.,]\d)|(?<=[.,]\d\d))(?![kKM]$)[A-Za-z])?",
    re.ASCII,
)
_ZONE = r"\s*(?P<zone>Z|(?:UTC?|GMT)?\s?[-+−]\d\d?(?::?\d\d)?|\(?(?![AP]M)(?-i:[A-Z]{2,5})\)?)?"
_HALF = r"\s*(?:(?P<half>[ap])\.? ?m\.?)?"
CLOCK = re.compile(rf"(?i)(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?{_HALF}(?: ?h| uhr)?{_ZONE}")
TERSE_CLOCK = re.compile(rf"(?i)(?P<h>\d\d?)[h.時时]?(?:(?P<m>\d\d)[.分]?(?P<s>\d\d)?)?{_HALF}{_ZONE}")
_THREE_NUMBERS = re.compile(r"(\d{4}|\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)\.?")
_YEAR_FIRST = re.compile(
    r"(\d{4})(?:[-/]|-?[mM]|[年년] ?)(\d\d?)(?:[月월] ?(?:(\d\d?)[日일])?)?|(\d{4}) (\d\d?) (\d\d?)"
)
_DAY_THEN_REST = re.compile(r"(\d{8}(?=[T _])|\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}(?=[T _])|.*[日일])[T _]*(\d.*)")

Day = tuple[int, int, int]  # year, month, day
ORDERS = ("day first", "month first", "year first")


def in_ascii(text: str) -> str:
    """With plain blanks, and plain figures for the wide ones of East Asian text."""
    return text if text.isascii() else text.translate(_NARROW)


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS or _FILLER.fullmatch(cell) is not None


@functools.lru_cache(2**14)
def shape(cell: str) -> str:
    """One of "blank", "number", "date", "clock" and "text"."""
    if len(cell) > 60:
        return "text"
    if NUMBER.fullmatch(in_ascii(cell)):
        return "number"
    if is_blank(cell):
        return "blank"
    if CLOCK.fullmatch(cell) or re.fullmatch(r"\d{4} ?UTC|\d\d?(h\d\d|[時时])", cell):
        return "clock"
    return "date" if readings(split_clock(cell)[0]) else "text"


def split_clock(cell: str) -> tuple[str, str]:
    """The day and the time of day."""
    colon = cell.find(":", 1)
    start = colon - 2 if colon > 1 and cell[colon - 2].isdigit() else colon - 1
    if colon > 0 and (clock := CLOCK.match(cell, start)):
        return (cell[:start] + " " + cell[clock.end() :]).strip(" T_,-@"), clock[0]
    found = _DAY_THEN_REST.fullmatch(cell)
    return (found[1], found[2]) if found and TERSE_CLOCK.fullmatch(found[2]) else (cell.removesuffix("Z"), "")


def readings(text: str) -> tuple[Day, Day, Day] | None:
    """What a day means in each of the `ORDERS`. The days may not exist, and a year may have two digits."""
    if found := _THREE_NUMBERS.fullmatch(text):
        a, b, c = map(int, found.groups())
        if len(found[1]) == 4:
            return ((a, b, c),) * 3
        if len(found[3]) > 1:
            return (c, b, a), (c, a, b), (a, b, c) if len(found[1]) == len(found[3]) else (0, 0, 0)
    day = _plain_day(text)
    return (day,) * 3 if day else _worded(text)


def _plain_day(text: str) -> Day | None:
    if found := _YEAR_FIRST.fullmatch(text) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        year, month, day = [*(int(part) for part in found.groups() if part), 1][:3]
        return year, month, day
    if found := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return int(found[2]), int(found[1]), 1
    if found := re.fullmatch(r"(\d{4})[- ]?[QK]([1-4])", text):
        return int(found[1]), 3 * int(found[2]) - 2, 1
    if found := re.fullmatch(r"([12]\d{3})-?W(0[1-9]|[1-4]\d|5[0-3])", text):
        monday = datetime.date.fromisocalendar(int(found[1]), 1, 1) + datetime.timedelta(weeks=int(found[2]) - 1)
        return monday.year, monday.month, monday.day
    return None


def _worded(text: str) -> tuple[Day, Day, Day] | None:
    """Such as `Monday, 3rd March 2020`, `03-mrt-20`, `2020 Mar` and `Mon 03/02/2020`."""
    if found := re.fullmatch(r"[^\W\d_]{2,10}\.?,? (\d+[-/.]\d+[-/.]\d+)", text):
        return readings(found[1])
    numbers = re.findall(r"\d+", text)
    names = [word for word in re.findall(r"[^\W\d_]+", fold(text)) if word not in ("st", "nd", "rd", "th", "de", "of")]
    if not 0 < len(numbers) < 3 or not 0 < len(names) < 3 or not (month := month_number(names[-1])):
        return None
    first, last = int(numbers[0]), int(numbers[-1])
    lengths = sorted(map(len, numbers))
    if lengths == [4] and len(names) == 1 and 1000 < first < 2500:
        return ((first, month, 1),) * 3
    if lengths in ([1, 4], [2, 4]):
        return ((max(first, last), month, min(first, last)),) * 3
    return ((last, month, first),) * 2 + ((first, month, last),) if lengths in ([1, 2], [2, 2]) else None
