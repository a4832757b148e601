"""Open a NetCDF file lazily, from any thread."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from xmarss.io.stores import classic
from xmarss.io.stores.faults import Fingerprint, changed, damaged, unreadable
from xmarss.io.stores.internals import LOCK

SIGNATURES = (b"\x89HDF", *classic.WIDTHS)


def _open_unchanged(path: Path, seen: Fingerprint, mode: Any) -> Any:
    import netCDF4

    if not seen.fits(Fingerprint.of(path)):
        raise changed(path)
    return netCDF4.Dataset(path, mode)


class _Handle(xr.backends.CachingFileManager):
    """A file that opens again when it is needed, if it is still the same.

    All who read one file share a handle: the library crashes if a file that holds strings is open twice and the first
    handle closes.
    """

    def __init__(self, path: Path, seen: Fingerprint) -> None:
        super().__init__(_open_unchanged, path, seen, mode="r", lock=LOCK, manager_id="xmarss")
        self.path, self.seen = path, seen

    def acquire_context(self, needs_lock: bool = True) -> Any:
        # An open handle keeps the old values of a file that was replaced, but not of one that was written over.
        now = Fingerprint.of(self.path)
        if now is not None and now.inode == self.seen.inode and not self.seen.fits(now):
            raise changed(self.path)
        return super().acquire_context(needs_lock)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Handle, (self.path, self.seen)


def _handle(path: Path) -> _Handle:
    seen = Fingerprint.of(path)
    if seen is None or classic.is_cut_short(path):
        raise damaged(path)
    return _Handle(path, seen)


def open_group(path: Path, group: str, **options: Any) -> xr.Dataset:
    handle = _handle(path)
    with LOCK:
        try:
            store = xr.backends.NetCDF4DataStore(handle, group or None, "r", LOCK)
            return xr.open_dataset(store, engine="store", **options)
        except (OSError, RuntimeError) as error:
            handle.close()
            if isinstance(error, OSError) and (error.errno is None or isinstance(error, PermissionError)):
                raise
            raise unreadable(path) from error


def groups(path: Path) -> list[str]:
    """The paths of the groups below the root, each after its parent."""
    handle = _handle(path)
    with LOCK:
        return list(_below(handle.acquire()))


def _below(parent: Any) -> Iterator[str]:
    for group in parent.groups.values():
        yield group.path.lstrip("/")
        yield from _below(group)
