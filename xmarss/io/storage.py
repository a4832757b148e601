"""Save and load models and results."""

import importlib.util
import json
import math
import os
import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.io.atomic import is_zarr, replacing
from xmarss.io.streaming import write_netcdf
from xmarss.labels.versions import FIRST, FORMAT_ATTRIBUTE, NEWEST, is_readable, stamped

# What NetCDF has no place for: the levels of stacked dimensions, and the type and zone of times.
_RESTORE = "xmarss_restore"
_CHUNK_BYTES = 2**20


def save(dataset: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write a model or a result to compressed NetCDF or Zarr, without loss.

    A lazy result is computed and written block by block. The file appears only once it is whole:
    if the write fails, an existing file stays as it was.

    Parameters
    ----------
    dataset : Dataset or DataArray
        What to save. A DataArray is saved as a Dataset of one variable.
    path : str or path-like
        Where to save it. A name that ends in ".zarr" makes a Zarr store, which
        workers write in parallel. An existing file is replaced.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.save(xmarss.model(Q=0.5), "model.nc")
    >>> xmarss.load("model.nc").Q.item()
    0.5
    """
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name=dataset.name or "values")
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"save takes a Dataset and then a path, but was given a {type(dataset).__name__} first.")
    flat = _flatten(dataset)
    with replacing(path) as draft:
        if Path(path).suffix == ".zarr":
            _write_zarr(flat, draft)
        else:
            write_netcdf(flat, draft, {name: _encoding(flat, name) for name in flat.variables})


def _write_zarr(dataset: xr.Dataset, path: Path) -> None:
    _require_zarr()
    even = {  # Zarr's chunks are all of one size
        name: variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})
        for name, variable in dataset.variables.items()
        if variable.chunks
    }
    dataset.assign(even).to_zarr(path, zarr_format=2, consolidated=True)


def _require_zarr() -> None:
    if importlib.util.find_spec("zarr") is None:
        raise ImportError("Zarr stores need the package zarr. Install xmarss with its extra: pip install '.[zarr]'.")


def is_store(path: Path) -> bool:
    """Whether this is NetCDF or Zarr, by its contents or else by its name."""
    if path.is_dir():
        return is_zarr(path)
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05") or path.suffix.lower() in (
            ".nc",
            ".nc4",
        )


class _SharedStore(xr.backends.NetCDF4DataStore):
    """One handle for each file.

    The NetCDF library crashes if a file that holds strings is open twice and the first handle closes.
    """

    _open: ClassVar[WeakValueDictionary[tuple[Any, ...], Any]] = WeakValueDictionary()

    @classmethod
    def of(cls, path: Path) -> Any:
        facts = path.stat()
        key = (path.resolve(), facts.st_ino, facts.st_mtime_ns, facts.st_size)
        if (store := cls._open.get(key)) is None:
            store = cls._open[key] = cls.open(path)
        return store


def open_store(path: Path, **options: Any) -> xr.Dataset:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    path = path.absolute()  # workers may run in another folder
    if is_zarr(path):
        _require_zarr()
        consolidated = (path / ".zmetadata").exists()
        return xr.open_dataset(path, engine="zarr", consolidated=consolidated, **options)
    try:
        _check_length(path)
        return xr.open_dataset(_SharedStore.of(path), **options)
    except PermissionError:
        raise
    except OSError:
        raise ValueError(
            f"{path} is not a whole NetCDF file: it is empty, cut short or of another kind. Copy it again."
        ) from None


def _check_length(path: Path) -> None:
    """The NetCDF library reads zeros past the end of a classic file that was cut short. SciPy notices."""
    with path.open("rb") as file:
        if file.read(4) not in (b"CDF\x01", b"CDF\x02"):
            return
    from scipy.io import netcdf_file

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            netcdf_file(path, mmap=True).close()
            return
        except (ValueError, TypeError, IndexError, KeyError):
            pass
    raise OSError("cut short")


def load(path: str | os.PathLike[str], *, chunks: Any = None) -> xr.Dataset:
    """Read a model or a result that `save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file.
    chunks : dict, int or "auto", optional
        Open it lazily with these Dask chunks. By default it is read into memory and closed.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.save(xmarss.model(site=["a", "b"]), "model.nc")
    >>> xmarss.load("model.nc").site.values.tolist()
    ['a', 'b']
    """
    file = Path(path).expanduser()
    if file.is_file() and not is_store(file):
        raise ValueError(f"{file} is not a whole NetCDF file. To read a table of data, use xmarss.open_observations.")
    stored = open_store(file, chunks=chunks, decode_times=False, decode_timedelta=False)
    if chunks is None:
        with stored:
            stored.load()
    if not is_readable(found := stored.attrs.get(FORMAT_ATTRIBUTE, FIRST)):
        stored.close()
        raise ValueError(f"{file} has format version {found}, and this xmarss reads up to {NEWEST}. Upgrade xmarss.")
    dataset = _restore(stored)
    dataset.set_close(stored.close)
    return dataset


def _flatten(dataset: xr.Dataset) -> xr.Dataset:
    stacked = {
        dim: list(index.names) for dim, index in dataset.indexes.items() if index.nlevels > 1 and dim in dataset.dims
    }
    flat = dataset.reset_index(list(stacked)).copy() if stacked else dataset.copy()
    zones = {dim: str(index.tz) for dim, index in flat.indexes.items() if getattr(index, "tz", None) is not None}
    flat = flat.assign_coords({dim: (dim, flat.indexes[dim].tz_convert(None), flat[dim].attrs) for dim in zones})
    times = {}
    for name, variable in flat.variables.items():
        variable.encoding = {key: value for key, value in variable.encoding.items() if key == "calendar"}
        if variable.dtype.kind in "mM":
            times[name] = str(variable.dtype)
        elif (
            variable.dtype == object
            and variable.size
            and hasattr(variable[(0,) * variable.ndim].values.item(), "calendar")
        ):
            times[name] = "cftime"
    flat.attrs = {
        **flat.attrs,
        _RESTORE: json.dumps(
            {
                "stacked": stacked,
                "stacked_attrs": {dim: dataset[dim].attrs for dim in stacked},
                "times": times,
                "zones": zones,
            }
        ),
    }
    return stamped(flat)


def _restore(stored: xr.Dataset) -> xr.Dataset:
    coders = xr.coders
    if _RESTORE not in stored.attrs:
        return xr.decode_cf(stored, decode_timedelta=coders.CFTimedeltaCoder(decode_via_units=False))
    dataset = stored.copy()
    notes = json.loads(dataset.attrs.pop(_RESTORE))
    for name, kind in notes["times"].items():
        unit: Any = "ns" if kind == "cftime" else np.datetime_data(np.dtype(kind))[0]
        if kind.startswith("timedelta"):
            decoded = coders.CFTimedeltaCoder(time_unit=unit).decode(dataset.variables[name], name)
        else:
            decoded = coders.CFDatetimeCoder(use_cftime=kind == "cftime", time_unit=unit).decode(
                dataset.variables[name], name
            )
        dataset = dataset.assign_coords({name: decoded}) if name in dataset.coords else dataset.assign({name: decoded})
    for dim, zone in notes["zones"].items():
        dataset.coords[dim] = (dim, dataset.indexes[dim].tz_localize("UTC").tz_convert(zone), dataset[dim].attrs)
    for dim, levels in notes["stacked"].items():
        dataset = dataset.set_index({dim: levels})
        dataset[dim].attrs = notes["stacked_attrs"][dim]
    return dataset


def _encoding(dataset: xr.Dataset, name: Hashable) -> dict[str, Any]:
    variable = dataset.variables[name]
    encoding = dict(variable.encoding)
    if name in dataset.dims and variable.size and pd.api.types.infer_dtype(variable.values) == "string":
        encoding["dtype"] = "S1"  # CF has no coordinate variable of strings; xarray reads characters as one
    elif name in dataset.dims:
        encoding["_FillValue"] = None  # CF forbids one on a coordinate variable
    elif variable.ndim and variable.size and variable.dtype.kind in "fiub":
        shuffle = not {"site2", "state2"} & set(variable.dims)  # it would hide the repeats in a symmetric matrix
        encoding |= {"zlib": True, "complevel": 1, "shuffle": shuffle, "chunksizes": _chunk_shape(variable)}
    return encoding


def _chunk_shape(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks of about a megabyte, that tile the blocks, so that none is compressed twice."""
    shape = [max(sizes) for sizes in variable.chunks] if variable.chunks else list(variable.shape)
    for axis in range(len(shape)):
        rest = variable.dtype.itemsize * math.prod(shape[axis + 1 :])
        block, room = shape[axis], max(1, min(shape[axis], _CHUNK_BYTES // rest))
        tiled = block < variable.shape[axis]
        shape[axis] = next(size for size in range(room, 0, -1) if not tiled or block % size == 0)
    return tuple(shape)
