import numpy as np
import pytest

import xmarss
from tests.analyses.networks.made import weather
from xmarss.core.networks.suspects import first_look, wild

VLINDER = xmarss.tutorial.load("vlinder")


def test_the_tutorial_network_is_stuck_together_four_times_and_one_station_mostly():
    temp = VLINDER.temp
    stuck = temp.copy(data=first_look(temp.values.T).stuck.T)
    for spell in ("02T15:30 03T01:20", "07T07:00 08T07:50", "08T08:00 08T14:00", "09T00:40 09T09:00"):
        assert stuck.sel(time=slice(*(f"2022-09-{time}" for time in spell.split()))).all()
    assert stuck.sel(site="vlinder05").mean() > 0.7
    assert stuck.drop_sel(site="vlinder05").sel(time=slice("2022-09-10", None)).mean() < 0.01


@pytest.mark.parametrize("name", ["rain", "wind_speed"])
def test_no_rain_and_no_wind_are_not_stuck(name):
    values = VLINDER[name].values.T
    assert (values == 0).mean() > 0.1
    assert not first_look(values).stuck[values == 0].any()


@pytest.mark.parametrize("ceiling", [100, 98])
def test_saturated_air_is_not_stuck(ceiling):
    values = np.minimum(np.round(90 + 3 * weather(steps=2000).values.T), ceiling)
    assert (values == ceiling).mean() > 0.1
    assert not first_look(values).stuck.any()


@pytest.mark.parametrize("n", [1, 6])
@pytest.mark.parametrize("resolution", [0.1, 2, 6])
def test_coarse_rounding_explains_its_runs_but_not_a_stuck_month(resolution, n):
    values = resolution * np.round(weather(n, steps=3000).values.T / resolution)
    assert first_look(values).stuck.mean() < 0.002
    values[0, 1000:1720] = values[0, 1000]
    assert first_look(values).stuck[0, 1000:1720].all()


def test_a_code_is_wild_however_often_it_occurs():
    values = weather().values[:, 0].round(1)
    assert not wild(values).any()
    values[::3], values[7] = -99, 999.9
    np.testing.assert_array_equal(wild(values), np.abs(values) > 90)


def test_codes_and_stuck_runs_are_set_aside_but_not_a_large_step():
    record = np.random.default_rng(0).normal(size=300).round(1) + 40 * (np.arange(300) > 150)
    record[20], record[60:80] = -99, 3.33
    assert np.flatnonzero(first_look(record[None]).faulty).tolist() == [20, *range(60, 80)]


def test_dry_spells_are_kept():
    rng = np.random.default_rng(0)
    rain = rng.exponential(size=2000) * np.repeat(rng.uniform(size=400) < 0.3, 5)
    assert not first_look(rain[None]).faulty[0, rain == 0].any()
