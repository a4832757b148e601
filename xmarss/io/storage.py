"""Save and load models and results."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from xmarss.io.atomic import replacing
from xmarss.io.stores.faults import reading
from xmarss.io.stores.flattening import flatten, restore
from xmarss.io.stores.formats import is_store, open_store, write_store
from xmarss.labels.schema.versions import FIRST, FORMAT_ATTRIBUTE, NEWEST, is_readable, stamped


def save(dataset: xr.Dataset | xr.DataArray, path: str | os.PathLike[str]) -> None:
    """Write a model or a result to NetCDF or Zarr, without loss.

    A lazy result is computed and written block by block. The file appears only once it is whole:
    if the write fails, an existing file stays as it was. What compresses well is compressed.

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
    flat = stamped(flatten(dataset))
    with replacing(path) as draft:
        write_store(flat, draft, as_zarr=Path(path).suffix == ".zarr")


def load(path: str | os.PathLike[str], *, chunks: Any = None) -> xr.Dataset:
    """Read a model or a result that `save` wrote.

    Parameters
    ----------
    path : str or path-like
        The file.
    chunks : dict, int or "auto", optional
        Open it lazily with these Dask chunks. By default it is read into memory and closed.
        If the file is then replaced, the Dataset gives the old values or an error.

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
    try:
        _check_version(stored, file)
        if chunks is None:
            with stored, reading(file):
                stored.load()
        dataset = restore(stored)
    except BaseException:
        stored.close()
        raise
    dataset.set_close(stored.close)
    return dataset


def _check_version(stored: xr.Dataset, file: Path) -> None:
    if not is_readable(found := stored.attrs.get(FORMAT_ATTRIBUTE, FIRST)):
        raise ValueError(f"{file} has format version {found}, and this xmarss reads up to {NEWEST}. Upgrade xmarss.")
