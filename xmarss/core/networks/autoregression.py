"""A vector autoregression of gappy anomalies, by stochastic EM: draw the gaps, regress, and repeat."""

from typing import NamedTuple

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.linalg.statistics import ridge
from xmarss.core.model.interrupts import checkpoint
from xmarss.core.networks.completion import Gaps

_LEAST_VARIANCE = 1e-8


class Completed(NamedTuple):
    mean: Array  # (T, k) the data, with their expected values in the gaps
    draw: Array  # (T, k) with a draw of them


def complete(guess: Array, spread: Array, missing: Array, order: int = 1, strength: float = 1.0) -> Completed:
    """Fill the gaps of (T, k) anomalies, starting from a `guess` at them whose errors have the size `spread`."""
    out = Completed(guess, guess)
    if not missing.any() or len(guess) <= 2 * order:
        return out
    gaps, random = Gaps(missing, order), np.random.default_rng(0)
    start = guess.copy()
    start[missing] += 0.5 * np.broadcast_to(spread, missing.shape)[missing] * random.standard_normal(missing.sum())
    out = Completed(guess, start)
    for _ in range(1 + min(3, int(6 * missing.mean()))):  # EM is the slower the more is missing
        checkpoint()
        coefficients, Q = regress(out.draw[order:], lagged(out.draw, order), strength)
        B = coefficients.reshape(len(Q), order, len(Q)).swapaxes(0, 1)
        out = Completed(*gaps.complete(out.mean, B, Q, random.standard_normal(missing.sum())))
    return out


def lagged(x: Array, order: int) -> Array:
    """(T - order, order × k): the steps before each one, latest first."""
    return np.concatenate([x[order - lag : len(x) - lag] for lag in range(1, order + 1)], axis=1)


def regress(now: Array, before: Array, strength: float = 1.0) -> tuple[Array, Array]:
    """B and Q of now = B before + w. The first k columns of `before` are the same sites, a step earlier.

    B is drawn towards a shared rate of decay, and Q towards its diagonal, each with the weight of a few steps
    if `strength` is 1.
    """
    steps, k = now.shape
    gram, cross, squares = before.T @ before, before.T @ now, now.T @ now
    prior = _shared_decay(gram, cross)
    left = squares - prior.T @ cross - cross.T @ prior + prior.T @ gram @ prior
    penalty = strength * len(gram) * max(np.trace(left) / (k * steps), _LEAST_VARIANCE)
    B = prior + ridge(gram, cross - gram @ prior, penalty)
    Q = (squares - B.T @ cross - cross.T @ B + B.T @ gram @ B) / steps
    variances = np.maximum(np.diag(Q), _LEAST_VARIANCE)
    share = k / (k + 10 * steps / np.sqrt(strength)) + 1e-6
    return B.T, (1 - share) * (Q + Q.T) / 2 + share * np.diag(variances) + _LEAST_VARIANCE * np.eye(k)


def _shared_decay(gram: Array, cross: Array) -> Array:
    k = cross.shape[1]
    return np.eye(len(gram), k) * np.trace(cross[:k]) / max(np.trace(gram[:k, :k]), 1e-300)


def stable(B: Array, steps: int) -> Array:
    """B, damped if need be so that it forgets within the length of the record."""
    return B * min(1.0, (1 - 1 / (steps + 1)) / max(np.abs(np.linalg.eigvals(B)).max(), 1e-300))
