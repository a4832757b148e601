"""Cross-validation equals really deleting the values."""

import dask
import numpy as np
import properscoring
import pytest
import scipy.stats
import xarray as xr
from distributed import Client, LocalCluster

import xmarss
from tests.analyses.fitting.test_fit import LEVEL, draw
from tests.cases import CASES, SHARED, assert_close, needs_shared, random_batch, random_case
from tests.labels.test_dask import refuse
from tests.labels.test_errors import flags
from tests.oracle import Oracle

ONE_STATE = {"Z": [[1], [1]], "a": "zero", "u": "zero", "diffuse": True}

UNRESOLVED = pytest.mark.filterwarnings("ignore:.*no value could be predicted")  # of one case, as it should


def by_deletion(model, y, hidden, held):
    """The oracle's mean and variance for the `held` values, with the `hidden` ones deleted."""
    oracle = Oracle(model, y, hidden)
    mean, cov = oracle.conditional(oracle.y[held], oracle.T)
    absent = 0 * y.values[held]
    return mean + absent, np.diag(cov) + absent


def assert_predicts(result, model, y, masks):
    expected = np.full((2, *y.shape), np.nan)
    for hidden, held in masks:
        expected[:, held] = by_deletion(model, y, hidden, held)
    assert_close(result.prediction, expected[0])
    assert_close(result.prediction_var, expected[1])
    assert_close(result.error + y, 2 * y - expected[0])


@UNRESOLVED
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("folds", ["point", "time"])
def test_one_pass_equals_deleting_each_value_or_step(case, folds):
    model, y = random_case(1, **CASES[case])
    units = np.arange(y.size).reshape(y.shape) // (1 if folds == "point" else y.shape[1])
    assert_predicts(y.marss.cross_validate(model, folds=folds), model, y, [(units == k,) * 2 for k in np.unique(units)])


@pytest.mark.parametrize("case", ["full R", "all varying", "diffuse", "no observation noise"])
@pytest.mark.parametrize(
    "options",
    [
        {"folds": "site"},
        {"folds": 4},
        {"folds": 2, "block": 2},
        {"folds": 3, "block": 2, "buffer": 1},
        {"folds": "time", "buffer": 2},
    ],
    ids=str,
)
def test_other_schemes_equal_a_loop_over_their_folds(case, options):
    model, y = random_case(2, steps=9, **CASES[case])
    result = y.marss.cross_validate(model, **options)
    held = [result.fold == k for k in np.unique(result.fold)]
    hidden = [
        mask.rolling(time=2 * options.get("buffer", 0) + 1, center=True, min_periods=1).max() > 0 for mask in held
    ]
    assert_predicts(result, model, y, [(a.values, b.values) for a, b in zip(hidden, held, strict=True)])
    assert len(held) == {"site": y.shape[1], "time": 9}.get(options["folds"], options["folds"])
    if "block" in options:
        assert (result.fold[0:8:2].values == result.fold[1:9:2, :1].values).all()


@UNRESOLVED
@pytest.mark.parametrize("case", ["plain", "tinitx 1", "all varying", "partly diffuse", "diffuse and unresolved"])
def test_rolling_forecasts_use_no_data_from_the_future(case):
    model, y = random_case(3, **CASES[case])
    result, step = y.marss.cross_validate(model, folds="rolling", horizon=2), np.indices(y.shape)[0]
    for horizon in (1, 2):
        masks = [(step > origin, step == origin + horizon) for origin in range(len(y) - horizon)]
        assert_predicts(result.sel(horizon=horizon), model, y, masks)
    late = y.marss.cross_validate(model, folds="rolling", first_origin=2001)
    assert_close(late.z[0], result.z[0].where(y.time > 2001))


def test_fold_labels_broadcast_by_name():
    model, y = random_batch(4, 3)
    region = xr.DataArray(["north", "south", None], coords={"site": y.site[::-1]})
    result = y.marss.cross_validate(model, folds=region)
    assert result.fold[0].values.tolist() == ["", "south", "north"]
    assert_predicts(
        result.isel(member=1), model, y[1], [((result.fold == name).values,) * 2 for name in ("north", "south")]
    )
    by_member = y.marss.cross_validate(model, folds=y.member)
    assert_predicts(by_member.isel(member=2), model, y[2], [(np.ones(y.shape[1:], dtype=bool),) * 2])


