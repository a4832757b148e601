"""Tell NetCDF from Zarr, and hand each to its module."""

import importlib
import importlib.util
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmarss.io.atomic import is_zarr
from xmarss.io.stores import netcdf, streaming


def is_store(path: Path) -> bool:
    """Whether this is NetCDF or Zarr, by its contents or else by its name."""
    if path.is_dir():
        return is_zarr(path)
    with path.open("rb") as file:
        return file.read(4) in netcdf.SIGNATURES or path.suffix.lower() in (".nc", ".nc4")


def _zarr() -> Any:
    if importlib.util.find_spec("zarr") is None:
        raise ImportError("Zarr stores need the package zarr. Install xmarss with its extra: pip install '.[zarr]'.")
    return importlib.import_module("xmarss.io.stores.zarr")


def _reader(path: Path) -> Any:
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    return _zarr() if path.is_dir() else netcdf


def open_store(path: Path, group: str = "", **options: Any) -> xr.Dataset:
    """Open one group lazily, with the options of `xarray.open_dataset`."""
    return _reader(path).open_group(path.absolute(), group, **options)  # workers may run in another folder


def groups(path: Path) -> list[str]:
    return _reader(path).groups(path.absolute())


def _check_attribute(name: str, value: Any, as_zarr: bool) -> None:
    is_plain = isinstance(value, str | bytes | int | float | np.generic | np.ndarray | list | tuple | dict | None)
    if not is_plain or (not as_zarr and np.asarray(value).dtype.kind not in "fiuSU"):
        raise TypeError(
            f"{'Zarr' if as_zarr else 'NetCDF'} cannot hold the attribute {name!r}, which is {value!r:.60}. "
            "Make it text or numbers."
        )


def write_store(dataset: xr.Dataset, path: Path, *, as_zarr: bool) -> None:
    for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        for name, value in attrs.items():
            _check_attribute(name, value, as_zarr)
    (_zarr() if as_zarr else streaming).write(dataset, path)
