"""Let observations close the files that they were read from."""

import contextlib
from collections.abc import Iterator

import xarray as xr


class Sources(list[xr.DataArray]):
    """The parts that were opened. xarray forgets their files at every operation."""

    def close(self) -> None:
        for part in self:
            part.close()

    def closed_by(self, data: xr.DataArray) -> xr.DataArray:
        data = data.copy(deep=False)  # it may be one of the parts
        data.set_close(self.close if any(part.chunks for part in self) else None)
        return data


@contextlib.contextmanager
def sources() -> Iterator[Sources]:
    """A list for the parts, which are closed if there is an error."""
    opened = Sources()
    try:
        yield opened
    except BaseException:
        opened.close()
        raise
