"""Carry out one command: check the outputs, read, fit, analyse, write, and report."""

import contextlib
import logging
import signal
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rich.console import Console
from threadpoolctl import threadpool_limits

from xmarss.cli import models, networks, output
from xmarss.cli.job import Case, Job
from xmarss.cli.options import Common
from xmarss.cli.reading import read, read_covariate
from xmarss.io.sources import find_files
from xmarss.labels.running.progress import progress
from xmarss.labels.wording.messages import check_count, visible, warn
from xmarss.models.kinds import kind_of

_SMALL = 4_000_000  # values that are simply read into memory, so that each fault is an error that names its place


def run(job: Job) -> None:
    common, files = job.common, find_files(list(job.inputs), besides=job.common.stations)
    output.check([*files, *job.also_read, models.path_of(common.model), Path(common.stations or "")], common)

    def say(line: str) -> None:
        if not common.quiet:
            print(visible(line), flush=True)

    with _cluster(common) as client, threadpool_limits(1):
        data = read(files, common)
        if job.draws_gaps and "filled" in data.attrs:  # an output of `clean`
            say("Taking what was filled as missing again, so that the limits allow for it.")
            data = data.copy(data=data.where(read_covariate(files, common, f"{data.name}_origin") < 2).data)
        data = _placed(data, client)
        with _progress("Fitting", client, common.quiet):
            case = models.prepare(job, data, lambda name: read_covariate(files, common, name), say)
        _check_fit(case.model)
        case = networks.streamed(case, job)
        with _progress("Analysing", client, common.quiet):
            result = job.analyse(case)
        case = case._replace(model=result) if job.gives_model else case
        with _progress("Writing", client, common.quiet):
            result = output.write(job, result, case.model)
        with contextlib.closing(result):
            _warn_of_failures(result, case.model)
            for line in () if common.quiet else _report(job, result, case):
                say(line)
            if common.plot is not None:
                output.write_figure(job.figure(result, case), common.plot)
    say(f"Wrote {common.output}{f' and {common.plot}' if common.plot else ''}.")


def _placed(data: xr.DataArray, client: Any) -> xr.DataArray:
    """In memory if it is one small series, and else in chunks."""
    series = data.size // (data.sizes["time"] * data.sizes.get("site", 1))
    if data.size <= _SMALL and client is None and series == 1:
        return data.compute()
    return data.chunk() if data.chunks is None else data


def _check_fit(model: xr.Dataset) -> None:
    if "converged" in model and not model["converged"].any():
        raise ValueError(f"No fit succeeded. {str(model.marss.summary()).split(chr(10) * 2)[-1]}")


def _warn_of_failures(result: xr.Dataset, model: xr.Dataset) -> None:
    status = result["status"].compute()
    if not status.any():
        return
    names = dict(zip(status.attrs["flag_values"], status.attrs["flag_meanings"].split(), strict=True))
    causes = model["status"] if "converged" in model and model["status"].any() else status
    counts = zip(*np.unique(causes, return_counts=True), strict=True)
    failed = ", ".join(f"{count:,} {names[code]}" for code, count in counts if code)
    outcome = "no sound result" if kind_of(model).has("parameters") else "no result or a limited one"
    warn(f"Of {status.size:,} series, {int((status != 0).sum()):,} have {outcome} ({failed}). See `status`.")


def _report(job: Job, result: xr.Dataset, case: Case) -> Iterator[str]:
    if result is not case.model and "at_boundary" in case.model and case.model["at_boundary"].any():
        yield "Some variances of the model are zero. `xmarss fit` tells which."
    described = kind_of(case.model).has("parameters")  # by the user, who knows it then. A network tells what it chose
    if result is not case.model and not described:
        yield from str(case.model.marss.summary()).split("\n")
    yield from job.report(result)
    if described:
        yield from job.advice(result)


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
        client = stack.enter_context(Client(where, timeout=15))
        if common.scheduler is None:
            client.run(_ignore_ctrl_c)
        yield client


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the command's workers too, and each would print a traceback. The command ends them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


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
