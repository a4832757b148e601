"""`xmarss clean`."""

import contextlib
import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import pandas as pd
import xarray as xr
from cyclopts import Parameter

import xmarss
from xmarss.cli import tabular
from xmarss.cli.job import Errand
from xmarss.cli.options import Inputs, Level
from xmarss.cli.reading_options import READING, Reading
from xmarss.labels.schema.companions import is_in_utc
from xmarss.labels.wording.messages import check_fraction, listing, visible

_COLUMNS = ("", "_lower", "_upper", "_raw", "_flag", "_adjustment", "_origin")


@Parameter(name="*", negative=())
@dataclass(kw_only=True)
class Cleaning(Reading):
    """Options of `clean`.

    Parameters
    ----------
    variable
        A variable, or a column of the stations' files. Repeat it for several. By default all are cleaned.
    output
        Where to write: .nc or .zarr for the whole result, or .csv for a row for each time and site.
    report
        Also write the report, to this .html file.
    findings
        Also write the table of findings, to this .csv file. Fill in its column "decision" to overrule them.
    known
        A CSV table of decisions, with the columns variable, site, start, end and decision: keep, drop, break,
        no break or trust. Known moves need only site and time.
    order
        Variables that must stay in order, the lowest first, as in wind,gust. Repeat it for several, or give "none".
        Minima, maxima and dew points are known by their names.
    no_screen
        Do not look for faults.
    no_homogenize
        Do not look for breaks.
    no_fill
        Leave the gaps, and the flagged values, empty.
    adjust
        What a break does. By default that of a temperature follows the seasons, and that of rain is a ratio.
    overwrite
        Replace outputs that exist.
    quiet
        Print only warnings and errors.
    steps
        One model step is one step of the time grid, or one row.
    """

    output: Annotated[Path, Parameter(alias="-o")]
    report: Path | None = None
    findings: Path | None = None
    known: Path | None = None
    order: list[str] | None = None
    no_screen: bool = False
    no_homogenize: bool = False
    no_fill: bool = False
    adjust: Literal["constant", "seasonal", "ratio"] | None = None
    overwrite: bool = False
    quiet: Annotated[bool, Parameter(alias="-q")] = False
    steps: Annotated[Literal["grid", "rows"], Parameter(group=READING)] = "grid"


def clean(*inputs: Inputs, options: Cleaning, level: Level = 0.95) -> Errand:
    """Screen, homogenize and fill every variable of a network of stations, and report what was done."""
    run = functools.partial(_run, inputs, options, check_fraction("--level", level))
    return Errand((options.output, options.report, options.findings), run)


def _run(inputs: Sequence[str], options: Cleaning, level: float) -> None:
    from threadpoolctl import threadpool_limits

    from xmarss.cli.archives import read_all
    from xmarss.io.sources import find_files

    def say(line: str) -> None:
        if not options.quiet:
            print(visible(line), flush=True)

    files = find_files(list(inputs), besides=options.stations)
    _check_outputs(files, options)
    data = read_all(files, options)
    sizes = ", ".join(f"{dim} ({size:,})" for dim, size in data.sizes.items())
    say(f"Read {listing(data.data_vars, 20)} over {sizes}.")
    _check_sizes(data, options)
    with threadpool_limits(1), _steps_told(say):
        result = data.marss.clean(
            known=options.known,
            orders=options.order != ["none"]
            and [[name.strip() for name in text.split(",")] for text in options.order or ()],
            screen=not options.no_screen,
            homogenize=not options.no_homogenize and (options.adjust or True),
            fill=not options.no_fill,
            level=level,
            steps=options.steps,
        )
    result.attrs["input_files"] = visible(files[0].name) + f" and {len(files) - 1:,} more" * (len(files) > 1)
    for line in _tallies(result):
        say(line)
    _write(result, options, say)


def _check_outputs(files: list[Path], options: Cleaning) -> None:
    from xmarss.cli import output

    read = [*files, *(path for path in (options.stations, options.known) if path)]
    output.check_path(options.output, output.OUTPUTS, read, options.overwrite)
    output.check_path(options.report, (".html", ".htm"), read, options.overwrite)
    output.check_path(options.findings, (".csv",), read, options.overwrite)
    if options.findings and options.findings.resolve() == options.output.resolve():
        raise ValueError("--findings and --output name the same file. Choose another name for one.")


def _check_sizes(data: xr.Dataset, options: Cleaning) -> None:
    """Refuse before the work, which may take long."""
    from xmarss.cli.output import MAX_ROWS

    if options.output.suffix.lower() == ".csv" and max(item.size for item in data.values()) > MAX_ROWS:
        raise ValueError(f"The table would have more than {MAX_ROWS:,} rows. Write .nc or .zarr instead.")
    if options.report and (batch := [dim for dim in data.dims if dim not in ("time", "site")]):
        raise ValueError(
            f"A report shows one network, but the data have the dimension {listing(batch)}. Drop --report."
        )


@contextlib.contextmanager
def _steps_told(say: Callable[[str], None]) -> Iterator[None]:
    class Teller(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            say(record.getMessage())

    logger, teller = logging.getLogger("xmarss.clean"), Teller()
    level = logger.level
    logger.addHandler(teller)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(teller)
        logger.setLevel(level)


def _names(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if f"{name}_origin" in result]


def _tallies(result: xr.Dataset) -> Iterator[str]:
    for name in _names(result):
        origin, flagged = result[f"{name}_origin"], int((result[f"{name}_flag"] > 0).sum())
        adjusted, filled, missing = (int((origin == code).sum()) for code in (1, 2, 4))
        breaks = int(result[f"{name}_break_size"].count())
        yield (
            f"{name}: {flagged:,} flagged, {adjusted:,} adjusted for {breaks:,} break{'s' * (breaks != 1)}, "
            f"{filled:,} filled, {missing:,} still missing."
        )


def _table(result: xr.Dataset) -> pd.DataFrame:
    """Flags and origins are in words."""
    endings = (*_COLUMNS, "_censored", "_suspect")
    columns = [name + ending for name in _names(result) for ending in endings if name + ending in result]
    table = tabular.long(tabular.with_limits(result)[columns])
    for column in (name + ending for name in _names(result) for ending in ("_flag", "_origin")):
        attrs: dict[Any, Any] = result[column].attrs
        table[column] = table[column].map(dict(zip(attrs["flag_values"], attrs["flag_meanings"].split(), strict=True)))
        table[column] = table[column].mask(table[column] == "good")
    return table


def _write(result: xr.Dataset, options: Cleaning, say: Callable[[str], None]) -> None:
    """Nothing in a file tells when it was written, so a second run gives the same one."""
    from xmarss.io.atomic import replacing
    from xmarss.report.facts import findings_as_csv

    if options.output.suffix.lower() == ".csv":
        with replacing(options.output) as draft:
            draft.write_bytes(tabular.as_csv(_table(result), is_in_utc(result)))
    else:
        xmarss.save(result, options.output)
    if options.findings:
        with replacing(options.findings) as draft:
            draft.write_bytes(findings_as_csv(result.marss.events(), result.get_index("time")))
    if options.report:
        result.marss.report(options.report)
    say(f"Wrote {', '.join(str(path) for path in (options.output, options.findings, options.report) if path)}.")
