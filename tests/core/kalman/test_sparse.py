"""Wide kernels skip the zeros at the ends of a row, wherever those fall among its spans."""

import numpy as np
import pytest

from tests.cases import assert_close, assert_matches, random_data, random_model
from tests.oracle import Oracle
from xmarss.core.batching.batch import analyse
from xmarss.core.model.system import System

STEPS = 5


def keep_runs(rng, M):
    """Rows with no entry, with one, or with a run of them."""
    first, length = rng.integers(M.shape[1], size=(len(M), 1)), rng.choice([0, 1, 1, 3, 20], (len(M), 1))
    return np.where((first <= np.arange(M.shape[1])) & (np.arange(M.shape[1]) < first + length), M, 0.0)


def sparse_case(m, **structure):
    rng = np.random.default_rng(m)
    model = random_model(rng, STEPS, n=9, m=m, **structure)
    B, Z = keep_runs(rng, model.B.values), keep_runs(rng, model.Z.values)
    B[:4], B[4:8], Z[:2] = 0.0, 0.9 * np.eye(m)[-4:], np.eye(m)[[0, -1]]
    model = model.assign(B=model.B.copy(data=B), Z=model.Z.copy(data=Z))
    return model, random_data(rng, model, STEPS)


@pytest.mark.parametrize("m", [12, 16, 17, 35])
def test_rows_with_zeros_agree_with_dense_conditioning(m):
    model, y = sparse_case(m)
    oracle = Oracle(model, y)
    assert_close(y.marss.loglik(model), oracle.loglik())
    assert_matches(y.marss.smooth(model), oracle.smooth())


@pytest.mark.parametrize("diffuse", [False, True])
def test_gaps_need_no_variances_of_the_shocks(diffuse):
    model, y = sparse_case(17, diffuse=[diffuse] + [False] * 16, tinitx=1)
    B, Q, Z, R, V0 = (model[name].values[None] for name in ("B", "Q", "Z", "R", "V0"))
    u, a, x0 = (model[name].values[None, None] for name in ("u", "a", "x0"))

    def analysis(means):
        weights = means.cov.weights(gaps=True, shocks=False)
        assert weights.N.size == 0
        assert means.cov.weights().N.shape[1] == STEPS + 1
        return {"signal": weights.signal}

    signal = analyse(analysis, System(B, u, Q, Z, a, R, x0, V0, 1, model.diffuse.values, True), y.values)["signal"]
    gaps = np.isnan(y.values)
    assert_close(signal[gaps], Oracle(model, y).smooth()["fitted_var"][gaps])
