"""Polynomials 1 - c₁z - c₂z² - ..., as their coefficients c on the last axis.

All roots lie outside the unit circle exactly if all partial autocorrelations lie between -1 and 1
(Barndorff-Nielsen and Schou 1973).
"""

import numpy as np

from xmarss.core.jit.compiler import Array


def from_partials(partials: Array) -> Array:
    c = partials.copy()
    for k in range(1, c.shape[-1]):
        c[..., :k] = c[..., :k] - c[..., k, None] * c[..., k - 1 :: -1]
    return c


def to_partials(c: Array, limit: float = np.inf) -> Array:
    """With a `limit` on their size, these are the partials of a stable polynomial near c."""
    partials = c.copy()
    for k in range(c.shape[-1] - 1, -1, -1):
        last = partials[..., k, None] = np.clip(partials[..., k, None], -limit, limit)
        if k:
            partials[..., :k] = (partials[..., :k] + last * partials[..., k - 1 :: -1]) / ((1 - last) * (1 + last))
    return partials


def is_stable(c: Array, margin: float = 0.0) -> Array:
    """`margin` is the least share of the variance that an autoregression must leave to its shocks."""
    with np.errstate(all="ignore"):
        left = 1 - to_partials(c) ** 2
    return (left > 0).all(axis=-1) & (left.prod(axis=-1) > margin)


def stabilized(c: Array) -> Array:
    """Draw the roots in until they are clear of the unit circle."""
    c, powers = np.nan_to_num(c, posinf=0, neginf=0), np.arange(1, c.shape[-1] + 1)
    for _ in range(200):
        if (stable := is_stable(c / 0.99**powers)).all():
            break
        c = np.where(stable[..., None], c, c * 0.97**powers)
    return c


def times(c: Array, other: Array) -> Array:
    """The coefficients of the product of two polynomials."""
    p, q = c.shape[-1], other.shape[-1]
    out = np.zeros((*np.broadcast_shapes(c.shape[:-1], other.shape[:-1]), p + q))
    out[..., :p] = c
    for k in range(q):
        out[..., k] += other[..., k]
        out[..., k + 1 : k + 1 + p] -= other[..., k, None] * c
    return out
