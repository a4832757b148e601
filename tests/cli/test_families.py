"""Counts, successes and censored values from a table, by the command."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmarss
from tests import grid
from tests.cases import SHARED, needs_shared
from tests.conventions import assert_follows_cf

mpl.use("agg")
LEVEL = {name: value for name, value in xmarss.templates.local_level().items() if name != "R"}
LONG = "in.csv --site site -v count"


@pytest.fixture
def counts():
    y = grid.series("poisson", 30, seed=2, count=2)[0].rename(member="site").T
    y = y.assign_coords(
        site=["a", "b"], time=pd.date_range("2020-01-01", periods=30), exposure=(y.dims, 2 * y.exposure.values)
    )
    y.to_dataframe("count").rename(columns={"exposure": "nights"}).to_csv("in.csv")
    return y


@pytest.mark.parametrize(
    ("line", "method", "options"),
    [
        ("smooth", "smooth", {}),
        ("residuals", "residuals", {}),
        ("detect", "detect", {}),
        ("diagnose", "diagnose", {}),
        ("cv", "cross_validate", {}),
        ("fill", "fill", {}),
        ("forecast --horizon 2 --future-exposure 9", "forecast", {"horizon": 2, "exposure": 9}),
    ],
)
def test_each_command_takes_a_family_and_its_effort(run, counts, line, method, options):
    code, printed = run(f"{line} {LONG} --family poisson --exposure nights -o out.nc --plot out.png")
    assert code == 0, printed
    saved, fit = xmarss.load("out.nc"), counts.marss.fit(family="poisson", **LEVEL)
    expected = getattr(counts.marss, method)(fit, **options).reset_coords(drop=True)
    xr.testing.assert_allclose(saved[list(expected)].reset_coords(drop=True), expected)
    assert saved.attrs["xmarss_format_version"] == 2
    assert ("median" in printed) == (method == "forecast")
    if method == "smooth":
        assert_follows_cf("out.nc")
    assert run(f"{line} {LONG} --exposure nights -o again.nc --model out.nc")[0] == 0
    xr.testing.assert_allclose(xmarss.load("again.nc")[list(expected)].reset_coords(drop=True), expected)


def test_trials_may_be_a_column_of_a_wide_table_or_a_number(run):
    y = grid.series("poisson", 30, count=2)[0].clip(max=5).rename(member="site").T.drop_vars("exposure")
    y.to_pandas().set_axis(["a", "b"], axis=1).assign(n=5).to_csv("in.csv")
    expected = y.assign_coords(trials=5).marss.fit(family="binomial", **LEVEL).loglik.item()
    for flags in ("--trials n", "--trials 5 -v a -v b"):
        assert run(f"fit in.csv --family binomial {flags} -o fit.nc --overwrite")[0] == 0
        assert xmarss.load("fit.nc").loglik == pytest.approx(expected)


def test_rows_that_are_absent_can_be_zeros(run, counts):
    counts = counts.assign_coords(exposure=counts.exposure[:, 0].variable)
    table = counts.to_dataframe("count").query("count > 0")
    table.to_csv("in.csv")
    assert run(f"fit {LONG} --family poisson --exposure exposure --absent-is-zero -o fit.nc")[0] == 0
    expected = counts.where((counts > 0).any("site")).sel(time=slice(*table.index.get_level_values(0)[[0, -1]]))
    assert xmarss.load("fit.nc").loglik == pytest.approx(expected.marss.fit(family="poisson", **LEVEL).loglik.item())


def test_limits_in_a_table_are_censored_values(run):
    y = grid.series("censored", gaps=False)[0]
    cells = [f"{' ><'[int(side)]}{value:.17g}".strip() for value, side in zip(y.values, y.censored.values, strict=True)]
    pd.DataFrame({"time": y.time, "nitrate": cells}).to_csv("in.csv", index=False)
    assert run("fit in.csv -o fit.nc")[0] == 0
    assert xmarss.load("fit.nc").loglik == pytest.approx(y.marss.fit(**xmarss.templates.local_level()).loglik.item())


def test_flags_that_would_be_ignored_are_refused(run, counts):
    assert run(f"fit {LONG} --family negative-binomial --dispersion 3 --exposure nights -o fit.nc")[0] == 0
    for line, message in {
        "smooth --exposure nights": "It needs --family 'poisson'",
        "smooth --family poisson --model fit.nc": "the model is saved",
        "fill --family poisson --model network": "the model is a network",
        "smooth --family poisson --dispersion 2": "--dispersion is k of",
    }.items():
        code, printed = run(f"{line} {LONG} -o out.nc")
        assert (code, message in printed) == (1, True), printed
    assert not Path("out.nc").exists()
    with pytest.warns(UserWarning, match="fitted to data with the coordinate `exposure`"):
        counts.drop_vars("exposure").marss.smooth(xmarss.load("fit.nc"))


@pytest.mark.parametrize("family", grid.NAMES[:4])
def test_the_band_of_fitted_values_stays_within_what_they_can_be(family):
    y = grid.series(family)[0]
    smoothed = y.marss.smooth(grid.model_of(family, Q=2.0))
    band = smoothed.marss.plot.fitted().collections[0].get_paths()[0].vertices[:, 1]
    assert (smoothed.fitted < 1.96 * np.sqrt(smoothed.fitted_var)).any()
    assert 0 <= band.min() < smoothed.fitted.min()
    assert smoothed.fitted.max() < band.max() <= (3 if family == "binomial" else np.inf)


@needs_shared
def test_the_portal_ants_get_a_forecast_of_whole_numbers(run):
    path = SHARED / "data" / "files" / "portal_ants_long.csv"
    flags = "--time year --site species -v abundance --duplicates sum --absent-is-zero --family negative-binomial"
    assert run(f"forecast {path} {flags} --horizon 3 -o ahead.csv")[0] == 0
    limits = pd.read_csv("ahead.csv")[["lower", "median", "upper"]].dropna().to_numpy()
    assert len(limits) == 18 * 3  # one species was seen once
    assert (limits == np.round(np.abs(limits))).all()


@pytest.mark.parametrize("command", ["screen", "fill --screen"])
def test_screening_refuses_a_family_before_it_reads_or_fits(run, command):
    code, printed = run(f"{command} absent.csv --family poisson -o out.nc")
    assert code == 1
    assert "Drop --family" in printed
