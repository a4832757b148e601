"""Tell whether a file in a classic NetCDF format is whole. The library reads zeros past the end of one that is not.

The header of each of the three formats lists dimensions, attributes and variables, and where each variable begins.
"""

import math
import os
from pathlib import Path
from typing import BinaryIO, NamedTuple

# The bytes of a count and of an offset, by the file's first four.
WIDTHS = {b"CDF\x01": (4, 4), b"CDF\x02": (4, 8), b"CDF\x05": (8, 8)}
_ITEM_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


class _Extent(NamedTuple):
    begin: int
    size: int  # of one record, if the variable has records
    has_records: bool


class _Header:
    def __init__(self, file: BinaryIO, count_width: int, offset_width: int) -> None:
        self.file, self.count_width, self.offset_width = file, count_width, offset_width

    def number(self, width: int) -> int:
        if len(raw := self.file.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw)

    def count(self) -> int:
        return self.number(self.count_width)

    def skip_items(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self.count() * item_bytes), os.SEEK_CUR)

    def entries(self) -> range:
        self.number(4)  # what kind of list this is
        return range(self.count())

    def dimension(self) -> int:
        self.skip_items()
        return self.count()

    def skip_attributes(self) -> None:
        for _ in self.entries():
            self.skip_items()
            self.skip_items(_ITEM_BYTES[self.number(4)])

    def variable(self, lengths: list[int]) -> _Extent:
        self.skip_items()
        shape = [lengths[self.count()] for _ in range(self.count())]
        self.skip_attributes()
        size = _ITEM_BYTES[self.number(4)] * math.prod(filter(None, shape))
        self.count()  # the size again, which overflows for a large variable
        return _Extent(self.number(self.offset_width), size, 0 in shape)


def _padded(size: int) -> int:
    return size + -size % 4


def _end_of_values(header: _Header) -> int:
    records = header.count()
    if records == 256**header.count_width - 1:  # a stream, whose length gives the count
        records = 0
    lengths = [header.dimension() for _ in header.entries()]
    header.skip_attributes()
    extents = [header.variable(lengths) for _ in header.entries()]
    sizes = [extent.size for extent in extents if extent.has_records]
    stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
    ends = [
        begin + size + has_records * (records - 1) * stride
        for begin, size, has_records in extents
        if records or not has_records
    ]
    return max(ends, default=0)


def is_cut_short(path: Path) -> bool:
    """False for a file of any other format."""
    with path.open("rb") as file:
        if (widths := WIDTHS.get(file.read(4))) is None:
            return False
        try:
            return _end_of_values(_Header(file, *widths)) > path.stat().st_size
        except (EOFError, LookupError, OverflowError, ValueError):
            return True
