"""Read observations lazily from NetCDF and Zarr, by the CF conventions.

It may import `io.stores`, `io.request`, the words and the times of `io.tables`, and `labels`.
"""

from xmarss.io.arrays.groups import from_store
from xmarss.io.arrays.roles import NoSuchVariableError

__all__ = ["NoSuchVariableError", "from_store"]