@pytest.mark.parametrize(
    "options", [{"folds": 3, "block": 5, "buffer": 1}, {"folds": "rolling", "horizon": 2, "first_origin": 35}], ids=str
)
def test_refitting_equals_a_loop_of_fits(options):
    y = draw(40, site=2, state=1)
    result = y.marss.cross_validate(y.marss.fit(**ONE_STATE), refit=True, **options)
    assert len(result.fold_label) == (4 if "horizon" in options else 3)
    for label in result.fold_label.values:
        held = result.fold == label
        hidden = y.time > label if "horizon" in options else held.rolling(time=3, center=True, min_periods=1).max() > 0
        fit = y.where(~hidden).marss.fit(**ONE_STATE)
        expected = y.where(~hidden).marss.smooth(fit).where(held & y.notnull())
        assert_close(result.fold_estimate.sel(fold_label=label), fit.estimate)
        assert_close(result.prediction.where(held), expected.imputed.transpose(*result.z.dims))
        assert_close(result.prediction_var.where(held), expected.imputed_var.transpose(*result.z.dims))


@pytest.mark.parametrize("refit", [False, True])
@pytest.mark.parametrize("folds", ["point", "time", "site", 3])
def test_held_out_values_never_reach_their_own_predictions(refit, folds):
    y = draw(25, gaps=0, site=2, state=1)
    fit = y.marss.fit(**ONE_STATE)
    before = y.marss.cross_validate(fit, folds=folds, refit=refit)
    held = before.fold == before.fold[9, 1]
    changed = y + 50 * held
    after = changed.marss.cross_validate(changed.marss.fit(**ONE_STATE) if refit else fit, folds=folds, refit=refit)
    for name in ("prediction", "prediction_var"):
        assert_close(after[name].where(held), before[name].where(held))
    assert abs(after.prediction - before.prediction).max() > 1


def test_a_warm_start_and_a_pool_can_be_refitted():
    y = draw(20, draws=4)
    fit = y.marss.fit(**LEVEL, pool="member")
    folds = y.time // 10 + 2 * y.member
    cold, warm = (y.marss.cross_validate(fit, folds=folds, refit=True, warm_start=start) for start in (False, True))
    assert_close(warm.prediction, cold.prediction, 1e-6)
    rest = y.where(folds != 5)
    expected = rest.marss.smooth(rest.marss.fit(**LEVEL, pool="member")).imputed
    assert_close(cold.prediction[2, 10:], expected[2, 10:].where(y[2, 10:].notnull()))


def test_a_fold_that_leaves_a_parameter_without_data_is_flagged_and_named():
    y = draw(40, site=list("abc"), state=1)
    fit = y.marss.fit(**ONE_STATE | {"Z": np.ones((3, 1)), "R": ["r", "r", "own"]})
    with pytest.warns(UserWarning, match="1 folds failed.*Fold 'c' leaves no data to determine 'own'"):
        result = y.marss.cross_validate(fit, folds="site", refit=True)
    assert (flags(result), result.n_failed) == (["failed_folds"], 1)
    assert result.elpd.isnull()
    assert (result.prediction.count("time") > 0).values.tolist() == [True, True, False]


def test_scores_agree_with_independent_libraries():
    model, y = random_case(5, steps=30)
    result = y.marss.cross_validate(model, alpha=0.3)
    normal = scipy.stats.norm(result.prediction, np.sqrt(result.prediction_var))
    crps = properscoring.crps_gaussian(y.values, normal.mean(), normal.std())
    inside = (normal.ppf(0.15) < y) & (y < normal.ppf(0.85))
    assert_close(result.crps, crps)
    assert_close(result.log_score, normal.logpdf(y))
    assert_close(result.pit, normal.cdf(y))
    assert_close(result.covered, inside)
    expected = [
        np.nansum(normal.logpdf(y)),
        np.nanmean(crps),
        np.sqrt(((y - normal.mean()) ** 2).mean()),
        inside.sum() / y.count(),
    ]
    np.testing.assert_allclose([result.elpd, result.mean_crps, result.rmse, result.coverage], expected)


