"""Draw from a model with a family, and from it given the data. These arrays are plain."""

import zlib

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.families.direct import Gaussian
from xmarss.core.families.propagation import propagate
from xmarss.core.families.values import GAUSSIAN, Values, latest, of_signal
from xmarss.core.inference import sampling, simulation
from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.model.system import Status, System

_OF_VALUES, _OF_CENSORED = 1, 2  # the last numbers of a stream's seed; those of the signal have none


def simulate(system: System, values: Values, series: Array, seed: simulation.Seed) -> Outputs:
    """One draw for each of the numbered `series`, as long as the `values`."""
    out = simulation.simulate(of_signal(system, values.family), series, values.y.shape[-2], seed)
    drawn = _observed(values, out["observations"], series, seed)
    overflowed = ~np.isfinite(drawn).all(axis=(-1, -2))
    return out | {"observations": drawn, "status": np.where(overflowed, np.int8(Status.OVERFLOW), out["status"])}


def sample(system: System, values: Values, series: Array, seed: int) -> Outputs:
    """The states and θ are drawn from the Gaussian model of the pseudo-values, and missing values given θ."""
    posterior = propagate(system, values)
    out = posterior.verdict(sampling.sample(posterior.system, posterior.sites.value, series, seed))
    missing = np.isnan(values.y)
    drawn = np.where(
        missing, _observed(values, np.where(missing, out["site_draw"], np.nan), series, (seed, 2)), values.y
    )
    if (censored := values.inexact & (values.family == GAUSSIAN)).any():
        # Given the states, the normal stand-in for a censored value; then its rank is carried beyond the limit.
        (pseudo, own), (mean, variance) = posterior.sites, (posterior.found[name] for name in ("mean", "variance"))
        fitted = (system.Z @ out["state_draw"][..., None])[..., 0] + system.a[..., 0, :]
        share, noise = values.noise / (values.noise + own), np.empty(drawn.shape)
        for place, number in np.ndenumerate(np.broadcast_to(series, drawn.shape[:-2])):
            noise[place] = np.random.default_rng([seed, 2, number, _OF_CENSORED]).standard_normal(drawn.shape[-2:])
        normal = fitted + share * (pseudo - fitted) + np.sqrt(share * own) * noise
        gain = variance / (variance + own)
        z = (normal - mean - gain * (pseudo - mean)) / np.sqrt(gain * own)
        drawn = np.where(censored, values.each(_beyond, mean, variance, z, where=censored)[0], drawn)
    return out | {"site_draw": drawn}


def _beyond(family: Gaussian, mean: Array, variance: Array, z: Array) -> tuple[Array]:
    return (family.beyond(mean, variance, z),)


def _observed(values: Values, signal: Array, series: Array, seed: simulation.Seed) -> Array:
    """Draw values given their θ, each series from a stream of its own."""
    shape = np.broadcast_shapes(values.shape, signal.shape)
    out, wide = np.broadcast_to(signal, shape).copy(), [np.broadcast_to(part, shape) for part in values]
    for place, number in np.ndenumerate(np.broadcast_to(series, shape[:-2])):
        checkpoint()
        rng, own = np.random.default_rng([*seed, number, _OF_VALUES]), Values._make(part[place] for part in wide)
        usable = np.isfinite(out[place]) & (~own.having("dispersed") | (own.dispersion > 0))
        for places, family in own._replace(family=own.family[:1]).groups(usable):
            out[place].reshape(-1)[places] = family.draw(rng, out[place].reshape(-1)[places])
    return out


def censored_like(values: Values, drawn: Array) -> tuple[Array, Array]:
    """Censor drawn values at the limit that was last met at their site. Also return their extents."""
    gaussian = values.family == GAUSSIAN
    extent = np.where(gaussian, 0.0, values.extent)
    for side in (-1, 1):
        limit = latest(values.y, gaussian & (values.extent == side) & ~np.isnan(values.y))
        # A value that was measured beyond the limit shows that another held there.
        beyond = (side * (drawn - limit) > 0) & ~((side * (values.y - limit) > 0) & (values.extent != side))
        drawn, extent = np.where(beyond, limit, drawn), np.where(beyond, side, extent)
    return drawn, extent


def shares(y: Array, seed: int) -> Array:
    """Uniform numbers for y (..., T, n). A series' stream comes from its own values, so no batch changes it."""
    out = np.empty(y.shape)
    for place in np.ndindex(y.shape[:-2]):
        columns = np.ascontiguousarray(np.nan_to_num(y[place].T, nan=-0.5) + 0.0)
        marks = [zlib.crc32(column) for column in columns]
        drawn = np.random.default_rng([seed, *sorted(marks)]).uniform(1e-12, 1 - 1e-12, columns.shape)
        out[place][:, np.argsort(marks, kind="stable")] = drawn.T
    return out
