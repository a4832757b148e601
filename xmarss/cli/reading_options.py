"""The flags that tell how to read the input. Their docstring is the text of `--help`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Group, Parameter

READING = Group("Reading the input", sort_key=2)


@Parameter(name="*", negative=())
@dataclass(kw_only=True)
class Reading:
    """Options of every command, named as those of `open_observations`.

    Parameters
    ----------
    variable
        The variable, or the column of values. Repeat it to pick columns of a wide table.
    time
        The time's variable or column. Repeat it for year, month, day and hour.
    site
        The stations' dimension, or the column of sites in a long table; or "file" for a site a file.
    stations
        A table with a row for each site. Its columns, such as lat and lon, become coordinates.
    missing
        A code that means missing, such as -999; or "none". Repeat it for several.
    codes
        What a code stands for, such as T=0 for a trace, or 990=none. Repeat it for several.
    duplicates
        How to combine values that have the same time and site.
    resample
        Put the times on a grid with this step, such as 1h, 1D, MS or YS.
    dayfirst
        Whether a date such as 03/04/2020 has the day first.
    time_format
        The form of the dates, such as %d.%m.%y.
    timezone
        The zone of the times, such as Europe/Paris or UTC+10. UTC keeps them as written.
    decimal
        The decimal mark.
    separator
        One character, "tab" or "space".
    encoding
        Such as cp1252.
    header
        The line that names the columns, from 1; or 0 if none does.
    sheet
        The sheet of a workbook. Repeat it, or give a pattern such as "*", to join several.
    """

    variable: Annotated[list[str] | None, Parameter(alias="-v", group=READING)] = None
    time: Annotated[list[str] | None, Parameter(group=READING)] = None
    site: Annotated[list[str] | None, Parameter(group=READING)] = None
    stations: Annotated[Path | None, Parameter(group=READING)] = None
    missing: Annotated[list[str] | None, Parameter(group=READING, allow_leading_hyphen=True)] = None
    codes: Annotated[list[str] | None, Parameter(group=READING, allow_leading_hyphen=True)] = None
    duplicates: Annotated[Literal["mean", "sum", "min", "max", "first", "last"] | None, Parameter(group=READING)] = None
    resample: Annotated[str | None, Parameter(group=READING)] = None
    dayfirst: Annotated[bool | None, Parameter(group=READING, negative="--monthfirst")] = None
    time_format: Annotated[str | None, Parameter(group=READING)] = None
    timezone: Annotated[str | None, Parameter(group=READING)] = None
    decimal: Annotated[Literal[".", ","] | None, Parameter(group=READING)] = None
    separator: Annotated[str | None, Parameter(group=READING)] = None
    encoding: Annotated[str | None, Parameter(group=READING)] = None
    header: Annotated[int | None, Parameter(group=READING)] = None
    sheet: Annotated[list[str] | None, Parameter(group=READING)] = None
