"""Choose a NetCDF variable's chunks, and whether to compress them.

Deflate is the one codec that every reader of NetCDF 4 has. On computed digits it saves a tenth, or half of a symmetric
matrix, at some 40 MB/s. On what repeats (masks, the variances of series with the same gaps) it saves nearly all, ten
times as fast. So in a large file a sample of each variable decides.
"""

import math
import zlib
from typing import Any

import numpy as np
import xarray as xr

SMALL_FILE = 2**24  # bytes of values that are compressed whatever they are, in half a second at most
SMALL_VARIABLE = 2**18
_CHUNK_BYTES = 2**20
_PIECES, _PIECE_BYTES = 4, 2**16
_WORTHWHILE = 1 / 3


def _deflate(shuffle: bool) -> dict[str, Any]:
    return {"compression": "zlib", "complevel": 1, "shuffle": shuffle}


def usual_filters(variable: xr.Variable) -> dict[str, Any]:
    """Shuffling the bytes helps, except that it hides the repeats in a symmetric matrix."""
    return _deflate(not {"site2", "state2"} & set(variable.dims))


def measured_filters(values: np.ndarray) -> dict[str, Any]:
    """The filters that shrink a sample of these values most, or none if that is not worth its time."""
    length = min(values.size, _PIECE_BYTES // values.itemsize)
    starts = np.linspace(0, values.size - length, min(_PIECES, values.size // length)).astype(int)
    sample = np.concatenate([values.flat[start : start + length] for start in starts])
    digits = sample.view(np.uint8).reshape(-1, sample.itemsize)
    plain, shuffled = (len(zlib.compress(order.tobytes(), 1)) for order in (digits, digits.T))
    return _deflate(shuffled < plain) if min(plain, shuffled) < _WORTHWHILE * sample.nbytes else {}


def chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks of about a megabyte, that tile the blocks, so that none is written twice."""
    shape = [max(sizes) for sizes in variable.chunks] if variable.chunks else list(variable.shape)
    for axis in range(len(shape)):
        rest = variable.dtype.itemsize * math.prod(shape[axis + 1 :])
        block, room = shape[axis], max(1, min(shape[axis], _CHUNK_BYTES // rest))
        if block < variable.shape[axis]:
            shape[axis] = next(size for size in range(room, 0, -1) if block % size == 0)
        else:  # the last chunk takes its full room on the disk, so make them even
            shape[axis] = math.ceil(block / math.ceil(block / room))
    return tuple(shape)
