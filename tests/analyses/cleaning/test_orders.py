"""The variables agree with each other."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.analyses.cleaning.made import weather
from xmarss.analyses.cleaning.orders import Estimate, pairs_of, reconcile


def named(*names, **attrs):
    return {name: xr.DataArray([[1.0]], dims=("time", "site"), attrs=attrs.get(name, {})) for name in names}


@pytest.mark.parametrize(
    "names",
    [
        ("tmin", "tavg", "tmax"),
        ("TN", "TG", "TX"),
        ("tasmin", "tas", "tasmax"),
        ("Min Temp (°C)", "Mean Temp (°C)", "Max Temp (°C)"),
        ("minimum_temperature", "maximum_temperature"),
        ("hursmin", "hurs", "hursmax"),
        ("dewp", "temp"),
        ("DewPoint", "air_temperature", "tmax"),
    ],
)
def test_the_names_tell_the_order(names):
    assert pairs_of((), named("pr", *names[::-1])) == list(itertools.combinations(names, 2))


def test_names_that_tell_no_order_get_none():
    assert pairs_of((), named("soil_temp_min", "tmax", "wind_max", "rh_min")) == []
    assert pairs_of((), named("dewp", "tmin")) == []
    assert pairs_of(False, named("tmin", "tmax")) == []


def test_a_stated_order_is_added_and_checked():
    assert set(pairs_of([("grass", "tmin")], named("tmin", "tmax", "grass"))) == {
        ("grass", "tmin"),
        ("grass", "tmax"),
        ("tmin", "tmax"),
    }
    variables = named("a", "b", "c", a={"units": "m/s"}, c={"units": "knot"})
    for orders, message in [
        ([("a", "b"), ("b", "a")], "circle"),
        ([("a", "z")], "names 'z'"),
        (("a", "b"), "two or more"),
        ([("a", "c")], "Convert one"),
    ]:
        with pytest.raises(ValueError, match=message):
            pairs_of(orders, variables)


def test_anomalies_and_other_units_are_not_put_in_order():
    data = weather()
    with pytest.warns(UserWarning, match="often have it the other way"):
        assert pairs_of((), dict(data - data.mean("time"))) == []
    with pytest.warns(UserWarning, match="degC and K"):
        assert pairs_of((), dict(data.assign(tmax=data.tmax.assign_attrs(units="K")))) == []


def test_values_that_cross_meet_nearer_the_surer_one():
    low, high = (
        Estimate(*np.array([[value], [value - width], [value + width]])) for value, width in ((10, 1.0), (5, 2.0))
    )
    reconcile({"low": low, "high": high}, [("low", "high")])
    assert (low.value[0], high.value[0]) == (9, 9)  # with the weights 1 and 1/4


@given(st.integers(0, 10_000), st.integers(2, 5))
def test_any_chain_ends_in_order_and_exact_values_stay(seed, count):
    rng, names = np.random.default_rng(seed), "abcde"[:count]
    exact, truth = rng.random((count, 50)) < 0.4, np.sort(rng.normal(size=(count, 50)), axis=0)
    values, widths = np.where(exact, truth, rng.normal(size=truth.shape)), ~exact * rng.uniform(0.1, 3, truth.shape)
    values[~exact & (rng.random(truth.shape) < 0.1)] = np.nan
    lower, upper, gaps = values - widths, values + widths, np.isnan(values)
    reconcile(
        dict(zip(names, map(Estimate, values, lower, upper), strict=True)), list(itertools.combinations(names, 2))
    )
    assert not any((low > high).any() for low, high in itertools.combinations(values, 2))
    assert all(
        (item[exact] == truth[exact]).all() and (np.isnan(item) == gaps).all() for item in (values, lower, upper)
    )
    assert not ((lower > values) | (values > upper)).any()


def test_an_observed_pair_that_disagrees_is_flagged_and_no_fill_crosses():
    data = weather()
    data["tmin"] = data.tmin.copy(data=np.minimum(data.tmin + 7.7, data.tmax))
    data.tmin[[20, 30], 1] = data.tmax[[20, 30], 1] + 0.1
    data.tmax[40:100, 2] = np.nan
    known = pd.DataFrame({"variable": ["tmin"], "site": "001", "start": "2001-01-31", "decision": "keep"})
    result = data.marss.clean(screen=False, homogenize=False, known=known)
    assert np.argwhere(result.tmin_flag.values == 9).tolist() == [[20, 1]]
    assert np.argwhere(result.tmax_flag.values == 9).tolist() == [[20, 1], [30, 1]]
    assert (result.tmin <= result.tmax).all()
    assert (result.tmax_lower[40:100, 2] >= data.tmin[40:100, 2]).all()
    assert result.marss.events().kind.tolist() == ["inconsistent"] * 3 + ["decision"]
