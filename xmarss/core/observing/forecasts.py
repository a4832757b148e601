"""Forecasts. The steps to forecast are the last of the data, and missing."""

import numpy as np

from xmarss.core.batching.packing import Outputs
from xmarss.core.inference import mixtures
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.normal import Normal


def moments(horizon: int, observed: Observed) -> Outputs:
    """Those of the signal and of the states; and, with the prefix `own_`, what else the distribution takes."""
    out = observed.last_steps(horizon)
    return out | {
        f"own_{name}": np.broadcast_to(part[..., -horizon:, :], out["signal_mean"].shape).astype(float)
        for name, part in observed.parameters().items()
    }


def forecast(horizon: int, alpha: float, with_median: bool, observed: Observed) -> Outputs:
    out = moments(horizon, observed)
    ahead = observed.predictive(out["signal_mean"], out["noisy_var"], np.s_[..., -horizon:, :])
    out["prediction"], out["prediction_var"], out["lower"], out["upper"] = ahead.summary(alpha)
    _, out["fitted_var"], out["fitted_lower"], out["fitted_upper"] = ahead.without_noise(out["signal_var"]).summary(
        alpha
    )
    out["state_lower"], out["state_upper"] = Normal(out["state_mean"], out["state_var"]).limits(alpha)
    return out | {"median": ahead.median()} if with_median else out


def mixed(alpha: float, best: Outputs, drawn: Outputs) -> Outputs:
    """From the `moments` at the estimates, and at draws of the parameters."""
    if "own_family" not in best:
        return mixtures.forecast(alpha, best, drawn)
    from xmarss.core.observing.family import mixed_forecast

    return mixed_forecast(alpha, best, drawn)
