"""What a sum means, and that every method takes its fit."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.components.made import arma_series, dense, estimates, series, uneven_times, walk_kernel, with_gaps
from tests.conventions import assert_follows_cf
from xmarss.components import arma, cycle, factors, field, intervention, level, regression, season, trend

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("2001-01-01", periods=66, freq="MS")
RAIN = xr.DataArray(RNG.normal(size=66), {"time": MONTHS}, name="rain")
VALUES = (
    RNG.normal(size=(60, 1)).cumsum(axis=0) + RNG.normal(size=(60, 3)) + [0, 5, -2] + np.outer(RAIN[:60], [1, 2, 3])
)
VALUES += np.array([arma_series([0.6], [], 60, RNG) for _ in range(2)]).T[:, [0, 1, 0]]
Y = series(with_gaps(VALUES, RNG), MONTHS[:60], plot=["wet", "dry", "wet"]).assign_attrs(units="mm")
ONE = Y.isel(site=0, drop=True)
UNEVEN = ONE.assign_coords(time=uneven_times(60, RNG))
MIXED = level(shared=True) + arma(1, shared="plot") + regression(RAIN) + intervention("2003-01", "ramp", shared=True)


@pytest.fixture(scope="module")
def mixed():
    return Y.marss.fit(MIXED)


def test_a_sum_prints_as_it_is_written_and_names_its_parameters(mixed):
    text = "level(shared=True) + arma(1, 0, shared='plot') + regression('rain')"
    text += " + intervention('2003-01', 'ramp', shared=True)"
    assert repr(MIXED) == repr(sum([MIXED])) == text
    assert text in mixed.marss.summary()
    assert list(estimates(mixed)) == [
        "level.variance",
        *("arma.ar1[wet]", "arma.variance[wet]", "arma.ar1[dry]", "arma.variance[dry]"),
        *("regression.rain[a]", "intervention.effect", "regression.rain[b]", "regression.rain[c]"),
        *("a[b]", "a[c]", "R[a]", "R[b]", "R[c]"),
    ]
    assert mixed.state.values.tolist() == ["level", "arma[wet]", "arma[dry]"]
    np.testing.assert_allclose([estimates(mixed)[f"regression.rain[{site}]"] for site in "abc"], [1, 2, 3], atol=0.5)


def test_the_contributions_add_up_to_the_fitted_values(mixed):
    parts = Y.marss.decompose(mixed)
    assert parts.component.values.tolist() == ["level", "arma", "regression", "intervention", "offset"]
    assert (parts.contribution.dims, parts.contribution_var.units) == (("time", "site", "component"), "mm^2")
    np.testing.assert_allclose(
        parts.contribution.sum("component", skipna=False), Y.marss.smooth(mixed).fitted, atol=1e-10
    )
    np.testing.assert_allclose(
        parts.contribution.sel(component="regression", site="b"), RAIN[:60] * estimates(mixed)["regression.rain[b]"]
    )
    figure = parts.marss.plot.components()
    assert [ax.get_title("left") for ax in figure.axes] == parts.component.values.tolist()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["95% interval", "a", "b", "c"]
    np.testing.assert_array_equal(
        figure.axes[1].lines[0].get_ydata(), parts.contribution.sel(component="arma", site="a")
    )
    plt.close(figure)


def test_a_contribution_has_the_moments_of_dense_conditioning():
    t = UNEVEN.time.values
    walk, waves = 0.5 * walk_kernel(t), 0.1 * walk_kernel(t) * np.cos(2 * np.pi * (t[:, None] - t) / 9)
    fit = UNEVEN.marss.fit(level(variance=0.5) + season(9, 1, variance=0.1), R=1, steps="continuous")
    design = np.c_[np.ones(60), np.cos(2 * np.pi * (t - t[0]) / 9), np.sin(2 * np.pi * (t - t[0]) / 9)]
    joint = np.block([[walk + waves + np.eye(60), waves], [waves, waves]])
    _, mean, variance = dense(np.r_[UNEVEN, np.full(60, np.nan)], joint, np.r_[design, design * [0, 1, 1]])
    found = UNEVEN.marss.decompose(fit).sel(component="season")
    np.testing.assert_allclose([found.contribution, found.contribution_var], [mean[60:], variance[60:]], atol=1e-9)


def test_a_model_of_matrices_decomposes_by_state():
    model = xmarss.model(
        site=Y.site, state=["east", "west"], Z=[[1, 0], [1, 2], [0, 1]], a=3.0, D=1.5, covariates=RAIN[:60]
    )
    parts, smoothed = Y.marss.decompose(model), Y.marss.smooth(model)
    assert parts.component.values.tolist() == ["east", "west", "covariate 0", "offset"]
    np.testing.assert_allclose(parts.contribution.sum("component"), smoothed.fitted)
    np.testing.assert_allclose(
        parts.contribution_var.sel(site="b", component="west"), 4 * smoothed.state_var.sel(state="west")
    )


def test_levels_within_a_shared_level_are_told_apart_in_any_order():
    parts = level(shared=True, variance=1, name="all") + level(variance=0.1)
    fit, other = Y.marss.fit(parts, R=1), Y.isel(site=[2, 0, 1])
    steps = walk_kernel(np.arange(60.0))
    covariance = np.kron(steps, 1 + 0.1 * np.eye(3)) + np.eye(180)
    assert fit.loglik.item() == pytest.approx(dense(Y, covariance, np.tile(np.eye(3), (60, 1)))[0], abs=1e-8)
    found = Y.marss.decompose(fit)
    assert found.contribution.sel(site="a", component="level")[0] == 0
    xr.testing.assert_allclose(other.marss.decompose(other.marss.fit(parts, R=1)).sel(site=Y.site), found)


@pytest.mark.parametrize("form", ["nc", "zarr"])
def test_a_saved_fit_is_refitted_and_run_on_other_times(mixed, tmp_path, form):
    xmarss.save(mixed, tmp_path / f"fit.{form}")
    saved = xmarss.load(tmp_path / f"fit.{form}")
    assert saved.attrs["xmarss_format_version"] == 2
    np.testing.assert_allclose(Y.marss.fit(init=saved).estimate, mixed.estimate, rtol=1e-3, atol=1e-6)
    xr.testing.assert_allclose(Y.marss.uncertainty(saved).se, Y.marss.uncertainty(mixed).se)
    longer = Y.reindex(time=MONTHS)
    expected = longer.marss.smooth(saved, covariates=RAIN).fitted[60:]
    for future in (RAIN, RAIN[60:], RAIN.values[60:], RAIN.to_dataset()):
        np.testing.assert_allclose(Y.marss.forecast(saved, 6, covariates=future).prediction, expected)
    ramp = longer.marss.decompose(saved, covariates=RAIN).contribution.sel(component="intervention", site="a")
    np.testing.assert_allclose(
        ramp, np.maximum(np.arange(66) - 24, 0) * estimates(mixed)["intervention.effect"], atol=1e-12
    )
    if form == "nc":
        assert_follows_cf(str(tmp_path / "fit.nc"))


def test_a_saved_fit_in_continuous_time_is_bootstrapped_and_run_on_other_times(tmp_path):
    xmarss.save(UNEVEN.marss.fit(level(), steps="continuous"), tmp_path / "fit.nc")
    saved, other = xmarss.load(tmp_path / "fit.nc"), series(VALUES[:20, 1], uneven_times(20, np.random.default_rng(1)))
    step, noise = saved.estimate.values
    expected = dense(other, step * walk_kernel(other.time.values) + noise * np.eye(20), np.ones((20, 1)))[0]
    assert saved.attrs["xmarss_format_version"] == 2
    assert other.marss.loglik(saved).item() == pytest.approx(expected, abs=1e-9)
    assert other.marss.loglik(saved.chunk()).compute().item() == pytest.approx(expected, abs=1e-9)
    assert other.marss.fit(init=saved).loglik.item() == pytest.approx(
        other.marss.fit(level(), steps="continuous").loglik.item()
    )
    ratios = (
        UNEVEN.marss.uncertainty(saved, method="parametric", draws=100, seed=0).se / UNEVEN.marss.uncertainty(saved).se
    )
    assert ((ratios > 0.6) & (ratios < 1.6)).all()
    drawn = xmarss.simulate(saved, [0.0, 0.1, 10.1], draws=4000, seed=0).states.diff("time").var("draw")
    np.testing.assert_allclose(drawn.values.ravel(), [0.1 * step, 10 * step], rtol=0.1)


@pytest.mark.parametrize(
    "parts",
    [trend(shared=True) + season(2) + intervention("2003-01"), factors(1) + regression(RAIN, shared=True)],
    ids=repr,
)
def test_a_linear_sum_keeps_the_first_format_and_says_all_in_its_matrices(parts):
    fit = Y.marss.fit(parts)
    again = Y.marss.fit(init=fit.drop_vars(["components", "is_linear"]))
    assert fit.attrs["xmarss_format_version"] == 1
    assert set(estimates(again)) == set(estimates(fit))
    assert again.loglik.item() == pytest.approx(fit.loglik.item(), abs=1e-6)


@pytest.mark.parametrize(("data", "steps"), [(ONE, "grid"), (UNEVEN, "continuous")])
@pytest.mark.filterwarnings("ignore:The fit puts .* on the boundary")
def test_every_method_gives_what_it_gives_for_the_bare_matrices(data, steps):
    fit = data.marss.fit(level() + arma(1, ar=0.5), R=0.5, steps=steps)
    bare = fit[["B", "u", "Q", "Z", "a", "R", "x0", "V0", "tinitx", "diffuse"]]
    for method in ("filter", "smooth", "residuals", "detect", "diagnose", "cross_validate", "fill"):
        xr.testing.assert_equal(getattr(data.marss, method)(fit), getattr(data.marss, method)(bare, steps="rows"))
    xr.testing.assert_equal(data.marss.sample(fit, 2, seed=0), data.marss.sample(bare, 2, seed=0, steps="rows"))
    refitted = data.marss.cross_validate(fit, folds=2, refit=True)
    without = data.where(refitted.fold != refitted.fold_label[0]).marss.fit(init=fit)
    np.testing.assert_allclose(refitted.fold_estimate[0], without.estimate, rtol=1e-3, atol=1e-6)
    assert (
        xmarss.compare({"both": fit, "level": data.marss.fit(level(), steps=steps)}).aicc.sel(candidate="both")
        == fit.aicc
    )


def test_a_batch_is_its_series_one_by_one_and_a_pool_shares_their_parameters():
    rng = np.random.default_rng(1)
    data = xr.concat([series(arma_series([0.7], [0.4], 60, rng)) for _ in range(7)], "member")
    data[3] = np.nan
    fit = data.chunk(member=4).marss.fit(arma(1, 1))
    assert fit.estimate.chunks is not None
    assert fit.status.values.nonzero()[0].tolist() == [3]
    np.testing.assert_array_equal(fit.estimate[5], data[5].marss.fit(arma(1, 1)).estimate)
    assert data.marss.decompose(fit).contribution.isnull().all(["time", "component"]).values.nonzero()[0].tolist() == [
        3
    ]
    pooled = data.marss.fit(arma(1, 1), pool="member")
    np.testing.assert_allclose(pooled.estimate, [0.7, 0.4, 1, 0], atol=0.2)
    assert pooled.loglik.item() == pytest.approx(data.marss.loglik(pooled).sum().item())


def test_each_site_can_have_its_own_covariate_and_each_series_too():
    rng = np.random.default_rng(2)
    own = Y.copy(data=rng.normal(size=Y.shape)).rename("wind").drop_attrs()
    data = 3 * own + 0.1 * Y.copy(data=rng.normal(size=Y.shape))
    fit = data.marss.fit(regression(own.isel(site=[2, 1, 0]), shared=True), a="zero", R="diagonal and equal")
    assert estimates(fit)["regression.wind"] == pytest.approx(((own * data).sum() / (own**2).sum()).item())
    apart = data.rename(site="station").marss.fit(
        regression(own.rename(site="station"), varying=True, variance=0), a="zero"
    )
    effects = data.rename(site="station").marss.smooth(apart).state_mean.isel(time=0, state=0)
    np.testing.assert_allclose(effects, (own * data).sum("time") / (own**2).sum("time"))
    ahead = data[:50].marss.forecast(
        data[:50].marss.fit(regression(own, True, variance=0), a="zero"), 10, covariates=own
    )
    np.testing.assert_allclose(
        ahead.prediction, own[50:] * ((own * data)[:50].sum("time") / (own[:50] ** 2).sum("time"))
    )


@pytest.mark.parametrize(
    ("times", "time", "steps"),
    [
        (np.arange(1990, 1996), 1992, "grid"),
        (np.arange(1990, 1996), 1991.5, "grid"),
        (pd.date_range("1990", periods=6, freq="YE"), "1992-12", "grid"),
        (pd.date_range("2000-01-01 12:00", periods=6, tz="Asia/Tokyo"), "2000-01-03", "grid"),
        (xr.date_range("2000-02-28", periods=6, calendar="360_day"), "2000-02-30", "grid"),
        (pd.to_timedelta(range(6), "h"), pd.Timedelta("2h"), "grid"),
        (pd.to_datetime(["2000", "2001", "2003", "2004", "2009", "2010"]), np.datetime64("2003"), "rows"),
        (np.array([0, 1, 1.5, 4, 5, 9]), 1.5, "continuous"),
    ],
)
def test_an_intervention_finds_its_step_on_any_time_axis(times, time, steps):
    data = series([1, 2, 4, 3, 5, 4], times)
    fit = data.marss.fit(
        intervention(time, "pulse", effect=1) + intervention(time, effect=10), a="zero", R=1, steps=steps
    )
    assert data.marss.smooth(fit, steps=steps).fitted.values.tolist() == [0, 0, 11, 10, 10, 10]
    assert data.marss.forecast(fit, 2, steps=steps).prediction.values.tolist() == [10, 10]


def test_varimax_turns_only_the_factors():
    rng = np.random.default_rng(3)
    data = series(rng.normal(size=(60, 2)).cumsum(axis=0) @ rng.normal(size=(2, 5)) + rng.normal(size=(60, 5)))
    fit = data.marss.fit(factors(2) + season(2, variance=0, shared=True), R="diagonal and equal")
    turned = xmarss.templates.varimax(fit)
    assert not np.allclose(turned.Z, fit.Z)
    xr.testing.assert_allclose(data.marss.decompose(turned), data.marss.decompose(fit))


REFUSED = {
    r"level and level2 cannot be told apart.* for 'a', 'b', 'c'": lambda: Y.marss.fit(level() + level()),
    "level and level2 cannot be told": lambda: ONE.marss.fit(level(shared=True) + level()),
    "level and trend cannot be told": lambda: ONE.marss.fit(level() + trend(level_variance=1)),
    "trend and trend2 cannot be told": lambda: ONE.marss.fit(trend() + trend()),
    "have a wave in common": lambda: ONE.marss.fit(season("1Y") + season(6, 1)),
    "both take 'rain'": lambda: ONE.marss.fit(regression(RAIN) + regression(RAIN, True)),
    "intervention and intervention2 cannot": lambda: ONE.marss.fit(intervention(2003) + intervention(2003)),
    "Two different covariates": lambda: ONE.marss.fit(regression(RAIN) + regression(2 * RAIN)),
    "Two components are named 'x'": lambda: level(name="x") + cycle(name="x"),
    "is 1.5, but data cannot show a period shorter than two steps": lambda: ONE.marss.fit(season(1.5, 1)),
    "period of cycle is 1,": lambda: ONE.marss.fit(cycle(1)),
    "Ask for fewer harmonics": lambda: ONE.marss.fit(season(12, 7)),
    "needs a whole period": lambda: ONE.marss.fit(season(12.5)),
    "is a duration, but a step": lambda: ONE.marss.fit(season("7D", 1)),
    "the shorter one first": lambda: ONE.marss.fit(cycle((9, 4))),
    "no coordinate over 'site'.*'plot'": lambda: Y.marss.fit(level(shared="plots")),
    "make 'Q' themselves": lambda: ONE.marss.fit(level(), Q=1),
    "Call it": lambda: ONE.marss.fit(level),
    "Unpack a template": lambda: ONE.marss.fit(xmarss.templates.local_level()),
    "changes nothing within the data": lambda: ONE.marss.fit(intervention("2030-01")),
    "is not like those of the data": lambda: ONE.marss.fit(intervention("soon")),
    "There is no covariate 'snow', only 'rain'": lambda: ONE.marss.fit(
        regression("snow"), covariates=RAIN.to_dataset()
    ),
    "covariates is NaN at time=2001-01-01": lambda: ONE.marss.fit(regression(RAIN * np.nan)),
    "4 trends, but only 3": lambda: Y.marss.fit(factors(4)),
    "is not stationary": lambda: arma(2, ar=[0.7, 0.3]),
    "ma needs 2 values": lambda: arma(0, 2, ma=0.5),
    "variance must be 0 or more": lambda: level(variance=-1),
    "damping must be from 0 to 1": lambda: cycle(damping=1.2),
    "cannot have shared=False": lambda: field(shared=False),
    "that of a component's parameter": lambda: ONE.marss.fit(level(), R=["level.variance"]),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_sum_that_cannot_be_fitted_says_why(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_parts_that_only_the_data_cannot_tell_apart_are_named_in_a_warning(mixed):
    with pytest.warns(UserWarning, match="cannot be identified.*'arma.variance', 'R'"):
        ONE.marss.fit(level(variance=1) + arma(0), R="diagonal and equal")
    with pytest.warns(UserWarning, match="cannot be told apart.* for 'b'"):
        Y.marss.fit(level(shared="plot", variance=1) + level(variance=1), R=1)
    with pytest.raises(ValueError, match="in the data, but not in the covariate 'rain'"):
        Y.marss.forecast(mixed, 1)
    with pytest.raises(TypeError, match="beside the sum"):
        level() + {"R": 1}


def test_periods_that_are_durations_tie_a_fit_to_its_step():
    fit = ONE.marss.fit(level() + season("1Y", 1, variance=0))
    assert fit.loglik == ONE.marss.fit(level() + season(12, 1, variance=0)).loglik
    assert ONE.drop_vars("time").marss.fit(init=fit).loglik.item() == pytest.approx(fit.loglik.item())
    with pytest.raises(ValueError, match="steps of 1 month, but a step of these data is 1 day"):
        ONE.assign_coords(time=pd.date_range("2001", periods=60)).marss.smooth(fit)


@pytest.mark.parametrize(("data", "steps", "period"), [(ONE, "grid", "1Y"), (UNEVEN, "continuous", 12)])
def test_a_forecast_carries_the_uncertainty_of_the_parts(data, steps, period):
    fit = data.marss.fit(arma(1) + season(period, 1, variance=0), steps=steps)
    plain, errors = data.marss.forecast(fit, 20), data.marss.uncertainty(fit)
    wider = data.marss.forecast(fit, 20, uncertainty=errors)
    assert ((wider.upper - wider.lower) > (plain.upper - plain.lower))[-1]
    exact = data.marss.forecast(fit, 20, uncertainty=errors.assign(parameter_cov=1e-12 * errors.parameter_cov))
    np.testing.assert_allclose(exact.upper, plain.upper, rtol=1e-4)
