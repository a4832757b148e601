"""A network is a MARSS model: every method gives what dense conditioning on the neighbourhood gives."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import xmarss
from tests.analyses.networks.made import as_plain, fitted, fitted_rain, uncalibrated
from tests.cases import assert_close
from tests.oracle import Oracle

SITE = "s2"
SCORES = np.arange(-4.125, 4.2, 0.25)
SUMMED = np.average(SCORES**2, weights=stats.norm.pdf(SCORES))  # a normal's variance, over the scores that are kept


def short(data):
    data = data.isel(time=slice(100, 114)).copy()
    data[3:6, 2] = data[5:8, 1] = data[9] = np.nan
    return data


def test_a_neighbourhood_agrees_with_dense_conditioning():
    data, network = short(fitted()[0]), uncalibrated(fitted()[1])
    model, gathered = as_plain(network, SITE, data)
    oracle = Oracle(model, gathered.values)
    expected, smoothed = oracle.smooth(), data.marss.smooth(network).sel(site=SITE)
    for name in ("fitted", "fitted_var", "imputed", "imputed_var"):
        assert_close(smoothed[name].values, expected[name][:, 0] * (SUMMED if name == "imputed_var" else 1), name=name)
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
    data, network = fitted()[0], uncalibrated(fitted()[1])
    longer = data.isel(time=slice(100, 120)).where(data.time < data.time[114])
    model, gathered = as_plain(network, SITE, longer)
    expected = Oracle(model, gathered.values).smooth()
    result = longer[:14].marss.forecast(network, 6).sel(site=SITE)
    assert_close(result.prediction.values, expected["imputed"][14:, 0])
    assert_close(result.prediction_var.values, SUMMED * expected["imputed_var"][14:, 0])


def test_detect_blames_only_the_site_with_the_outlier():
    data, network = fitted()
    data = data[:150].copy()
    data[70, 2] += 8
    events = data.marss.detect(network).marss.events()
    assert events.loc[0, ["kind", "site", "time"]].tolist() == ["outlier", SITE, data.time.to_index()[70]]


@pytest.mark.parametrize("neighbours", ["auto", "all"])
def test_under_a_transform_what_predicts_the_data_is_on_their_scale(neighbours):
    data, plain = fitted() if neighbours == "auto" else fitted(neighbours="all")
    data, plain = short(data) / 4, uncalibrated(plain)
    logged = plain.assign(power=0 * plain.power)
    positive = np.exp(data)
    expected, result = data.marss.smooth(plain), positive.marss.smooth(logged)
    assert_close(
        result.imputed.values, np.exp(expected.imputed + expected.imputed_var / 2).values, 1e-4
    )  # by quadrature
    assert_close(positive.marss.forecast(logged, 2).upper.values, np.exp(data.marss.forecast(plain, 2).upper).values)
    assert "units" not in positive.marss.residuals(logged, covariance=False).model_residual.attrs

    normal, scores = (
        y.marss.cross_validate(net).isel(time=1, site=2) for y, net in ((data, plain), (positive, logged))
    )
    truth, value = (
        stats.lognorm(np.sqrt(normal.prediction_var.item() / SUMMED), scale=np.exp(normal.prediction.item())),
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
    with pytest.raises(ValueError, match="neighbours='all'"):
        xmarss.simulate(network, 5)
    for call in (lambda: data.marss.uncertainty(network), lambda: data.marss.cross_validate(network, refit=True)):
        with pytest.raises(ValueError, match="got a network"):
            call()


def one_of(kind):
    data, network = fitted_rain() if kind == "rain" else fitted(neighbours="all") if kind == "joint" else fitted()
    return data[:120], network


KINDS = pytest.mark.parametrize("kind", ["temperature", "rain", "joint"])


@KINDS
def test_smooth_forecast_and_sample_have_the_distribution_of_fill(kind):
    data, network = one_of(kind)
    data = data.where((data.time < data.time[-3]) & ((data.time < data.time[50]) | (data.site != data.site[1])))
    whole, smoothed, ahead = data.marss.fill(network), data.marss.smooth(network), data[:-3].marss.forecast(network, 3)
    xr.testing.assert_allclose(smoothed.imputed, whole.filled)
    xr.testing.assert_allclose(smoothed.imputed_var, whole.filled_var)
    for ours, theirs in {
        "prediction": "filled",
        "prediction_var": "filled_var",
        "lower": "lower",
        "upper": "upper",
    }.items():
        np.testing.assert_allclose(ahead[ours], whole[theirs][-3:], rtol=1e-7, atol=1e-9)
    draws, gaps = data.marss.sample(network, 1000, seed=0).site_draw, data.isnull().values
    assert (draws.where(~gaps) == data).all("draw").values[~gaps].all()
    assert (abs(draws.mean("draw") - whole.filled) / np.sqrt(whole.filled_var / 1000)).values[gaps].mean() < 1.1
    assert (draws > whole.upper).mean("draw").values[
        gaps & (whole.upper > whole.filled).values
    ].mean() == pytest.approx(0.025, abs=0.004)
    assert (draws > whole["median"]).mean("draw").values[gaps].max() < 0.57


@KINDS
@pytest.mark.parametrize(
    ("options", "hidden"),
    [
        ({}, np.s_[60, 2]),
        ({"buffer": 2}, np.s_[58:63, 2]),
        ({"folds": "time"}, np.s_[60]),
        ({"folds": "time", "buffer": 1}, np.s_[59:62]),
        ({"folds": "site"}, np.s_[:, 2]),
        ({"folds": "rolling", "horizon": 2}, np.s_[59:]),
    ],
    ids=str,
)
def test_a_value_that_is_left_out_has_the_distribution_that_fill_gives_it(kind, options, hidden):
    data, network = one_of(kind)
    data = data.copy()
    data[60, 2] = 9.0
    shown = data.copy()
    shown[hidden] = np.nan
    left_out = data.marss.cross_validate(network, **options).isel(time=60, site=2, horizon=-1, missing_dims="ignore")
    whole = shown.marss.fill(network).isel(time=60, site=2)
    np.testing.assert_allclose(
        [left_out.prediction, left_out.prediction_var], [whole.filled, whole.filled_var], rtol=1e-5
    )
    assert left_out.covered == (whole.lower <= 9 <= whole.upper)
