"""The stationary distribution of the states, as a start. These arrays are plain, not packed.

It is that of B, u and Q at the first step. Diffuse states take no part in it.
"""

from collections.abc import Collection

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import System

_DOUBLINGS = 40


def _transition(system: System) -> Array:
    """B among the states that are not diffuse; NaN where it is not stable."""
    B = system.B[..., :1, :, :] * np.outer(~system.diffuse, ~system.diffuse)
    radius = np.abs(np.linalg.eigvals(np.nan_to_num(B))).max(axis=-1)
    return np.where(radius[..., None, None] < 1 - 1e-10, B, np.nan)


def lyapunov(B: Array, M: Array) -> Array:
    """The sum of B^k M B'^k over all k, which solves V = B V B' + M."""
    for _ in range(_DOUBLINGS):
        M, B = M + B @ M @ B.swapaxes(-1, -2), B @ B
        if not (np.abs(B) > 1e-100).any():
            break
    return 0.5 * (M + M.swapaxes(-1, -2))


def _resolvent(B: Array) -> Array:
    return np.linalg.inv(np.eye(B.shape[-1]) - np.nan_to_num(B)) + 0 * B


def with_stationary_start(system: System, names: Collection[str]) -> System:
    """Replace x0, V0 or both. They are NaN where there is no stationary distribution."""
    B, settled = _transition(system), ~system.diffuse
    if "x0" in names:
        system = system._replace(x0=(system.u[..., :1, :, :] * settled) @ _resolvent(B).swapaxes(-1, -2))
    if "V0" in names:
        system = system._replace(V0=lyapunov(B, system.Q[..., :1, :, :] * np.outer(settled, settled)))
    return system


def stationary_scores(system: System, scores: dict[str, Array]) -> dict[str, Array]:
    """Carry the scores of a stationary x0 and V0 over to B, u and Q of the first step."""
    B, settled = _transition(system), ~system.diffuse
    both = np.outer(settled, settled)
    passed = {"B": np.zeros(())}
    if "x0" in scores:
        passed["u"] = (scores["x0"] * settled) @ _resolvent(B)
        passed["B"] = passed["B"] + passed["u"].swapaxes(-1, -2) * system.x0
    if "V0" in scores:
        passed["Q"] = lyapunov(B.swapaxes(-1, -2), scores["V0"] * both)
        passed["B"] = passed["B"] + 2 * passed["Q"] @ B @ system.V0
    return passed
