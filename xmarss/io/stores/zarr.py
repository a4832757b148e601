"""Open and write Zarr stores. Zarr is an extra, so this module is imported only once a store is met."""

import asyncio
import json
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore

from xmarss.io.stores.faults import Fingerprint, changed, damaged

_LARGE_BYTES, _BLOCK_BYTES = 2**26, "8MiB"
_ARRAY_FILES = (".zarray", "zarr.json")
_METADATA = (*_ARRAY_FILES, ".zattrs", ".zgroup", ".zmetadata")
# Zarr takes an absent chunk for one of fill values. This key says that none was left out. It stands beside the
# consolidated metadata, so that it goes when another program writes to the store.
_EVERY_CHUNK = "xmarss_every_chunk"


class _Array(NamedTuple):
    metadata: Path
    seen: Fingerprint
    is_blosc: bool


class _Unchanged(LocalStore):
    """Gives a chunk only if it is whole, and its array is still the one that was opened."""

    def __init__(self, root: Path, group: str) -> None:
        super().__init__(root, read_only=True)
        summary = root / ".zmetadata"
        self.has_every_chunk = summary.exists() and _EVERY_CHUNK in json.loads(summary.read_bytes())
        self.arrays = {}
        for file in (file for name in _ARRAY_FILES for file in (root / group).glob(f"*/{name}")):
            about = json.loads(file.read_bytes())
            codecs = [about.get("compressor") or {}, *about.get("codecs", ())]
            is_blosc = any(codec.get("id", codec.get("name")) == "blosc" for codec in codecs)
            if seen := Fingerprint.of(file):
                self.arrays[PurePosixPath(group, file.parent.name)] = _Array(file, seen, is_blosc)

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        found, place = await super().get(key, prototype, byte_range), PurePosixPath(key)
        if place.name not in _METADATA:
            array = next((self.arrays[parent] for parent in place.parents if parent in self.arrays), None)
            if array is not None and not array.seen.fits(Fingerprint.of(array.metadata)):
                raise changed(self.root)
            if array is None or (self.has_every_chunk if found is None else _is_cut_short(found, array)):
                raise damaged(self.root)
        return found


def _is_cut_short(chunk: Any, array: _Array) -> bool:
    """Blosc trusts the length in a chunk's header, and would read past its end. Other codecs notice."""
    return array.is_blosc and len(chunk) < max(16, int.from_bytes(chunk[12:16].to_bytes(), "little"))


def open_group(path: Path, group: str, **options: Any) -> xr.Dataset:
    consolidated = (path / ".zmetadata").exists()
    try:
        store: Any = _Unchanged(path, group)
        dataset = xr.open_dataset(store, engine="zarr", group=group or None, consolidated=consolidated, **options)
    except (json.JSONDecodeError, FileNotFoundError, RuntimeError, EOFError) as error:
        raise damaged(path) from error
    dataset.encoding["source"] = str(path)
    return dataset


def groups(path: Path) -> list[str]:
    """The paths of the groups below the root, each after its parent."""
    members = zarr.open_group(path, mode="r").members(max_depth=None)
    return sorted(name for name, member in members if isinstance(member, zarr.Group))


class _Draft(LocalStore):
    """Cannot be written once its folder is gone, so threads that outlast an interrupted write leave nothing."""

    async def set(self, key: str, value: Any) -> None:
        await asyncio.to_thread(self._write, key, value)

    def _write(self, key: str, value: Any) -> None:
        for parent in reversed(Path(key).parents):
            (self.root / parent).mkdir(exist_ok=True)
        (self.root / key).write_bytes(value.as_numpy_array())


class _InPlace:
    """Dask would copy an array that it is given."""

    def __init__(self, values: np.ndarray) -> None:
        self.values, self.shape, self.dtype, self.ndim = values, values.shape, values.dtype, values.ndim

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.values[key]


def _in_blocks(variable: xr.Variable) -> xr.Variable:
    """Zarr starts on all of an array at once, and Ctrl-C does not stop it. So it gets a block at a time."""
    meta = np.empty((0,) * variable.ndim, variable.dtype)
    return variable.copy(data=dask.array.from_array(_InPlace(variable.values), _BLOCK_BYTES, name=False, meta=meta))


def write(dataset: xr.Dataset, path: Path) -> None:
    if any(variable.chunks is not None for variable in dataset.variables.values()):
        _write(dataset, path)
        return
    large = {
        name: _in_blocks(item.variable)
        for name, item in dataset.data_vars.items()
        if item.dtype.kind in "fiub" and item.nbytes > _LARGE_BYTES
    }
    _write(dataset.assign(large), path, scheduler="threads")  # a cluster would have to be sent the values


def _write(dataset: xr.Dataset, path: Path, **computing: Any) -> None:
    even = {  # Zarr's chunks are all of one size
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in dataset.variables.items()
        if variable.chunks
    }
    store: Any = _Draft(path)
    dataset.assign(even).to_zarr(
        store, zarr_format=2, consolidated=True, write_empty_chunks=True, chunkmanager_store_kwargs=computing
    )
    summary = path / ".zmetadata"
    summary.write_text(json.dumps(json.loads(summary.read_bytes()) | {_EVERY_CHUNK: True}))
