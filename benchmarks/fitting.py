"""Fits, beside statsmodels and beside the times that R MARSS took."""

import warnings
from collections.abc import Iterator

import numpy as np
import statsmodels.api as sm
import xarray as xr

import xmarss
from benchmarks.timing import Row, best_time, timed
from tests import reference
from tests.cases import SHARED


def local_levels(series: int = 1000) -> xr.DataArray:
    """Signal-to-noise ratios from 0.001 to 10, with 10% gaps."""
    rng = np.random.default_rng(0)
    model = xmarss.model(Q=xr.DataArray(np.geomspace(1e-3, 10, series), dims="member"))
    y = xmarss.simulate(model, 240, seed=0).observations.isel(site=0)
    return y.where(rng.random(y.shape) >= 0.1)


def _local_levels() -> Row:
    y, spec = local_levels(), xmarss.templates.local_level()
    ours = best_time(lambda: y.marss.fit(**spec), rounds=3)

    def peer(exact: bool) -> list[np.ndarray]:
        models = [sm.tsa.UnobservedComponents(values, "llevel", use_exact_diffuse=exact) for values in y.values]
        return [model.fit(disp=False, return_params=True, cov_type="none") for model in models]

    theirs, estimates = min((timed(lambda exact=exact: peer(exact)) for exact in (False, True)), key=lambda run: run[0])
    logliks = [
        sm.tsa.UnobservedComponents(values, "llevel", use_exact_diffuse=True).loglike(estimate)
        for values, estimate in zip(y.values, estimates, strict=True)
    ]
    shortfall = (logliks - y.marss.fit(**spec).loglik).max().item()
    assert shortfall < 1e-3, f"statsmodels found a likelihood that is higher by {shortfall}"
    return Row(
        f"1,000 local-level fits of 240 steps (worst shortfall {max(shortfall, 0):.0e})",
        "statsmodels",
        ours,
        theirs,
        "30x",
    )


def _factor_model() -> Row:
    rng = np.random.default_rng(0)
    model = xmarss.model(Z=rng.normal(size=(100, 3)), R=rng.uniform(5, 20, 100), V0=5)
    y = xmarss.simulate(model, 500, seed=0).observations
    y = y.where(rng.random(y.shape) >= 0.1)
    spec = xmarss.templates.dfa(y, trends=3)
    ours = best_time(lambda: y.marss.fit(**spec), rounds=1)
    fit = y.marss.fit(**spec)
    assert fit.converged
    assert fit.loglik > y.marss.loglik(model)
    peer = sm.tsa.DynamicFactorMQ(y.to_pandas(), factors=1, factor_multiplicities=3, idiosyncratic_ar1=False)
    return Row(
        "A factor model of 100 sites, 3 trends, 500 steps",
        "DynamicFactorMQ",
        ours,
        timed(lambda: peer.fit(disp=False))[0],
        "1x",
    )


def _reference_case(name: str) -> Row:
    case, y, covariates = reference.read(name)
    ours = best_time(lambda: y.marss.fit(**case["spec"], covariates=covariates))
    return Row(f"Fit {name}", "R MARSS, as recorded", ours, case["default_fit_seconds"], "10x")


def rows() -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="statsmodels")
        yield _local_levels()
        yield _factor_model()
    if SHARED.exists():
        yield from map(_reference_case, reference.NAMES)
