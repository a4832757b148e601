"""Outliers and breaks: their statistics, and one flag for each event."""

import dask
import numpy as np
import pytest
import scipy.stats
import xarray as xr

import xmarss
from tests.analyses.fitting.test_fit import LEVEL, draw
from tests.cases import CASES, assert_close, random_case
from tests.labels.test_dask import refuse
from tests.oracle import Oracle, null_space
from xmarss.core.events import detection

NETWORK = {"site": list("abcd"), "Z": [[1, 0], [1, 0], [0, 1], [0.5, 0.5]], "Q": [[1, 0.3], [0.3, 1]], "diffuse": True}


def regression_on_shocks(model, y):
    """The whitened data, and the whitened signature of each shock (time, sites then states, value)."""
    oracle = Oracle(model, y)
    T, n, m, rows = oracle.T, oracle.n, oracle.m, oracle.y[oracle.seen]
    contrasts = null_space(rows[:, oracle.flat].T).T
    whiten = np.linalg.solve(
        np.linalg.cholesky(contrasts @ rows[:, oracle.noise] @ rows[:, oracle.noise].T @ contrasts.T), contrasts
    )
    signatures = np.zeros((T + 1, n + m, T, n))
    for t in range(T):
        signatures[t, :n, t] = np.eye(n)
        effect = np.eye(m) * (t >= oracle.tinitx)
        for later in range(t, T):
            effect = effect if later == t else oracle.B[later] @ effect
            signatures[t, n:, later] = (oracle.Z[later] @ effect).T
    return whiten @ (oracle.values[oracle.seen] - rows[:, 0]), signatures[:, :, oracle.seen] @ whiten.T


@pytest.mark.parametrize(
    "case",
    [
        "plain",
        "full R",
        "all varying",
        "no process noise",
        "no observation noise",
        "diffuse",
        "partly diffuse",
        "tinitx 1",
    ],
)
def test_statistics_equal_generalized_least_squares(case):
    model, y = random_case(0, steps=9, **CASES[case])
    result, n = y.marss.detect(model), y.shape[1]
    data, signatures = regression_on_shocks(model, y)
    lengths = np.linalg.norm(signatures[:-1], axis=2)
    se = 1 / np.where(lengths > 1e-9, lengths, np.nan)
    z = signatures[:-1] @ data * se
    for name, expected in {"z": z, "se": se, "size": z * se, "p": 2 * scipy.stats.norm.sf(abs(z))}.items():
        assert_close(np.hstack([result[f"outlier_{name}"], result[f"break_{name}"]]), expected, name=name)
    for t in range(len(y)):
        _, values, basis = np.linalg.svd(np.vstack([signatures[t, :n], signatures[t + 1, n:]]), full_matrices=False)
        basis = basis[values > 1e-9]
        assert result.chi_square_df[t] == len(basis)
        statistic = ((basis @ data) ** 2).sum() if len(basis) else np.nan
        assert_close(
            [result.chi_square[t], result.chi_square_p[t]], [statistic, scipy.stats.chi2.sf(statistic, len(basis))]
        )


def test_the_nile_has_its_published_outlier_and_break():
    flow = xmarss.tutorial.load("nile").flow
    result = flow.marss.detect(flow.marss.fit(**LEVEL))
    assert (abs(result.outlier_z).idxmax(), round(result.outlier_z.min().item(), 2)) == (1913, -3.04)
    assert (abs(result.break_z).idxmax("time").item(), round(result.break_z.min().item(), 2)) == (1899, -3.23)
    events = flow.marss.detect(flow.marss.fit(**LEVEL | {"Q": "zero"})).marss.events()
    assert events[["kind", "time"]].values.tolist() == [["break", 1899]]
    step = flow.sel(time=slice(1899, None)).mean() - flow.sel(time=slice(1898)).mean()
    assert_close(events["size"], [step])
    assert_close(events["adjusted_size"], [step], 1e-7)


@pytest.mark.parametrize("Q", [pytest.param("diagonal and unequal", marks=pytest.mark.slow), "unconstrained"])
@pytest.mark.parametrize(
    ("variable", "site", "time"), [("temp", "JFK", "2013-05-09 02:00"), ("wind_speed", "EWR", "2013-02-12 08:00")]
)
def test_a_faulty_reading_in_new_york_is_first_and_flags_nothing_near_it(Q, variable, site, time):
    y, time = xmarss.tutorial.load("nyc_weather")[variable], np.datetime64(time)
    events = y.marss.detect(y.marss.fit(**LEVEL | {"Q": Q})).marss.events()
    assert events.loc[0, ["kind", "site", "time"]].tolist() == ["outlier", site, time]
    assert (abs(events.time - time) <= np.timedelta64(2, "h")).sum() == 1


