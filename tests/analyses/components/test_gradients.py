"""Each form's gradient, through the coordinates that the optimizer moves, against differences."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.analyses.components.made import series, uneven_times, with_gaps
from xmarss.components import arma, cycle, factors, field, intervention, level, regression, season, trend
from xmarss.core.fitting.workload import Workload
from xmarss.core.parameters.parts import polynomials
from xmarss.labels.inputs.observations import observations
from xmarss.models.analysis import Analysis
from xmarss.models.setup import Setup

RNG = np.random.default_rng(0)
VALUES, RAIN = with_gaps(RNG.normal(size=(30, 2)).cumsum(axis=0), RNG), RNG.normal(size=30)
ANY_TIMES = [
    level(),
    trend(shared=True),
    season(9.5, 1),
    cycle(),
    cycle(shared=True, damping=1),
    cycle(7, diffuse=True, variance=2),
    arma(1),
    regression(RAIN, varying=True) + intervention(10, "ramp"),
    factors(2),
    factors(1) + regression(RAIN, True, shared=True),
    field(),
    field("matern32", persistence=0),
    field("matern52") + field(static=True),
]
GRID_ONLY = [
    season(3),
    arma(2, 1),
    arma(0, 1),
    arma(3, 2, shared=True),
    arma(5, 1, shared=True),
    arma(2, 1, ar=[None, 0.2]),
]


def largest_error(parts, steps):
    """Relative to the gradient's largest entry."""
    times = 0.4 * uneven_times(30, np.random.default_rng(1)) if steps == "continuous" else None
    data = series(VALUES, times, x=[0.0, 1.0], y=[0.0, 2.0])
    setup, errors = Setup(observations(data, None, steps), {"components": parts, "R": "diagonal and equal"}, None), []

    def compare(fixed, inputs):
        problems, first = Workload(setup.estimator, fixed, inputs["y"]), np.zeros(1, dtype=int)
        objective = setup.estimator.objective(problems.fixed(first), problems.data(first))
        theta, scales = objective.guide.propose(8, 0)[0, [0, 7]], objective.scales
        points = objective.coordinates.phi(theta, scales)
        np.testing.assert_allclose(objective.coordinates.theta(points, scales), theta, rtol=1e-9, atol=1e-12)
        for x in points + 0.05 * objective.coordinates.variances:
            moves = 1e-4 * np.concatenate([step * np.eye(len(x)) for step in (-2, -1, 1, 2)] + [np.zeros((1, len(x)))])
            found = objective.evaluate(np.zeros(len(moves), dtype=int), x + moves)
            differences = np.array([1, -8, 8, -1]) @ found.value[:-1].reshape(4, -1) / 12e-4
            errors.append(np.abs(found.gradient[-1] - differences).max() / np.abs(differences).max())
        return {"status": np.zeros((), dtype=np.int8)}

    setup.problem.solve(Analysis({}, lambda observed, inputs: compare(observed.model, inputs)))
    return np.max(errors)


@pytest.mark.parametrize(
    ("parts", "steps"),
    [(parts, "grid") for parts in ANY_TIMES + GRID_ONLY] + [(parts, "continuous") for parts in ANY_TIMES],
    ids=str,
)
def test_the_gradient_is_that_of_the_likelihood(parts, steps):
    assert largest_error(parts, steps) < 1e-6


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.floats(-0.97, 0.97), min_size=1, max_size=6))
def test_partial_autocorrelations_give_exactly_the_stable_polynomials(partials):
    c = polynomials.from_partials(np.array(partials))
    radius = np.abs(np.roots(np.r_[1, -c])).max()
    assert radius < 1
    np.testing.assert_allclose(polynomials.to_partials(c), partials, atol=1e-6)
    assert radius < 1e-3 or not polynomials.is_stable(c * (1.01 / radius) ** np.arange(1, len(c) + 1))
    np.testing.assert_allclose(
        np.r_[1, -polynomials.times(c, c[:2])], np.convolve(np.r_[1, -c], np.r_[1, -c[:2]]), atol=1e-12
    )
