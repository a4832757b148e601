"""Fits, beside statsmodels and beside the times that R MARSS took."""

import functools
import warnings
from collections.abc import Iterator

import numpy as np
import statsmodels.api as sm
import xarray as xr

import xmarss
from benchmarks.timing import Row, Sample, fastest, median_time, race
from tests import reference
from tests.cases import SHARED


def local_levels(series: int = 1000, steps: int = 240) -> xr.DataArray:
    """Signal-to-noise ratios from 0.001 to 10, with 10% gaps."""
    rng = np.random.default_rng(0)
    model = xmarss.model(Q=xr.DataArray(np.geomspace(1e-3, 10, series), dims="member"))
    y = xmarss.simulate(model, steps, seed=0).observations.isel(site=0)
    return y.where(rng.random(y.shape) >= 0.1)


def local_level_fits() -> Row:
    """statsmodels is timed on every twentieth series, with the quicker of its two starts."""
    y, spec, stride = local_levels(), xmarss.templates.local_level(), 20
    sample = y.values[::stride]

    def peer(exact: bool) -> list[np.ndarray]:
        models = [sm.tsa.UnobservedComponents(values, "llevel", use_exact_diffuse=exact) for values in sample]
        return [model.fit(disp=False, return_params=True, cov_type="none") for model in models]

    with warnings.catch_warnings(action="ignore"):
        quicker = fastest([Sample(functools.partial(peer, exact), stride) for exact in (False, True)])
        times = race(lambda: y.marss.fit(**spec), quicker)
        logliks = [
            sm.tsa.UnobservedComponents(values, "llevel", use_exact_diffuse=True).loglike(estimate)
            for values, estimate in zip(sample, quicker.work(), strict=True)
        ]
    shortfall = (logliks - y.marss.fit(**spec).loglik[::stride]).max().item()
    assert shortfall < 1e-3, f"statsmodels found a likelihood that is higher by {shortfall}"
    return Row("1,000 local-level fits of 240 steps", "statsmodels", *times, "100")


def factor_model() -> Row:
    rng = np.random.default_rng(0)
    model = xmarss.model(Z=rng.normal(size=(100, 3)), R=rng.uniform(5, 20, 100), V0=5)
    y = xmarss.simulate(model, 500, seed=0).observations
    y = y.where(rng.random(y.shape) >= 0.1)
    spec = xmarss.templates.dfa(y, trends=3)
    fit = y.marss.fit(**spec)
    assert fit.converged
    assert fit.loglik > y.marss.loglik(model)
    peer = sm.tsa.DynamicFactorMQ(y.to_pandas(), factors=1, factor_multiplicities=3, idiosyncratic_ar1=False)
    with warnings.catch_warnings(action="ignore"):
        times = race(lambda: y.marss.fit(**spec), lambda: peer.fit(disp=False), rounds=3, warm=True)
    return Row("A factor model of 100 sites, 3 trends, 500 steps", "DynamicFactorMQ", *times, "5")


def _reference_case(name: str) -> Row:
    case, y, covariates = reference.read(name)
    ours = median_time(lambda: y.marss.fit(**case["spec"], covariates=covariates))
    return Row(f"Fit {name}", "R MARSS, as recorded", ours, case["default_fit_seconds"], "10")


def rows() -> Iterator[Row]:
    yield local_level_fits()
    yield factor_model()
    if SHARED.exists():
        yield from map(_reference_case, reference.NAMES)
