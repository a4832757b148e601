"""Carry out one command: check the outputs, read, fit, analyse, write, and report."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr
from rich.console import Console
from threadpoolctl import threadpool_limits

import xmarss
from xmarss.cli import models, output
from xmarss.cli.options import Common
from xmarss.cli.wording import for_the_shell
from xmarss.io.atomic import check_destination
from xmarss.io.reading import find_files
from xmarss.io.request import UndeclaredCodeWarning
from xmarss.labels.messages import check_count
from xmarss.labels.progress import progress

_OUTPUTS = (".nc", ".nc4", ".zarr", ".csv")
_FIGURES = (".png", ".pdf", ".svg")
_SMALL = 4_000_000  # values that are simply read into memory, so that each fault is an error that names its place


def run(command: str, inputs: Sequence[str], common: Common, options: dict[str, Any]) -> None:
    files = find_files(list(inputs))
    _check_outputs([*files, Path(common.model or "")], common)
    console = Console(quiet=common.quiet, markup=False, highlight=False, soft_wrap=True)
    with _plain_warnings(), _cluster(common) as client, threadpool_limits(1):
        data = _read(files, common, common.variable)
        series = data.size // (data.sizes["time"] * data.sizes.get("site", 1))
        if data.size <= _SMALL and client is None and series == 1:
            data = data.compute()
        elif data.chunks is None:
            data = data.chunk()
        with _progress("Fitting", client, common.quiet):
            data, model = models.prepare(
                data,
                common.model,
                common.separate,
                common.steps,
                lambda name: _read(files, common, [name]),
                console.print,
            )
        _check_fit(model)
        result = model if command == "fit" else getattr(data.marss, command)(model, steps=common.steps, **options)
        with _progress("Writing", client, common.quiet):
            result = output.write(command, result, model, common.output)
        try:
            output.report(command, result, model, console)
            if common.plot is not None:
                output.draw(command, result, model, data, common)
        finally:
            result.close()
    console.print(f"Wrote {common.output}{f' and {common.plot}' if common.plot else ''}.")


def _check_outputs(inputs: list[Path], common: Common) -> None:
    for path, endings in ((common.output, _OUTPUTS), (common.plot, _FIGURES)):
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise ValueError(f"Cannot tell what to write in {path}. End its name in {', '.join(endings)}.")
        for source in (source for source in inputs if source.name and source.exists()):
            nested = path.resolve().is_relative_to(source.resolve()) or source.resolve().is_relative_to(path.resolve())
            if nested or (path.exists() and path.samefile(source)):
                raise ValueError(f"The output {path} is an input too, and is never overwritten. Choose another name.")
        check_destination(path.resolve())
        if path.exists() and not common.overwrite:
            raise FileExistsError(f"{path} exists. Pass --overwrite to replace it.")
    if common.plot is not None:
        output.use_files_for_figures()


def _read(files: list[Path], common: Common, variable: list[str] | None) -> xr.DataArray:
    def one_or_all(names: list[str] | None) -> Any:
        return names[0] if names and len(names) == 1 else names

    missing = None if common.missing is None else [code for code in common.missing if code.lower() != "none"]
    shared = ("duplicates", "resample", "dayfirst", "time_format", "decimal", "separator", "encoding", "header")
    # Nobody may be watching a command, so a likely code for missing data stops it.
    with warnings.catch_warnings():
        warnings.simplefilter("error", UndeclaredCodeWarning)
        try:
            return xmarss.open_observations(
                files, one_or_all(variable), time=one_or_all(common.time), site=one_or_all(common.site),
                missing=missing, **{name: getattr(common, name) for name in shared},
            )  # fmt: skip
        except UndeclaredCodeWarning as warning:
            raise ValueError(str(warning)) from None


def _check_fit(model: xr.Dataset) -> None:
    if "converged" in model and not model["converged"].any():
        raise ValueError(f"No fit succeeded. {str(model.marss.summary()).split(chr(10) * 2)[-1]}")


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Hold warnings back until the work is done, so that an error stands alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    for text in dict.fromkeys(" ".join(str(warning.message).split()) for warning in caught):
        print("Warning:", for_the_shell(text), file=sys.stderr)


@contextlib.contextmanager
def _cluster(common: Common) -> Iterator[Any]:
    if common.workers is None and common.scheduler is None:
        yield None
        return
    if common.workers is not None and common.scheduler is not None:
        raise ValueError("Give --workers or --scheduler, not both.")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise ImportError("A cluster needs the extra `distributed`: pip install '.[distributed]'.") from None
    with contextlib.ExitStack() as stack:
        where: Any = common.scheduler
        if where is None:
            loopback = {
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "scheduler_kwargs": {"dashboard": False},
            }
            count = check_count("--workers", common.workers)
            where = stack.enter_context(
                LocalCluster(n_workers=count, threads_per_worker=1, silence_logs=logging.CRITICAL, **loopback)
            )  # type: ignore[arg-type]
        yield stack.enter_context(Client(where, timeout=15))


@contextlib.contextmanager
def _progress(description: str, client: Any, quiet: bool) -> Iterator[None]:
    """Show the share of Dask's tasks that are done. An eager fit shows a bar of its own."""
    from dask.callbacks import Callback

    with progress(description, lazy=quiet) as report:
        if report is None:
            yield
        elif client is not None:
            with Console(stderr=True).status(f"{description} on the cluster"):
                yield
        else:

            def after_task(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
                done = len(state["finished"])
                report(done / (done + sum(len(state[name]) for name in ("ready", "waiting", "running"))))

            with Callback(posttask=after_task):
                yield
