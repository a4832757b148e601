"""The arguments of `fit` for common models. `xmarss.templates` is their public home."""

from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.linalg import block_diag

from xmarss.core.parameters.parts import structural as forms
from xmarss.core.parameters.parts.form import Pace
from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.wording.messages import check_count, listing, warn
from xmarss.specification.shortcuts import tag


class Template(dict[str, Any]):
    """Arguments of `fit`. They are a whole model, so joining two cannot give their sum, and warns."""

    def __or__(self, other: Any) -> "Template":  # type: ignore[override]
        joined = Template(self)
        joined.update(other)
        return joined

    def __ior__(self, other: Any) -> Self:  # type: ignore[override,misc]
        self.update(other)
        return self

    def update(self, other: Any = (), /, **changes: Any) -> None:  # type: ignore[override]
        if isinstance(other, Template):
            warn(
                "Joining two templates does not add their models: the second replaces the first, but for the "
                f"arguments that it lacks ({listing([key for key in self if key not in other], 20) or 'none'}). "
                "Use one template, or add xmarss.components, as in trend() + season(12) + arma(1, 1)."
            )
        super().update(other, **changes)

    def copy(self) -> "Template":
        return Template(self)


_GRID = Pace.of_grid(1)
_DIFFUSE = Template(u="zero", a="zero", R="diagonal and unequal", diffuse=True, tinitx=1)


def local_level() -> Template:
    """A random walk for each site, seen with error, from a diffuse start.

    Examples
    --------
    >>> import xmarss
    >>> flow = xmarss.tutorial.load("nile")["flow"]
    >>> round(flow.marss.fit(**xmarss.templates.local_level()).R.item())
    15099
    """
    return Template(Q="diagonal and unequal", **_DIFFUSE)


def structural(
    site: Any = 1, *, trend: bool = True, period: float | None = None, harmonics: int | None = None
) -> Template:
    """A level, a slope and a season for each site, each with its own variance, from a diffuse start.

    Parameters
    ----------
    site : DataArray, list or int
        The sites. With several, each has components of its own.
    trend : bool
        Whether the level has a slope.
    period : number, optional
        The length of the season, in steps. Without it there is none.
    harmonics : int, optional
        Make the season of this many sine waves, for which the period need not be whole. The default
        is a dummy season: one effect for each step of the period.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.templates.structural(period=12, harmonics=1)["state"]
    ['level', 'slope', 'season_cos1', 'season_sin1']
    """
    parts = {"level": forms.trend(_GRID, None, None) if trend else forms.walk(_GRID, None)}
    if period is not None or harmonics is not None:
        parts["season"] = _season(period, harmonics)
    states, variances = [], []
    for name, form in parts.items():
        own = [(state or name) if name == "level" else f"{name}_{state}".rstrip("_") for state in form.states]
        noisy = form.matrices(np.ones(len(form.values)))["Q"][0].diagonal() > 0
        states += own
        variances += [(state if name == "level" else name) * bool(mark) for state, mark in zip(own, noisy, strict=True)]
    B = block_diag(*(form.B[0] for form in parts.values()))
    Z = np.concatenate([form.loads for form in parts.values()])[None]
    sites = _site_tags(site)
    suffixes = [f"[{name}]" for name in sites] if len(sites) > 1 else [""]
    return _DIFFUSE | {
        "state": [name + suffix for suffix in suffixes for name in states],
        "B": np.kron(np.eye(len(sites)), B),
        "Z": _loadings(np.kron(np.eye(len(sites)), Z), site),
        "Q": [name + suffix if name else 0 for suffix in suffixes for name in variances],
    }


def _season(period: Any, harmonics: int | None) -> forms.Structural:
    if harmonics is None:
        if (size := check_count("period, for a season without harmonics=,", period, least=2) - 1) > 400:
            raise ValueError(f"A dummy season of period {period} needs {size} states. Pass harmonics=3 or so instead.")
        return forms.dummy_season(_GRID, period, None)
    is_number = isinstance(period, int | float | np.number)
    if not 2 * check_count("harmonics", harmonics) <= (period if is_number else 0) < np.inf:
        raise ValueError(f"{harmonics} harmonics need a period of {2 * harmonics} steps or more, but period={period}.")
    return forms.harmonic_season(_GRID, period, harmonics, None)


