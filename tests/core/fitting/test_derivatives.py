"""The exact gradient agrees with finite differences of the log-likelihood, for every matrix."""

import mpmath
import numpy as np
import pytest
import xarray as xr

from tests.cases import assert_close, random_case
from xmarss.core.fitting.starts import propose
from xmarss.labels.inputs.observations import observations
from xmarss.models.analysis import Analysis
from xmarss.models.setup import Setup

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
    "marginal": FREE | {"diffuse": True},
    "partly marginal": FREE | {"diffuse": [False, True], "tinitx": 1},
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


def exactly(values):
    return np.vectorize(mpmath.mpf, otypes=[object])(values)


def dense_loglik(system, y, marginal):
    """From the joint covariance of all the values, in the precision of mpmath. The system holds its numbers."""
    B, u, Q, Z, a, R = (np.broadcast_to(M, (len(y), *M.shape[1:])) for M in system[:6])
    known, seen = ~system.diffuse, ~np.isnan(y)
    mean, V, flat = system.x0[0, 0], system.V0[0] * np.outer(known, known), np.eye(len(known))[:, ~known]
    past, rows, errors, design = np.zeros((len(known), 0)), [], [], []  # past is cov(x[t], the values so far)
    for t, here in enumerate(seen):
        if t >= system.tinitx:
            mean, V, past, flat = B[t] @ mean + u[t, 0], B[t] @ V @ B[t].T + Q[t], B[t] @ past, B[t] @ flat
        noise = (np.diag(R[t]) if R.ndim == 2 else R[t])[np.ix_(here, here)]
        past = np.hstack([past, V @ Z[t, here].T])
        rows += list(Z[t, here] @ past + np.hstack([np.zeros((here.sum(), len(rows))), noise]))
        errors += list(y[t, here] - Z[t, here] @ mean - a[t, 0, here])
        design += list(Z[t, here] @ flat)
    count, X = len(rows), np.array(design)
    covariance = np.array([[rows[max(i, j)][min(i, j)] for j in range(count)] for i in range(count)])
    columns = np.column_stack([X, errors])
    pivots = eliminate(np.block([[covariance, columns], [columns.T, np.zeros((columns.shape[1],) * 2)]]))
    logs = [mpmath.log(abs(pivot)) for pivot in pivots[:-1]]  # log |Σ| and log |X' Σ⁻¹ X|; the last is -RSS
    logs += [-mpmath.log(pivot) for pivot in eliminate(X.T @ X) if marginal]
    return (pivots[-1] - sum(logs)) / 2


def eliminate(M):
    pivots = []
    while len(M):
        pivots.append(M[0, 0])
        M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:] / M[0, 0])
    return pivots


def exact_system(parameters, fixed, theta, direction, step):
    """At θ + step × direction. The matrices are linear in θ, and the rest is worked out in full precision."""
    here, slope, origin = (parameters.matrices(point) for point in (theta, direction, 0 * theta))
    blueprint = parameters.blueprint(fixed, theta)
    moved = {name: exactly(here[name]) + step * exactly(slope[name] - origin[name]) for name in here}
    system = blueprint._replace(arrays={name: exactly(M) for name, M in blueprint.arrays.items()} | moved).system()
    if not parameters.stationary:
        return system
    known = ~system.diffuse
    B, Q = system.B[0] * np.outer(known, known), system.Q[0] * np.outer(known, known)

    def settled(M, added):
        return np.array(mpmath.lu_solve((np.eye(len(M)) - M).tolist(), added.tolist()).tolist())

    x0, V0 = settled(B, system.u[0, 0] * known), settled(np.kron(B, B), Q.ravel())
    return system._replace(x0=x0.reshape(1, 1, -1), V0=V0.reshape(1, *B.shape))


@pytest.mark.parametrize("name", SPECS)
def test_scores_agree_with_finite_differences(name):
    """The differences are of the dense likelihood, with 60 digits. Each direction moves one matrix's parameters."""
    model, y = random_case(0, steps=STEPS, covariates=2)
    arguments, marginal = SPECS[name] | {"covariates": model.covariates, "state": 2}, "marginal" in name
    setup = Setup(observations(y, None, "grid"), arguments, None, marginal=marginal)
    parameters, rng, blueprints = setup.estimator.parameters, np.random.default_rng(1), []
    setup.problem.solve(
        Analysis({}, lambda observed, _: blueprints.append(observed.model) or {"status": np.zeros((), np.int8)})
    )
    fixed, first = blueprints[0], np.zeros(1, dtype=int)
    pooled = fixed._replace(arrays={key: array[None, None] for key, array in fixed.arrays.items()})
    with np.errstate(all="ignore"):
        objective = setup.estimator.objective(pooled, y.values[None, None])
        x = propose(objective, 4)[:, 3] + 0.05 * rng.normal(size=objective.size)
    found, theta = objective.evaluate(first, x), objective.theta(first, x)[0, 0]
    assert_close(found.value, objective.evaluate(first, x, np.full(x.shape, 1e-6)).value)
    with mpmath.workdps(60):
        step = mpmath.mpf("1e-25")
        here = dense_loglik(exact_system(parameters, fixed, theta, 0 * theta, step), y.values, marginal)
        counted = int(y.count()) - marginal * fixed.diffuse.sum()
        assert_close(found.value, [float(here) - counted * np.log(2 * np.pi) / 2])
        for matrix, marks in parameters.uses.items():
            move = marks * rng.normal(size=x.shape)
            # θ is quadratic in x, or a sine: a rule of the fourth order leaves no error that matters.
            near, far = (
                objective.theta(first, x + h * move) - objective.theta(first, x - h * move) for h in (1e-3, 2e-3)
            )
            moved = exact_system(parameters, fixed, theta, (8 * near - far)[0, 0] / 12e-3, step)
            expected = float((dense_loglik(moved, y.values, marginal) - here) / step)
            np.testing.assert_allclose(found.gradient[0] @ move[0], expected, rtol=1e-6, atol=1e-7, err_msg=matrix)
