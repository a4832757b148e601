"""Each pair of calls in docs/from-statsmodels.md gives the same numbers. Ours are read from the page."""

import re
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.initialization import Initialization

import xmarss
from xmarss import components

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels")
PAGE = (Path(__file__).parents[1] / "docs/from-statsmodels.md").read_text("utf-8").split("## ")[0]
ROWS = {left: re.findall(r"`([^`]+)`", right) for left, right in re.findall(r"^\| (.*?) \| (.*) \|$", PAGE, re.M)[1:]}
RNG, STEPS = np.random.default_rng(1), np.arange(96)
RAIN, NOISE = RNG.normal(size=96), RNG.normal(size=(3, 96))
WAVES = 3 * np.sin(STEPS * np.pi / 6 + 0.2 * RNG.normal(size=96).cumsum())
WALK = RNG.normal(size=96).cumsum() + NOISE[0]
SLOW = sm.tsa.ArmaProcess([1, -1.2, 0.5], [1, 0.4]).generate_sample(96, distrvs=RNG.standard_normal)
SEVERAL = SLOW[:, None] * [1, 0.5, -0.8] + NOISE.T
NILE = xmarss.tutorial.load("nile")["flow"]
PAST, LATER = NILE[:95], NILE[95:]


def structural(y, level="local level", **options):
    return sm.tsa.UnobservedComponents(y, level, use_exact_diffuse=True, **options)


def stationary_cycle(y):
    peer = structural(y, cycle=True, stochastic_cycle=True, damped_cycle=True, cycle_period_bounds=(6, 24))
    peer.ssm.initialization = start = Initialization(3)
    start.set((0, 1), "diffuse")
    start.set((1, 3), "stationary")
    return peer


class Tied(sm.tsa.statespace.MLEModel):
    start_params = (0.5, 1.0, 0.0, 0.0)

    def __init__(self, y):
        super().__init__(y, k_states=1)
        self["design", 0, 0] = self["selection", 0, 0] = 1

    def update(self, params, **options):
        b, q, u, x0 = super().update(params, **options)
        self["transition", 0, 0], self["state_cov", 0, 0], self["obs_cov", 0, 0] = b, q, 2 * q
        self["state_intercept", 0, 0] = u
        self.ssm.initialize_known(np.array([b * x0 + u]), np.array([[q]]))


def row(start):
    (found,) = (spans for left, spans in ROWS.items() if left.replace("`", "").startswith(start))
    return found


def ours(code, y, **names):
    y = y if isinstance(y, xr.DataArray) else xr.DataArray(y, dims=("time", "site")[: y.ndim])
    scope = vars(components) | {
        "xmarss": xmarss,
        "xr": xr,
        "y": y,
        "rain": xr.DataArray(RAIN, dims="time", name="rain"),
    }
    return eval(code.removeprefix("fit = "), scope | names)


def both(peer):
    """The better of two searches."""
    found = peer.fit(disp=0, maxiter=300)
    return peer.fit(found.params, method="nm", disp=0, maxiter=300).llf


SEASONS = {"freq_seasonal": [{"period": 12, "harmonics": 2}]}
VARYING = {"time_varying_regression": True, "mle_regression": False, "use_exact_diffuse": True}
# The row and the place in it; how our call is completed; the data; and the model of statsmodels.
MODELS = [
    ("res = Unobs", 0, "{}", WALK, structural),
    ('"local linear', 0, "y.marss.fit({})", WALK, lambda y: structural(y, "local linear trend")),
    ('"local linear', 1, "y.marss.fit({})", WALK, lambda y: structural(y, "smooth trend")),
    ("seasonal=", 0, "y.marss.fit(level() + {})", WALK + WAVES, lambda y: structural(y, seasonal=12)),
    ("seasonal=", 1, "y.marss.fit(level() + {})", WALK + WAVES, lambda y: structural(y, **SEASONS)),
    ("cycle=", 0, "y.marss.fit(level() + {})", NOISE[0] + WAVES, stationary_cycle),
    ("exog=", 0, "y.marss.fit(level() + {})", WALK + RAIN, lambda y: structural(y, exog=RAIN)),
    ("SARIMAX", 0, "{}", SLOW + WALK * RAIN, lambda y: sm.tsa.SARIMAX(y, RAIN, **VARYING)),
    ("VARMAX", 0, "{}", SEVERAL[:, :2], lambda y: sm.tsa.VARMAX(y, order=(2, 0))),
    ("DynamicFactor", 0, "{}", SEVERAL, lambda y: sm.tsa.DynamicFactor(y, k_factors=1, factor_order=1)),
    ("A subclass", 0, "{}", SLOW + 3 * NOISE[0], Tied),
]  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(("start", "place", "call", "y", "peer"), MODELS, ids=[f"{m[0]}{m[1]}" for m in MODELS])
def test_a_model_has_the_same_maximum(start, place, call, y, peer):
    assert_allclose(ours(call.format(row(start)[place]), y).loglik, both(peer(y)), atol=0.01)


