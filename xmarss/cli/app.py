"""The commands: their own options, and the method that each calls."""

import io
import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from cyclopts import App, CycloptsError, Parameter

import xmarss
from xmarss.cli.options import Common
from xmarss.cli.wording import for_the_shell

app = App(
    name="xmarss",
    help="Fit state-space models to gappy series, and find what does not fit. Input is NetCDF, Zarr or a table.",
    version=xmarss.__version__,
    default_parameter=Parameter(negative=()),
)
Inputs = Annotated[
    str, Parameter(name="INPUT", required=True, help="Files or patterns: NetCDF, Zarr, CSV or another table.")
]


def _run(command: str, inputs: Sequence[str], common: Common, **options: Any) -> None:
    from xmarss.cli.job import run

    run(command, inputs, common, options)


@app.command
def fit(*inputs: Inputs, common: Common) -> None:
    """Fit a model, and save it for use with --model."""
    _run("fit", inputs, common)


@app.command
def residuals(
    *inputs: Inputs,
    common: Common,
    kind: Literal["smoothation", "innovation", "contemporaneous"] = "smoothation",
    pairing: Literal["next", "same"] = "next",
    standardize: Literal["cholesky", "block", "symmetric"] = "cholesky",
    covariance: Annotated[bool, Parameter(negative="--no-covariance")] = True,
    normalize: bool = False,
) -> None:
    """Compute model and state residuals, with their joint covariance.

    Parameters
    ----------
    kind
        Given all the data, the data before each step, or the data up to it.
    pairing
        Time t holds the state residual into step t + 1, or into step t.
    standardize
        How to standardize jointly.
    covariance
        Whether to write the covariance blocks, which are most of the output.
    normalize
        Scale the errors to unit R and Q.
    """
    covariance = covariance and common.output.suffix.lower() != ".csv"
    _run(
        "residuals",
        inputs,
        common,
        kind=kind,
        pairing=pairing,
        standardize=standardize,
        covariance=covariance,
        normalize=normalize,
    )


@app.command
def detect(
    *inputs: Inputs,
    common: Common,
    alpha: float = 0.05,
    correction: Literal["familywise", "fdr", "none"] = "familywise",
) -> None:
    """Find outliers and breaks.

    Parameters
    ----------
    alpha
        The error rate of the flags, for each series.
    correction
        Whether that is the chance of any false flag, the share of false ones, or the chance for each test.
    """
    _run("detect", inputs, common, alpha=alpha, correction=correction)


@app.command
def cv(
    *inputs: Inputs,
    common: Common,
    folds: str = "point",
    refit: bool = False,
    seed: int = 0,
    block: int | None = None,
    buffer: int = 0,
    horizon: int | None = None,
    alpha: float = 0.05,
) -> None:
    """Cross-validate a model.

    Parameters
    ----------
    folds
        point, time, site, rolling, or a number of random folds.
    refit
        Estimate the parameters again without each fold.
    seed
        For random folds.
    block
        For random folds: hide runs of this many steps together.
    buffer
        Also hide this many steps on each side of a held-out value.
    horizon
        For rolling: forecast 1 to this many steps ahead.
    alpha
        Coverage is that of intervals with probability 1 - alpha.
    """
    layout = {"seed": seed, "block": block, "buffer": buffer, "horizon": horizon}
    _run(
        "cross_validate",
        inputs,
        common,
        folds=int(folds) if folds.isdigit() else folds,
        refit=refit,
        alpha=alpha,
        **layout,
    )


@app.command
def forecast(*inputs: Inputs, common: Common, horizon: int = 10, alpha: float = 0.05) -> None:
    """Forecast past the end of the data.

    Parameters
    ----------
    horizon
        How many steps.
    alpha
        The intervals have probability 1 - alpha.
    """
    _run("forecast", inputs, common, horizon=horizon, alpha=alpha)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Any failure is a line on standard error; XMARSS_DEBUG=1 shows its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name that the terminal cannot show is no reason to fail
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a half-written file is removed
    try:
        app(arguments, exit_on_error=False, print_error=False, result_action="return_value")
    except KeyboardInterrupt:
        _fail("Interrupted. No output was replaced by a partial one.", 130)
    except CycloptsError as error:
        _fail(f"{str(error).replace('requires an argument', 'must be given, with a value')} See --help.", 2)
    except Exception as error:
        if os.environ.get("XMARSS_DEBUG"):
            raise
        expected = isinstance(error, ValueError | OSError | MemoryError | ImportError)
        _fail(
            for_the_shell(str(error))
            if expected
            else f"{type(error).__name__}: {error}. Set XMARSS_DEBUG=1 for details.",
            1,
        )
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _fail(message: str, code: int) -> None:
    print("Error:", " ".join(message.split()), file=sys.stderr)
    raise SystemExit(code)