@pytest.mark.parametrize("correction", ["familywise", "fdr"])
def test_clean_series_are_flagged_at_a_rate_of_at_most_alpha(correction):
    result = draw(100, draws=3000, **NETWORK).marss.detect(xmarss.model(**NETWORK), correction=correction)
    rate = (result.is_outlier.any(["time", "site"]) | result.is_break.any(["time", "state"])).mean()
    assert 0.02 < rate < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 3000)
    assert abs((result.chi_square_p < 0.05).mean() - 0.05) < 0.003


def test_weaker_corrections_flag_more():
    y = draw(200, draws=50, **NETWORK) + 6.0 * (xr.DataArray(np.arange(200), dims="time") % 10 == 5) * xr.DataArray(
        [1, 0, 0, 0], dims="site"
    )
    counts = [
        len(y.marss.detect(xmarss.model(**NETWORK), correction=name).marss.events())
        for name in ("familywise", "fdr", "none")
    ]
    assert 1.1 * counts[0] < counts[1] < counts[2] / 1.5


@pytest.mark.parametrize("kind", ["outlier", "break"])
def test_planted_events_of_six_standard_errors_are_found_where_they_are(kind):
    model, y = xmarss.model(**NETWORK), draw(100, draws=1000, **NETWORK)
    y[:, 40, 1] = y[:, 40, 1].fillna(y[:, 40, 0])
    y = y.isel(member=y[:, 40, 1].notnull().values)
    se = y.marss.detect(model)[f"{kind}_se"][:, 40, 1].drop_vars(["time", "site", "state"], errors="ignore")
    pattern = (
        (y.time == 40) & (y.site == "b") if kind == "outlier" else (y.time >= 40) * model.Z.isel(state=1, drop=True)
    )
    result = (y + 6 * se * pattern).marss.detect(model)
    assert result[f"is_{kind}"][:, 39:42, 1].any("time").mean() > 0.95
    assert (result.is_outlier.sum(["time", "site"]) + result.is_break.sum(["time", "state"])).mean() < 1.1


def test_many_events_each_get_one_flag_even_without_process_noise():
    y = draw(300, gaps=0, Q=0).isel(site=0)
    y = (
        y
        + 30 * (y.time >= 60)
        - 12 * (y.time >= 100)
        + 6 * (y.time >= 250)
        + 1000 * (y.time == 20)
        - 9 * y.time.isin([150, 153, 299])
    )
    events = (
        y.where(~y.time.isin([97, 98, 99]))
        .marss.detect(xmarss.model(Q=0, diffuse=True))
        .marss.events()
        .sort_values("time")
    )
    assert events.time.tolist() == [20, 60, 100, 150, 153, 250, 299]
    assert [kind[0] for kind in events.kind] == list("obboobo")
    np.testing.assert_allclose(events.adjusted_size, [1000, 30, -12, -9, -9, 6, -9], atol=3)


def test_batches_and_lazy_results_list_the_same_events():
    model, y = xmarss.model(**NETWORK), draw(draws=9, gaps=0, **NETWORK)
    y[2, 10, 3] += 20
    y[7, 30:] += 30 * model.Z.isel(state=0, drop=True)
    y[4] = np.nan
    with dask.config.set(scheduler=refuse):
        lazy = y.chunk(member=4).marss.detect(model, alpha=1e-4)
    eager = y.marss.detect(model, alpha=1e-4)
    xr.testing.assert_identical(lazy.compute(), eager)
    events = lazy.marss.events()
    assert events.equals(eager.marss.events())
    assert events[["kind", "member", "time", "site", "state"]].fillna("").values.tolist() == [
        ["break", 7, 30, "", 0],
        ["outlier", 2, 10, "d", ""],
    ]
    assert list(eager.isel(member=0).marss.events()) == [
        "kind",
        "time",
        "site",
        "state",
        "z",
        "size",
        "se",
        "p",
        "adjusted_size",
        "start",
        "end",
    ]


def test_a_search_that_is_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(detection, "_ROUNDS", 1)
    with pytest.warns(UserWarning, match="stopped early"):
        assert draw().marss.detect(xmarss.model(Q=1e-3, R=1e-3)).status != 0


def test_bad_arguments():
    with pytest.raises(ValueError, match="Unknown correction"):
        draw().marss.detect(xmarss.model(), correction="holm")
    with pytest.raises(ValueError, match=r"result of \.marss.detect"):
        draw().marss.events()
