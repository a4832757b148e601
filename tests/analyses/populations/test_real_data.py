"""The Lake Washington plankton and the gray whales, against least squares."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tsa.api import VAR

from tests.cases import SHARED, needs_shared

ECOLOGY = SHARED / "data" / "ecology"


@needs_shared
def test_the_plankton_respond_as_in_a_vector_autoregression():
    table = pd.read_csv(ECOLOGY / "lake_washington_plankton.csv").query("1977 <= Year <= 1994")
    table = table[["Diatoms", "Daphnia"]].interpolate().dropna().reset_index(drop=True)
    y = xr.DataArray(table, dims=("time", "site"))
    fit = y.marss.fit(B="unconstrained", Q="unconstrained", R="zero", diffuse=True, tinitx=1)
    errors, peer = y.marss.uncertainty(fit), VAR(table).fit(1)
    found, response = fit.marss.stability(uncertainty=errors), fit.marss.impulse_response(6, uncertainty=errors)
    assert_allclose(found.return_rate, 1 / abs(peer.roots).min(), atol=1e-5)
    assert found.return_rate_lower < found.return_rate < found.return_rate_upper < 1
    assert_allclose(response.state_response, peer.irf(6).irfs, atol=1e-5)
    width = (response.state_response_upper - response.state_response_lower)[1:3]
    assert_allclose(width, 2 * 1.96 * peer.irf(6).stderr()[1:3], rtol=0.15)


@needs_shared
def test_the_gray_whales_have_the_risk_of_the_regression_of_dennis_et_al():
    table = pd.read_csv(ECOLOGY / "gray_whales.csv", index_col="Year")["Count"]
    y, seen = np.log(xr.DataArray(table.reindex(range(1952, 1998)), dims="time")), np.log(table.dropna())
    gaps, changes = np.diff(seen.index), np.diff(seen)
    drift = changes.sum() / gaps.sum()
    variance = np.mean((changes - drift * gaps) ** 2 / gaps)
    fit = y.marss.fit(R="zero", diffuse=True)
    found = y.marss.extinction_risk(fit, 0.5, horizon=50, monitoring="continuous", uncertainty=y.marss.uncertainty(fit))
    ever = 2 ** (-2 * drift / variance)  # given that it falls at all, it does so as if the drift were reversed
    law = stats.invgauss(variance / drift / np.log(2), scale=np.log(2) ** 2 / variance)
    assert_allclose(found.risk, ever * law.cdf(np.arange(1, 51)), atol=1e-5)
    assert found.risk_lower[-1] < found.risk[-1] < found.risk_mean[-1] < found.risk_upper[-1]
