"""Checks of a model, on its standardized innovations."""

import functools

import numpy as np
import xarray as xr

from xmarss.core.observing.gaussian import Observed
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import check_count, check_fraction
from xmarss.models.analysis import Analysis
from xmarss.models.problem import Problem

_SITE, _PAIR = ("site",), ("site", "site2")
_FIELDS = {
    "ljung_box": Field(_SITE, "Ljung-Box statistic, for autocorrelation"),
    "ljung_box_p": Field(_SITE, "p-value of the Ljung-Box test"),
    "jarque_bera": Field(_SITE, "Jarque-Bera statistic, for normality"),
    "jarque_bera_p": Field(_SITE, "p-value of the Jarque-Bera test"),
    "variance_ratio": Field(_SITE, "variance of the last third of the innovations over that of the first"),
    "variance_ratio_p": Field(_SITE, "two-sided p-value of the variance ratio"),
    "skewness": Field(_SITE, "skewness of the innovations"),
    "kurtosis": Field(_SITE, "kurtosis of the innovations; 3 if they are normal"),
    "n_innovations": Field(_SITE, "number of innovations", None, np.int32),
    "acf": Field(("site", "lag"), "autocorrelation of the innovations"),
    "acf_bound": Field(("site", "lag"), "half-width of the band that holds the autocorrelation of white noise"),
    "innovation_z": Field(SITES, "standardized innovation"),
}
_EXTRAS = {"family": {"innovation_z": Field(SITES, "randomized quantile residual of the one-step prediction")}}
_BETWEEN = {
    "site_correlation": Field(_PAIR, "correlation between sites that the model leaves"),
    "site_correlation_p": Field(_PAIR, "p-value of the correlation left between sites"),
}


def diagnose(problem: Problem, lags: int | None, alpha: float) -> xr.Dataset:
    steps = problem.sizes["time"]
    lags = max(1, min(10, steps // 5)) if lags is None else check_count("lags", lags)
    if lags > max(1, steps - 1):
        raise ValueError(argument("lags", lags) + f" is too many for {steps} steps.")
    problem.declare("lag", np.arange(1, lags + 1))
    options = {"title": "Diagnostics of a MARSS model", "alpha": check_fraction("alpha", alpha)}
    fields = _FIELDS | _BETWEEN if problem.has_sites else _FIELDS
    return problem.solve(Analysis(fields, functools.partial(_run, lags, alpha), options, extras=_EXTRAS, blocks=True))


def _run(lags: int, alpha: float, observed: Observed, inputs: Arrays) -> Arrays:
    return observed.diagnose(lags, alpha)
