"""`index`: totals over sites with gaps, their limits, and the slope."""

import importlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import xmarss
from benchmarks import monitoring
from tests.cases import SHARED, needs_shared
from xmarss.core.model.system import Status

WHOLE, KNOWN = monitoring.simulate(0, sites=12, years=10)
RESULTS = [f"{name}{end}" for name in ("total", "index") for end in ("", "_lower", "_upper")] + ["slope", "slope_se"]


def test_a_scheme_without_gaps_has_its_sums_and_the_error_of_a_poisson_slope():
    result, total = WHOLE.marss.index(), WHOLE.sum("site").values
    for end in ("", "_lower", "_upper"):
        np.testing.assert_array_equal(result[f"total{end}"], total)
        np.testing.assert_allclose(result[f"index{end}"], total / total[0])
    assert result.slope == pytest.approx(stats.linregress(np.arange(10), np.log(total)).slope)
    weights = (np.arange(10) - 4.5) / 82.5
    assert result.slope_se == pytest.approx(np.sqrt(weights**2 @ (1 / total)), rel=0.3)


def test_a_large_site_that_joins_late_makes_no_trend():
    counts = xr.DataArray(np.tile([500.0, 40, 30, 20], (12, 1)), dims=("time", "site"))
    counts[:6, 0] = np.nan
    result = counts.marss.index()
    np.testing.assert_allclose(result.total, 590, rtol=0.02)
    np.testing.assert_array_equal(result.observed, np.repeat([90, 590], 6))
    np.testing.assert_array_equal(result.n_sites, np.repeat([3, 4], 6))


@pytest.mark.parametrize("own_model", [False, True])
def test_more_effort_makes_no_trend(own_model):
    effort = xr.DataArray(np.arange(1.0, 11), dims="time")
    counts = (effort * xr.DataArray([50, 20, 80], dims="site")).assign_coords(exposure=effort)
    model = counts.marss.fit("level(variance=0)", family="poisson") if own_model else None
    counts[4:6, 0] = np.nan
    result = counts.marss.index(model)
    np.testing.assert_allclose(result.total, 150 * 5.5, rtol=0.02)
    assert abs(result.slope) < 0.002


def test_with_a_known_model_the_limits_are_those_of_its_distribution():
    rates = np.array([30.0, 50, 7])
    model = xmarss.model(site=["a", "b", "c"], Q=0, x0=np.log(rates), V0=0, family="poisson")
    counts = xr.DataArray([[7, 48, 28], [np.nan, np.nan, 33]], {"site": ["c", "b", "a"]}, ("time", "site"))
    result = counts.marss.index(model, level=0.8).isel(time=1)
    expected = 33 + stats.poisson(57).ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose([result.total_lower, result.total, result.total_upper], expected, atol=1)
    assert result.index_upper == pytest.approx(result.total_upper / 83)


def test_a_gaussian_model_gives_the_normal_limits_of_a_sum():
    model = xmarss.model(site=2, state=1, B=0, Q=4, R=1, a=[100, 200])
    result = xr.DataArray([[100, 200], [np.nan, np.nan]], dims=("time", "site")).marss.index(model).isel(time=1)
    np.testing.assert_allclose(
        [result.total_lower, result.total_upper], stats.norm(300, 18**0.5).interval(0.95), atol=0.6
    )


def test_amounts_have_the_same_index_in_any_units():
    first, second = ((KNOWN * units).assign_attrs(units="kg").marss.index() for units in (0.37, 1.23e-5))
    np.testing.assert_allclose(first["index"], second["index"], rtol=1e-3)
    np.testing.assert_allclose(first.total_upper / 0.37, second.total_upper / 1.23e-5, rtol=1e-3)
    assert (first.total.units, first["index"].units) == ("kg", "1")


def test_the_order_of_sites_and_of_dimensions_changes_nothing_and_the_seed_little():
    result = KNOWN.marss.index()
    xr.testing.assert_identical(KNOWN.isel(site=slice(None, None, -1)).T.marss.index(), result)
    other = KNOWN.marss.index(seed=1)
    assert other.slope_se != result.slope_se
    np.testing.assert_allclose(other.total, result.total, atol=1)  # they are whole numbers


@pytest.mark.parametrize("model", [None, xmarss.model(site=KNOWN.site, Q=0.05, V0=9, family="poisson")])
def test_a_batch_stays_lazy_and_a_bad_scheme_gets_a_status(model, tmp_path):
    batch = xr.concat([KNOWN * np.nan, KNOWN, -KNOWN], "species")
    lazy = batch.chunk(species=2).marss.index(model)
    assert lazy.total.chunks
    xmarss.save(lazy, tmp_path / "index.nc")
    result = xmarss.load(tmp_path / "index.nc")
    assert result.status.values.tolist() == [Status.NO_DATA, 0, Status.OUTSIDE_FAMILY]
    assert result.total[[0, 2]].isnull().all()
    xr.testing.assert_allclose(result[RESULTS].isel(species=1), KNOWN.marss.index(model)[RESULTS])


