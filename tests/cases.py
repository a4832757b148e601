"""Seeded random models and data, and the comparison that the tests share."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests.oracle import Oracle

SHARED = Path(__file__).parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.exists(), reason="the folder ../shared, with outside data, is absent")

CASES = {
    "plain": {},
    "tinitx 1": {"tinitx": 1},
    "one site": {"n": 1, "m": 3},
    "one state": {"n": 4, "m": 1, "R": "full"},
    "no gaps": {"gaps": 0.0, "R": "full"},
    "mostly gaps": {"gaps": 0.75, "R": "full"},
    "one step": {"steps": 1},
    "full R": {"R": "full"},
    "all varying": {"varying": True, "R": "full", "covariates": 2},
    "all varying, diagonal R": {"varying": True, "covariates": 1, "tinitx": 1},
    "fixed start": {"V0": "zero"},
    "fixed first state": {"V0": "zero", "tinitx": 1},
    "zeros on diagonals": {"Q": "zeros", "R": "zeros", "V0": "zeros"},
    "zeros in full matrices": {"Q": "full zeros", "R": "full zeros", "V0": "full zeros", "tinitx": 1},
    "no process noise": {"Q": "zero"},
    "no observation noise": {"R": "zero", "n": 2, "m": 3},
    "redundant sites": {"R": "zero", "n": 4, "m": 2},
    "singular Q": {"Q": "singular", "m": 3},
    "singular R": {"R": "singular", "n": 4},
    "all singular": {"Q": "singular", "R": "singular", "V0": "singular", "varying": True, "tinitx": 1},
    "diffuse": {"diffuse": [True, True], "tinitx": 1},
    "diffuse before the data": {"diffuse": [True, True], "R": "full", "varying": True},
    "partly diffuse": {"diffuse": [True, False, True], "m": 3, "n": 1},
    "diffuse without noise": {"diffuse": [True] * 3, "m": 3, "n": 2, "R": "zero", "tinitx": 1},
    "diffuse and unresolved": {"diffuse": [True] * 4, "m": 4, "n": 1, "steps": 3},
}


def random_covariance(rng, size, form):
    scale = rng.uniform(0.7, 1.4, size)
    if "zeros" in form:
        scale[rng.integers(size)] = 0.0
    if form in ("diagonal", "zeros", "zero"):
        return scale * (form != "zero")
    vectors = np.linalg.qr(rng.normal(size=(size, size)))[0]
    values = rng.uniform(0.3, 2.0, size) * (np.arange(size) >= (size // 2 if form == "singular" else 0))
    return (vectors * values) @ vectors.T * np.outer(scale, scale)


def random_model(
    rng, steps=7, n=3, m=2, Q="full", R="diagonal", V0="full", tinitx=0, varying=False, covariates=0, diffuse=None
):
    """Built by hand, to the table in the docs."""

    def variable(dims, draw, varies=varying):
        values = np.array([draw() for _ in range(steps)]) if varies else draw()
        return (("time",) * varies + dims)[: values.ndim], values

    def rotation(size):
        return np.linalg.qr(rng.normal(size=(size, size)))[0]

    def loadings():
        rank = min(n, m)
        return rotation(n)[:, :rank] * rng.uniform(0.8, 1.6, rank) @ rotation(m)[:rank]

    model = xr.Dataset(
        {
            "B": variable(("state", "state2"), lambda: rotation(m) * rng.uniform(0.6, 1.05, m) @ rotation(m)),
            "u": variable(("state",), lambda: rng.normal(size=m)),
            "Q": variable(("state", "state2"), lambda: random_covariance(rng, m, Q)),
            "Z": variable(("site", "state"), loadings),
            "a": variable(("site",), lambda: rng.normal(size=n)),
            "R": variable(("site", "site2"), lambda: random_covariance(rng, n, R)),
            "x0": variable(("state",), lambda: rng.normal(size=m), False),
            "V0": variable(("state", "state2"), lambda: random_covariance(rng, m, V0), False),
            "tinitx": tinitx,
        }
    )
    if covariates:
        model["C"] = variable(("state", "covariate"), lambda: rng.normal(size=(m, covariates)))
        model["D"] = variable(("site", "covariate"), lambda: rng.normal(size=(n, covariates)))
        model["covariates"] = variable(("covariate",), lambda: rng.normal(size=covariates), True)
    if diffuse is not None:
        model["diffuse"] = ("state", diffuse)
    sites, states = [f"site {i}" for i in range(n)], [f"state {j}" for j in range(m)]
    labels = {"time": 2000 + np.arange(steps), "site": sites, "site2": sites, "state": states, "state2": states}
    return model.assign_coords({dim: labels[dim] for dim in model.dims if dim in labels})


def _maps(model, steps):
    return Oracle(model, np.zeros((steps, model.sizes["site"]))).y


def _random_values(rng, maps, gaps):
    values = maps @ np.concatenate([[1.0], rng.normal(size=maps.shape[-1] - 1)])
    values[rng.random(values.shape) < gaps] = np.nan
    if gaps and len(values) > 4:
        values[rng.integers(len(values))] = np.nan
    return values


def random_data(rng, model, steps, gaps=0.25):
    values = _random_values(rng, _maps(model, steps), gaps)
    return xr.DataArray(values, coords={"time": 2000 + np.arange(steps), "site": model.site.values})


def random_case(seed, steps=7, gaps=0.25, **structure):
    rng = np.random.default_rng(seed)
    model = random_model(rng, steps, **structure)
    return model, random_data(rng, model, steps, gaps)


def random_batch(seed, members, steps=7, gaps=0.25, **structure):
    """One model, and a series for each member."""
    rng = np.random.default_rng(seed)
    model = random_model(rng, steps, **structure)
    maps, coords = _maps(model, steps), {"time": 2000 + np.arange(steps), "site": model.site.values}
    data = xr.DataArray([_random_values(rng, maps, gaps) for _ in range(members)], coords, ("member", "time", "site"))
    return model, data.assign_coords(member=np.arange(members))


def assert_close(actual, expected, tolerance=1e-8, name=""):
    """NaN in the same places, and differences within `tolerance` of the largest expected value.

    Expected values that are all zero are compared with 1e-4, which is small in every case here.
    """
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.shape == expected.shape, name
    assert expected.size, f"nothing is compared {name}"
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(
        actual, expected, rtol=0, atol=tolerance * (largest if largest > 1e-12 else 1e-4), err_msg=name
    )


def assert_matches(result, expected, tolerance=1e-8, without=()):
    """The result has all the expected variables and no others, except those that it should be `without`."""
    names = set(expected) - {"status", *without}
    assert names, "nothing is compared"
    assert set(result.data_vars) - {"status"} == names
    for name in sorted(names):
        assert_close(result[name], expected[name], tolerance, name)
