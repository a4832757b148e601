"""The report says what the result holds, needs no network, and keeps users' text as text."""

import base64
import html
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.analyses.cleaning.made import cleaned_months, months, weather
from xmarss.report import charts, facts

NOTHING_ELSE = {"screen": False, "homogenize": False, "fill": False}


def page(result, **options):
    result.marss.report("report.html", **options)
    return Path("report.html").read_text("utf-8")


def words(text):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", text.partition("</style>")[2] or text)).split())


def test_it_gives_the_counts_the_findings_and_the_methods_and_fetches_nothing():
    text = page(cleaned_months())
    assert "tmax °C 2,150 at 6 stations <0.1% 1 11% 1 break 0.5% 10" in words(text)
    assert re.search(r"break 1990-01-01 \+(1\.9|2\.[01]) °C", words(text))
    assert "spike 1979-05-01 1 value +12 °C" in words(text)
    assert "by amounts that follow the seasons for tmax." in words(text)
    assert words(text).count("Trend:") == 6
    assert not re.search(r"<script|<link|src=|url\(|@import|https?:|\bnan\b", text)
    assert set(re.findall(r'href="#(\w+)"', text)) <= set(re.findall(r' id="(\w+)"', text))


def test_the_table_in_it_can_be_passed_back():
    table = base64.b64decode(re.search(r"base64,([^\"]+)", page(cleaned_months()))[1]).decode()
    Path("findings.csv").write_text(re.sub(r"(spike.*)", r"\1drop", table))
    result = months()[1].marss.clean(known="findings.csv", **NOTHING_ELSE)
    assert np.argwhere(result.tmax_flag.values).tolist() == [[100, 2]]


def test_the_users_text_stays_text():
    label = '<b>"Mill" & {{ 7 * 7 }}</b>'
    data = weather(30, 2).assign_coords(site=[label, "=A1"]).rename(tmax="<i>").assign_attrs(source="<u>")
    text = page(data.marss.clean(**NOTHING_ELSE), title="<s>")
    assert not re.search('<b>"|<u>|<s>|<i>[ <]', text)
    assert all(item in words(text) for item in (label, "<i>", "<u>", "<s>", "Filling was turned off"))


def test_of_many_stations_the_worst_are_detailed_and_all_are_listed():
    data = weather(40, 130).tmax
    text = page(data.assign_coords(suspect=(data.site == "120") & (data.time.dt.day > 21)).marss.clean(**NOTHING_ELSE))
    assert "Stations that need a look 120 : 25% of tmax is flagged, chiefly as suspect." in words(text)
    assert (text.count("<article"), len(re.findall(r' id="s\d+"', text))) == (100, 130)
    assert re.search(r'<article[^>]*id="(\w+)"', text)[1] == "s120"


@pytest.mark.parametrize(
    "change",
    [
        lambda data: data.isel(site=0),
        lambda data: data.isel(site=0, drop=True),
        lambda data: data.isel(time=[0]),
        lambda data: data.convert_calendar("noleap"),
        lambda data: data.assign_coords(time=np.arange(1901, 1931), site=[4, 9, 11]),
        lambda data: data.drop_vars(["time", "site", "lat"]),
        lambda data: data.assign(tmin=data.tmin * np.nan, tmax=data.tmax * 0),
        lambda data: data.assign(tmin=data.tmin.isel(site=0, drop=True).drop_attrs()).rename(tmin="flow"),
    ],
)
def test_awkward_records_get_a_report(change):
    text = page(change(weather(30, 3)).marss.clean(**NOTHING_ELSE))
    assert "<article" in text
    assert not re.search(r"\b(nan|inf|None)\b|[ML]nan", text.replace("None stands out", ""))


def test_a_chart_keeps_every_spike_and_a_gap_does_not_shift_a_running_mean():
    times = charts.Times(xr.date_range("2001", periods=4000))
    seasons = 10 * np.cos(2 * np.pi * np.asarray(times.labels.month) / 12)
    spiky = seasons + 99 * (np.arange(4000) == 1234)
    assert np.max(charts._extremes(spiky, times)[1]) == spiky[1234]
    _, means = charts._running_means(np.where(seasons > 8, np.nan, seasons), seasons, times)
    assert np.nanmax(np.abs(means - seasons.mean())) < 1e-9


def test_the_map_has_north_up_and_spans_the_date_line():
    found = charts.map_of(xr.Dataset(coords={"lon": ("site", [179.0, -179.0]), "lat": ("site", [-17.0, -16.0])}))
    assert found.x[0] < found.x[1]
    assert found.y[0] > found.y[1]
    assert {"179°E", "179°W"} <= {tick.text for tick in found.across}


def test_what_is_no_cleaned_network_is_refused():
    with pytest.raises(ValueError, match=r"result of \.marss\.clean"):
        page(weather())
    with pytest.raises(ValueError, match=r"isel\(member=0\)"):
        facts.checked(cleaned_months().expand_dims(member=2))
    with pytest.raises(ValueError, match=r"end its name in \.html"):
        cleaned_months().marss.report("clean.nc")


@pytest.mark.slow
def test_a_hundred_stations_with_seven_variables_take_under_20_megabytes():
    data = weather(2500, 100).tmax
    data = xr.Dataset({f"v{k}": data.where(np.random.default_rng(k).random(data.shape) > 0.4) for k in range(7)})
    assert len(page(data.marss.clean(**NOTHING_ELSE)).encode()) < 20e6


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser_it_fits_the_screen_and_draws_its_charts(width, tmp_path):
    """The page allows no script, so one around it takes the measures."""
    page(cleaned_months())
    Path("frame.html").write_text(
        f"""<iframe src="report.html" width="{width}" height="800" onload="
        const page = this.contentDocument, root = page.documentElement;
        const drawn = [...page.querySelectorAll('path.clean')].filter(path => path.getBoundingClientRect().width > 200);
        document.title = `overflow ${{root.scrollWidth - root.clientWidth}}, charts ${{drawn.length}}`"></iframe>"""
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, (tmp_path / "frame.html").as_uri()], capture_output=True, text=True, timeout=200)
    assert "<title>overflow 0, charts 6</title>" in shown.stdout
