"""Draw states and observations from a model."""

import numpy as np

from xmarss.core.batching.batch import analyse, batch_shape, series_bytes, slabs
from xmarss.core.batching.packing import Outputs
from xmarss.core.jit.compiler import Array, RoomForRow, kernel
from xmarss.core.jit.views import at
from xmarss.core.kalman.forward import Filter, Inputs, filter_means
from xmarss.core.kalman.noise import CorrelatedNoise
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.linalg.algebra import mul, tr
from xmarss.core.linalg.small import add_scaled, dot, set_scaled
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status, System

# The user's seed, and a number for the purpose, so that data and their bootstrap never share a stream.
Seed = tuple[int, int]


def normal_draws(seed: Seed, series: Array, *shape: int) -> Array:
    """Standard normal draws, packed. Each of the packed `series` numbers has its own stream."""
    out = la.empty((series,), *shape)
    for (group, lane), number in np.ndenumerate(series):
        out[group, ..., lane] = np.random.default_rng([*seed, int(number)]).standard_normal(shape)
    return out


def generate(system: System, draws: Array) -> tuple[Array, Array]:
    """States (T, m) and observations (T, n), from standard normal draws (T + 1, n + m).

    A diffuse state starts at x0.
    """
    steps, n, m = draws.shape[1] - 1, system.Z.shape[2], system.Z.shape[3]
    noise, shocks = draws[:, 1:, None, :n], draws[:, :, None, n:]
    known = ~system.diffuse[:, None]
    x0 = system.x0 + mul(shocks[:, :1], la.root(system.V0 * (known[:, None] & known)))
    u = system.u + mul(shocks[:, 1:], la.root(system.Q))
    no_sites, no_gain = la.zeros((x0[:1],), 1, 1, 0), la.zeros((x0[:1],), steps, 0, m)
    blind = Filter(system.B, no_gain, no_gain, system.tinitx)
    x = filter_means(Inputs(no_sites, no_sites, u, x0), blind, steps).x[:, 1:]
    errors = noise * np.sqrt(system.R)[:, :, None] if system.diagonal_R else mul(noise, la.root(system.R))
    return x[:, :, 0], (mul(x, tr(system.Z)) + system.a + errors)[:, :, 0]


def simulate(system: System, series: Array, steps: int, seed: Seed) -> Outputs:
    """One draw for each of the numbered `series`."""
    n, m = system.Z.shape[-2:]
    batch = batch_shape(system, (series, 0))
    outputs: Outputs = {}
    with np.errstate(all="ignore"):
        for slab in slabs(batch, series_bytes(steps, n, m, blocks=False)):
            draws = normal_draws(seed, slab.pack(series, 0), steps + 1, n + m)
            x, y = generate(slab.pack_system(system), draws)
            status = np.where(np.isfinite(y).all(axis=(1, 2)), Status.SUCCESS, Status.OVERFLOW).astype(np.int8)
            slab.unpack({"states": x, "observations": y, "status": status}, outputs)
    return {name: values.reshape(batch + values.shape[1:]) for name, values in outputs.items()}


def resample_innovations(system: System, y: Array, series: Array, seed: Seed) -> Array:
    """New data (series, T, n), whose standardized innovations are drawn from those of y, site by site."""
    errors = analyse(_standardized_innovations, system, y)["errors"]
    changes = np.zeros_like(errors)
    for row, number in enumerate(series):
        checkpoint()
        rng = np.random.default_rng([*seed, int(number)])
        for site in range(y.shape[2]):
            if (seen := np.isfinite(errors[row, :, site])).any():
                pool = errors[row, seen, site]
                changes[row, seen, site] = rng.choice(pool - pool.mean(), len(pool)) - pool
    return y + analyse(_response, system, y, changes)["change"]


def _standardized_innovations(means: Means) -> Outputs:
    F_inv = means.cov.gains.F_inv
    return {"errors": np.where(F_inv > 0, means.filtered.innovation[:, :, 0] * np.sqrt(F_inv), np.nan)}


def _response(means: Means, changes: Array) -> Outputs:
    """The change in the data that changes their standardized innovations by this much."""
    cov, noise = means.cov, means.cov.noise
    y = changes * la.inverse_root(cov.gains.F_inv)
    W = noise.W if isinstance(noise, CorrelatedNoise) else la.empty((y[:1],), 0, 0, 0)
    _unfilter(Filter(cov.system.B, noise.Z, cov.gains.K, cov.system.tinitx), W, y)
    return {"change": y}


@kernel
def _unfilter(through: Filter, W: Array, y: Array, x: RoomForRow, before: RoomForRow) -> None:
    """Run the filter backwards in cause: turn innovations, in place, into the data that have them."""
    for j in range(len(x)):
        x[j] = 0.0
    for t in range(len(y)):
        set_scaled(before, 1.0, x)
        for j in range(len(x)):
            x[j] = dot(at(through.B, t)[j], before)
        for i in range(y.shape[1]):
            innovation = y[t, i]
            y[t, i] += dot(at(through.Z, t)[i], x)
            add_scaled(x, innovation, through.K[t, i])
            for k in range(i if len(W) else 0):
                y[t, i] -= W[t, i, k] * y[t, k]
