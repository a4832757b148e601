"""The components. `xmarss.components` is their public home."""

from typing import Any, Literal

import numpy as np

from xmarss.core.parameters.parts.decaying import KERNELS
from xmarss.core.parameters.parts.polynomials import is_stable
from xmarss.specification.components import arguments as check
from xmarss.specification.components.arguments import component, number
from xmarss.specification.components.terms import Components

Shared = bool | str


def level(
    *, variance: float | None = None, shared: Shared = False, pooled: bool = False, name: str | None = None
) -> Components:
    """A random walk, from an unknown start.

    Parameters
    ----------
    variance : float, optional
        That of its steps. 0 makes it a constant.

    Examples
    --------
    >>> import xmarss
    >>> from xmarss.components import level
    >>> xmarss.tutorial.load("nile")["flow"].marss.fit(level()).estimate.round().to_series().to_dict()
    {'level.variance': 1469.0, 'R': 15099.0}
    """
    return component("level", shared, name, pooled=pooled, variance=number("variance", variance, 0))


def trend(
    *,
    level_variance: float | None = None,
    slope_variance: float | None = None,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """A level with a slope, each a random walk from an unknown start.

    Beside a `level` for the same sites, it is only what the slope has added since the first time.

    Parameters
    ----------
    level_variance, slope_variance : float, optional
        Those of their steps. A `level_variance` of 0 gives a smooth curve, a `slope_variance` of 0
        a walk with a constant drift, and both a straight line.

    Examples
    --------
    >>> from xmarss.components import season, trend
    >>> trend(level_variance=0) + season(12)
    trend(level_variance=0) + season(12)
    """
    variances = {"level_variance": level_variance, "slope_variance": slope_variance}
    return component(
        "trend", shared, name, pooled=pooled, **{key: number(key, value, 0) for key, value in variances.items()}
    )


def season(
    period: Any,
    harmonics: int | None = None,
    *,
    variance: float | None = None,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """A pattern of known length that repeats, and may change slowly.

    Parameters
    ----------
    period : number or duration
        In steps, or such as "1D" and "1Y". With `steps="continuous"`, a number is in units of time.
    harmonics : int, optional
        Make it of this many sine waves. The default is an effect for each step of the period, which
        needs a whole number of steps on a grid.
    variance : float, optional
        That of its changes. 0 keeps the pattern fixed.

    Examples
    --------
    >>> from xmarss.components import season
    >>> season("1D", 3) + season("1Y", 2, variance=0, name="year")
    season('1D', harmonics=3) + season('1Y', harmonics=2, variance=0, name='year')
    """
    return component(
        "season",
        shared,
        name,
        pooled=pooled,
        period=check.length("period", period),
        harmonics=None if harmonics is None else check.count("harmonics", harmonics, 1),
        variance=number("variance", variance, 0),
    )


def cycle(
    period: Any = None,
    *,
    damping: float | None = None,
    variance: float | None = None,
    diffuse: bool = False,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """An oscillation whose size and phase wander.

    Parameters
    ----------
    period : number, duration, or a pair of them, optional
        In the units of `season`. It is estimated unless given; a pair is the range to look in.
    damping : float, optional
        The share of its size that it keeps for a step, from 0 to 1.
    variance : float, optional
        That of its shocks.
    diffuse : bool
        Take its start as unknown, as it is for a damping of 1. The default is the stationary start.

    Examples
    --------
    >>> import xmarss
    >>> from xmarss.components import cycle
    >>> temp = xmarss.tutorial.load("nyc_weather")["temp"].sel(site="JFK", time="2013-06")
    >>> fit = temp.marss.fit(xmarss.components.level() + cycle(("12h", "2D")))
    >>> round(fit.estimate.sel(parameter="cycle.period").item())
    24
    """
    if isinstance(period, list | tuple):
        if len(period) != 2:
            raise ValueError(f"A range of periods has two ends, but this one has {len(period)}.")
        period = tuple(check.length("period", end) for end in period)
    elif period is not None:
        period = check.length("period", period)
    return component(
        "cycle",
        shared,
        name,
        pooled=pooled,
        period=period,
        damping=number("damping", damping, 0, 1),
        variance=number("variance", variance, 0),
        diffuse=check.switch("diffuse", diffuse),
    )


def arma(
    p: int = 1,
    q: int = 0,
    *,
    ar: Any = None,
    ma: Any = None,
    variance: float | None = None,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """A stationary, invertible process: x[t] = ar1 x[t-1] + ... + e[t] + ma1 e[t-1] + ...

    If every site has one of its own, it is the sites' error, and `R` is zero unless given.

    Parameters
    ----------
    p, q : int
        The numbers of autoregressive and of moving-average terms.
    ar, ma : list, optional
        Their values, with None for those to estimate. An `ma` that is partly given need not be invertible.
    variance : float, optional
        That of e.

    Examples
    --------
    >>> import xmarss
    >>> from xmarss.components import arma
    >>> fit = xmarss.tutorial.load("nile")["flow"].marss.fit(arma(1, 1))
    >>> fit.estimate.sel(parameter=["arma.ar1", "arma.ma1"]).round(2).values.tolist()
    [0.86, -0.52]
    """
    p, q = check.count("p", p, 0), check.count("q", q, 0)
    ar, ma = check.coefficients("ar", ar, p), check.coefficients("ma", ma, q)
    if ar and None not in ar and not is_stable(np.array(ar, dtype=float), 1e-11):
        raise ValueError(
            f"ar={ar} is not stationary: it has a root on or inside the unit circle. Add a level() instead."
        )
    return component(
        "arma", shared, name, pooled=pooled, p=p, q=q, ar=ar, ma=ma, variance=number("variance", variance, 0)
    )


def regression(
    covariates: Any,
    varying: bool = False,
    *,
    effect: Any = None,
    variance: float | None = None,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """The effects of covariates on the sites.

    Parameters
    ----------
    covariates : DataArray, Dataset, DataFrame, array, or names
        Over time; with a dimension `site`, each site has its own. Names pick from the `covariates` of `fit`.
    varying : bool
        Let each effect be a random walk from an unknown start. It is then a state, and no parameter.
    effect : float or list, optional
        For fixed effects: their values, with None for those to estimate.
    variance : float, optional
        For varying ones: that of their steps.

    Examples
    --------
    >>> import xmarss
    >>> from xmarss.components import arma, regression
    >>> weather = xmarss.tutorial.load("nyc_weather").sel(site="JFK", time="2013-01-02")
    >>> regression(weather.temp) + arma(1)
    regression('temp') + arma(1, 0)
    """
    if isinstance(covariates, str):
        covariates = [covariates]
    by_name = isinstance(covariates, list | tuple) and all(isinstance(item, str) for item in covariates)
    data = {} if by_name else check.columns(covariates)
    names = [str(item) for item in covariates] if by_name else list(data)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"A regression needs one covariate or more, each of them once, but has {names}.")
    if (effect if check.switch("varying", varying) else variance) is not None:
        raise ValueError("effect= goes only with fixed effects, and variance= only with varying=True.")
    return component(
        "regression",
        shared,
        name,
        data,
        pooled=pooled,
        covariates=names if len(names) > 1 else names[0],
        varying=bool(varying),
        effect=check.coefficients("effect", effect, len(names)),
        variance=number("variance", variance, 0),
    )


def intervention(
    time: Any,
    kind: Literal["pulse", "step", "ramp"] = "step",
    *,
    effect: float | None = None,
    shared: Shared = False,
    pooled: bool = False,
    name: str | None = None,
) -> Components:
    """The effect of an event at a known time.

    Parameters
    ----------
    time : number or date
        On a grid, it counts for the first step that is not before it.
    kind : {"pulse", "step", "ramp"}
        It shifts that time alone; that time and all later ones; or each later one by the time since.
    effect : float, optional
        The size of the shift; for a ramp, for each step.

    Examples
    --------
    >>> import xmarss
    >>> from xmarss.components import intervention
    >>> fit = xmarss.tutorial.load("nile")["flow"].marss.fit(intervention(1899, name="dam"))
    >>> round(fit.estimate.sel(parameter="dam.effect").item())
    -248
    """
    options = {"time": check.moment(time), "kind": check.choice("kind", kind, ("pulse", "step", "ramp"))}
    return component("intervention", shared, name, pooled=pooled, **options, effect=number("effect", effect))


def factors(k: int = 1, *, loadings: Any = None, shared: Shared = True, name: str | None = None) -> Components:
    """Common trends: random walks with steps of variance 1, and a loading on each for every site.

    Any rotation fits as well, so the first sites in sorted order do not load on the later trends.

    Parameters
    ----------
    k : int
        How many; with `shared` naming groups, for each group.
    loadings : dict or DataArray, optional
        For some sites, a value for each trend, or None to estimate it. They replace that rule.

    Examples
    --------
    >>> from xmarss.components import factors, season
    >>> factors(2) + season(12, variance=0)
    factors(2) + season(12, variance=0)
    """
    k = check.count("k", k, 1)
    return component("factors", _linking("factors", shared), name, k=k, loadings=check.loadings(loadings, k))


def field(
    kernel: Literal["exponential", "matern", "matern32", "matern52"] = "exponential",
    *,
    range: float | None = None,
    persistence: float | None = None,
    variance: float | None = None,
    static: bool = False,
    shared: Shared = True,
    name: str | None = None,
) -> Components:
    """An autoregression at each site, whose shocks are correlated by distance.

    Distances are kilometres along great circles from the coordinates `lat` and `lon`, or else plain
    ones from `x` and `y`. A site that has a position and no data is predicted from the others.

    Parameters
    ----------
    kernel : {"exponential", "matern32", "matern52"}
        The correlation at distance d: exp(-d / range), or Matérn's of smoothness 3/2 ("matern") or 5/2.
    range : float, optional
        The scale of distance.
    persistence : float, optional
        The share that it keeps for a step, from 0 to below 1.
    variance : float, optional
        That of its shocks, or of a static field.
    static : bool
        Make it constant in time: the lasting differences between the sites.

    Examples
    --------
    >>> from xmarss.components import field
    >>> field("matern") + field(static=True, name="place")
    field(kernel='matern32') + field(static=True, name='place')
    """
    kernel = check.choice("kernel", kernel, (*KERNELS, "matern"))  # type: ignore[assignment]
    if number("range", range, 0) == 0 or number("persistence", persistence, 0, 1) == 1:
        raise ValueError(
            "A field needs a range above 0 and a persistence below 1. For one that never changes, pass static=True."
        )
    if check.switch("static", static) and persistence is not None:
        raise ValueError("A static field has no persistence. Leave out one of the two.")
    return component(
        "field",
        _linking("field", shared),
        name,
        kernel={"exponential": None, "matern": "matern32"}.get(kernel, kernel),
        range=number("range", range),
        persistence=number("persistence", persistence),
        variance=number("variance", variance, 0),
        static=bool(static),
    )


def _linking(kind: str, shared: Any) -> Any:
    if isinstance(shared, bool | np.bool_) and not shared:
        raise ValueError(
            f"{kind} links sites, so it cannot have shared=False. For each site alone, use level() or arma()."
        )
    return shared


KINDS = {item.__name__: item for item in (level, trend, season, cycle, arma, regression, intervention, factors, field)}
