"""A fit knows only the interface, so a form that is not linear needs no change to it."""

from typing import NamedTuple

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.signal import lfilter
from scipy.special import expit, logit, ndtri
from statsmodels.tools.numdiff import approx_hess

from tests.cases import assert_close
from tests.test_layers import MODULES, imports
from xmarss.core.fitting import estimation, uncertainty
from xmarss.core.fitting.workload import Estimator
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.parameters.constraints import Constraints, Interval, NonNegative
from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.sizes import site_sizes


class DecayGuide(NamedTuple):
    natural: np.ndarray
    noise_level = np.array([False, True])
    rugged = False

    def propose(self, count, seed):
        return self.natural[:, None] * np.random.default_rng(seed).uniform(0.5, 2, (count, 2))


class Decay(Parameters):
    """An AR(1) in terms of its e-folding time and its long-run variance."""

    def __init__(self):
        self.names, self.stationary = ["time", "variance"], ["V0"]
        self.shapes = {"B": (1, 1, 1), "Q": (1, 1, 1)}
        self.uses = {"B": np.array([True, False]), "Q": np.array([True, True])}
        self.coordinates = Constraints(2, [Interval(0, 0.1, 50), NonNegative(np.array([1]), np.zeros(1), np.eye(1))])

    @property
    def bounds(self):
        return np.array([0.1, 0]), np.array([50, np.inf])

    def matrices(self, theta):
        B = np.exp(-1 / theta[..., 0, None, None, None])
        return {"B": B, "Q": theta[..., 1, None, None, None] * (1 - B**2)}

    def gradient(self, theta, scores):
        (time, variance), B = theta.T, np.exp(-1 / theta[:, 0])
        in_B, in_Q = scores["B"].ravel(), scores["Q"].ravel()
        return np.column_stack([(in_B - 2 * B * variance * in_Q) * B / time**2, in_Q * (1 - B**2)])

    def guide(self, fixed, y):
        return DecayGuide(np.column_stack([np.full(len(y), 2.0), site_sizes(y)[:, 0] ** 2]))


def test_a_form_that_is_not_linear_is_fitted_and_reported_on_its_own_scale():
    y = 1e3 * lfilter([1], [1, -0.7], np.random.default_rng(0).normal(size=150))
    arrays = dict.fromkeys(("u", "a", "x0", "R", "V0"), np.zeros((1, 1))) | {"Z": np.ones((1, 1, 1))}
    problem = Estimator(Decay(), pooled=False), Blueprint(arrays, ["R", "V0"], 1, np.array([False])), y[:, None]
    with np.errstate(all="ignore"):
        fit = estimation.fit(*problem, None, None)
        errors = uncertainty.observed_information(*problem, fit["estimate"], 0.05)
    peer = sm.tsa.ARIMA(y, order=(1, 0, 0), trend="n")

    def loglik(theta):
        return peer.loglike([np.exp(-1 / theta[0]), theta[1] * (1 - np.exp(-2 / theta[0]))])

    assert (fit["status"], fit["identified"].tolist()) == (Status.SUCCESS, [True, True])
    assert_close(fit["loglik"], loglik(fit["estimate"]))
    assert fit["loglik"] >= peer.fit().llf
    se = np.sqrt(np.linalg.inv(-approx_hess(fit["estimate"], loglik)).diagonal())
    np.testing.assert_allclose(errors["se"], se, rtol=1e-4)
    share = (fit["estimate"][0] - 0.1) / 49.9
    reach = ndtri(0.975) * errors["se"][0] / 49.9 / (share * (1 - share))
    assert_close([errors["lower"][0], errors["upper"][0]], 0.1 + 49.9 * expit(logit(share) + np.array([-reach, reach])))


@pytest.mark.parametrize("package", ["fitting", "observing"])
def test_a_fit_knows_no_implementation(package):
    own = [module for module in MODULES if module.parts[1:2] == (package,)]
    used = {name[3] for module in own for name in imports(module) if name[:3] == ["xmarss", "core", "parameters"]}
    assert "interface" in used
    assert used <= {"interface", "sizes"}
