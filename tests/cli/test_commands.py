"""The command gives what Python gives, and fails in one line."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests.analyses.fitting.test_fit import LEVEL, draw
from tests.cases import SHARED, assert_close, needs_shared
from tests.conventions import assert_follows_cf

FILES = ["era5_packed_int16.nc", "portal_ants_long.csv", "promice_minus999.csv", "usgs_gdp_wide_comment_header.csv"]
LARGE_FILES = [
    "ahccd_stations_noleap.nc",
    "boise_air_temp_wide.csv",
    "canesm2_pr_flux_noleap.nc",
    "cmip5_tas_sparse_ensemble.nc",
    "fews_waterlevel_orthogonal.nc",
    "metran_dino_well.csv",
    "ukcp18_ensemble_360day.nc",
]


@pytest.fixture
def y():
    data = draw(40, site=["=SUM(A1)", "007"]).assign_coords(time=pd.date_range("2020-01-01", periods=40))
    data[20, 0], data[5, 1] = 50, -50
    data.to_pandas().to_csv("in.csv")
    return xmarss.open_observations("in.csv")


@pytest.mark.parametrize(
    ("line", "method", "options"),
    [
        ("residuals --kind innovation", "residuals", {"kind": "innovation"}),
        ("smooth", "smooth", {}),
        ("diagnose --lags 3", "diagnose", {"lags": 3}),
        ("detect --alpha 0.01", "detect", {"alpha": 0.01}),
        ("cv --folds 3 --refit", "cross_validate", {"folds": 3, "refit": True}),
        ("forecast --horizon 4", "forecast", {"horizon": 4}),
    ],
)
def test_each_command_gives_what_python_gives_and_keeps_its_model(run, y, line, method, options):
    code, printed = run(f"{line} in.csv -o out.nc --plot out.png")
    assert (code, "local_level" in printed) == (0, True)
    saved, fit = xmarss.load("out.nc"), y.marss.fit(**LEVEL)
    expected = getattr(y.marss, method)(fit, **options)
    xr.testing.assert_equal(saved[list(expected)], expected)
    assert y.marss.loglik(saved) == fit.loglik
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert_follows_cf("out.nc")
    assert run(f"{line} in.csv -o again.zarr --model out.nc")[0] == 0
    xr.testing.assert_equal(xmarss.load("again.zarr")[list(expected)], expected)
    assert set(xmarss.load("again.zarr").variables) == set(saved.variables)


@pytest.mark.parametrize("command", ["smooth", "residuals", "detect", "diagnose", "cv", "forecast"])
def test_labels_in_csv_stay_text_in_a_spreadsheet(run, y, command):
    assert run(f"{command} in.csv -o out.csv")[0] == 0
    assert set(pd.read_csv("out.csv", dtype=str).site.dropna()) == {"'=SUM(A1)", "'007"}


def test_a_model_may_be_a_spec_a_template_or_a_saved_fit(run, y):
    Path("spec.toml").write_text('u = ["drift"]\nD = "unconstrained"\ncovariates = ["x2"]\ndiffuse = true\n')
    table = pd.DataFrame({"y": y[:, 0], "x2": np.arange(40.0) ** 2}, y.indexes["time"])
    table.to_csv("in.csv")
    code, printed = run("fit in.csv -o fit.nc --model spec.toml")
    expected = y[:, 0].marss.fit(u=["drift"], D="unconstrained", covariates=table.x2, diffuse=True)
    assert (code, "drift" in printed) == (0, True)
    assert_close(xmarss.load("fit.nc").estimate, expected.estimate)
    assert_follows_cf("fit.nc")
    assert run("residuals in.csv -v y -o out.nc -m fit.nc")[0] == 0
    assert run("fit in.csv -v y -o fit.csv -m structural:period=7,trend=false")[0] == 0
    assert pd.read_csv("fit.csv").parameter.tolist() == ["R", "level", "season"]


def test_a_constant_site_does_not_stop_the_others(run, y):
    y.to_pandas().assign(stuck=3.0).to_csv("in.csv")
    assert run("residuals in.csv -o out.nc")[0] == 0
    assert (xmarss.load("out.nc").status != 0).to_series().to_dict() == {"=SUM(A1)": False, "007": False, "stuck": True}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("residuals absent.csv -o out.nc", "No file matches"),
        ("residuals empty.csv -o out.nc", "It is empty"),
        ("residuals old.nc -o out.nc", "not a whole NetCDF file"),
        ("residuals in.csv -o in.csv --overwrite", "never overwritten"),
        ("residuals in.csv -o link.csv --overwrite", "never overwritten"),
        ("residuals in.csv -o old.nc", "Pass --overwrite"),
        ("residuals in.csv -o absent/out.nc", "does not exist"),
        ("residuals in.csv -o out.txt", "End its name in"),
        ("residuals in.csv", "--output"),
        ("residuals in.csv -o out.nc --kind best", "smoothation"),
        ("residuals in.csv -o out.nc -v rain", "no column 'rain' for --variable"),
        ("residuals in.csv -o out.nc -m arima", "none of the templates"),
        ("residuals in.csv -o out.nc -m dfa:factors=2", "Unknown argument"),
        ("residuals in.csv -o out.nc -m typo.toml", "Unknown key='q'"),
        ("residuals in.csv -o out.nc -m in.csv", "neither a saved model nor valid TOML"),
        ("residuals in.csv -o out.nc -m huge.toml", "limit is 2,000"),
        ("residuals in.csv -o out.nc --resample 1ns", "more than 10,000,000 steps"),
        ("forecast in.csv -o out.nc --horizon 99999999999", "past the limit"),
        ("cv in.csv -o out.nc --block 3", "--block goes only with"),
    ],
)
def test_a_failure_is_one_line_and_changes_no_file(run, y, line, message):
    for name, text in {
        "empty.csv": "",
        "old.nc": "old",
        "typo.toml": "q = 1",
        "huge.toml": "state = 1000000000",
    }.items():
        Path(name).write_text(text)
    Path("link.csv").symlink_to("in.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, printed = run(line)
    assert (code != 0, printed.count("\n"), message in printed) == (True, 1, True), printed
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_help_and_import_load_nothing_heavy():
    script = (
        "import sys; from xmarss.cli.app import main; main(['--help']); "
        "print({'numba', 'scipy', 'dask', 'matplotlib'} & set(sys.modules))"
    )
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    assert "residuals" in printed
    assert printed.endswith("set()\n")


@needs_shared
@pytest.mark.parametrize("name", [*FILES, *(pytest.param(name, marks=pytest.mark.slow) for name in LARGE_FILES)])
def test_each_real_file_gives_a_sound_result_or_advice_that_works(run, name):
    line = f"residuals {SHARED / 'data/files' / name} -o out.nc"
    code, printed = run(line)
    if code:
        advice = re.search(r"(--[a-z]+ [-.\w]*\w ?)+", printed)[0]
        code, printed = run(f"{line} {advice}")
    assert code == 0, printed
    result = xmarss.load("out.nc")
    z = result.model_z.where(result.observed & (result.status == 0))
    assert z.count() > 0.6 * result.observed.sum()
    # A random walk seen without error leaves z-scores of variance 1 - ρ, if its steps correlate by ρ.
    steps = xmarss.open_observations(SHARED / "data/files" / name).diff("time") if "boise" in name else None
    expected = 1 if steps is None else np.sqrt(1 - xr.corr(steps, steps.shift(time=1), "time").mean())
    assert abs(z.std() - expected) < 0.3
    assert_follows_cf("out.nc")


def test_the_command_decomposes_and_carries_the_uncertainty_of_a_fit(printed):
    flow = xmarss.tutorial.load("nile")["flow"]
    flow.to_netcdf("flow.nc")
    fit = flow.marss.fit("level")
    errors = flow.marss.uncertainty(fit)
    assert " se " in printed("fit flow.nc -m level() --uncertainty hessian -o fit.nc")
    np.testing.assert_allclose(xmarss.load("fit.nc").se, errors.se, rtol=1e-4)
    printed("forecast flow.nc -m fit.nc --horizon 2 --level 0.8 --uncertainty hessian -o ahead.nc")
    expected = flow.marss.forecast(fit, 2, level=0.8, uncertainty=errors)
    np.testing.assert_allclose(xmarss.load("ahead.nc").upper, expected.upper, rtol=1e-5)
    assert "level" in printed("decompose flow.nc -m fit.nc -o parts.nc --plot parts.png")
    np.testing.assert_allclose(xmarss.load("parts.nc").contribution, flow.marss.decompose(fit).contribution, rtol=1e-5)
    assert printed("cross-validate flow.nc -m fit.nc -o a.csv") == printed("cv flow.nc -m fit.nc -o a.csv --overwrite")