def test_an_arma_model_and_a_fixed_parameter_have_the_same_maximum():
    assert_allclose(ours(row("ARIMA")[0], SLOW).loglik, sm.tsa.ARIMA(SLOW, order=(2, 0, 1)).fit().llf, atol=0.01)
    peer = structural(WALK).fit_constrained({"sigma2.level": 0.1}, disp=0)
    assert_allclose(ours(f"y.marss.fit({row('fit_constrained')[0]})", WALK).loglik, peer.llf, atol=0.01)


@pytest.fixture(scope="module")
def nile():
    fit = PAST.marss.fit(components.level())
    res = structural(PAST.values).smooth([fit.R.item(), fit.Q.item()], cov_type="approx")

    def call(start, place=0, more=""):
        code = row(start)[place]
        return ours(f"{code[:-1]}, {more})" if more else code, PAST, fit=fit, other=LATER, later=LATER)

    return res, call


def test_the_estimates_and_their_errors_agree(nile):
    res, call = nile
    found = structural(PAST.values).fit(method="nm", disp=0, maxiter=500)
    assert_allclose(call("res.summary", 1).sel(parameter=["R", "level.variance"]), found.params, rtol=0.01)
    assert_allclose([call("res.summary", 2), call("res.summary", 3) + 2], [res.llf, res.aic])
    assert_allclose(call("res.bse").se.sel(parameter=["R", "level.variance"]), res.bse, rtol=1e-3)


def test_the_states_and_the_residuals_agree(nile):
    res, call = nile
    filtered, smoothed, residuals = call("res.filtered"), call("res.smoothed_state,"), call("res.smoothed_meas")
    pairs = [
        (filtered.state_mean, res.filtered_state[0]),
        (filtered.predicted_state_mean[1:], res.predicted_state[0, 1:-1]),
        (smoothed.state_mean, res.smoothed_state[0]),
        (smoothed.state_cov, res.smoothed_state_cov[0, 0]),
        (call("res.resid").model_residual[1:], res.resid[1:]),
        (residuals.model_residual, res.smoothed_measurement_disturbance[0]),
        (residuals.state_residual[:-1], res.smoothed_state_disturbance[0, :-1]),
    ]
    for found, expected in pairs:
        assert_allclose(found.squeeze(), expected, atol=1e-6)


def test_the_tests_and_the_figures_agree(nile):
    res, call = nile
    found = call("res.test_serial")
    expected = res.test_serial_correlation("ljungbox", lags=found.sizes["lag"])[0, 0, -1]
    others = res.test_normality("jarquebera")[0, 0], res.test_heteroskedasticity("breakvar")[0, 0]
    assert_allclose([found.ljung_box, found.jarque_bera, found.variance_ratio], [expected, *others])
    lines = np.ravel(getattr(figure := call("res.plot_comp"), "axes", figure))[0].lines
    assert any(len(line.get_ydata()) == 95 and np.allclose(line.get_ydata(), res.level.smoothed) for line in lines)
    assert len(call("res.plot_diag").axes) == 3


def test_the_forecasts_agree_with_and_without_new_data(nile):
    res, call = nile
    found, expected = call("res.get_forecast"), res.get_forecast(5)
    assert_allclose(
        np.c_[found.prediction, found.lower, found.upper], np.c_[expected.predicted_mean, expected.conf_int()]
    )
    assert_allclose(call("res.apply").prediction, res.apply(LATER.values, use_exact_diffuse=True).forecast(5))
    assert_allclose(call("res.append").prediction, res.append(LATER.values, use_exact_diffuse=True).forecast(5))
    assert_allclose(call("res.impulse").state_response.squeeze(), res.impulse_responses(10))


def test_the_draws_have_the_same_spread(nile):
    res, call = nile
    shocks = np.random.default_rng(1).normal(size=(2, 5000)) * np.sqrt(res.params)[:, None]
    theirs = res.simulate(5000, measurement_shocks=shocks[0], state_shocks=shocks[1], initial_state=[0])
    found = call("res.simulate", more="draws=50, seed=1").observations.diff("time")
    assert_allclose(found.var(), np.diff(theirs).var(), rtol=0.1)
    states = call("res.simulate", 1, more="seed=1").state_draw.squeeze()
    assert_allclose(((states - res.smoothed_state[0]) ** 2 / res.smoothed_state_cov[0, 0]).mean(), 1, rtol=0.25)


def test_a_saved_fit_and_a_batch_agree(nile):
    res, call = nile
    call("res.save")
    assert row("A loop") == ["y"]
    batch = xr.concat([PAST, PAST / 2], "member").marss.loglik(xmarss.load("fit.nc"))
    assert_allclose(batch, [res.llf, res.apply(PAST.values / 2, use_exact_diffuse=True).llf])


def test_every_row_is_run():
    source = Path(__file__).read_text("utf-8")
    starts = re.findall(r"""(?:row|call|^    )\((["'])(.+?)\1""", source, re.M)
    assert [left for left in ROWS if not any(left.replace("`", "").startswith(start) for _, start in starts)] == []