@pytest.mark.parametrize("folds", ["point", "time", "site", 5, "rolling"])
def test_predictions_are_calibrated_and_the_true_structure_wins(folds):
    truth = {"site": 3, "state": 1, "B": 0.8, "V0": 1, "R": np.eye(3) + 0.5}
    y = draw(30, draws=2000, **truth)
    result = y.marss.cross_validate(xmarss.model(**truth), folds=folds)
    independent = result.pit.isel(time=12, site=1).values.ravel()
    assert scipy.stats.kstest(independent[np.isfinite(independent)], "uniform").pvalue > 0.001
    assert abs(result.coverage.mean() - 0.95) < 0.005
    for wrong in ({"B": 0.3}, {"R": 1.5}):
        assert result.elpd.sum() > y.marss.cross_validate(xmarss.model(**truth | wrong), folds=folds).elpd.sum()


@pytest.mark.parametrize("options", [{}, {"folds": "rolling", "horizon": 2}, {"folds": 3, "refit": True}], ids=str)
def test_chunks_change_nothing_and_results_can_be_saved(options):
    y = draw(30, draws=7, site=2, state=1)
    y[3] = np.nan
    eager = y.marss.cross_validate(y.marss.fit(**ONE_STATE), **options)
    with dask.config.set(scheduler=refuse):
        chunked = y.chunk(member=3, time=10)
        lazy = chunked.marss.cross_validate(chunked.marss.fit(**ONE_STATE), **options)
    xmarss.save(lazy, "out.nc")
    xr.testing.assert_identical(xmarss.load("out.nc"), eager)
    assert (eager.status != 0).values.tolist() == [k == 3 for k in range(7)]


def test_compare_pairs_the_scores():
    y = draw(100, draws=2, site=list("ab"), state=1)
    models = {"true": xmarss.model(site=list("ab"), state=1), "apart": xmarss.model(site=list("ba"), Q=0.1)}
    results = {name: y.marss.cross_validate(model, folds=4) for name, model in models.items()}
    table = xmarss.compare(results)
    differences = results["true"].log_score - results["apart"].log_score
    assert table["rank"].values.tolist() == [[1, 1], [2, 2]]
    assert_close(table.elpd, [result.elpd for result in results.values()])
    assert_close(table.delta[1], differences.sum(["time", "site"]))
    assert_close(table.delta_se[1], differences.std(["time", "site"], ddof=1) * np.sqrt(y.count(["time", "site"])))
    assert_close(xmarss.compare(results, criterion="crps").crps[0], results["true"].crps.sum(["time", "site"]))
    for other, message in [
        (y.marss.cross_validate(models["true"], folds=4, seed=1), "different folds"),
        (y.marss.cross_validate(models["true"], folds=4, buffer=1), "different folds"),
        ((y + 1).marss.cross_validate(models["true"], folds=4), "different data"),
        (y.marss.fit(), "only one kind"),
    ]:
        with pytest.raises(ValueError, match=message):
            xmarss.compare(results | {"other": other})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": "points"}, "Did you mean 'point'"),
        ({"folds": 1}, "2 or more"),
        ({"folds": 0.5}, "whole number"),
        ({"folds": 5, "block": 30}, "only 2 values or blocks"),
        ({"block": 3}, "block= goes only with a number of folds"),
        ({"horizon": 3}, "horizon= goes only with folds='rolling'"),
        ({"folds": "rolling", "horizon": 60}, "nothing to forecast"),
        ({"folds": "site"}, "needs two sites"),
        ({"folds": xr.DataArray([0, 1], dims="year")}, "dimension 'year'"),
        ({"refit": True}, "plain model"),
        ({"warm_start": True}, "only with refit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        draw().marss.cross_validate(xmarss.model(), **options)


@pytest.mark.slow
@needs_shared
def test_a_real_ensemble_refitted_on_a_cluster_equals_the_threaded_result():
    data = xr.load_dataset(SHARED / "data/files/ukcp18_ensemble_360day.nc").chunk(ensemble_member=4)
    lazy = data.marss.cross_validate(data.marss.fit(**LEVEL), folds=5, refit=True)
    threaded = lazy.compute(scheduler="threads")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster),
    ):
        xr.testing.assert_identical(lazy.compute(), threaded)
    assert (threaded.status.size, int(threaded.n_failed.sum())) == (12 * 48, 0)


def test_sites_analysed_one_by_one_compare_with_a_joint_model():
    y = draw(site=list("ab"))
    apart = y.rename(site="station").marss.cross_validate(xmarss.model()).rename(station="site")
    joint = y.marss.cross_validate(xmarss.model(site=list("ab")))
    assert_close(xmarss.compare({"apart": apart, "joint": joint}).elpd, [joint.elpd] * 2)
