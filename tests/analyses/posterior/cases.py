"""Two models with a prior for every parameter, so that another sampler can draw from the same posterior."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import stats


class Case(NamedTuple):
    y: xr.DataArray
    structure: dict[str, Any]
    priors: dict[str, Any]

    def posterior(self, **options):
        fit = self.y.marss.fit(**self.structure, priors=self.priors)
        return self.y.marss.uncertainty(fit, method="posterior", **options)


def _each(name, count, prior):
    return {f"{name}[{k}]": prior for k in range(count)}


def community():
    """A MAR(1) of three species over 60 years, seen with error: 19 parameters."""
    rng, B = np.random.default_rng(1), np.array([[0.6, -0.2, 0], [0.2, 0.5, -0.1], [0, 0.3, 0.4]])
    x = [np.zeros(3)]
    for _ in range(60):
        x.append(B @ x[-1] + [0.2, 0, -0.1] + rng.normal(0, 0.1**0.5, 3))
    y = xr.DataArray(x[1:] + rng.normal(0, 0.03**0.5, (60, 3)), dims=("time", "site"))
    priors = {f"B[{i},{j}]": stats.norm(0, 0.5) for i in range(3) for j in range(3)}
    priors |= _each("u", 3, stats.norm(0, 1)) | _each("x0", 3, stats.norm(0, 1))
    priors |= _each("Q", 3, stats.lognorm(1, scale=0.1)) | {"R": stats.lognorm(0.5, scale=0.03)}
    return Case(y, {"B": "unconstrained"}, priors)


def counts():
    """Poisson counts of four random walks over 30 years: 12 parameters."""
    rng = np.random.default_rng(2)
    x = np.array([3, 2, 2.5, 1.5]) + rng.normal([0.02, -0.02, 0, 0.01], 0.04**0.5, (30, 4)).cumsum(axis=0)
    y = xr.DataArray(rng.poisson(np.exp(x)).astype(float), dims=("time", "site"))
    priors = _each("u", 4, stats.norm(0, 0.2)) | _each("x0", 4, stats.norm(2, 2))
    return Case(y, {"family": "poisson"}, priors | _each("Q", 4, stats.lognorm(1, scale=0.04)))


CASES = {"community": community, "counts": counts}
