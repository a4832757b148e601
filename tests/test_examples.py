"""The examples run, offline, and reach their conclusions."""

import runpy
from pathlib import Path

import xmarss

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_quickstart_finds_the_faulty_reading_first(capsys):
    runpy.run_path(str(EXAMPLES / "quickstart.py"), run_name="__main__")
    first = next(line for line in capsys.readouterr().out.splitlines() if "2013-" in line)
    assert "2013-05-09 02:00" in first
    assert "JFK" in first
    assert Path("events.png").stat().st_size > 10_000
    assert xmarss.load("residuals.nc").cross_cov.shape == (8730, 3, 3)


def test_the_bundled_data_are_small_and_name_their_source():
    for path in (Path(xmarss.__file__).parent / "data").glob("*.nc"):
        assert path.stat().st_size < 500_000
        assert {"source", "license"} <= set(xmarss.tutorial.load(path.stem).attrs)
