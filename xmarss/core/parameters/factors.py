"""A guess at free loadings, from principal components."""

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.sizes import changes


def principal_components(y: Array, m: int) -> tuple[Array, Array]:
    """Two guesses at Z (problem, 2, n, m), and each site's leftover variance, for y in natural units.

    The first takes principal components of the values, scaled so that they walk with unit steps.
    The second takes those of the changes. Both are turned to the triangle that factor models ask for.
    """
    (count, _, steps, n), seen = y.shape, ~np.isnan(y)
    centred = np.nan_to_num(y - np.nansum(y, axis=2, keepdims=True) / seen.sum(axis=2, keepdims=True))

    def moments(values: Array) -> Array:
        rows = values.reshape(count, -1, values.shape[3])
        return rows.swapaxes(1, 2) @ rows / max(1, rows.shape[1])

    def leading(M: Array) -> tuple[Array, Array]:
        values, vectors = np.linalg.eigh(M)
        return values[:, None, ::-1][..., :m], vectors[..., ::-1][..., :m]

    filled = centred
    for _ in range(10):
        vectors = leading(moments(filled))[1]
        factors = filled @ vectors[:, None]
        common = factors @ vectors[:, None].swapaxes(2, 3)
        filled = np.where(seen, centred, common)
    leftover = moments(filled - common).diagonal(axis1=1, axis2=2) / seen.mean(axis=(1, 2))
    # Noise adds the same to the variance of a short change and of a long one; a walk does not.
    lag = min(4, steps - 1)
    short, long = (moments(factors[:, :, k:] - factors[:, :, : steps - k]) for k in (1, lag))
    values, turn = leading((long - short) / max(1, lag - 1) + 0.02 * short)
    variances, directions = leading(moments(np.nan_to_num(changes(y))))
    out = np.zeros((count, 2, n, m))
    for k, Z in enumerate((vectors @ turn * np.sqrt(np.abs(values)), directions * np.sqrt(np.abs(variances) / 2))):
        triangle = np.linalg.qr(np.nan_to_num(Z).swapaxes(1, 2)).R
        triangle *= np.where(triangle.diagonal(axis1=1, axis2=2) < 0, -1, 1)[..., None]
        out[:, k, :, : triangle.shape[1]] = triangle.swapaxes(1, 2)
    return np.where(np.abs(out) < 1e-3, 1e-3, out), np.clip(np.nan_to_num(leftover), 0.05, 100)
