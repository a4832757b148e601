"""The result of `homogenize`, its labels, and what it says where it cannot tell."""

import datetime
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from benchmarks.planted import World
from tests.conventions import assert_follows_cf
from xmarss.analyses.homogenizing.histories import known_changes
from xmarss.cli.app import main
from xmarss.core.model.system import Status

mpl.use("agg")
WORLD = World(sites=6, steps=240, breaks=0)
SHIFTS = {("s01", "1906-01-01"): 4.0, ("s01", "1914-03-01"): -3.0, ("s04", "1911-07-01"): -5.0}


def shifted(data, shifts):
    data = data.copy()
    for (site, time), size in shifts.items():
        data.loc[time:, site] += size
    return data


@pytest.fixture(scope="module")
def clean():
    return WORLD.simulate(0).data.drop_vars("unit").assign_attrs(units="K")


@pytest.fixture(scope="module")
def data(clean):
    data = shifted(clean, SHIFTS)
    data.loc["1911-03":"1911-06", "s04"] = data.loc["1920":, "s04"] = np.nan
    data.values.flags.writeable = False
    return data


@pytest.fixture(scope="module")
def result(data):
    return data.marss.homogenize()


def test_the_adjustment_stands_beside_the_data_and_moves_at_the_breaks_only(data, result):
    xr.testing.assert_equal(result.adjusted, data + result.adjustment)
    xr.testing.assert_equal(result.adjustment.diff("time") != 0, result.is_break[1:])
    assert (result.adjustment_se[:-1] > 0).all()
    assert not result.adjustment[-1].any()
    assert result.adjustment[0].values == pytest.approx([0, 1, 0, 0, -5, 0], abs=0.25)
    assert not result.status.any()


def test_events_give_each_new_level_its_span_and_size_strongest_first(result):
    events = result.marss.events()
    assert events.drop(columns=["size", "se"]).astype(str).values.tolist() == [
        ["break", "s04", "1911-07-01", "1919-12-01"],
        ["break", "s01", "1906-01-01", "1914-02-01"],
        ["break", "s01", "1914-03-01", "1920-12-01"],
    ]
    assert events["size"].tolist() == pytest.approx([-5, 4, -3], abs=0.25)
    assert result.sel(site="s04").marss.events().site.tolist() == ["s04"]
    assert list(result.sel(site=["s00"]).marss.events()) == list(events)


def test_a_result_saves_as_cf_and_works_when_loaded(result):
    xmarss.save(result, "result.nc")
    assert_follows_cf("result.nc")
    assert result.adjustment_se.units == "K"
    pd.testing.assert_frame_equal(xmarss.load("result.nc").marss.events(), result.marss.events(), check_dtype=False)


def test_another_order_gives_the_same_answer(data, result):
    shuffled = data.isel(site=[3, 5, 1, 0, 4, 2], time=slice(None, None, -1)).T.marss.homogenize()
    assert shuffled.site.values[0] == "s03"
    xr.testing.assert_identical(shuffled.sel(site=data.site), result)


def test_each_site_may_have_its_own_units(data, result):
    units = xr.DataArray([1e-9, 1.8, 1, 1e200, 1000, 1], {"site": data.site})
    scaled = ((data + 32) * units).marss.homogenize()
    xr.testing.assert_equal(scaled.is_break, result.is_break)
    xr.testing.assert_allclose(scaled.adjustment / units, result.adjustment, atol=0.03)


def test_batches_stay_lazy_and_one_bad_network_spoils_no_other(data, result):
    batch = xr.concat([data, data * np.nan, data.where(data.site != "s00", np.inf)], pd.Index(list("abc"), name="run"))
    lazy = batch.chunk(run=2, time=100).marss.homogenize()
    assert lazy.adjusted.chunks
    assert lazy.status.chunks
    found = lazy.compute()
    xr.testing.assert_identical(found.sel(run="a", drop=True), result)
    assert found.status.values[1:].tolist() == [[Status.NO_DATA] * 6, [Status.INFINITE_DATA, *[0] * 5]]
    assert sorted(found.marss.events().run) == list("aaaccc")


def test_an_infinite_value_in_one_network_is_an_error_that_names_it(data):
    with pytest.raises(ValueError, match="infinite at time=1901-01-01, site='s02'"):
        data.where(data.site != "s02", np.inf).marss.homogenize()


@pytest.mark.parametrize(
    "pick",
    [
        lambda data: data.sel(site=["s01", "s02"]),
        lambda data: data.sel(site="s01"),
        lambda data: data.isel(time=slice(1)),
        lambda data: data.isel(time=slice(5)),
        lambda data: data.copy(data=np.random.default_rng(0).normal(size=data.shape)),
        lambda data: data.isel(site=[1, 1, 1, 2]).assign_coords(site=list("abcd")),
    ],
    ids=["two sites", "one series", "one time", "five times", "no correlation", "copies"],
)
def test_sites_that_too_few_vouch_for_are_left_as_they_are_and_say_so(data, pick):
    with pytest.warns(UserWarning, match="Nothing was adjusted"):
        found = pick(data).marss.homogenize()
    assert (found.status == Status.TOO_FEW_NEIGHBOURS).all()
    assert found.adjustment_se.isnull().all()
    assert found.marss.events().empty
    xr.testing.assert_equal(found.adjusted, pick(data))


