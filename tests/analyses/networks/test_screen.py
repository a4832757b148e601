import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.networks.made import weather, with_gaps
from xmarss.core.model.system import Status

PLANTED = {"spike": (1, 200, 201), "stuck": (3, 300, 320), "offset": (5, 420, 480), "drift": (6, 600, 720)}


def clean():
    return weather(8, 900, seed=2)


@functools.cache
def planted():
    data = clean()
    data[200, 1] += 3
    data[300:320, 3] = data[300, 3]
    data[420:480, 5] -= 2.5
    data[600:720, 6] += np.linspace(0, 4, 120)
    data[440:444, 5] = np.nan
    return data, data.marss.screen()


def test_each_kind_is_found_with_its_place_and_size():
    data, result = planted()
    events, times = result.marss.events()[:4].set_index("kind"), data.time.to_index()
    for kind, (site, start, stop) in PLANTED.items():
        assert (events.loc[kind, "site"], events.loc[kind, "end"]) == (f"s{site}", times[stop - 1])
        assert abs(times.get_loc(events.loc[kind, "start"]) - start) <= (
            40 if kind == "drift" else 0
        )  # its first third is lost in the noise
    np.testing.assert_allclose(events.loc[["spike", "offset", "drift"], "size"], [3, -2.5, 4], atol=0.5)
    assert (result.flag.isel(site=[0, 2, 4, 7]) > 0).mean() < 0.003


def test_the_values_stand_beside_their_flags_which_save_as_cf():
    data, result = planted()
    xmarss.save(result, "flags.nc")
    with xmarss.load("flags.nc") as saved:
        xr.testing.assert_equal(saved.observation, data)
        assert saved.flag.attrs["flag_meanings"] == "good spike stuck offset drift zeros accumulated shifted suspect"
        assert saved.flag.attrs["flag_values"].tolist() == list(range(9))
        assert not saved.flag.where(data.isnull(), 0).any()
        pd.testing.assert_frame_equal(saved.marss.events(), result.marss.events(), check_dtype=False)


@pytest.mark.parametrize("tails", [np.inf, 3])
@pytest.mark.parametrize("alpha", [0.01, 0.002])
def test_clean_data_are_flagged_within_alpha(alpha, tails):
    rng = np.random.default_rng(3)
    noise = rng.normal(size=(2000, 6)) if tails == np.inf else rng.standard_t(tails, (2000, 6))
    result = with_gaps(weather(6, 2000, seed=3) + 0.2 * noise).marss.screen(alpha=alpha)
    assert (result.flag > 0).mean() <= alpha
    assert 1.4826 * abs(result.z).median() == pytest.approx(1, abs=0.1)


def test_what_the_neighbours_share_is_no_fault():
    data = clean()
    data[100:160] += 8  # a heat wave, with a front at each end
    data[500] -= 6
    data += xr.DataArray(np.linspace(0, 10, 900), dims="time")
    assert (data.marss.screen().flag > 0).mean() < 0.002


def test_gross_faults_and_codes_blame_only_their_own_station():
    data = clean()
    data[100, 2] += 25
    data[200:230, 4] += 20
    codes = np.random.default_rng(0).random(900) < 0.1
    data[codes, 6], data[50, 0] = -99, np.inf
    flags = data.marss.screen().flag.values > 0
    faulty = (data != clean()).values
    assert flags[faulty].all()
    assert flags[~faulty].mean() < 0.003


def test_a_saved_network_checks_a_new_day():
    xmarss.save(clean()[:800].marss.fit_network(), "network.nc")
    day = clean()[850:874]
    day[5, 1] += 3
    day[6:, 3] = day[6, 3]
    day[:, 5] += 5
    with xmarss.load("network.nc") as network:
        flags = day.marss.screen(network).flag.values
        with pytest.raises(ValueError, match="whole network"):
            day.marss.screen(network.isel(site=[0]))
    expected = np.zeros(day.shape, int)
    expected[5, 1], expected[6:, 3], expected[:, 5] = 1, 2, 3
    np.testing.assert_array_equal(flags, expected)


def test_a_network_that_was_fitted_to_the_faults_still_finds_them():
    data, _ = planted()
    flags = data.marss.screen(data.marss.fit_network()).flag
    for site, start, stop in PLANTED.values():
        assert (flags[start:stop, site] > 0).mean() > 0.7


@pytest.mark.parametrize("sites", [0, [0, 1]], ids=str)
def test_one_or_two_stations_get_their_spikes_and_stuck_values_and_a_status(sites):
    data = clean()
    data[100, 0] += 9
    data[300:330, 0] = data[300, 0]
    data[500:560, 0] += 2
    result = data.isel(site=sites).marss.screen()
    assert (result.status == Status.TOO_FEW_NEIGHBOURS).all()
    flags = result.flag.values.reshape(900, -1)
    assert flags[100].tolist() == [1, 0][: flags.shape[1]]
    assert (flags[300:330, 0] == 2).all()
    assert flags.max() == 2


def test_stations_that_do_not_correlate_say_so():
    noise = clean()[:, :4].copy(data=np.random.default_rng(0).normal(size=(900, 4)))
    assert (noise.marss.screen().status == Status.TOO_FEW_NEIGHBOURS).all()


def test_a_dry_spell_is_never_flagged():
    rain = (np.maximum(clean() / 4 - 0.9, 0) ** 2).round(1)
    flags = rain.marss.screen().flag
    assert not flags.where(rain == 0, 0).any()
    assert (flags > 0).mean() < 0.01


def test_batches_are_screened_lazily():
    data, expected = planted()
    result = xr.concat([data, data * np.nan], "member").chunk(member=1).marss.screen()
    assert result.flag.chunks is not None
    result = result.compute()
    xr.testing.assert_allclose(result.isel(member=0), expected)
    assert (result.status[1] == Status.NO_DATA).all()
    assert set(result.marss.events()["member"]) == {0}


def test_a_joint_network_screens_too():
    data, _ = planted()
    flags = data.marss.screen(clean().marss.fit_network(neighbours="all")).flag
    for site, start, stop in PLANTED.values():
        assert (flags[start:stop, site] > 0).mean() > 0.7
    assert (flags[:, [0, 2, 4, 7]] > 0).mean() < 0.005


def test_a_plain_model_screens_each_series_of_a_batch():
    model = xmarss.model(Q=0.01, R=1.0, diffuse=True)
    data = xmarss.simulate(model, 400, draws=2, seed=0).observations
    data[0, 50] += 9
    data[1, 200:240] += 6
    result = data.marss.screen(model)
    assert result.marss.events()[["draw", "kind", "start", "end"]].values.tolist()[:2] == [
        [1, "offset", 200, 239],
        [0, "spike", 50, 50],
    ]
    hidden = data.where(result.flag == 0).marss.smooth(model).imputed
    xr.testing.assert_allclose(result.expected.where(result.flag > 0), hidden.where(result.flag > 0))


def test_a_refusal_says_whether_the_family_or_the_censoring_is_the_cause():
    y = xr.DataArray([1.0, 2, 3, 4], dims="time")
    with pytest.raises(ValueError, match=r"family is 'poisson'\. Use detect"):
        y.marss.screen(xmarss.model(family="poisson"))
    with pytest.raises(ValueError, match=r"some of the data are censored\. Use detect"):
        y.assign_coords(censored=("time", [-1, 0, 0, 0])).marss.screen(xmarss.model())
