"""A network is a MARSS model: every method gives what dense conditioning on the neighbourhood gives."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xmarss
from tests.analyses.networks.made import as_plain, fitted
from tests.cases import assert_close
from tests.oracle import Oracle

SITE = "s2"


def short(data):
    data = data.isel(time=slice(100, 114)).copy()
    data[3:6, 2] = data[5:8, 1] = data[9] = np.nan
    return data


def test_a_neighbourhood_agrees_with_dense_conditioning():
    data, network = fitted()
    data = short(data)
    model, gathered = as_plain(network, SITE, data)
    oracle = Oracle(model, gathered.values)
    expected, smoothed = oracle.smooth(), data.marss.smooth(network).sel(site=SITE)
    for name in ("fitted", "fitted_var", "imputed", "imputed_var"):
        assert_close(smoothed[name].values, expected[name][:, 0], name=name)
    assert_close(smoothed.state_mean.values, expected["state_mean"])
    assert_close(data.marss.fill(network).filled.sel(site=SITE).values, expected["imputed"][:, 0])
    others = Oracle(model, gathered.where(gathered.site != SITE).values)
    assert data.marss.loglik(network).sel(site=SITE).item() == pytest.approx(
        oracle.loglik() - others.loglik(), abs=1e-7
    )


def test_residuals_keep_their_blocks_over_the_neighbours_and_survive_netcdf():
    data, network = fitted()
    data = short(data)
    model, gathered = as_plain(network, SITE, data)
    held = (data.time == data.time[11]) & (data.site == SITE)
    expected = gathered.marss.residuals(model, holdout=held.sel(site=gathered.site))
    xmarss.save(data.chunk().marss.residuals(network, holdout=held), "residuals.nc")
    with xmarss.load("residuals.nc") as saved:
        result = saved.sel(site=SITE).load()
    assert result.model_residual_cov.dims == ("time", "neighbour", "neighbour2")
    assert result.neighbour_site.values.tolist() == gathered.site.values.tolist()
    assert_close(result.model_z.values, expected.model_z.values[:, 0])
    for name in ("model_residual_cov", "cross_cov", "state_residual_cov"):
        assert_close(result[name].values, expected[name].values, name=name)


@pytest.mark.parametrize("options", [{}, {"folds": "site"}, {"buffer": 1}, {"folds": "rolling", "horizon": 2}], ids=str)
def test_cross_validation_scores_each_site_alone(options):
    data, network = fitted()
    data = short(data)
    model, gathered = as_plain(network, SITE, data)
    expected = gathered.marss.cross_validate(model, **options).sel(site=SITE)
    result = data.marss.cross_validate(network, **options).sel(site=SITE)
    assert_close(result.prediction.values, expected.prediction.values)
    assert_close(result.rmse.values, np.sqrt((expected.error**2).mean("time")).values)


def test_a_forecast_continues_the_cycles():
    data, network = fitted()
    longer = data.isel(time=slice(100, 120)).where(data.time < data.time[114])
    model, gathered = as_plain(network, SITE, longer)
    expected = Oracle(model, gathered.values).smooth()
    result = longer[:14].marss.forecast(network, 6).sel(site=SITE)
    assert_close(result.prediction.values, expected["imputed"][14:, 0])
    assert_close(result.prediction_var.values, expected["imputed_var"][14:, 0])


def test_detect_blames_only_the_site_with_the_outlier():
    data, network = fitted()
    data = data[:150].copy()
    data[70, 2] += 8
    events = data.marss.detect(network).marss.events()
    assert events.loc[0, ["kind", "site", "time"]].tolist() == ["outlier", SITE, data.time.to_index()[70]]


@pytest.mark.parametrize("neighbours", ["auto", "all"])
def test_under_a_transform_what_predicts_the_data_is_on_their_scale(neighbours):
    data, plain = fitted() if neighbours == "auto" else fitted(neighbours="all")
    data, logged = short(data) / 4, plain.assign(power=0 * plain.power)
    positive = np.exp(data)
    expected, result = data.marss.smooth(plain), positive.marss.smooth(logged)
    assert_close(result.imputed.values, np.exp(expected.imputed + expected.imputed_var / 2).values)
    assert_close(positive.marss.forecast(logged, 2).upper.values, np.exp(data.marss.forecast(plain, 2).upper).values)
    assert "units" not in positive.marss.residuals(logged, covariance=False).model_residual.attrs

    normal, scores = (
        y.marss.cross_validate(net).isel(time=1, site=2) for y, net in ((data, plain), (positive, logged))
    )
    truth, value = (
        stats.lognorm(np.sqrt(normal.prediction_var.item()), scale=np.exp(normal.prediction.item())),
        positive[1, 2].item(),
    )
    crps = (
        integrate.quad(lambda x: truth.cdf(x) ** 2, 0, value)[0]
        + integrate.quad(lambda x: truth.sf(x) ** 2, value, np.inf)[0]
    )
    assert scores.log_score.item() == pytest.approx(truth.logpdf(value))
    assert scores.crps.item() == pytest.approx(crps, rel=5e-3)


def test_the_joint_model_is_one_that_can_be_sampled_and_simulated():
    data, network = fitted(neighbours="all")
    data = short(data)
    smoothed, draws = data.marss.smooth(network), data.marss.sample(network, 400, seed=0).site_draw
    assert (abs(draws.mean("draw") - smoothed.imputed) <= 4 * np.sqrt(smoothed.imputed_var / 400) + 1e-9).all()
    xr.testing.assert_allclose(data.marss.fill(network).filled, smoothed.imputed)
    assert xmarss.simulate(network, data.time, seed=0).observations.sizes == data.sizes


def test_what_cannot_take_a_network_says_why():
    data, network = fitted()
    for call in (lambda: data.marss.sample(network, 2), lambda: xmarss.simulate(network, 5)):
        with pytest.raises(ValueError, match="neighbours='all'"):
            call()
    for call in (lambda: data.marss.uncertainty(network), lambda: data.marss.cross_validate(network, refit=True)):
        with pytest.raises(ValueError, match="got a network"):
            call()
