"""Tests on randomized quantile residuals (Dunn and Smyth 1996), which are standard normal under any family."""

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.packing import Outputs
from xmarss.core.events import diagnostics
from xmarss.core.families.moments import one_step_ahead
from xmarss.core.families.propagation import propagate
from xmarss.core.inference.moments import blank
from xmarss.core.kalman.passes import Means
from xmarss.core.linalg import algebra as la
from xmarss.core.model.system import System
from xmarss.core.predictive import mixed as predictive
from xmarss.core.predictive.families.values import Values, of_signal
from xmarss.core.residuals.parts import Innovations


def diagnose(system: System, values: Values, lags: int, alpha: float) -> Outputs:
    posterior, shares, seen = (
        propagate(system, values, causal=True),
        predictive.shares(values.y, 0),
        ~np.isnan(values.y),
    )
    out = posterior.verdict(one_step_ahead(of_signal(system, values.family), posterior))
    whitened = z = values.each(predictive.z_score, out["prediction"], out["variance"], shares, where=seen)[0]
    if values.y.shape[-1] > 1:
        turn, (pseudo, own) = (
            analyse(_in_turn, posterior.system, posterior.sites.value, causal=True, blocks=True),
            posterior.sites,
        )
        whitened = values.each(predictive.z_score, pseudo - turn["error"], turn["variance"] - own, shares)[0]
    return out | {"innovation_z": z} | diagnostics.tests(z, whitened, lags, alpha)


def _in_turn(means: Means) -> Outputs:
    """Each pseudo-value's error given the earlier steps and the earlier sites of its own, with its variance."""
    parts = Innovations(means.cov, lead=0, blocks=True)
    errors = blank(parts.residuals(means, means.y)[0], parts.undefined()[0])
    W, pivots = la.factor(la.symmetric(parts.site_block()), errors, parts.site_spread().scales)
    given = la.mul(np.nan_to_num(errors)[:, :, None], la.tr(W))[:, :, 0]
    return {"error": np.where(np.isnan(errors), np.nan, given), "variance": pivots + 0 * given}
