"""Seeded models and data of a given size."""

import numpy as np
import xarray as xr

import xmarss


def problem(series: int, sites: int, states: int, steps: int, gaps: float = 0.1) -> tuple[xr.Dataset, xr.DataArray]:
    """Dense B, Q and Z, a diagonal R, and gaps that differ by series."""
    rng = np.random.default_rng(0)
    spread = rng.normal(size=(states, states))
    model = xmarss.model(
        site=np.arange(sites),
        B=0.9 * np.linalg.qr(rng.normal(size=(states, states)))[0],
        Q=spread @ spread.T / states + 0.1 * np.eye(states),
        Z=rng.normal(size=(sites, states)),
        R=rng.uniform(0.5, 1.5, sites),
        V0=1.0,
        tinitx=1,
    )
    y = xmarss.simulate(model, steps, draws=series, seed=0).observations.rename(draw="member")
    return model, y.where(rng.random(y.shape) >= gaps)
