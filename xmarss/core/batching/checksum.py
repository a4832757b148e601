"""Tell whether two results come from the same data. These arrays are plain."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array

_PIECE = 2**15  # values at a time, so that the passes over them stay in the cache


def describe_data(y: Array) -> Outputs:
    """Count each row's values, and sum a hash of them that no order of the values changes.

    The hash is stored in files: never change it.
    """
    rows = y.reshape(len(y), -1)
    counts, sums = np.empty(len(y), np.int32), np.empty(len(y), np.uint64)
    size = max(1, _PIECE // rows.shape[1])
    for start in range(0, len(y), size):
        piece = slice(start, start + size)
        seen = rows[piece] == rows[piece]
        bits = (rows[piece] + 0.0).view(np.uint64)  # -0 becomes 0
        bits += np.uint64(1)
        bits ^= bits >> np.uint64(31)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits >>= np.uint64(33)
        bits *= seen
        counts[piece], sums[piece] = seen.sum(axis=1, dtype=np.int32), bits.sum(axis=1)
    return {"n_observations": counts, "data_checksum": (sums % np.uint64(2**31)).astype(np.int32)}
