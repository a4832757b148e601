"""Agreement with R MARSS, but for the differences that are on purpose (docs/from-r.md)."""

import numpy as np
import pytest

import xmarss
from tests.cases import assert_close, assert_matches, needs_shared
from tests.oracle import Oracle
from tests.reference import every_reference, read

R_ZERO = 1.5e-8  # R MARSS sets smaller covariance entries to zero


def setup_case(name):
    case, y, covariates = read(name)
    # R's own answers for the wide prior of gas_structural are good to about six digits.
    tolerance = 1e-5 if name == "gas_structural" else 1e-8
    return case, y, xmarss.model(site=y.site, covariates=covariates, **case["model"]), tolerance


def side_by_side(result, suffix):
    return np.hstack([result[f"model_{suffix}"], result[f"state_{suffix}"]])


def joint(result):
    cross = result.cross_cov.values
    return np.block(
        [[result.model_residual_cov.values, cross], [cross.swapaxes(1, 2), result.state_residual_cov.values]]
    )


@every_reference
def test_likelihood_and_smoother(name):
    case, y, model, tolerance = setup_case(name)
    smoothed = y.marss.smooth(model)
    assert_close(y.marss.loglik(model), case["loglik"], tolerance)
    for variable in ("state_mean", "state_cov", "imputed"):
        assert_close(smoothed[variable], case[variable], tolerance, variable)


@every_reference
@pytest.mark.parametrize("kind", ["smoothation", "innovation", "contemporaneous"])
@pytest.mark.parametrize("algorithm", ["harvey", "holmes"])
def test_residuals_and_covariances(name, kind, algorithm):
    case, y, model, tolerance = setup_case(name)
    theirs = {key: np.array(value, dtype=float) for key, value in case[kind].items()}
    result = y.marss.residuals(model, kind=kind, algorithm=algorithm)
    rows = slice(None) if kind == "smoothation" else slice(y.sizes["site"])
    assert_close(side_by_side(result, "residual")[:, rows], theirs["residual"][:, rows], tolerance)
    ours, expected = joint(result)[:, rows, rows], theirs["cov"][:, rows, rows]
    assert_close(np.where((expected == 0) & (np.abs(ours) < R_ZERO), 0, ours), expected, tolerance)


@every_reference
def test_r_keeps_the_filters_update_in_its_innovations(name):
    case, y, model, tolerance = setup_case(name)
    result, n = y.marss.residuals(model, kind="contemporaneous"), y.sizes["site"]
    assert_close(result.state_residual, np.array(case["innovation"]["residual"], dtype=float)[:, n:], tolerance)
    assert (y.marss.residuals(model, kind="innovation").state_residual[:-1] == 0).all()


@every_reference
@pytest.mark.parametrize("kind", ["smoothation", "innovation", "contemporaneous"])
@pytest.mark.parametrize("method", ["marginal", "cholesky", "block"])
def test_standardized_residuals(name, kind, method):
    case, y, model, tolerance = setup_case(name)
    result = y.marss.residuals(model, kind=kind, standardize="block" if method == "block" else "cholesky")
    ours = side_by_side(result, "z" if method == "marginal" else "standardized")
    theirs, n = np.array(case[kind][method], dtype=float), y.sizes["site"]
    cov = joint(result)
    zeroed = (np.abs(cov) < R_ZERO) & (np.abs(cov) > 1e-14)
    # Where no variance is left, R gives 0 or rounding error, and xmarss NaN.
    comparable = np.isfinite(theirs) & (theirs != 0) & ~(np.isnan(ours) & (np.abs(theirs) < 1e-6))
    if kind != "smoothation":
        comparable[:, n:] = False
    if method != "marginal":
        # R leaves missing rows and its zeroed entries in the factor, which spoils the rows after them.
        earlier = np.tri(cov.shape[1], dtype=bool) & (
            (np.arange(cov.shape[1]) < n)[:, None] == (np.arange(cov.shape[1]) < n) if method == "block" else True
        )
        missing = np.isnan(side_by_side(result, "residual"))
        spoiled = ((zeroed | missing[:, None, :] & (np.abs(cov) > 1e-14)) & earlier).any(axis=2) & ~missing
        comparable &= ~(spoiled[:, None, :] & earlier).any(axis=2)
    if name == "gas_structural" and method == "cholesky":
        comparable[0, n:] = False  # R's wide prior leaves two digits here: the next test checks ours
    if (name, kind) == ("seal_no_observation_error", "contemporaneous"):  # no observed value has variance left
        assert not np.nan_to_num(theirs[:, :n]).any()
        assert np.isnan(ours[:, :n]).all()
    elif (name, kind) == ("gas_structural", "innovation"):  # R factors nothing, but with one site all methods agree
        marginal = np.array(case[kind]["marginal"], dtype=float)[:, :n]
        assert_close(ours[:, :n][np.isfinite(marginal)], marginal[np.isfinite(marginal)], tolerance)
    else:
        assert_close(ours[comparable], theirs[comparable], tolerance)
    assert comparable[:, :n].sum() >= 0.5 * np.count_nonzero(np.nan_to_num(theirs[:, :n]))


@needs_shared
def test_where_r_loses_digits_to_a_wide_prior_we_keep_them():
    _, y, model, _ = setup_case("gas_structural")
    assert_matches(y.marss.residuals(model), Oracle(model, y).residuals())