def test_empty_constant_unrelated_and_copied_sites_do_not_mislead_the_rest(data, result):
    record = data.sel(site="s01", drop=True)
    noise = record.copy(data=np.random.default_rng(0).normal(size=len(record)))
    more = xr.concat(
        [record * np.nan, record * 0 + 7, noise, record, 1.8 * record + 32],
        xr.DataArray(list("ecuxy"), dims="site", name="site"),
    )
    with pytest.warns(UserWarning, match="at 'u'. "):
        found = xr.concat([data, more], "site").marss.homogenize()
    assert found.status[6:].values.tolist() == [Status.NO_DATA, Status.CONSTANT_DATA, Status.TOO_FEW_NEIGHBOURS, 0, 0]
    np.testing.assert_array_equal(found.is_break[:, :6], result.is_break)
    np.testing.assert_array_equal(found.is_break[:, 9:], result.is_break[:, [1, 1]])


def test_whole_numbers_without_labels_take_their_period_as_an_argument(data, result):
    found = xr.DataArray((10 * data.fillna(data.mean("site")))[:120].values.astype(int), dims=data.dims)
    assert found.marss.homogenize(periods=12).marss.events()[["site", "start"]].values.tolist()[0] == [1, 60]


def test_a_known_change_is_taken_on_less_evidence_but_not_on_none(clean):
    data = shifted(clean, {("s02", "1911-01-01"): 0.2})
    assert not data.marss.homogenize().is_break.any()
    events = data.marss.homogenize(known={"s02": "1911-01", "s03": ["1901-01", "1908-05"]}).marss.events()
    assert events[["site", "start"]].astype(str).values.tolist() == [["s02", "1911-01-01"]]


def test_known_changes_tell_which_sites_moved_when_most_did(clean):
    shifts = {(site, "1911-01-01"): 2.0 for site in ("s00", "s01", "s02", "s03")}
    found = shifted(clean, shifts).marss.homogenize(known=list(shifts))
    assert found.adjustment[0].values == pytest.approx([2, 2, 2, 2, 0, 0], abs=0.25)


@pytest.mark.parametrize(
    "known",
    [
        [("s01", "1906")],
        [("s01", 1906)],
        {"s01": np.datetime64("1906-01-01")},
        {"s01": [datetime.date(1906, 1, 1)]},
        {"site": ["s01"], "time": ["1906-01"]},
        pd.DataFrame({"Station": ["s01"], "Date": [pd.Timestamp("1906")], "why": ["moved"]}),
        pd.DataFrame({"site": ["s01"], "time": ["1906-01-01"]}).set_index("site"),
        xr.Dataset({"site": ("row", ["s01"]), "time": ("row", ["1906-01"])}),
    ],
)
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_known_changes_come_in_many_forms(known, calendar):
    marks = known_changes(known, replace(WORLD, calendar=calendar).simulate(0).data)
    assert np.argwhere(marks.values).tolist() == [[60, 1]]


def test_a_result_serves_as_known_changes(data, result):
    for known in (result.is_break, result.marss.events()):
        np.testing.assert_array_equal(known_changes(known, data), result.is_break)


def test_text_names_numbered_sites_years_and_members():
    data = xr.DataArray(np.zeros((3, 2, 2)), {"time": [1990, 1991, 1992], "site": [7, 8], "run": [1, 2]})
    marks = known_changes(pd.DataFrame({"site": ["8"], "time": ["1991"], "run": ["1"]}), data)
    assert np.argwhere(marks.values).tolist() == [[1, 1, 0]]


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ([("s99", "1906")], "site 's99', but the data have 's00'"),
        ([("s01", "1850-01-01")], "time '1850-01-01', but .* on to 1920-12-01"),
        ([("s01", "1906-01-17")], "time '1906-01-17'.* first step in that span"),
        ([("s01", None)], "time None"),
        ([("s01", "soon")], "time 'soon'"),
        (pd.DataFrame({"id": ["s01"], "time": ["1906"]}), "no column 'site', only 'id', 'time'"),
        ("history.csv", "read_csv"),
        ([1, 2], "must be a table"),
    ],
)
def test_a_known_change_that_the_data_lack_is_an_error(data, known, message):
    with pytest.raises(ValueError, match=message):
        data.marss.homogenize(known=known)


def test_the_plot_shows_the_site_less_its_neighbours_before_and_after_with_its_breaks(clean, data, result):
    before, after, *breaks = result.sel(site="s01").marss.plot.adjusted().lines
    planted = (data - clean).sel(site="s01").values
    assert np.std(before.get_ydata() - planted) < 0.55  # the site's own noise is 0.45, and the weather 1
    assert np.std(after.get_ydata()) < 0.55
    assert [str(line.get_xdata()[0])[:7] for line in breaks] == ["1906-01", "1914-03"]
    means = result.marss.plot.adjusted(window=12).axes[0].lines[1].get_ydata()
    assert means[6] == pytest.approx(result.departure[:12, 0].mean())


def test_a_result_without_departures_is_plotted_as_records(data, result):
    before = result.drop_vars("departure").sel(site="s01").marss.plot.adjusted().lines[0]
    np.testing.assert_allclose(before.get_ydata(), data.sel(site="s01"))


def test_the_command_gives_what_python_gives(data, result, capsys):
    data.to_pandas().to_csv("in.csv")
    Path("known.csv").write_text("site;time\ns01;1906-01\n")
    main(["homogenize", "in.csv", "-o", "out.nc", "--plot", "out.png"])
    assert "break  s04   1911-07-01  1919-12-01" in capsys.readouterr().out
    np.testing.assert_allclose(xmarss.load("out.nc").adjusted, result.adjusted, atol=1e-6)
    assert Path("out.png").stat().st_size > 10_000
    main(["homogenize", "in.csv", "-o", "out.csv", "--known", "known.csv", "--table", "events", "--periods", "12"])
    assert pd.read_csv("out.csv").start.tolist() == ["1911-07-01", "1906-01-01", "1914-03-01"]
    with pytest.raises(SystemExit):
        main(["homogenize", "in.csv", "-o", "known.csv", "--known", "known.csv", "--overwrite"])
    assert "is an input too" in capsys.readouterr().err