@pytest.mark.parametrize(("base", "steps"), [(2003, [3]), ([2001, 2005], [1, 5]), (slice(2002, 2004), [2, 3, 4])])
@pytest.mark.parametrize("dated", [False, True])
def test_the_base_is_a_time_or_the_mean_of_several(base, steps, dated):
    counts = KNOWN.assign_coords(time=pd.date_range("2000", periods=10, freq="YS")) if dated else KNOWN
    result = counts.marss.index(base=base)
    np.testing.assert_allclose(result["index"], result.total / result.total[steps].mean())
    assert len(steps) > 1 or result.index_lower[3] == result.index_upper[3] == 1


def test_a_year_without_any_count_is_estimated_within_wider_limits():
    result = KNOWN.where(KNOWN.time != 2004).marss.index()
    width, lost = result.total_upper - result.total_lower, result.sel(time=2004)
    assert width.idxmax() == 2004
    assert lost.n_sites == 0
    assert lost.total_lower < WHOLE.sel(time=2004).sum() < lost.total_upper


@pytest.mark.parametrize("model", [None, xmarss.model(site=2, Q=0.5, family="poisson")])
def test_a_species_that_arrives_late_has_its_base_there(model):
    counts = xr.DataArray([[0, 0], [1, 3], [4, 8]], dims=("time", "site"))
    result = counts.marss.index(model)
    assert result["index"].values.tolist() == [0, 1, 3]
    assert 0 < result.slope < np.inf
    with pytest.warns(UserWarning, match="total at the base is zero"):
        result = counts.marss.index(model, base=0)
    assert result.status == Status.ZERO_BASE
    assert result.total.values.tolist() == [0, 4, 12]


def test_a_site_that_was_never_counted_is_left_out_with_a_warning():
    with pytest.warns(UserWarning, match="never counted: 99"):
        result = KNOWN.reindex(site=[*range(12), 99]).marss.index()
    np.testing.assert_allclose(result.total, KNOWN.marss.index().total, rtol=0.02)


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (WHOLE.where(WHOLE.time != 2003, -1), {}, "negative at time=2003, site=0"),
        (WHOLE.where(WHOLE.time != 2003, np.inf), {}, "infinite at time=2003"),
        (WHOLE.assign_coords(exposure=WHOLE.time - 2000), {}, "no positive exposure at time=2000"),
        (KNOWN * 0, {}, "every count is zero"),
        (KNOWN * np.nan, {}, "every value is missing"),
        (KNOWN.assign_coords(censored=-1), {}, "some are censored"),
        (KNOWN, {"base": 1990}, "not among the times, which run from 2000 to 2009"),
        (KNOWN, {"base": slice(1980, 1990)}, "not among the times"),
        (KNOWN, {"covariates": KNOWN.time}, "only with a model"),
        (KNOWN, {"model": xmarss.model(site=KNOWN.site, family="binomial")}, "log-odds"),
    ],
)
def test_bad_input_is_refused_with_its_cause(counts, options, message):
    with pytest.raises(ValueError, match=message):
        counts.marss.index(**options)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.integers(1, 8), st.integers(2, 9), st.floats(-2, 12), st.floats(0, 2))
def test_any_counts_get_ordered_limits_above_what_was_counted(seed, sites, years, level, scatter):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.exp(rng.normal(level, 2, sites) + rng.normal(0, scatter, (years, sites)))).astype(float)
    counts[1:][rng.random((years - 1, sites)) < 0.4] = np.nan
    counts[0, 0] += 1
    result = xr.DataArray(counts, dims=("time", "site")).marss.index()
    ladder = [np.nansum(counts, axis=1), result.total_lower, result.total, result.total_upper]
    assert (np.diff(ladder, axis=0) >= 0).all()
    assert np.isfinite([result.slope, result.slope_se, *result.total_upper, *result["index"]]).all()


@pytest.mark.slow
def test_sites_on_walks_of_their_own_are_totalled_better_than_by_trim_within_limits_that_hold():
    found = monitoring.scores(range(12), sites=30, years=14, walk=0.2)
    assert found["error"] < 0.95 * found["trim"]
    assert 0.88 < found["total"] < 0.995


@needs_shared
def test_the_slope_of_the_skylarks_is_within_a_standard_error_of_trims():
    table = pd.read_csv(SHARED / "data/ecology/skylark.csv", index_col=0)
    result = xr.DataArray(table, dims=("time", "site")).marss.index()
    assert result.slope == pytest.approx(0.0485, abs=0.0107)
    trim = [511, 362, 429, 423, 469, 522, 562, 606]
    assert ((result.total_lower < trim) & (result.total_upper > trim)).all()


@needs_shared
@pytest.mark.slow
def test_the_oystercatchers_are_totalled_better_than_by_trim(monkeypatch):
    monkeypatch.syspath_prepend(SHARED / "tools")
    tool = importlib.import_module("score_populations")
    found = tool.score_totals(tool.oystercatchers(), 1)
    assert found["error"] < found["error_of_trim"]
    assert 0.90 <= found["coverage"] <= 0.98
