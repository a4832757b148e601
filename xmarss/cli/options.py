"""The options that the commands share. Their docstrings are the text of `--help`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Group, Parameter

from xmarss.cli.reading_options import READING, Reading

_NETWORK = Group("Fitting a network", sort_key=3)
_FAMILY = Group("Counts and other families", sort_key=4)
_RUNNING = Group("Running", sort_key=5)
Inputs = Annotated[
    str, Parameter(name="INPUT", required=True, help="Files, patterns or folders: NetCDF, Zarr, CSV or another table.")
]
Uncertainty = Annotated[
    Literal["hessian", "parametric", "innovations", "posterior"] | None,
    Parameter(help="Allow for the estimates' uncertainty: by the observed information, a bootstrap or the posterior."),
]
Level = Annotated[float, Parameter(help="The probability of the intervals.")]
Alpha = Annotated[float | None, Parameter(show=False)]  # 1 - level


@Parameter(name="*", negative=())
@dataclass(kw_only=True)
class Common(Reading):
    """Options of every command that uses a model and writes a result.

    Parameters
    ----------
    output
        Where to write: .nc or .zarr for the whole result with its model, .csv for its main table.
    model
        A saved fit or result; "network", for a model of each site with its neighbours; a TOML file with the
        keys of `fit`; a sum of components, such as "level + season(12) + regression(rain)";
        or a template: local_level, structural, dfa or mar, with arguments as in
        structural:period=12,harmonics=2. The default of fill, screen, aggregate and trend is network.
        That of the others is
        local_level: a random walk for each site, seen with error.
    neighbours
        How many each site has, or "all" for one joint model. By default, as many as predict it better.
    periods
        A cycle in the mean, in steps or as a duration such as 7D or 1Y; or "none". Repeat it for several.
        By default the day and the year, if the record shows them.
    transform
        "log", a power such as 0.5, or "none". By default, skewed data get the power that predicts them best.
    bounds
        The least and the largest value, as in 0,100 or 0,none; or "none". By default, those that values rest on.
    circular
        For directions, the length of the circle, such as 360; or "none". By default the units tell.
    family
        poisson, negative-binomial, binomial, gamma, tweedie or student-t. The default is gaussian.
    dispersion
        Fix k of the negative binomial, the shape of gamma values, Tweedie's phi, or Student's degrees of freedom.
    exposure
        The effort behind each count: a column, a variable, a column of --stations, or a number.
    trials
        The number of trials behind each count of successes, given in the same ways.
    absent_is_zero
        A site without a value, at a time when others have one, counted zero.
    separate
        Analyse each site alone, along a dimension `station`. It is the default above 12 sites,
        for templates that do not link the sites.
    plot
        Also draw the result in this file: .png, .pdf or .svg.
    overwrite
        Replace outputs that exist.
    quiet
        Print only warnings and errors.
    steps
        One model step is one step of the time grid, or one row. A sum of components can be continuous: it then
        takes the times as they are.
    workers
        Start this many Dask workers on this machine, on loopback only.
    scheduler
        The address of a running Dask scheduler.
    """

    output: Annotated[Path, Parameter(alias="-o")]
    model: Annotated[str | None, Parameter(alias="-m")] = None
    neighbours: Annotated[str | None, Parameter(group=_NETWORK)] = None
    periods: Annotated[list[str] | None, Parameter(group=_NETWORK)] = None
    transform: Annotated[str | None, Parameter(group=_NETWORK)] = None
    bounds: Annotated[str | None, Parameter(group=_NETWORK, allow_leading_hyphen=True)] = None
    circular: Annotated[str | None, Parameter(group=_NETWORK)] = None
    family: Annotated[str | None, Parameter(group=_FAMILY)] = None
    dispersion: Annotated[float | None, Parameter(group=_FAMILY)] = None
    exposure: Annotated[str | None, Parameter(group=_FAMILY)] = None
    trials: Annotated[str | None, Parameter(group=_FAMILY)] = None
    absent_is_zero: Annotated[bool, Parameter(group=_FAMILY)] = False
    separate: Annotated[bool | None, Parameter(negative="--joint")] = None
    plot: Path | None = None
    overwrite: bool = False
    quiet: Annotated[bool, Parameter(alias="-q")] = False
    steps: Annotated[Literal["grid", "rows", "continuous"], Parameter(group=READING)] = "grid"
    workers: Annotated[int | None, Parameter(group=_RUNNING)] = None
    scheduler: Annotated[str | None, Parameter(group=_RUNNING)] = None


@Parameter(name="*", negative=())
@dataclass(kw_only=True)
class WithoutModel(Common):
    """Options of a command that writes a result, and takes no model.

    Parameters
    ----------
    output
        Where to write: .nc or .zarr for the whole result, .csv for its main table.
    """

    model: Annotated[str | None, Parameter(parse=False)] = None
    separate: Annotated[bool | None, Parameter(parse=False)] = None
    neighbours: Annotated[str | None, Parameter(parse=False)] = None
    transform: Annotated[str | None, Parameter(parse=False)] = None
    bounds: Annotated[str | None, Parameter(parse=False)] = None
    circular: Annotated[str | None, Parameter(parse=False)] = None
    family: Annotated[str | None, Parameter(parse=False)] = None
    dispersion: Annotated[float | None, Parameter(parse=False)] = None
    exposure: Annotated[str | None, Parameter(parse=False)] = None
    trials: Annotated[str | None, Parameter(parse=False)] = None
    absent_is_zero: Annotated[bool, Parameter(parse=False)] = False
