"""The whole job, on archives whose truth is known."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.analyses.cleaning.made import cleaned_months, months, rain, weather
from xmarss.analyses.cleaning import record


def test_a_fault_a_break_and_a_gap_are_mended_together():
    (truth, raw), result = months(), cleaned_months()
    assert float(((raw - truth) ** 2).mean()) ** 0.5 > 0.7
    assert float(((result.tmax - truth) ** 2).mean()) ** 0.5 < 0.1
    assert [int(result.tmax_origin[place]) for place in ((0, 0), (0, 1), (55, 3), (100, 2))] == [0, 1, 2, 3]
    by_month = result.tmax_adjustment[:216, 1].groupby("time.month").mean()
    assert by_month.sel(month=[1, 7]).values == pytest.approx([0.8, 3.2], abs=0.3)
    assert (result.tmax.screened, result.tmax.homogenized, result.tmax.filled) == ("twice", "seasonal", "filled")
    assert np.ptp(result.tmax_slope.values) < 0.1  # the move alone is worth 0.9 a decade
    assert ((result.tmax_slope_lower < 0.36) & (result.tmax_slope_upper > 0.36)).all()


def test_nothing_is_lost_and_the_origin_tells_the_truth():
    result = cleaned_months()
    xr.testing.assert_equal(result.tmax_raw, months()[1])
    measured, exact = result.tmax_origin < 2, result.tmax_origin == 0
    xr.testing.assert_equal(result.tmax.where(measured), (result.tmax_raw + result.tmax_adjustment).where(measured))
    assert ((result.tmax_origin == 3) == (result.tmax_flag > 0)).all()
    assert ((result.tmax_lower == result.tmax_upper) == exact).all()
    assert ((result.tmax_lower <= result.tmax) & (result.tmax <= result.tmax_upper)).all()


@pytest.mark.slow
def test_chunks_and_the_order_of_sites_and_axes_change_nothing():
    again = months()[1].isel(site=slice(None, None, -1)).T.chunk(site=2).marss.clean()
    assert again.tmax.dims == ("site", "time")
    xr.testing.assert_allclose(again.sortby("site").transpose("time", "site"), cleaned_months())


def test_the_file_reopens_as_it_was():
    xmarss.save(cleaned_months(), "clean.nc")
    xr.testing.assert_identical(xmarss.load("clean.nc"), cleaned_months())


@pytest.mark.slow
def test_rain_is_adjusted_by_a_ratio_and_keeps_its_dry_days():
    truth = rain(2200)
    raw = truth.copy()
    raw[:1100, 1] = (raw[:1100, 1] * 0.6).round(1)
    raw[300:700, 2] = np.nan
    result = raw.marss.clean()
    assert (result.pr.homogenized, result.pr.filled) == ("ratio", "matched")
    assert float(result.pr[:1100, 1].sum() / truth[:1100, 1].sum()) == pytest.approx(1, abs=0.1)
    assert float((result.pr[300:700, 2] == 0).mean()) == pytest.approx(float((truth[300:700, 2] == 0).mean()), abs=0.05)
    assert (result.pr_lower >= 0).all()


def test_a_short_record_is_not_homogenized_and_says_so(monkeypatch):
    fits, fit = [], record.fit_network
    monkeypatch.setattr(record, "fit_network", lambda data: fits.append(data) or fit(data))
    with pytest.warns(UserWarning, match="tmax: Not homogenized: in a record of under 2 years"):
        result = weather().tmax.marss.clean()
    assert "under 2 years" in result.tmax.notes
    assert (len(fits), result.tmax.screened, "tmax_slope" in result) == (1, "once", False)


def test_each_step_can_be_turned_off():
    raw = months()[1]
    result = raw.marss.clean(screen=False, homogenize=False, fill=False)
    xr.testing.assert_equal(result.tmax, raw)
    assert ((result.tmax_origin == 4) == raw.isnull()).all()
    assert [result.attrs[step] for step in ("screen", "homogenize", "fill")] == [0, 0, 0]


def test_a_bad_station_or_variable_spoils_no_other():
    data = weather().assign(snow=lambda data: data.tmax.drop_attrs() * np.nan)
    data.tmax[:, 0], data.tmax[5, 1] = np.nan, np.inf
    with pytest.warns(UserWarning, match="snow: .* no values"):
        result = data[["snow", "tmax"]].marss.clean(homogenize=False)
    assert (result.snow_origin == 4).all()
    assert result.tmax_status.values.tolist() == [5, 0, 0, 0, 0]
    assert np.isfinite(result.tmax[:, 1:]).all()
    assert float(result.tmax[5, 1]) == pytest.approx(float(weather().tmax[5, 1]), abs=1.5)


def test_a_lone_unnamed_series_with_absent_days_and_a_batch_keep_their_shapes():
    series = weather().tmax.isel(site=0).rename(None)
    with pytest.warns(UserWarning, match="Inserted 2 absent"):
        result = series.drop_isel(time=[7, 8]).marss.clean(homogenize=False)
    assert (result.value.sizes, int(result.value_origin[7])) == ({"time": 150}, 2)
    members = xr.concat([weather(60, 3, seed=seed).tmax.drop_vars(["lat", "lon"]) for seed in (1, 2)], "member")
    members[1, 9, 2] += 30
    found = members.marss.clean(homogenize=False, fill=False).marss.events()
    assert [1, "002", "spike"] in found[["member", "site", "kind"]].values.tolist()


def test_each_variable_has_its_own_suspect_values_and_others_are_carried_along():
    data = weather().assign(tmax_suspect=lambda data: data.tmax.isnull(), height=("site", np.arange(5.0)))
    data.tmax_suspect[3, 0] = True
    result = data.marss.clean(screen=False, homogenize=False, fill=False)
    assert (int(result.tmax_flag.sum()), int(result.tmin_flag.sum())) == (8, 0)
    xr.testing.assert_identical(result.height, data.height)


def test_what_cannot_be_cleaned_is_refused():
    for data, options, message in [
        (cleaned_months(), {}, "cleaned already"),
        (weather().isel(time=0), {}, "nothing to clean"),
        (weather().assign(tmax_flag=lambda data: data.tmax > 0), {}, "needs the name 'tmax_flag'"),
        (weather(), {"homogenize": "seasonl"}, "Did you mean 'seasonal'"),
    ]:
        with pytest.raises(ValueError, match=message):
            data.marss.clean(**options)
