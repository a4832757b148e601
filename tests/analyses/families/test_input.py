"""Bad and hard input, refusals, and the coordinates that go with a family."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xmarss
from tests import grid
from tests.analyses.families.test_fitting import mixed
from xmarss.core.families import propagation
from xmarss.core.model.system import Status

LEVEL = {"u": "zero", "x0": 0, "V0": 9}


def table(values, **coords):
    """Two sites over thirty years, with these values at the second."""
    data = np.stack([np.resize([1.0, 2, 1, 3, 2], 30), np.resize(np.asarray(values, dtype=float), 30)], axis=1)
    y = xr.DataArray(data, coords={"time": np.arange(1990, 2020), "site": ["a", "b"]})
    return y.assign_coords(
        {
            name: xr.full_like(y, 3.0 * (name != "censored")).where(y.site == "a", value)
            for name, value in coords.items()
        }
    )


def with_one(value, rest=1.0):
    return np.r_[np.full(7, rest), value, np.full(22, rest)]


def one_of(value, rest):
    return xr.DataArray(with_one(value, rest), coords={"time": np.arange(1990, 2020)})


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        ("poisson", table(with_one(-1)), "cannot be negative, but is -1"),
        ("negative binomial", table(with_one(2.5)), "whole number, but is 2.5"),
        ("binomial", table(with_one(4), trials=3), r"4 successes in 3 trial\(s\)"),
        ("binomial", table(1, trials=one_of(1.5, 2)), "trials must be a positive whole number"),
        ("gamma", table(with_one(0)), "must be positive, but is 0"),
        ("poisson", table(1, exposure=one_of(np.nan, 2)), "exposure must be positive.*is missing"),
        ("poisson", table(1, exposure=one_of(0, 2)), "exposure must be positive.*is 0"),
        ("gaussian", table([1, 2], censored=one_of(2, 0)), "censored must be -1.*is 2"),
        ("poisson", table(1, censored=one_of(-1, 0)), "The value"),
        ("student t", table(with_one(np.inf)), "infinite"),
    ],
)
def test_a_value_outside_its_family_is_named_or_flagged(family, y, message):
    dispersion = 3 if family in grid.DISPERSIONS else None
    model = xmarss.model(y.site, Q=0.1, V0=1, family=family, dispersion=dispersion)
    for call in (lambda: y.marss.smooth(model), lambda: y.marss.fit(family=family), lambda: y.marss.sample(model, 2)):
        with pytest.raises(ValueError, match=f"{message}.* at time=1997, site='b'"):
            call()
    apart = y.rename(site="station")
    for result in (
        apart.marss.fit(family=family, **LEVEL),
        apart.marss.residuals(model.isel(site=0, state=[0], state2=[0], drop=True).assign(Z=("state", [1.0]))),
    ):
        assert result.status.values.tolist() == [0, Status.INFINITE_DATA if "inf" in message else Status.OUTSIDE_FAMILY]
        assert result.loglik.isnull().values.tolist() == [False, True]


@pytest.mark.filterwarnings("ignore:The model cannot be identified", "ignore:.*the signal is so uncertain")
@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("poisson", table(0)),
        ("negative binomial", table(0)),
        ("binomial", table(3, trials=3)),
        ("gaussian", table(0.5, censored=-1)),
        ("poisson", table([1e9, 1.1e9, 0.95e9])),
        ("negative binomial", table([1e9, 1.1e9, 0.95e9])),
        ("binomial", table([5e8, 5.0001e8], trials=1e9)),
        ("poisson", table(with_one(1e9))),
        ("negative binomial", table(with_one(1e6))),
        ("gamma", table(with_one(1e9) * np.resize([1, 2, 3], 30))),
        ("student t", table(with_one(1e9) * np.resize([1, 2, 3], 30))),
    ],
)
@pytest.mark.filterwarnings("ignore:The fit puts .* on the boundary")
def test_hard_data_give_finite_answers(family, y):
    fit = y.marss.fit(family=family, starts=1, **LEVEL)
    assert fit.converged
    forecast, scores = y.marss.forecast(fit, 2), y.marss.cross_validate(fit)
    assert np.isfinite([*y.marss.smooth(fit).fitted.values.flat, *forecast.upper.values.flat, scores.elpd]).all()
    assert np.isfinite(y.marss.residuals(fit).model_z).all()
    assert y.marss.detect(fit).status == 0


def test_data_that_bound_nothing_say_so():
    zeros = table(0).sel(site="b")
    with pytest.raises(ValueError, match="constant"):
        zeros.marss.fit(family="poisson")
    with pytest.raises(ValueError, match=r"did not converge.*all zeros"):
        zeros.marss.smooth(xmarss.model(Q=0.1, diffuse=True, family="poisson"))
    with pytest.warns(UserWarning, match="where nearly all are zeros"):
        table(np.r_[np.zeros(29), 19]).sel(site="b").marss.fit(family="poisson", u="zero", diffuse=True)
    with pytest.warns(UserWarning, match="means lie above their upper limits"):
        assert (zeros.marss.forecast(xmarss.model(Q=40, family="poisson"), 2)["median"] == 0).all()
    late = table(np.r_[np.zeros(5), np.ones(25)])
    model = xmarss.model(late.site, 1, Q=0.1, diffuse=True, family="poisson")
    assert (late * (late.time > 1994)).marss.diagnose(model).innovation_z[1:].notnull().all()


def test_rounds_that_run_out_say_so(monkeypatch):
    monkeypatch.setattr(propagation.propagate, "__defaults__", (None, propagation.Effort(most_rounds=2), False, None))
    y = grid.series("poisson", count=2)[0]
    result = y.marss.smooth(grid.model_of("poisson"))
    assert (result.status == Status.NOT_SETTLED).all()
    assert result.fitted.isnull().all()


def test_heavy_tails_shrug_off_a_wild_value_and_flag_it():
    y, model = grid.series("student t")[0], grid.model_of("student t")
    wild, without = y.where(y.time != 20, 1e12), y.where(y.time != 20)
    np.testing.assert_allclose(wild.marss.smooth(model).fitted, without.marss.smooth(model).fitted, atol=1e-4)
    assert wild.marss.detect(model).marss.events()[["kind", "time"]].values.tolist() == [["outlier", 20]]


@pytest.mark.parametrize("after", [0.0, 0.3, 4.0])
def test_a_break_and_an_outlier_in_counts_get_one_flag_each(after):
    counts = np.random.default_rng(0).poisson(np.where(np.arange(80) < 50, 12.0, 12 * after)).astype(float)
    counts[20] = 45
    result = xr.DataArray(counts, dims="time").marss.detect(xmarss.model(Q=1e-4, diffuse=True, family="poisson"))
    events = result.marss.events().set_index("kind")
    assert events.time.to_dict() == {"break": 50, "outlier": 20}
    assert len(events) == 2
    assert events.adjusted_size["outlier"] == pytest.approx(33, abs=2)
    assert after == 0 or events.adjusted_size["break"] == pytest.approx(np.log(after), abs=0.3)


def test_the_future_has_the_last_effort_or_the_one_given():
    y = xr.DataArray(
        [3.0, 9, np.nan, 20], dims="time", coords={"time": range(4), "exposure": ("time", [1, 2, np.nan, 5])}
    )
    model = xmarss.model(Q=0, x0=np.log(4), family="poisson")
    assert y.marss.smooth(model).imputed[2] == pytest.approx(8)
    for exposure, means in (
        (None, [20, 20]),
        (1, [4, 4]),
        ([0, 100], [0, 400]),
        (xr.DataArray([2, 3], {"time": [5, 4]}), [12, 8]),
    ):
        forecast = y.marss.forecast(model, 2, exposure=exposure)
        np.testing.assert_allclose([forecast.prediction, 4 * forecast.exposure], [means, means])
        np.testing.assert_array_equal([forecast.lower, forecast.upper], stats.poisson(means).ppf([[0.025], [0.975]]))


def test_blocks_of_mixed_families_are_covariances_and_keep_gaussian_sites_exact():
    y, model = mixed()
    for kind in ("smoothation", "innovation", "contemporaneous"):
        result = y.marss.residuals(model, kind=kind, holdout=(y.time == 9) & (y.site < "c"))
        blocks = result.model_residual_cov.values
        np.testing.assert_allclose(blocks.diagonal(axis1=1, axis2=2), result.model_residual_var)
        assert np.linalg.eigvalsh(blocks).min() > -1e-9
        assert result.model_standardized.std() == pytest.approx(1, abs=0.2)
    plain = y.sel(site=["f"]).drop_vars("censored")
    own, both = model.sel(site=["f"]).drop_vars(["family", "dispersion"]), y.where(y.site == "f").drop_vars("censored")
    for method, names in (("residuals", ["model_z", "model_residual_var"]), ("cross_validate", ["crps", "pit", "z"])):
        expected = getattr(plain.marss, method)(own)[names]
        xr.testing.assert_allclose(
            getattr(both.marss, method)(model)[names].sel(site=["f"]).reset_coords(drop=True),
            expected.reset_coords(drop=True),
        )


@pytest.mark.filterwarnings("ignore:The fit puts .* on the boundary")
def test_what_has_no_meaning_is_refused_with_the_reason():
    y = table([1, 4, 0, 2])
    fit, gaussian = y.marss.fit(family="poisson", **LEVEL), y.marss.fit(**LEVEL)
    scores = {name: y.marss.cross_validate(each) for name, each in (("counts", fit), ("normal", gaussian))}
    assert xmarss.compare(scores, criterion="crps")["rank"].min() == 1
    for message, call in {
        "R is not their variance": lambda: y.marss.residuals(fit, normalize=True),
        "Only then can innovations be resampled": lambda: y.marss.uncertainty(fit, method="innovations"),
        "different data": lambda: xmarss.compare({"counts": fit, "logs": np.log1p(y).marss.fit(**LEVEL)}),
        "'counts' and 'normal' cannot be compared by likelihood": lambda: xmarss.compare(
            {"counts": fit, "normal": gaussian}
        ),
        "gives densities": lambda: xmarss.compare(scores),
        "poisson": lambda: y.marss.fit(family="poison"),
        "Leave it out": lambda: y.marss.fit(family="poisson", dispersion=2),
        "must be positive and finite, but is -1 at site='b'": lambda: y.marss.fit(family="gamma", dispersion=["k", -1]),
        "needs dispersion": lambda: xmarss.model(family="gamma"),
        "different names": lambda: y.marss.fit(family="gamma", dispersion=["R", "R"], R="diagonal and equal"),
        "R must be diagonal": lambda: y.marss.fit(family="student t", R="unconstrained"),
        "goes only with a model whose family is binomial": lambda: y.marss.forecast(fit, 1, trials=3),
        "goes only with a model whose family is poisson": lambda: y.marss.forecast(gaussian, 1, exposure=3),
        "not negative": lambda: y.marss.forecast(fit, 1, exposure=-3),
        "tell the side": lambda: y.assign_coords(censored=y < 1).marss.smooth(gaussian),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_gaussian_models_and_labels_named_family_stay_as_they_are():
    y = table([1, 4, 0, 2]).assign_coords(family=("site", ["Muridae", "Sciuridae"]))
    plain = y.marss.fit(**LEVEL)
    xr.testing.assert_identical(y.assign_coords(censored=0 * y.time).marss.fit(family="gaussian", **LEVEL), plain)
    assert plain.attrs["xmarss_format_version"] == 1
    counts = y.marss.fit(family="poisson", Z="family", **LEVEL)
    assert counts.family.values.tolist() == ["poisson"] * 2
    assert y.marss.loglik(counts) == pytest.approx(counts.loglik.item())


@pytest.mark.parametrize(("sites", "R"), [(2, 0.01), (3, 0.001)])
def test_precise_sites_with_heavy_tails_settle_though_they_disagree(sites, R):
    model = xmarss.model(sites, 1, Q=1, R=R, V0=1, family="student t", dispersion=3)
    drawn = xmarss.simulate(model, 150, draws=16, seed=0)
    smoothed = drawn.observations.marss.smooth(model)
    assert not smoothed.status.any()
    covered = np.abs(smoothed.state_mean - drawn.states) < 1.96 * np.sqrt(smoothed.state_var)
    assert covered.mean() == pytest.approx(0.94, abs=0.02)
