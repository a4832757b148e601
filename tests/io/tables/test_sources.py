"""Several files, folders, sheets, pipes and archives give what one plain file gives."""

import bz2
import gzip
import lzma
import os
import threading
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from xmarss.io.tables import text

DAYS = pd.date_range("2019-12-27", periods=10, name="date")
TABLE = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (10, 2)).round(2), DAYS, ["ford", "weir"])


def write(name, frame, above=""):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(above + frame.to_csv())


def flow(site):
    return TABLE[site].to_frame("flow")


def assert_is(data, expected):
    pd.testing.assert_frame_equal(
        data.to_pandas(), expected, check_names=False, check_freq=False, check_index_type=False, check_column_type=False
    )


def test_a_folder_of_stations_is_named_by_its_files():
    write("all/ford.csv", flow("ford"))
    write("all/weir.csv", flow("weir")[3:])
    Path("all/README.txt").write_text("Flows of 2 stations")
    Path("all/places.csv").write_text("name,lat\nweir,2\nford,1\n")
    data = xmarss.open_observations("all", stations="all/places.csv")
    assert_is(data, TABLE.assign(weir=TABLE.weir[3:]))
    assert (data.name, data.lat.values.tolist()) == ("flow", [1, 2])


@pytest.mark.parametrize("form", ["{site}_{year}.csv", "{site}/{year}.csv", "{year}/{site}.csv"])
def test_the_years_of_a_station_are_joined(form):
    for site in TABLE:
        for year, rows in flow(site).groupby(DAYS.year):
            write("all/" + form.format(site=site, year=year), rows)
    assert_is(xmarss.open_observations("all/**/*.csv"), TABLE)


@pytest.mark.parametrize("way", ["column", "preamble", "header"])
def test_a_station_is_named_by_what_its_file_says(way):
    for k, site in enumerate(TABLE):
        rows = {"column": flow(site).assign(station=site, lat=k), "preamble": flow(site), "header": TABLE[[site]]}[way]
        write(f"{k}.csv", rows[5 * k : 5 * k + 5], f"# Station name: {site}\n# Latitude: {k}\n" * (way == "preamble"))
    data = xmarss.open_observations("*.csv")
    assert_is(data, TABLE.assign(ford=TABLE.ford[:5], weir=TABLE.weir[5:]))
    assert way == "header" or data.lat.values.tolist() == [0, 1]


def test_files_that_may_be_periods_or_stations_say_so():
    write("ford.csv", flow("ford")[:5])
    write("weir.csv", flow("weir")[5:])
    with pytest.warns(UserWarning, match=r"joined in time.*site='file'"):
        assert xmarss.open_observations("*.csv").dims == ("time",)
    assert xmarss.open_observations("*.csv", site="file").site.values.tolist() == ["ford", "weir"]


def test_downloads_that_overlap_are_one_station():
    write("1.csv", flow("ford")[:7])
    write("2.csv", flow("ford")[3:])
    with pytest.raises(ValueError, match=r"occurs twice.*duplicates="):
        xmarss.open_observations("*.csv")
    np.testing.assert_array_equal(xmarss.open_observations("*.csv", duplicates="last"), TABLE.ford)


def test_stations_with_several_quantities_need_one_picked():
    write("a.csv", TABLE)
    write("b.csv", 2 * TABLE)
    with pytest.raises(ValueError, match=r"different stations.*variable='ford'"):
        xmarss.open_observations("*.csv")
    np.testing.assert_array_equal(xmarss.open_observations("*.csv", "weir").sel(site="b"), 2 * TABLE.weir)


def test_long_tables_may_have_one_site_or_several():
    write("1.csv", TABLE[:5].melt(var_name="site", ignore_index=False))
    write("2.csv", TABLE[5:][["weir"]].melt(var_name="site", ignore_index=False))
    assert_is(xmarss.open_observations("*.csv"), TABLE.assign(ford=TABLE.ford[:5]))


