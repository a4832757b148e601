"""What a source says of its values is read: its format, its flags, its codes, its zone and its units."""
# ruff: noqa: E501

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmarss
from tests.cli.conftest import run  # noqa: F401
from tests.io.tables.test_tables import read

DAYS = pd.date_range("2011-01-01", periods=31)
HOURS = pd.date_range("2011-01-01", periods=31, freq="h")
MONTHS = pd.date_range("2011-01-01", periods=24, freq="MS")
N = np.random.default_rng(0).integers(12, 400, 31)
BAD = np.isin(np.arange(31), (4, 17))


def lines(form, times=DAYS, good="", bad=""):
    rows = zip(times, N, BAD, strict=False)
    return "".join(form.format(t=t, n=n, x=n / 10, f=bad if b else good, j=t.day_of_year) + "\n" for t, n, b in rows)


def across(start, rows, bad):
    cells = [f"{n:5d} {bad if b else ' '}0" for n, b in zip(N, BAD, strict=True)]
    return "".join(start.format(k + 2011) + "".join(cells[row]) + "\n" for k, row in enumerate(rows))


ISD = "0123725030147322011010100004+40779-073880FM-15+0003KLGA V0201601N00461220001CN0160001N9{}+00501101321ADDAA101"
ISD = ISD[:15] + "{t:%Y%m%d%H%M}" + ISD[27:].format("{n:+05d}{f}")
PLACE = "NET NET Hill 48.10000 15.20000 300.00 0.05 0.05"
FLAGGED = {  # the text, the options, the times, and the values' scale
    "GHCN daily": (across("XXC00000001{}01TMAX", [slice(31)], "I"), {"variable": "TMAX"}, DAYS, 1),
    "GHCN monthly": (across("XXM00000001{}TAVG", [slice(12), slice(12, 24)], "O"), {}, MONTHS, 1),
    "GHCN by year": (lines("XXC00000001,{t:%Y%m%d},PRCP,{n},,{f},7,0700", bad="G"), {}, DAYS, 1),
    "GHCN from a spreadsheet": (lines('"XXC1"; "{t:%F}"; "PRCP"; "{n}.0"; ""; "{f}"; "7";', bad="G"), {}, DAYS, 1),
    "GHCN with a row of totals": (lines("XXC1,{t:%Y%m%d},PRCP,{n},,{f},7,", bad="G") + "Total,623413596,,6834,,,,\n", {}, DAYS, 1),
    "ISD in lower case": ("date, tmp\n" + lines('{t:%d %b %Y %R}, "{n:+05d},{f}"', HOURS, 1, 3), {}, HOURS, 1),
    "GHCN under any header": ("d,k,v,a,b,c,e\n" + lines("{t:%Y%m%d},SNOW,{n},T,{f},7,", bad="X"), {}, DAYS, 1),
    "GHCN with attributes": (
        "STATION,DATE,PRCP,PRCP_ATTRIBUTES\n" + lines('X1,{t:%F},{n},"T,{f},W,2400"', bad="O"), {}, DAYS, 1,
    ),
    "GHCN's summary of the month": (
        "STATION,DATE,PRCP,PRCP_ATTRIBUTES\n" + lines('X1,{t:%Y-%m},{n},",T,{f},W"', MONTHS, bad="O"), {}, MONTHS, 1,
    ),
    "GHCN's flags by name": ("date,mflag,rain,qflag\n" + lines("{t:%F},T,{n},{f}", bad="K"), {}, DAYS, 1),
    "ISD": (lines(ISD, HOURS, "1", "7"), {"variable": "TMP"}, HOURS, 1),
    "ISD as CSV": (
        "STATION,DATE,SOURCE,REPORT_TYPE,WND,TMP,SLP,MW1\n"
        + lines('7250,{t:%FT%T},4,FM-15,"160,1,N,0046,1","{n:+05d},{f}","10132,3","05,1"', HOURS, "5", "2"),
        {"variable": "TMP"}, HOURS, 1,
    ),
    "ECA&D without its legend": ("STAID,SOUID,DATE,RR,Q_RR\n" + lines("3,4,{t:%Y%m%d},{n},{f}", DAYS, 0, 1), {}, DAYS, 1),
    "ISMN": (f"{PLACE} Probe\n" + lines("{t:%Y/%m/%d %H:%M} {x} {f} M", HOURS, "G", "C03,D01"), {}, HOURS, 10),
    "ISMN's CEOP": (lines("{t:%Y/%m/%d %H:%M} {t:%Y/%m/%d %H:%M} " + PLACE + " {x} {f}", HOURS, "G", "D06"), {}, HOURS, 10),
    "SURFRAD": (
        " Hill\n 40.1 105.2 1689 m version 1\n"
        + lines(" 2011 {j} {t.month} {t.day} {t.hour} 0 {t.hour}.000 95.10 {x} {f} 3.5 1", HOURS, 0, 2),
        {"variable": "column9"}, HOURS, 10,
    ),
    "a legend of the flag": (
        "# q: 1 = good, 2 = not suspect, 4 = doubtful\ndate,level,q\n" + lines("{t:%F},{x},{f}", DAYS, 2, 4), {}, DAYS, 10,
    ),
    "a legend in a list": (
        "# Quality codes:\n#   A  approved\n#   R  rejected by the observer\ndate,level,quality\n"
        + lines("{t:%F},{x},{f}", DAYS, "A", "R"),
        {}, DAYS, 10,
    ),
    "a legend without signs": ("Flags: 0 good, 1 bad\ndate,v,flag\n" + lines("{t:%F},{x},{f}", DAYS, 0, 1), {}, DAYS, 10),
    "words": ("Datum;Pegel;Status\n" + lines("{t:%F};{n};{f}", DAYS, "geprüft", "fehlerhaft"), {"variable": "Pegel"}, DAYS, 1),
    "QARTOD": ("time,h,h_qartod_agg\n" + lines("{t},{x},{f}", HOURS, 1, 4), {}, HOURS, 10),
    "another column's flag": (
        "date,a,a flag,b,b flag\n" + lines("{t:%F},1.{n},bad,{n},{f}", DAYS, "good", "bad"), {"variable": "b"}, DAYS, 1,
    ),
    "flags that follow their columns": (
        "date,a,QC,b,QC\n" + lines("{t:%F},{n},{f},1.{n},fail", DAYS, "pass", "fail"), {"variable": "a"}, DAYS, 1,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FLAGGED)
def test_a_value_that_the_source_marks_is_kept_and_counted(name):
    text, options, times, scale = FLAGGED[name]
    with pytest.warns(UserWarning, match="The source marks 2 values as bad"):
        data = read(text, **options)
    assert list(data.indexes["time"]) == list(times)
    np.testing.assert_array_equal(data, N[: len(times)] / scale)
    np.testing.assert_array_equal(data.suspect, BAD[: len(times)])


@pytest.mark.parametrize("flag", ["2", "E", "not checked", "estimated", "no error"])
def test_a_flag_that_is_not_said_to_be_bad_marks_nothing(flag):
    assert "suspect" not in read("date,v,flag\n" + lines("{t:%F},{x},{f}", DAYS, "0", flag)).coords


def test_a_frame_of_isd_is_read_as_its_file_is():
    frame = pd.DataFrame({"DATE": HOURS[:3], "TMP": ["+0260,1", "-0012,5", "+9999,9"]})
    data = xmarss.open_observations(frame)
    np.testing.assert_array_equal(data, [260, -12, np.nan])
    assert data.units == "0.1 degC"


def test_tenths_and_a_flag_under_another_name_are_no_decimals():
    with pytest.raises(ValueError, match="may be tenths and a flag"):
        read("time,air\n" + lines('{t},"{n:+05d},1"', HOURS))


def test_a_year_that_is_joined_to_its_region_is_split_off():
    rows = [
        f"{region}01{year}" + "".join(f"{n / 100:7.2f}" for n in N[:11]) + "  -9.99\n"
        for region in ("0101", "0102")
        for year in (2011, 2012)
    ]
    data = read("".join(rows))
    assert (data.site.values.tolist(), list(data.indexes["time"])) == (["0101", "0102"], list(MONTHS))
    np.testing.assert_array_equal(data[12:, 1], [*N[:11] / 100, np.nan])


def test_a_damaged_line_of_a_known_format_is_refused():
    text = lines(ISD, HOURS, "1", "1").split("\n")
    text[9] = text[9][:70]
    with pytest.raises(ValueError, match="Line 10 is not in the format of NOAA's"):
        read("\n".join(text))


RAIN = np.where(np.arange(31) % 3, 0, N)
KNMI = "RH = Hourly amount (in 0.1 mm) (-1 for <0.05 mm)\n# STN,YYYYMMDD,HH,RH\n"


def rain(code, head="date,rain\n", form="{t:%F},{n}"):
    return head + "".join(form.format(t=t, n=n or code) + "\n" for t, n in zip(DAYS, RAIN, strict=True))


@pytest.mark.parametrize(
    ("text", "message", "codes", "unasked"),
    [
        (rain(-1, KNMI, "260,{t:%Y%m%d},8,{n}"), "-1 for a trace occurs 20 times, and was read as 0", {-1: 0}, 0),
        (rain(-3, "# rain: daily sum (-3 = trace)\ndate,rain\n"), "-3 occurs 20 times.*'trace'", {-3: 0}, -3),
        (rain(-2, "# A trace is given as -2\ndate,rain\n"), "-2 occurs 20 times", {-2: 0}, -2),
        (rain(-0.1, "# Trace amounts are coded -0.1\ndate,rain\n"), "-0.1 occurs 20 times", {-0.1: 0}, -0.1),
        (rain(-1, "# Regen (-1 bei Spuren)\ndate,rain\n"), "-1 occurs 20 times", {-1: 0}, -1),
        (rain(888, "rain = amount\n    888  trace of rain\n\ndate,rain\n"), "888 occurs 20 times", {888: 0}, 888),
        (rain("--"), "20 cells hold '--', and were read as missing", {"--": 0}, np.nan),
    ],
)
@pytest.mark.parametrize("block", [2**21, 150])
def test_a_code_is_counted_in_a_warning_until_it_is_settled(text, message, codes, unasked, block, monkeypatch):
    monkeypatch.setattr("xmarss.io.tables.text.BLOCK", block)
    with pytest.warns(UserWarning, match=f"{message}.*codes={re.escape(str(codes))}"):
        np.testing.assert_array_equal(read(text), np.where(RAIN, RAIN, unasked))
    np.testing.assert_array_equal(read(text, codes=codes), RAIN)


def test_the_points_of_a_scale_are_no_codes():
    text = (
        "# wd: direction (360=north, 90=east, 995=variable)\nyear,wd\n2000,90\n2001,360\n2002,995\n2003,200\n2004,20\n"
    )
    with pytest.warns(UserWarning, match="995 occurs once.*'variable'.*995: None") as caught:
        read(text)
    assert len(caught) == 1
    np.testing.assert_array_equal(read(text, codes={995: None}), [90, 360, np.nan, 200, 20])


def test_a_word_of_codes_stays_a_flag_in_a_column_of_flags():
    data = read("year,a,a flag,b\n2000,T,T,--\n2001,1.5,,--\n2002,--,,--\n", codes={"T": 0.05, "--": 0})
    assert (data.site.values.tolist(), data.values.tolist()) == (["a", "b"], [[0.05, 0], [1.5, 0], [0, 0]])


@pytest.mark.parametrize("codes", [["T"], {"T": "0"}, {"T": np.inf}])
def test_codes_must_stand_for_numbers(codes):
    with pytest.raises((TypeError, ValueError), match="as in codes="):
        read(rain("T"), codes=codes)


def test_the_command_takes_codes_as_its_error_gives_them(run):  # noqa: F811
    read(rain("T").replace(",T", ",--", 5), codes={"T": 0, "--": 0})
    assert "--codes T=0" in run("inspect table.csv")[1]
    assert "31, from 0 to" in run("inspect table.csv --codes T=0 --codes=--=0 --codes -1=none")[1]
    assert "such as T=0" in run("inspect table.csv --codes T")[1]


@pytest.mark.parametrize(
    "form",
    ["{t:%F} 46.5 7.25 0.00 {x}", "{t:%F},{x},0700", "{t:%F};{x};{f}", "{t:%F} {x} 00{f}", "{t:%F} {x} {j}", "{t:%F},{x},{f}30"],
)  # fmt: skip
def test_without_a_header_bookkeeping_is_no_series(form):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is left out as a")
        np.testing.assert_array_equal(read(lines(form, DAYS, 7, 9)), N / 10)


def test_a_day_that_is_given_twice_leads_on_to_the_hour():
    times = pd.date_range("2011-03-01 22:00", periods=31, freq="10min")
    data = read(lines("{t.year},{j},{t.month},{t.day},{t.hour},{t.minute},{x}", times))
    assert (list(data.indexes["time"]), data.values.tolist()) == (list(times), list(N / 10))


def test_the_rows_of_an_element_have_one_series():
    text = "day,what,amount,p,q\n" + lines("{t:%F},rain,{x},,800") + lines("{t:%F},snow,1.{n},,800")
    np.testing.assert_array_equal(read(text, variable="rain"), N / 10)


def test_stars_that_fill_their_fields_are_gaps():
    head = "Year  Jan  Feb  Mar  Apr  May  Jun\n2000   11   12   13   14   15   16\n"
    data = read(head + "2001   21**********   24  -25*****\n2002   31   32   33   34   35   36\n")
    np.testing.assert_array_equal(data.sel(time="2001"), [21, np.nan, np.nan, 24, -25, np.nan])


@pytest.mark.parametrize(
    ("head", "options", "winter", "summer"),
    [
        ("Time (CET/CEST),v", {}, 1, 2),
        ("Time EST/EDT,v", {}, -5, -4),
        ("Time [BST/GMT],v", {}, 0, 1),
        ("# Time zone: AEST/AEDT\nTime,v", {}, 11, 10),
        ("Time (PST8PDT),v", {}, -8, -7),
        ("Time,v", {"timezone": "CET"}, 1, 2),
        ("Time,v", {"timezone": "EST"}, -5, -5),
        ("Time (CET),v", {}, 1, 1),
        ("Time (Etc/GMT+5),v", {}, -5, -5),
    ],
)
def test_a_zone_keeps_its_summer_time(head, options, winter, summer):
    data = read(head + "\n2021-01-15 12:00,1.5\n2021-07-15 12:00,2.5\n", **options)
    assert data.time.dt.hour.values.tolist() == [12 - winter, 12 - summer]


@pytest.mark.parametrize(
    ("head", "zone"), [("time,tz,v", "IST,"), ("time,z1,v", "AST,"), ("time (IST),v", ""), ("# Time zone: ICT\ntime,v", "")]
)  # fmt: skip
def test_a_zone_that_is_not_known_is_not_ignored_in_silence(head, zone):
    text = f"{head}\n2021-01-15 12:00,{zone}1.5\n2021-01-15 13:00,{zone}2.5\n"
    with pytest.warns(UserWarning, match="The zone '[A-Z]{3}' is unknown or ambiguous"):
        read(text)
    assert read(text, timezone="UTC+7").time.dt.hour.values.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("head", "units"),
    [
        ("date,Temp (2m)", None),
        ("date,Soil (10 cm depth)", None),
        ("date,Temp (max)", None),
        ("date,Height (500 hPa) [m]", "m"),
        ("date,Wind [m/s] (10 m)", "m/s"),
        ("date,Rain (0.1 mm)", "0.1 mm"),
        ("date,Volume (1000 m3)", "1000 m3"),
        ("date,Temp (north)\n,degC", "degC"),
        (",Grad C\ndate,Temp (5cm)", "Grad C"),
        ("# TX : maximum at 2 m, in 0.1 C\ndate,TX", "0.1 C"),
    ],
)
def test_a_height_or_a_statistic_is_no_unit(head, units):
    assert read(head + "\n" + lines("{t:%F},{x}")).attrs.get("units") == units


def test_lines_of_keys_and_values_name_no_columns():
    data = read("# Station : Pier\n# Unit : cm\n# Source : gauge\n" + lines("{t:%Y%m%d%H%M} {x}", HOURS))
    assert (data.name, data.units) == ("column2", "cm")


@pytest.mark.parametrize(("middle", "name"), [("", "column3"), ("{t:%Y/%m/%d %H:%M} " + PLACE + " ", "column13")])
def test_a_column_of_a_known_format_still_answers_to_its_place(middle, name):
    title = "" if middle else f"{PLACE} Probe\n"
    Path("soil.stm").write_text(title + lines("{t:%Y/%m/%d %H:%M} " + middle + "{x} {f} M", HOURS, "G", "G"))
    np.testing.assert_array_equal(xmarss.open_observations("soil.stm", name), xmarss.open_observations("soil.stm"))
