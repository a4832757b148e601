"""The continuous ranked probability score, E|Y - y| - E|Y - Y'| / 2: of a normal, and of any distribution in cells."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from xmarss.core.jit.compiler import Array, step


@step
def of_normal(z: Any, pit: Any, bell: Any) -> Any:
    """For a standard normal. `pit` is Φ(z), and `bell` is exp(-z² / 2)."""
    return z * (2 * pit - 1) + math.sqrt(2 / math.pi) * bell - 1 / math.sqrt(math.pi)


def of_censored(z: Array, side: Array) -> Array:
    """The same, less the integral over the `side` on which the value is only known to lie."""
    bell, far = np.exp(-z * z / 2), -side * z
    beyond = far * ndtr(far) ** 2 + math.sqrt(2 / math.pi) * bell * ndtr(far) - ndtr(2**0.5 * far) / math.sqrt(math.pi)
    return of_normal(z, ndtr(z), bell) - (side != 0) * beyond


def of_cells(y: Array, edges: Array, mass: Array, discrete: bool = False) -> Array:
    """Each `mass` (..., cells) lies evenly between two `edges`, or if `discrete` on the whole numbers there."""
    width, miss = np.diff(edges), (edges[..., 1:] + edges[..., :-1]) / 2 - y[..., None]
    safe = np.where(width > 0, width, 1.0)
    inner = (width > 0) * (width - discrete / safe)  # three times E|Y - Y'| within a cell
    distance = np.where(np.abs(miss) < width / 2, (miss**2 + (width**2 - discrete) / 4) / safe, np.abs(miss))
    before = np.cumsum(mass, axis=-1) - mass / 2
    return (mass * (distance - (2 * before - 1) * miss - mass * inner / 6)).sum(axis=-1)
