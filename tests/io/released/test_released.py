"""Files that the first release saved open whole, and still work."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.io.released import make, make_network

EACH_FORMAT = pytest.mark.parametrize("suffix", [".nc", ".zarr"])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(Path(__file__).with_name("7d142fc.zip"), folder)
    return folder


@EACH_FORMAT
@pytest.mark.parametrize("name", make.NAMES)
def test_each_file_opens_whole_and_can_be_saved_again(folder, name, suffix):
    plain = xr.load_dataset(folder / f"{name}.nc", decode_timedelta=False)
    del plain.attrs["xmarss_restore"]
    loaded = xmarss.load(folder / f"{name}{suffix}")
    assert len(loaded.data_vars) > 3
    xr.testing.assert_identical(loaded, plain)
    xmarss.save(loaded, f"again{suffix}")
    xr.testing.assert_identical(xmarss.load(f"again{suffix}"), loaded)


@EACH_FORMAT
def test_the_saved_fit_gives_the_saved_results(folder, suffix):
    y, fit = make.observations(), xmarss.load(folder / f"fit{suffix}")
    assert y.marss.loglik(fit).item() == pytest.approx(fit.loglik.item(), abs=1e-8)
    assert y.marss.fit(init=fit).loglik.item() == pytest.approx(fit.loglik.item(), abs=1e-5)
    assert "Q[diag]" in str(fit.marss.summary())
    for name, result in make.analyses(y, fit).items():
        saved = xmarss.load(folder / f"{name}{suffix}")
        xr.testing.assert_allclose(result[list(saved.data_vars)], saved, rtol=1e-8, atol=1e-10)


@EACH_FORMAT
def test_the_saved_events_list_the_spoiled_reading(folder, suffix):
    events = xmarss.load(folder / f"events{suffix}").marss.events()
    assert np.datetime64("2013-05-01T20") in events.time[events.site == "EWR"].to_numpy()


def test_a_file_of_format_1_still_opens_whole():
    """Never make this file again: it stands for those that users have saved."""
    fit = xmarss.load(Path(__file__).with_name("format_1_fit.nc"))
    y = xmarss.tutorial.load("nyc_weather").temp.sel(time="2013-05-01")
    assert fit.Q_structure.values.tolist() == [["Q[diag]", "Q[offdiag]"], ["Q[offdiag]", "Q[diag]"]]
    assert fit.covariates.time.equals(y.time)
    assert y.marss.loglik(fit).item() == pytest.approx(fit.loglik.item(), abs=1e-8)
    assert y.marss.fit(init=fit).loglik.item() == pytest.approx(fit.loglik.item(), abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*does not suit these data")  # the joint one covered 85% in its own trials
@pytest.mark.parametrize("name", make_network.CASES)
def test_a_network_of_format_2_opens_and_fills_as_it_did(name):
    shutil.unpack_archive(Path(__file__).with_name("23e51c0.zip"))
    network, y = xmarss.load(f"{name}.nc"), make_network.observations(name)
    with xr.open_dataset(f"{name}.nc") as plain:
        assert set(plain.data_vars) <= set(network.variables)
    whole, saved = y.marss.fill(network), xmarss.load(f"{name}_filled.nc")
    gaps = y.isnull().values
    for variable in ("filled", "lower", "upper"):  # the quantiles are now interpolated by a smooth curve
        assert (abs(whole[variable] - saved[variable]) / (saved.upper - saved.lower)).values[gaps].max() < 0.01
    assert "A network of 3 sites" in network.marss.summary()
    assert y.marss.screen(network).flag.shape == y.shape
    assert y.marss.aggregate("1D", "mean", network, draws=20).estimate.notnull().all()
    xmarss.save(network, "again.nc")
    xr.testing.assert_identical(y.marss.fill(xmarss.load("again.nc")), whole)
