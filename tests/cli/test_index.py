"""`xmarss index` gives what the method gives."""

import numpy as np
import pandas as pd
import pytest

import xmarss
from benchmarks.monitoring import simulate

KNOWN = simulate(0, sites=14, years=8)[1].rename("pairs")
KNOWN = KNOWN.assign_coords(site=[f"s{k:02d}" for k in range(14)])


@pytest.fixture(autouse=True)
def _tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    KNOWN.rename(time="year").to_pandas().to_csv("wide.csv")
    long = KNOWN.to_dataframe().dropna().reset_index()
    long.assign(visits=long.time - 1999).to_csv("long.csv", index=False)


def test_a_table_of_counts_needs_no_flag(run, tmp_path):
    code, printed = run("index wide.csv -o out.csv --plot out.png --base 2002 --level 0.9")
    expected = KNOWN.marss.index(base=2002, level=0.9)
    assert code == 0
    assert f"The slope is {expected.slope.item():.3g}" in printed
    table = pd.read_csv("out.csv")
    for name in ("total", "index", "index_upper", "slope"):
        np.testing.assert_allclose(table[name], expected[name].values)
    assert (tmp_path / "out.png").stat().st_size > 10_000


def test_the_exposure_is_a_column(run):
    assert run("index long.csv --site site -v pairs --exposure visits -o out.nc")[0] == 0
    expected = KNOWN.assign_coords(exposure=KNOWN.time - 1999).marss.index()
    np.testing.assert_allclose(xmarss.load("out.nc").total, expected.total)


def test_a_model_of_ones_own_keeps_the_sites_together(run):
    text = "level(shared=True)"
    assert run(f"index wide.csv -o out.nc --model '{text}' --family poisson")[0] == 0
    expected = KNOWN.marss.index(KNOWN.marss.fit(text, family="poisson"))
    np.testing.assert_allclose(xmarss.load("out.nc").total, expected.total, atol=1)


@pytest.mark.parametrize(("flags", "message"), [("--family poisson", "shape a --model"), ("--base 1990", "not among")])
def test_a_flag_that_cannot_apply_is_refused(run, flags, message, tmp_path):
    code, error = run(f"index wide.csv -o out.csv {flags}")
    assert (code, message in error, (tmp_path / "out.csv").exists()) == (1, True, False)
