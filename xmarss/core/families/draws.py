"""Draw from a model with a family, and from it given the data. These arrays are plain."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.families.propagation import propagate
from xmarss.core.inference import sampling, simulation
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status, System
from xmarss.core.predictive.families.direct import Gaussian
from xmarss.core.predictive.families.values import GAUSSIAN, Values, latest, of_signal
from xmarss.core.predictive.mixed import draw_values

_OF_CENSORED = 2  # the last number of a stream's seed


def simulate(system: System, values: Values, series: Array, seed: simulation.Seed) -> Outputs:
    """One draw for each of the numbered `series`, as long as the `values`."""
    out = simulation.simulate(of_signal(system, values.family), series, values.y.shape[-2], seed)
    drawn = draw_values(values, out["observations"], series, seed)
    overflowed = ~np.isfinite(drawn).all(axis=(-1, -2))
    return out | {"observations": drawn, "status": np.where(overflowed, np.int8(Status.OVERFLOW), out["status"])}


def sample(system: System, values: Values, series: Array, seed: int) -> Outputs:
    """The states and θ are drawn from the Gaussian model of the pseudo-values, and missing values given θ."""
    posterior = propagate(system, values)
    out = posterior.verdict(sampling.sample(posterior.system, posterior.sites.value, series, seed))
    missing = np.isnan(values.y)
    drawn = np.where(
        missing, draw_values(values, np.where(missing, out["site_draw"], np.nan), series, (seed, 2)), values.y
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