def dfa(site: Any, trends: int = 1) -> Template:
    """Dynamic factor analysis (Zuur et al. 2003): the sites are mixtures of a few random walks.

    The loadings are a lower triangle, the walks have unit steps and start from N(0, 5), and `a` is
    zero, so centre each site first, or pass a="unequal". Rotate the result with `varimax`.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.templates.dfa(["a", "b"], trends=2)["Z"].values.tolist()
    [['Z[a,trend1]', 0], ['Z[b,trend1]', 'Z[b,trend2]']]
    """
    sites = _site_tags(site)
    if check_count("trends", trends) > len(sites):
        raise ValueError(f"{len(sites)} sites cannot identify {trends} trends. Ask for fewer.")
    states = [f"trend{k + 1}" for k in range(trends)]
    Z = [[f"Z[{name},{state}]" if k <= i else 0 for k, state in enumerate(states)] for i, name in enumerate(sites)]
    fixed = {"B": "identity", "u": "zero", "Q": "identity", "a": "zero", "x0": "zero", "V0": 5.0}
    return Template(fixed) | {
        "state": states,
        "Z": _loadings(np.array(Z, dtype=object), site),
        "R": "diagonal and unequal",
    }


def mar(site: Any = 1, order: int = 1) -> Template:
    """A stationary multivariate autoregression about the means `a`, seen without error.

    Pass R="diagonal and equal" to add observation error.

    Examples
    --------
    >>> import xmarss
    >>> xmarss.templates.mar(order=2)["B"]
    [['B1', 'B2'], [1.0, 0.0]]
    """
    sites = _site_tags(site)
    n, size = len(sites), len(sites) * check_count("order", order)
    B, Q = np.eye(size, k=-n).astype(object), np.zeros((size, size), dtype=object)
    for i, j in np.ndindex(n, n):
        B[i, j::n] = [f"B{lag + 1}" + f"[{sites[i]},{sites[j]}]" * (n > 1) for lag in range(order)]
        Q[i, j] = "Q" + f"[{sites[min(i, j)]},{sites[max(i, j)]}]" * (n > 1)
    states = [name + f"_lag{lag}" * (lag > 0) for lag in range(order) for name in sites]
    fixed = {"u": "zero", "a": "unequal", "R": "zero", "V0": "stationary", "tinitx": 1}
    return Template(fixed) | {"state": states, "Z": _loadings(np.eye(n, size), site), "B": B.tolist(), "Q": Q.tolist()}


def dynamic_regression(covariates: Any, *, intercept: bool = True) -> Template:
    """A regression whose coefficients are random walks, from a diffuse start. Sites share them.

    Parameters
    ----------
    covariates : DataArray, Dataset, DataFrame or array
        The regressors, over time and covariate.
    intercept : bool
        Whether to add one.

    Examples
    --------
    >>> import xmarss
    >>> weather = xmarss.tutorial.load("nyc_weather").sel(site="JFK", time="2013-01-02")
    >>> xmarss.templates.dynamic_regression(weather[["temp"]])["state"]
    ['intercept', 'temp']
    """
    regressors = as_covariates(covariates)
    labels = regressors.indexes.get("covariate", [f"slope{k + 1}" for k in range(regressors.sizes["covariate"])])
    Z = regressors.drop_vars("covariate", errors="ignore").rename(covariate="state").astype(float).drop_attrs()
    Z = Z.pad(state=(int(intercept), 0), constant_values=1.0)
    return _DIFFUSE | {
        "state": ["intercept"] * intercept + list(map(tag, labels)),
        "Z": Z,
        "Q": "diagonal and unequal",
        "a": "scaling",
    }


def _site_tags(site: Any) -> list[str]:
    if isinstance(site, xr.DataArray | xr.Dataset):
        site = site.indexes.get("site", site.sizes.get("site", 1))
    return [tag(label) for label in (range(check_count("site", site)) if np.ndim(site) == 0 else site)]


def _loadings(Z: Any, site: Any) -> xr.DataArray:
    """Label the rows, if the sites have labels, so that the data may come in any order."""
    if isinstance(site, xr.DataArray | xr.Dataset):
        coords = site["site"].coords if "site" in site.indexes else {}
    else:
        coords = {"site": list(site)} if np.ndim(site) else {}
    return xr.DataArray(Z, coords, ("site", "state"))
