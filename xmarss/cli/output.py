"""The files that a command leaves behind: its result and its figure."""

import datetime
import os
import shlex
import sys
from pathlib import Path
from typing import Any

import xarray as xr

import xmarss
from xmarss.cli import tabular
from xmarss.cli.bundles import with_model
from xmarss.cli.job import Job
from xmarss.cli.options import Common
from xmarss.io.atomic import check_destination, replacing
from xmarss.labels.schema.companions import is_in_utc
from xmarss.labels.wording.messages import visible

MAX_ROWS = 50_000_000
OUTPUTS = (".nc", ".nc4", ".zarr", ".csv")
_FIGURES = (".png", ".pdf", ".svg")


def check(inputs: list[Path], common: Common) -> None:
    """Refuse, before any work, what could not or must not be written."""
    check_path(common.output, OUTPUTS, inputs, common.overwrite)
    check_path(common.plot, _FIGURES, inputs, common.overwrite)
    if common.plot is not None:
        _use_files_for_figures()


def check_path(path: Path | None, endings: tuple[str, ...], inputs: list[Path], overwrite: bool) -> None:
    if path is None:
        return
    if path.suffix.lower() not in endings:
        raise ValueError(f"Cannot tell what to write in {path}. End its name in {', '.join(endings)}.")
    for source in (source for source in inputs if source.name and os.path.exists(source)):  # noqa: PTH110
        nested = path.resolve().is_relative_to(source.resolve()) or source.resolve().is_relative_to(path.resolve())
        if nested or (path.exists() and path.samefile(source)):
            raise ValueError(f"The output {path} is an input too, and is never overwritten. Choose another name.")
    check_destination(path.resolve())
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite to replace it.")


def _use_files_for_figures() -> None:
    try:
        import matplotlib as mpl
    except ImportError:
        raise ImportError("--plot needs the extra `plot`: pip install '.[plot]'.") from None
    mpl.use("agg")  # never open a window


def write(job: Job, result: xr.Dataset, model: xr.Dataset) -> xr.Dataset:
    """Write the result. Return it in a form that costs nothing to read again."""
    path = job.common.output
    if path.suffix.lower() != ".csv":
        whole = result if result is model or not model.data_vars else with_model(result, model)
        history = f"{datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%SZ} xmarss {shlex.join(sys.argv[1:])}"
        xmarss.save(whole.assign_attrs(history=visible(history)), path)
        return xmarss.load(path, chunks={}) if result.chunks else result
    if result is not model:  # no table has covariance blocks
        result = result.drop_dims(["site2", "state2", "neighbour2"], errors="ignore")
    if max(variable.size for variable in result.data_vars.values()) > MAX_ROWS:
        raise ValueError(f"The table would have more than {MAX_ROWS:,} rows. Write .nc or .zarr instead.")
    result = result.compute() if result.chunks else result
    content = tabular.as_csv(job.table(tabular.with_limits(result)), is_in_utc(result))
    with replacing(path) as draft:
        draft.write_bytes(content)
    return result


def write_figure(drawn: Any, path: Path) -> None:
    from matplotlib import pyplot

    try:
        with replacing(path) as draft:
            drawn.figure.savefig(draft, format=path.suffix[1:].lower(), dpi=120)
    finally:
        pyplot.close(drawn.figure)
