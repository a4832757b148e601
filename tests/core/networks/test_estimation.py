"""The pieces of a network's fit, against dense algebra and against the truth of simulations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.signal import lfilter

from tests.cases import assert_close
from xmarss.core.networks.calibration import NAMES, Errors, calibrate
from xmarss.core.networks.completion import Gaps
from xmarss.core.networks.departures import fit_departure
from xmarss.core.networks.neighbourhood import assemble
from xmarss.core.networks.regression import Predictors, Regression, regress_site
from xmarss.core.networks.survey import Design
from xmarss.core.predictive.scaled import Scaled
from xmarss.core.predictive.scales import Scale


@settings(max_examples=25, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 2), st.floats(0.1, 0.9))
def test_the_banded_gaps_are_those_of_dense_conditioning(seed, order, share):
    rng, steps, k = np.random.default_rng(seed), 9, 3
    B, root, x = 0.3 * rng.normal(size=(order, k, k)), rng.normal(size=(k, 2 * k)), rng.normal(size=(steps, k))
    missing = rng.random(x.shape) < share
    missing[4, 1] = True
    padded, unknown = (
        np.pad(x, [(order, order), (0, 0)], "edge").ravel(),
        np.pad(missing, [(order, order), (0, 0)]).ravel(),
    )
    rows = steps + 2 * order
    errors = (np.eye(rows * k) - sum(np.kron(np.eye(rows, k=-1 - lag), B[lag]) for lag in range(order)))[order * k :]
    precision = errors.T @ np.kron(np.eye(rows - order), np.linalg.inv(root @ root.T)) @ errors
    cov = np.linalg.inv(precision[np.ix_(unknown, unknown)])
    mean = -cov @ precision[np.ix_(unknown, ~unknown)] @ padded[~unknown]

    found = [Gaps(missing, order).complete(x, B, root @ root.T, unit) for unit in np.eye(missing.sum())]
    assert_close(found[0][0][missing], mean)
    spread = np.array([(draw - centre)[missing] for centre, draw in found])
    assert_close(spread.T @ spread, cov)


def test_the_lag_and_the_lead_give_the_regression_on_three_steps():
    """Under the model, the site less that regression is uncorrelated with the neighbours, at any step."""
    rng, k = np.random.default_rng(0), 4
    draw, slopes = (
        lfilter([1], [1, -0.7], rng.normal(size=(300, k)) @ rng.normal(size=(k, k)), axis=0),
        rng.normal(size=(3, k)),
    )
    model = assemble(
        Regression(np.zeros(1), slopes, rng.normal(size=300), (1, 1)), draw, np.zeros((k, 1)), np.ones(k) / k, ()
    )

    def cov(lag):  # of the signals at t + lag with those at t
        return model.Z @ np.linalg.matrix_power(model.B, lag) @ model.V0 @ model.Z.T if lag >= 0 else cov(-lag).T

    for lag in range(-3, 4):
        assert_close(cov(lag)[0, 1:], sum(slopes[shift + 1] @ cov(lag + shift)[1:, 1:] for shift in (-1, 0, 1)))


def test_the_regression_finds_a_lagged_neighbour_and_drops_the_useless_ones():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(3000, 12))
    y = 5 + x[:, 0] + 0.5 * np.roll(x[:, 1], -1) + 0.2 * rng.normal(size=3000)
    predictors = Predictors(x, np.zeros((12, 1)), np.eye(12)[0], Design(np.ones((3000, 1)), np.zeros(1)))
    found = regress_site(y, predictors, np.array([3, 12]))
    np.testing.assert_allclose(found.slopes, [[0, 0, 0], [1, 0, 0], [0, 0.5, 0]], atol=0.02)
    assert found.effects[0] == pytest.approx(5, abs=0.02)


def test_departures_are_found_without_any_two_values_side_by_side():
    rng, steps = np.random.default_rng(0), 60_000
    values = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.normal(size=steps)) + 0.5 * rng.normal(size=steps)
    values[np.arange(steps) % 3 > 0] = np.nan
    found = fit_departure(values, ())
    for lag in (3, 12, 48):
        parts = (size * np.linalg.matrix_power(each.B, lag)[0, 0] for size, each in zip(*found[1:], strict=True))
        assert sum(parts) == pytest.approx(0.95**lag, abs=0.08)


@pytest.mark.parametrize("level", [0.5, 0.8, 0.95, 0.99])
def test_calibrated_intervals_cover_heavy_tails_whose_size_follows_a_predictor(level):
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    table = np.c_[np.ones(40_000), rng.normal(size=(40_000, len(NAMES) - 1)) * (np.array(NAMES[1:]) != "great depth")]
    z = 2 * np.exp(0.5 * table[:, 4]) * rng.standard_t(4, len(table))
    found = calibrate(Errors(z[::2], 0 * ones, 0 * ones, ones, ones, table[::2]))
    lower, upper = Scaled(Scale(), *found.apply(table[1::2], 0 * ones, ones, 1.0), found.shape).limits(1 - level)
    for part in (table[1::2, 4] < -0.5, table[1::2, 4] > 0.5):
        assert ((lower < z[1::2]) & (z[1::2] < upper))[part].mean() == pytest.approx(
            level, abs=0.04 * np.sqrt(1 - level)
        )


def test_a_censored_regression_finds_the_centre_and_the_spread_behind_the_bound():
    rng, ones = np.random.default_rng(0), np.ones(20_000)
    table = np.c_[ones, rng.normal(size=(20_000, 1)), np.zeros((20_000, len(NAMES) - 2))]
    z = -0.5 + 0.8 * table[:, 1] + np.exp(0.2 - 0.3 * table[:, 1]) * rng.logistic(0, np.sqrt(3) / np.pi, len(ones))
    found = calibrate(Errors(z.clip(0), -1 * (z < 0), 0 * ones, ones, ones, table))
    np.testing.assert_allclose(found.effects[[3, 0], :2], [[-0.5, 0.8], [0.2, -0.3]], atol=0.04)


@pytest.mark.parametrize("power", [0.0, 0.5, 1.0])
def test_moments_come_back_from_a_transform(power):
    scale, normal = Scale(power), stats.norm(3, 0.4)
    first, second = (integrate.quad(lambda z, k=k: scale.back(z) ** k * normal.pdf(z), 0, 7)[0] for k in (1, 2))
    assert_close(
        np.ravel(Scaled(scale, np.array([3.0]), np.array([0.16])).moments()), np.array([first, second - first**2]), 1e-7
    )
    assert_close(scale.back(scale.forward(np.array([0.1, 7.0]))), np.array([0.1, 7.0]))
