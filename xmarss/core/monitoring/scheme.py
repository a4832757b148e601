"""Fit the default model of a scheme. The logarithm of a site's mean count is the sum of

- what all sites share: a line, a random walk, and an effect of each step on its own;
- what is the site's own: a level and an autoregression, with variances that all sites have in common.

Expectation propagation integrates all of these out, as in `core.families`. The seven parameters that are left are put
at their posterior mode.
"""

import numpy as np
import scipy.optimize

from xmarss.core.jit.compiler import Array
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.monitoring.noise import Noise
from xmarss.core.monitoring.panel import Panel
from xmarss.core.parameters.parts.form import complex_step
from xmarss.core.predictive.families.special import log_normal

# Normal priors, as a centre and a standard deviation. Each puts a spread of log counts within a factor of 20 of its
# centre, either way: they keep a small scheme from a variance of zero, and a large one overrules them.
_PRIORS = {
    "log sd of the walk's steps": (np.log(0.1), 1.5),
    "log sd of the steps' own effects": (np.log(0.2), 1.5),
    "log sd of the sites' levels": (np.log(1.5), 1.5),
    "log sd of the autoregression": (np.log(0.4), 1.5),
    "log-odds of its coefficient": (1.0, 1.5),
    "log variance of the noise, relative to the mean": (np.log(0.4), 3.0),
    "shape of the noise": (0.0, 1.5),
}
_CENTRES, _SDS = np.array(list(_PRIORS.values())).T
_OF_SIGNAL = 5
_FURTHEST = 4.0  # prior standard deviations. Values without any noise would run off
_LINE_SD = 10.0  # of the shared level, and of its change over the record: as good as unknown, for a logarithm
_SETTLED, _MOST_ROUNDS = 1e-3, 100  # the root mean square of the pseudo-values' changes, in standard deviations
_WEAKEST = 1e-8  # the least precision of a pseudo-value, as in `core.families`
_MOST_STEPS = 200


class Scheme:
    """Counts y (n, T), with their `effort` relative to the site's usual one, under one kind of `noise`."""

    panel: Panel
    height: float  # of the log posterior

    def __init__(self, y: Array, effort: Array, noise: Noise) -> None:
        self.noise, self.x, self.seen = noise, _CENTRES, ~np.isnan(y)
        self._sites, self._y, self._effort = np.nonzero(self.seen)[0], y[self.seen], effort[self.seen]
        self._values, self._precision = np.zeros(y.shape), self.seen.astype(float)
        self._values[self.seen] = np.log((self._y / self._effort + noise.sizes[self._sites]) / (2 * noise.unit))
        self.converged = self._climb()

    @property
    def of_noise(self) -> Array:
        return self.x[_OF_SIGNAL:]

    @property
    def scatter(self) -> float:
        """The variance of a typical site's noise, apart from Poisson's, over Poisson's."""
        return float(np.exp(self.of_noise[0]) * self.noise.unit)

    def _climb(self) -> bool:
        """Each parameter is measured in about its standard error, from a rough count of what bears on it."""
        (sites, steps), values = self.seen.shape, len(self._y)
        scale = 1 / np.sqrt(1 + np.array([steps, steps, sites, values / 5, values / 50, values / 4, values / 50]))

        def cost(scaled: Array) -> tuple[float, Array]:
            value, gradient = self._log_posterior(_CENTRES + scale * scaled)
            return -value, -gradient * scale

        reach = _FURTHEST * _SDS / scale
        options = {"gtol": 0.05, "ftol": 0.0, "maxiter": _MOST_STEPS, "maxls": 8, "maxcor": 20}
        bounds = scipy.optimize.Bounds(-reach, reach)
        found = scipy.optimize.minimize(cost, 0 * scale, method="L-BFGS-B", jac=True, bounds=bounds, options=options)
        value, gradient = cost(found.x)
        # The rounds' own error can stop a line search early. Within half a standard error, that does no harm.
        left = np.clip(found.x - gradient, -reach, reach) - found.x
        return bool(np.isfinite(value) and self._settled and np.abs(left).max() < 0.5)

    def _log_posterior(self, x: Array) -> tuple[float, Array]:
        self.x, steps = x, self.seen.shape[1]
        self._family = family = self.noise.family(self.of_noise, self._sites, self._y, self._effort)
        self._settled = self._propagate(*_covariances(x, steps))
        mean, variance = self._cavities
        pseudo = log_normal(self._values[self.seen] - mean, variance + 1 / self._precision[self.seen])
        loglik = self.panel.loglik() + (self._tilt.log_mass - pseudo).sum()
        scores, gradient = np.array(self.panel.scores()), np.empty(len(x))
        for k in range(_OF_SIGNAL):
            moved, step = complex_step(x, k)
            gradient[k] = (np.imag(_covariances(moved, steps)) * scores).sum() / step
        gradient[_OF_SIGNAL:] = self.noise.gradient(self.of_noise, self._sites, family, family.scores(self._tilt))
        z = (x - _CENTRES) / _SDS
        self.height = loglik - z @ z / 2
        return self.height, gradient - z / _SDS

    def _propagate(self, shared: Array, own: Array) -> bool:
        """Move all pseudo-values at once, from where they last were. Steps that do not help are damped."""
        seen, stride, before = self.seen, 1.0, np.inf
        for left in reversed(range(_MOST_ROUNDS)):
            checkpoint()
            self.panel = Panel(shared, own, self._values, self._precision)
            self._cavities = mean, variance = self.panel.cavities(seen)
            self._tilt = tilt = self._family.tilt(mean, variance)
            value, precision, wanted = self._values[seen], self._precision[seen], np.maximum(tilt.precision, _WEAKEST)
            sharpness = precision + 1 / variance
            shift = tilt.mean - mean - precision * (value - mean) / sharpness
            change = np.sqrt(np.mean(shift**2 * sharpness + ((wanted - precision) / sharpness) ** 2))
            if not (change > _SETTLED and left):
                break
            stride, before = max(0.6 * stride, 0.2) if change > 0.9 * before else min(1.1 * stride, 1.0), change
            self._precision[seen] = moved = precision + stride * (wanted - precision)
            self._values[seen] = value + stride * (wanted * (tilt.mean - value) + tilt.slope) / moved
        return bool(change <= _SETTLED)


def _covariances(x: Array, steps: int) -> tuple[Array, Array]:
    """Those of the shared series and of a site's own. Both read the same backward in time."""
    walk, single, level, own = np.exp(2 * x[:4])
    times = np.arange(steps)
    lags, centred = np.abs(times[:, None] - times), (times - times.mean()) / steps
    shared = _LINE_SD**2 * (1 + np.outer(centred, centred)) + walk * (steps - lags) / 2 + single * np.eye(steps)
    return shared, level + own * (1 + np.exp(-x[4])) ** -lags
