"""Which lines does a file hold? Undo its compression and encoding, a block at a time."""

import bz2
import codecs
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from xmarss.io.tables.account import note
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn

MAX_BYTES = 2 * 2**30
BLOCK = 2**21  # characters
_MAX_LINE = 2**24
_MAX_QUOTED_LINES = 20
HEAD, TAIL = 5000, 500  # lines in which the start of a table is sought, and the end of a long one
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKINGS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh91AY": bz2.open, b"\xfd7zXZ": lzma.open}
_OPEN_QUOTE = re.compile(r'(?:^|[,;|\t ])"[^"]*$')

Line = tuple[int, str]
Blocks = Callable[[], Iterator[str]]


class Text(NamedTuple):
    """Text that can be gone through again, with a sample in which to find the table."""

    blocks: Blocks  # whole lines, ended by \n alone
    sample: list[Line]  # all lines; or the first, a few of each block, and the last
    is_long: bool  # the sample is not the whole
    ends_in_mid_line: bool


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"A table may have {MAX_BYTES / 2**30:g} GiB at most. Convert it to NetCDF or Zarr.")


def from_file(path: Path, encoding: str | None) -> Text:
    check_size(path.stat().st_size)
    with _unpacked(path) as file:
        chosen = encoding or _marked_encoding(file.read(400))
    try:
        text = survey(lambda: _blocks(path, chosen or "utf-8"))
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Try " + argument("encoding", "cp1252") + ".") from None
    except UnicodeError:
        if chosen is not None:
            advice = argument("encoding", "cp1252")
            raise ValueError(f"It is not valid {chosen} text. Name its encoding, as in " + advice + ".") from None
        chosen, text = "cp1252", survey(lambda: _blocks(path, "cp1252", "replace"))
        _warn_of_code_page(path)
    note("Encoding", chosen or "utf-8", argument("encoding"))
    return text


def survey(blocks: Blocks) -> Text:
    sample: dict[int, str] = {}
    start, last, first = "", deque[str](maxlen=2), 1
    for block in blocks():
        sample.update(enumerate(records(block[: block.find("\n", len(block) // 500) + 1])[:10], first) if last else ())
        start, first = start or block, first + block.count("\n")
        last.append(block)
    is_long, is_open = len(last) > 1, bool(last) and not last[-1].endswith("\n")
    sample.update(enumerate(records("\n".join(start.split("\n", HEAD)[:HEAD]) if is_long else start), 1))
    if is_long:
        tail = "".join(last).removesuffix("\n").rsplit("\n", TAIL)[-TAIL:]
        sample.update(enumerate(records("\n".join(tail)), first + is_open - len(tail)))
    filled = [(number, line) for number, line in sorted(sample.items()) if line.strip()]
    if not filled:
        raise ValueError("It is empty.")
    return Text(blocks, filled, is_long, is_open)


def records(block: str) -> list[str]:
    """The lines. Where a quoted cell runs over several, the first holds them all and the others are empty."""
    lines = block.removesuffix("\n").split("\n")
    for k in [k for k, line in enumerate(lines) if line.count('"') % 2] if '"' in block else []:
        if _OPEN_QUOTE.search(lines[k].replace('""', "")) and lines[k].count('"') % 2 and not is_comment(lines[k]):
            later = range(k + 1, min(len(lines), k + _MAX_QUOTED_LINES))
            if end := next((j for j in later if lines[j].count('"') % 2), None):
                lines[k : end + 1] = [" ".join(lines[k : end + 1])] + [""] * (end - k)
    return lines


def is_comment(line: str) -> bool:
    start = line.lstrip()[:4]
    return start.startswith("#") and start.upper() != "#N/A"


@contextlib.contextmanager
def _unpacked(path: Path) -> Iterator[IO[bytes]]:
    with path.open("rb") as file:
        start = file.read(8)
    try:
        if start.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as archive, archive.open(_only_member(archive)) as member:
                yield member
        else:
            with next((way for mark, way in _PACKINGS.items() if start.startswith(mark)), open)(path, "rb") as file:
                yield file
    except (EOFError, OSError, RuntimeError, zipfile.BadZipFile, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError("It is compressed, but cut short or damaged. Copy it again.") from None


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [item for item in archive.infolist() if not item.is_dir() and not item.filename.startswith("__MACOSX")]
    if len(members) != 1:
        raise ValueError(f"It is an archive of several files: {listing(item.filename for item in members)}. Unpack it.")
    check_size(members[0].file_size)
    return members[0]


def _marked_encoding(start: bytes) -> str | None:
    if 0.4 * len(start) < start.count(0) < 0.55 * len(start) and not start.startswith(tuple(_MARKS)):
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)


def _blocks(path: Path, encoding: str, errors: str = "strict") -> Iterator[str]:
    size = 0
    with _unpacked(path) as raw, io.TextIOWrapper(raw, encoding, errors, newline="") as file:
        while block := file.read(BLOCK):
            if not size and (control := re.search(r"[\x00-\x08\x0e-\x19]", block[:4000])):
                line = block.count("\n", 0, control.start()) + 1
                raise ValueError(
                    f"It is not NetCDF or Zarr, and not a text table: line {line} holds binary data. Convert it."
                )
            block += _rest_of_record(file, block)
            check_size(size := size + len(block))
            if "\r" in block:
                block = block.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            if block := block.replace("\ufeff", "").rstrip("\x1a"):
                yield block


def _rest_of_record(file: IO[str], block: str) -> str:
    rest = file.readline(_MAX_LINE)
    if len(rest) == _MAX_LINE:
        raise ValueError(f"It is no table: one line has more than {_MAX_LINE:,} characters.")
    quotes = block.count('"') if '"' in block else 0
    for _ in range(_MAX_QUOTED_LINES):
        if (quotes + rest.count('"')) % 2:
            rest += file.readline(_MAX_LINE)
    return rest


def _warn_of_code_page(path: Path) -> None:
    """A file with both UTF-8 and other bytes is refused: no one encoding reads it."""
    first, doubt, accents = 1, None, 0
    for block in _blocks(path, "utf-8", "replace"):
        if doubt is None and "\ufffd" in block:
            doubt = first + block.count("\n", 0, block.index("\ufffd"))
        first += block.count("\n")
        # Two bytes of an East Asian code page are often valid UTF-8 by chance, but seldom make a Latin letter.
        accents += len(re.findall(r"(?<!\ufffd)[°-ÿ](?!\ufffd)", block)) + sum(
            not line.isascii() and "\ufffd" not in line for line in block.split("\n")
        )
    if accents:
        raise ValueError(f"It is UTF-8, but line {doubt} is not. Correct it, or set " + argument("encoding") + ".")
    warn(
        f"Line {doubt} is not UTF-8, so the file was read as cp1252. If names look wrong, set "
        + argument("encoding")
        + "."
    )