def test_sheets_are_found_picked_or_joined():
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"site": ["ford", "weir"], "lat": [1.5, 2.5]}).to_excel(book, sheet_name="About", index=False)
        for site in TABLE:
            flow(site).to_excel(book, sheet_name=site, startrow=1)
    with pytest.raises(ValueError, match=r"Several sheets hold data: 'ford', 'weir'.*sheet='ford'"):
        xmarss.open_observations("book.xlsx")
    np.testing.assert_array_equal(xmarss.open_observations("book.xlsx", sheet="Weir"), TABLE.weir)
    data = xmarss.open_observations("book.xlsx", sheet="*", stations="book.xlsx")
    assert_is(data, TABLE)
    assert data.lat.values.tolist() == [1.5, 2.5]
    with pytest.raises(ValueError, match=r"no sheet 'mill'.*'About', 'ford', 'weir'"):
        xmarss.open_observations("book.xlsx", sheet="mill")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="the system has no named pipes")
@pytest.mark.parametrize("name", ["table.csv", "table.csv.gz", "table.xlsx", "table.nc"])
def test_a_pipe_is_read_whole(name):
    save = {".xlsx": TABLE.to_excel, ".nc": xr.DataArray(TABLE, dims=("time", "site"), name="v").to_netcdf}
    save.get(Path(name).suffix, TABLE.to_csv)(name)
    for pipe, contents in ("data", Path(name).read_bytes()), ("places", b"site,lat\nford,1\nweir,2\n"):
        os.mkfifo(pipe)
        threading.Thread(target=Path(pipe).write_bytes, args=[contents], daemon=True).start()
    data = xmarss.open_observations("data", stations="places")
    assert_is(data, TABLE)
    assert data.lat.values.tolist() == [1, 2]


def test_a_device_is_refused():
    with pytest.raises(ValueError, match="It is a device"):
        xmarss.open_observations(os.devnull)


def test_archives_are_unpacked():
    for way in bz2, lzma:
        Path("packed").write_bytes(way.compress(TABLE.to_csv().encode()))
        assert_is(xmarss.open_observations("packed"), TABLE)
    with zipfile.ZipFile("one.zip", "w") as archive:
        archive.writestr("table.csv", TABLE.to_csv())
    assert_is(xmarss.open_observations("one.zip"), TABLE)
    with zipfile.ZipFile("one.zip", "a") as archive:
        archive.writestr("more.csv", "")
    with pytest.raises(ValueError, match=r"several files: 'table.csv', 'more.csv'"):
        xmarss.open_observations("one.zip")


def test_the_limit_holds_for_what_is_unpacked(monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 1000)
    Path("small.gz").write_bytes(gzip.compress(b"2000,1\n" * 1000))
    with pytest.raises(ValueError, match="at most"):
        xmarss.open_observations("small.gz")


@pytest.mark.parametrize("is_long", [False, True])
def test_memory_follows_the_values_and_not_the_text(is_long, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2**15)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(5000, 20)).round(2)).add_prefix("s").rename_axis("time")
    write("big.csv", table.melt(var_name="site", ignore_index=False) if is_long else table)
    tracemalloc.start()
    data = xmarss.open_observations("big.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_is(data, table)
    assert peak < 10 * Path("big.csv").stat().st_size


def test_a_rare_word_or_limit_in_a_long_file_is_seen(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 2000)
    lines = ["time;a", *(f"{k};{k % 7},25" for k in range(3000))]
    Path("t.csv").write_text("\n".join([*lines[:1400], "1399;<0,5", *lines[1401:]]))
    data = xmarss.open_observations("t.csv")
    assert (data[1398:1401].values.tolist(), np.flatnonzero(data.censored).tolist()) == ([5.25, 0.5, 0.25], [1399])
    for line, message in ("1399;ice", "'ice' in column 'a', line 1401"), ("1399;1;2", "Line 1401 has 3 fields"):
        Path("t.csv").write_text("\n".join([*lines[:1400], line, *lines[1401:]]))
        with pytest.raises(ValueError, match=message):
            xmarss.open_observations("t.csv")
