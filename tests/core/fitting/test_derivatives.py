"""The exact gradient agrees with finite differences of the log-likelihood, for every matrix."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import assert_close, random_case
from xmarss.analyses.fitting.fit import Setup
from xmarss.core.fitting.objective import Objective
from xmarss.core.fitting.starts import propose
from xmarss.labels.observations import observations

STEPS = 12
FREE = dict.fromkeys(("B", "u", "Q", "Z", "a", "R", "x0", "V0", "C", "D"), "unconstrained")
EARLY = np.arange(STEPS) < 5
SPECS = {
    "everything free": FREE,
    "tinitx 1": FREE | {"tinitx": 1},
    "diagonal R": FREE | {"R": "diagonal and unequal", "Q": "equalvarcov"},
    "no observation error": FREE | {"R": ["r", 0, 0]},
    "fixed full R": FREE | {"R": np.eye(3) + 0.5},
    "diffuse": FREE | {"diffuse": True, "tinitx": 1},
    "partly diffuse": FREE | {"diffuse": [True, False], "R": "diagonal and equal"},
    "wide prior": FREE | {"V0": 1e7, "x0": "zero"},
    "stationary": FREE | {"V0": "stationary", "x0": "stationary"},
    "stationary and diffuse": FREE
    | {"V0": "stationary", "x0": "stationary", "B": [[1, 0], [0, "b"]], "diffuse": [0], "tinitx": 1},
    "shared names": FREE
    | {"u": ["q", "1-2*b"], "Q": [["q", 0], [0, "0.1+2*q"]], "B": [["b", 0], ["0.5*b", "c-b"]], "R": ["p", "1-p", 1]},
    "loadings": FREE
    | {"G": [[1], [0.5]], "H": np.arange(STEPS * 9).reshape(STEPS, 3, 3) % 5 + np.eye(3), "R": "equalvarcov"},
    "names that change": FREE
    | {
        "tinitx": 1,
        "B": np.where(EARLY[:, None, None], [["b1", 0], [0, "b"]], [["b2", 0], ["c", "b"]]),
        "Q": np.where(EARLY[:, None, None], [["q1", 0], [0, "q"]], [["q2", 0], [0, "q"]]),
        "Z": np.where(EARLY[:, None, None], "z1", [["z2", 0], [0, 1], [1, "z2"]]),
        "u": np.where(EARLY[:, None], ["u1", 0], "u2"),
        "a": np.where(EARLY[:, None], ["a1", 0, 0], "a2"),
        "R": xr.DataArray(np.where(EARLY, "r1", "r2"), dims="time"),
    },
}


@pytest.mark.parametrize("name", SPECS)
def test_scores_agree_with_finite_differences(name):
    model, y = random_case(0, steps=STEPS, covariates=2)
    setup = Setup(observations(y, None, "grid"), SPECS[name] | {"covariates": model.covariates, "state": 2}, None)
    checked = []

    def check(fixed, inputs):
        fixed = fixed._replace(arrays={key: array[None, None] for key, array in fixed.arrays.items()})
        objective = Objective(setup.estimator.parameters, fixed, inputs["y"][None, None], pooled=False)
        x = propose(objective, 4)[:, 3] + 0.05 * np.random.default_rng(1).normal(size=objective.size)

        def loglik(moves):
            return objective.evaluate(np.zeros(len(moves), dtype=int), x + moves).value

        h = 1e-5 * np.eye(objective.size)
        expected = (8 * (loglik(h) - loglik(-h)) - (loglik(2 * h) - loglik(-2 * h))) / 12e-5
        gradient = objective.evaluate(np.zeros(1, dtype=int), x).gradient[0]
        np.testing.assert_allclose(gradient, expected, rtol=1e-6, atol=1e-7)
        assert_close(
            loglik(0 * h[:1]), [objective.evaluate(np.zeros(1, dtype=int), x, np.full(x.shape, 1e-6)).value[0]]
        )
        checked.append(np.isfinite(expected).all())
        return {"status": np.zeros((), dtype=np.int8)}

    setup.problem.solve(check, {}, {})
    assert checked == [True]
