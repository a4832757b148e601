"""Joint draws of the states and the missing values, given the data (Durbin and Koopman 2002)."""

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.inference.moments import blank, imputed_mean
from xmarss.core.inference.simulation import simulate
from xmarss.core.jit.compiler import Array
from xmarss.core.kalman.passes import Means
from xmarss.core.model.system import System


def sample(system: System, y: Array, series: Array, seed: int) -> Outputs:
    """A draw from the model without its means, plus the smoothed mean of what that draw leaves of y."""
    centred = system._replace(u=0 * system.u, a=0 * system.a, x0=0 * system.x0)
    noise = simulate(centred, series, y.shape[-2], (seed, 2))
    out = analyse(_smoothed_means, system, y - noise["observations"])
    out["state_draw"] += noise["states"]
    out["site_draw"] = np.where(np.isnan(y), out["site_draw"] + noise["observations"], y)
    out["status"] = np.asarray(np.maximum(out["status"], noise["status"]))
    return out


def _smoothed_means(means: Means) -> Outputs:
    return {
        "state_draw": blank(means.states[:, 1:, 0], means.cov.undefined_states()),
        "site_draw": blank(imputed_mean(means), means.cov.undefined_sites()),
    }
