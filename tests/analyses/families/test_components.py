"""A sum of components takes a family, as matrices do."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from xmarss.components import level, season


@pytest.fixture(scope="module")
def counts():
    rng, steps = np.random.default_rng(0), np.arange(120)
    signal = 1 + np.cumsum(rng.normal(0, 0.1, 120)) + 0.8 * np.sin(steps * np.pi / 6)
    effort = rng.integers(1, 4, 120)
    values = rng.negative_binomial(8, 8 / (8 + effort * np.exp(signal)))
    return xr.DataArray(values, dims="time", coords={"time": steps, "exposure": ("time", effort)})


def test_a_level_is_the_random_walk_of_the_matrices(counts):
    parts = counts.marss.fit(level(), family="poisson")
    matrices = counts.marss.fit(family="poisson", u="zero", diffuse=True, tinitx=1)
    assert parts.loglik == pytest.approx(matrices.loglik.item(), abs=1e-5)


def test_a_sum_is_decomposed_forecast_and_fitted_again_after_loading(counts, tmp_path):
    fit = counts.marss.fit(level() + season(12, harmonics=1), family="negative binomial")
    xmarss.save(fit, tmp_path / "fit.nc")
    loaded = xmarss.load(tmp_path / "fit.nc")
    parts = counts.marss.decompose(loaded).contribution
    np.testing.assert_allclose(parts.sum("component"), counts.marss.smooth(loaded).signal, atol=1e-8)
    assert np.abs(parts.sel(component="season") - 0.8 * np.sin(counts.time * np.pi / 6)).max() < 0.3
    assert counts[:100].marss.forecast(loaded, 3).exposure.values.tolist() == [counts.exposure[99]] * 3
    assert counts.marss.fit(init=loaded).loglik == pytest.approx(fit.loglik.item(), abs=1e-5)
    assert counts.marss.uncertainty(loaded).se.sel(parameter="dispersion") > 0


def test_counts_at_uneven_times_are_those_on_a_grid_with_gaps(counts):
    some = counts[np.sort(np.random.default_rng(1).choice(120, 70, replace=False))]
    uneven = some.marss.fit(level(), family="negative binomial", steps="continuous")
    gridded = some.reindex(time=counts.time[some.time[0].item() :]).marss.fit(level(), family="negative binomial")
    assert uneven.loglik == pytest.approx(gridded.loglik.item(), abs=1e-4)
    ahead = some.marss.forecast(uneven, 2, exposure=1, steps="continuous")
    assert (ahead.upper == ahead.upper.round()).all()
