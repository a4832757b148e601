"""The examples run, offline, and reach their conclusions."""

import runpy
from pathlib import Path

import matplotlib as mpl
import pytest

import xmarss

mpl.use("agg")
EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_quickstart_finds_the_stuck_station_first_and_fills_it(capsys):
    runpy.run_path(str(EXAMPLES / "quickstart.py"), run_name="__main__")
    first = next(line for line in capsys.readouterr().out.splitlines() if "2022-" in line)
    assert first.split()[1:4] == ["stuck", "vlinder05", "2022-09-07"]
    day = xmarss.load("clean.nc").sel(time="2022-09-12")
    assert (day.temp_origin.sel(site="vlinder05") == 3).all()
    assert abs(day.temp.sel(site="vlinder05") - day.temp_raw.sel(site="vlinder02")).mean() < 2  # 4 km away
    assert "<b>vlinder05</b>" in Path("report.html").read_text("utf-8")
    assert Path("station.png").stat().st_size > 10_000
    assert xmarss.load("residuals.nc").cross_cov.dims == ("time", "site", "neighbour", "state")


@pytest.mark.parametrize(
    ("name", "conclusion"),
    [
        ("nile", "in 1899, and is otherwise steady"),
        ("station_quality", "vlinder05 needs repair"),
        ("portal_rodents", "AICc prefers 'by treatment'"),
        ("community", "the banner-tailed kangaroo rat holds down"),
        ("extinction", "The captures had fallen that far by 1995"),
        ("homogenizing", "planted breaks were found"),
        ("uneven_sampling", "the model beats straight lines"),
        ("climate_grid", "K a decade under A1B"),
    ],
)
def test_each_analysis_ends_in_a_conclusion_and_a_figure(capsys, name, conclusion):
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    assert conclusion in capsys.readouterr().out.splitlines()[-1]
    assert Path(f"{name}.png").stat().st_size > 10_000


def test_the_bundled_data_are_small_and_name_their_source():
    paths = list((Path(xmarss.__file__).parent / "data").glob("*.nc"))
    assert paths
    for path in paths:
        assert path.stat().st_size < 500_000
        assert {"source", "license"} <= set(xmarss.tutorial.load(path.stem).attrs)
