"""A table, however it was saved, gives the clean file's values or a message that names the cause."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss

TIMES = pd.date_range("2020-01-10", periods=6)
WIDE = pd.DataFrame({"Zürich": [1.5, 2, np.nan, -4.25, 5, 6], "Oslo": [1200.5, 8, 9, 10, 11, 12]}, TIMES.rename("date"))
LONG = WIDE.reset_index().melt("date", var_name="station", value_name="temp").dropna().set_index("date")
SAVED = {
    "plain": lambda t: t.to_csv(),
    "byte-order mark": lambda t: t.to_csv().encode("utf-8-sig"),
    "utf-16 with tabs": lambda t: t.to_csv(sep="\t").encode("utf-16"),
    "utf-16 without its mark": lambda t: t.to_csv().encode("utf-16-le"),
    "gzip": lambda t: gzip.compress(t.to_csv().encode()),
    "windows lines": lambda t: t.to_csv(lineterminator="\r\n"),
    "old mac lines": lambda t: t.to_csv(lineterminator="\r"),
    "decimal commas": lambda t: t.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y"),
    "quoted decimal commas": lambda t: t.to_csv(decimal=","),
    "thousands": lambda t: t.to_csv(float_format="{:,.2f}".format),
    "declared separator": lambda t: "sep=|\n" + t.to_csv(sep="|"),
    "blanks": lambda t: t.to_csv(sep=" ", na_rep="NA").replace(" ", "   "),
    "everything quoted": lambda t: t.to_csv(quoting=1),
    "NA": lambda t: t.to_csv(na_rep="NA"),
    "titles and notes": lambda t: (
        'Daily means,,\n# made by "us\nExported 2021\n\n' + t.to_csv() + ",,\nSource: the weather office\n"
    ),
    "commented header": lambda t: "# " + t.to_csv(),
    "padding": lambda t: t.to_csv().replace(",", " , ").replace("\n", ",,\n\n"),
    "header twice": lambda t: t[:2].to_csv() + t[2:].to_csv(),
    "month first": lambda t: t.to_csv(date_format="%m/%d/%Y"),
    "month names": lambda t: t.to_csv(date_format="%d %b %Y"),
    "compact dates": lambda t: t.to_csv(date_format="%Y%m%d"),
    "time zones": lambda t: t.tz_localize("UTC").tz_convert("Asia/Tokyo").to_csv(),
    "newest first": lambda t: t.sort_index(ascending=False, kind="stable").to_csv(),
    "row numbers": lambda t: t.reset_index().to_csv(),
    "date and clock": lambda t: t.assign(clock="00:00").to_csv(),
    "date in parts": lambda t: t.assign(Year=t.index.year, Month=t.index.month_name(), Day=t.index.day, Hour=0).to_csv(
        index=False
    ),
    "day of the year": lambda t: t.assign(year=t.index.year, doy=t.index.dayofyear).to_csv(index=False),
}


def read(contents, name="table.csv", **options):
    Path(name).write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return xmarss.open_observations(name, **options)


def assert_is_the_table(data):
    assert data.dims == ("time", "site")
    assert (data.time.values == TIMES.values).all()
    np.testing.assert_array_equal(data.sel(site=list(WIDE)), WIDE)
    assert data.sizes["site"] == 2


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
def test_each_ordinary_way_of_saving(table, way):
    assert_is_the_table(read(SAVED[way](table)))


@pytest.mark.parametrize("table", [WIDE, LONG], ids=["wide", "long"])
def test_frames_spreadsheets_and_several_files(table):
    for frame in (table, table.reset_index(), table.rename_axis(None), table.convert_dtypes()):
        assert_is_the_table(xmarss.open_observations(frame))
    table.to_excel("table.xlsx", startrow=2)
    assert_is_the_table(xmarss.open_observations("table.xlsx"))
    table[table.index < TIMES[3]].to_csv("part1.csv")
    table[table.index >= TIMES[3]].to_csv("part2.csv")
    assert_is_the_table(xmarss.open_observations("part*.csv"))


def test_a_legacy_code_page_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="not UTF-8.*encoding="):
        assert_is_the_table(read(WIDE.to_csv().encode("cp1252")))
    assert_is_the_table(read(WIDE.to_csv().encode("cp850"), encoding="cp850"))


@pytest.mark.parametrize("table", [WIDE, WIDE.melt(var_name="station", ignore_index=False)], ids=["wide", "long"])
def test_a_likely_code_gets_a_warning_until_it_is_declared(table):
    text = table.to_csv(na_rep="-999.0")
    with pytest.warns(UserWarning, match="-999 occurs 1 times.*missing=-999"):
        read(text)
    assert_is_the_table(read(text, missing=-999))
    assert read(text, missing=[]).min() == -999


def test_real_values_that_equal_a_code_get_no_warning():
    assert read("year,level\n2000,-91\n2001,-99\n2002,-120\n").values.tolist() == [-91, -99, -120]


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("date,a\n01/02/2020,1\n01/03/2020,2\n", "day or the month first.*dayfirst=True", {"dayfirst": True}, [1, 2]),
        ("date,a\n13/02/20,1\n14/02/20,2\n", "two digits.*time_format=", {"time_format": "%d/%m/%y"}, [1, 2]),
        ("year;a\n2000;1,234\n2001;2,500\n", "thousands separator.*decimal=", {"decimal": ","}, [1.234, 2.5]),
        ("year;a\n2000;1.234\n2001;987\n", "thousands separator.*decimal=", {"decimal": ","}, [1234, 987]),
        (
            "year,a\n2000,1\n2000,3\n2001,5\n",
            "line 3 has the time 2000 again.*duplicates=",
            {"duplicates": "mean"},
            [2, 5],
        ),
        (
            "year,a\n2000,1\n2001,n.d.\n2002,3\n",
            "'n.d.' in column 'a', line 3.*missing='n.d.'",
            {"missing": "n.d."},
            [1, np.nan, 3],
        ),
        ("when,a\n1,5\n2,6\n", "No column is plainly the time.*time='when'", {"time": "when"}, [5, 6]),
        ("year,site,p,q\n2000,a,1,2\n2000,b,3,4\n", "Several columns.*variable='q'", {"variable": "q"}, [[2, 4]]),
        (
            "year,kind,count\n2000,x,1\n2000,x,2\n2000,y,4\n2001,y,8\n",
            "site='kind', duplicates='sum'",
            {"site": "kind", "duplicates": "sum"},
            [[3, 4], [np.nan, 8]],
        ),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(text, message, options, expected):
    with pytest.raises(ValueError, match=message):
        read(text)
    np.testing.assert_array_equal(read(text, **options), expected)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("", "It is empty"),
        ("date,a\n", "no rows of data"),
        ("year,a,b\n2000,1,2\n2001,3,4\n2002,5", "Line 4 ends early"),
        ("year,a\n2000,1\n2001,2,5\n2002,3\n", "Line 3 has 3 fields"),
        ("year a b\n2000 1 2\n2001 3\n2002 5 6\n", "Line 3 has 2 fields"),
        ("year,a,a\n2000,1,2\n2001,3,4\n", "Two columns are named 'a'"),
        (
            "date,a\n2020-02-28,1\n2020-02-30,2\n2020-03-01,3\n",
            "'2020-02-30' in column 'date', line 3, is not a valid date",
        ),
        ("year,a\n2000,1\n2001,1\n20O2,2\n2003,3\n2004,3\n2005,3\n", "'20O2' in column 'year', line 4, is no time"),
        ('year,a\n2000,1.5\n2001,"2,5"\n', "one decimal mark"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text table"),
        ("year,Zürich\n2000,1\n".encode() + b"2001,2\xe9\n", "UTF-8, but line 3 is not"),
        (gzip.compress(b"year,a\n2000,1\n", mtime=0)[:-9], "cut short"),
    ],
)
def test_a_damaged_table_is_refused_with_its_line(contents, message):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read(contents)


def test_names_units_and_places_are_kept():
    two_rows = read("# note\n,1,2\nTIMESTEP,MEAN(mm/d),MEAN(mm/d)\n2006-01-01,1,2\n2006-01-02,3,4\n")
    assert (two_rows.site.values.tolist(), two_rows.units) == (["1", "2"], "mm/d")
    long = read("year,site,lat,value\n2000,007,5.5,1\n2000,NA,6.5,2\n2001,007,5.5,3\n2001,NA,6.5,4\n", site=None)
    assert (long.site.values.tolist(), long.lat.values.tolist()) == (["007", "NA"], [5.5, 6.5])
    assert read("date,mm,x\n2020-01-01,3,7\n2020-01-02,4,2\n").site.values.tolist() == ["mm", "x"]
    assert read(WIDE.to_csv(), variable="oslo").dims == ("time",)
    assert read(WIDE.to_csv(), site=False).dims == ("time", "station")


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_irregular_times_go_on_a_grid_as_the_error_advises(calendar):
    days = xr.date_range("2020-01-01", periods=200, freq="h", calendar=calendar, use_cftime=calendar != "standard")
    y = xr.DataArray([1.0, 2, 4, 8, 16], coords={"time": days[[3, 20, 49, 75, 101]]})
    with pytest.raises(ValueError, match=r"data.marss.resample\('1D'\)"):
        y.marss.loglik(xmarss.model())
    np.testing.assert_array_equal(y.marss.resample("1D"), [1.5, np.nan, 4, 8, 16])
    np.testing.assert_array_equal(y[::-1].chunk(time=2).marss.resample("1D", "sum"), [3, np.nan, 4, 8, 16])
    with pytest.raises(ValueError, match="Cannot resample to the step 'daily'"):
        y.marss.resample("daily")
    assert read(WIDE.to_csv(), resample="MS", duplicates="max").values.tolist() == [[6, 1200.5]]
