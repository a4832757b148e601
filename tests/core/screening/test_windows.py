import numpy as np
import pytest
from scipy.linalg import toeplitz

from xmarss.core.model.system import System
from xmarss.core.screening.judges import Judge
from xmarss.core.screening.windows import Kind, Series, find_windows

STEPS, START, STOP = 300, 120, 170


@pytest.mark.parametrize("departures", [True, False])
@pytest.mark.parametrize("kind", [Kind.OFFSET, Kind.DRIFT])
def test_a_window_has_the_z_score_of_generalized_least_squares(kind, departures):
    cov = toeplitz(0.8 ** np.arange(STEPS)) + 0.3 * np.eye(STEPS)
    errors = np.linalg.cholesky(cov) @ np.random.default_rng(0).normal(size=STEPS)
    errors[START:STOP] += 12 if kind == Kind.OFFSET else np.linspace(0, 30, STOP - START)
    one = np.ones((1, 1, 1))
    system = System(
        0.8 * one, 0 * one, 0.36 * one, one, 0 * one, 0.3 * one[0], 0 * one, one, 0, np.zeros(1, bool), True
    )
    judge = Judge(system, errors[None], departures)
    seen = {name: np.ravel(values) for name, values in judge.look(np.zeros((1, STEPS), bool)).items()}
    series = Series(
        np.arange(STEPS), seen["evidence"], seen["evidence"] / np.sqrt(seen["weight"]), np.ones(STEPS), 1.0, errors
    )
    best = max(find_windows(0, series, judge.precision()[0], 4.4, lenient=False))

    assert (best.kind, best.stop) == (kind, STOP)
    assert abs(best.start - START) <= (0 if kind == Kind.OFFSET else 6)
    shape, length = np.zeros(STEPS), best.stop - best.start
    shape[best.start : best.stop] = 1 if kind == Kind.OFFSET else np.arange(1, length + 1) / length
    weights = np.linalg.solve(cov, shape)
    assert best.z == pytest.approx(weights @ errors / np.sqrt(weights @ shape), rel=1e-8)
