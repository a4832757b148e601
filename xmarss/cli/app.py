"""The list of commands, and how a run ends: with its warnings, or with one line of error."""

import contextlib
import dataclasses
import inspect
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import NoReturn

from cyclopts import App, CycloptsError, Parameter

import xmarss
from xmarss.cli import inspection, stopping
from xmarss.cli.commands import (
    aggregate,
    clean,
    cross_validate,
    decompose,
    detect,
    diagnose,
    fill,
    fit,
    forecast,
    homogenize,
    index,
    residuals,
    screen,
    smooth,
    trend,
)
from xmarss.cli.job import Errand, Job
from xmarss.cli.options import Common
from xmarss.cli.wording import for_the_shell
from xmarss.labels.wording.advice import Message, message_of

COMMANDS = (
    aggregate.aggregate,
    clean.clean,
    cross_validate.cross_validate,
    decompose.decompose,
    detect.detect,
    diagnose.diagnose,
    fill.fill,
    fit.fit,
    forecast.forecast,
    homogenize.homogenize,
    index.index,
    inspection.inspect,
    residuals.residuals,
    screen.screen,
    smooth.smooth,
    trend.trend,
)

app = App(
    name="xmarss",
    help="Fit state-space models to gappy series, and find what does not fit. Input is NetCDF, Zarr or a table.",
    version=xmarss.__version__,
    default_parameter=Parameter(negative=()),
)
app.suppress_keyboard_interrupt = False
for _command in COMMANDS:
    app.command(_command)
app.command(cross_validate.cross_validate, name="cv", show=False)
FLAGS = {field.name for field in dataclasses.fields(Common)}.union(
    *(inspect.signature(command).parameters for command in COMMANDS)
)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Any failure is a line on standard error; XMARSS_DEBUG=1 shows its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
    try:
        with stopping.on_interrupt(own_process=arguments is None) as outputs, _plain_warnings():
            job = app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
            if isinstance(job, Job):
                from xmarss.cli.running import run

                outputs.watch(job.common.output, job.common.plot)
                run(job)
            elif isinstance(job, Errand):
                outputs.watch(*job.outputs)
                job.run()
    except CycloptsError as error:
        _fail(Message(str(error).replace("requires an argument", "must be given, with a value"), " See --help."), 2)
    except Exception as error:
        if os.environ.get("XMARSS_DEBUG"):
            raise
        if isinstance(error, ValueError | OSError | MemoryError | ImportError):
            _fail(message_of(error), 1)
        _fail(Message(f"{type(error).__name__}: {error}. Set XMARSS_DEBUG=1 for details."), 1)


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Hold warnings back until the work is done, so that an error stands alone."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    messages = (message_of(item.message) for item in caught if isinstance(item.message, Warning))
    for text in dict.fromkeys(for_the_shell(message, FLAGS) for message in messages):
        print("Warning:", text, file=sys.stderr)


def _fail(message: Message, code: int) -> NoReturn:
    print("Error:", for_the_shell(message, FLAGS), file=sys.stderr)
    raise SystemExit(code)
