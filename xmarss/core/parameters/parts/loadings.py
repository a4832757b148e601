"""Common trends: random walks of unit variance, with a loading for each site."""

from collections.abc import Callable

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.factors import principal_components
from xmarss.core.parameters.parts.form import Form, Matrices, Pace
from xmarss.core.parameters.parts.spectra import Spectrum

_START = 6  # the variance of the first value, in usual steps: the 5 of Zuur et al. (2003), and one step more


class Factors(Form):
    """The values are the loadings (site, factor) of the sites in `rows`, out of `n`."""

    plain = True

    def __init__(self, pace: Pace, given: Array, rows: Array, n: int) -> None:
        self.rows, self._n, k = rows, n, given.shape[1]
        self.values, self.states, self.loads = ["loading"] * given.size, [str(j + 1) for j in range(k)], np.zeros(k)
        self.moves = {"Z": range(given.size)}
        super().__init__(pace, given.ravel().tolist())

    def matrices(self, values: Array) -> Matrices:
        eye = np.eye(len(self.states))[None]
        Z = np.zeros((*values.shape[:-1], 1, self._n, len(self.states)))
        Z[..., 0, self.rows, :] = values.reshape(*values.shape[:-1], len(self.rows), -1)
        return {"B": eye, "Q": self.pace.gaps[:, None, None] * eye, "V0": _START * self.pace.usual * eye, "Z": Z}

    def gradient(self, values: Array, scores: Matrices) -> Array:
        return scores["Z"][..., 0, self.rows, :].reshape(values.shape)

    def by_site(self, sizes: Array) -> Array:
        """The natural sizes of the loadings, from those of the sites (problem, n)."""
        return np.repeat(sizes[:, None, self.rows], len(self.states), axis=-1) / np.sqrt(self.pace.usual)

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        order = np.arange(len(shares))
        guesses = principal_components(spectrum().series[..., self.rows], len(self.states))[0][:, order // 2 % 2]
        damped = guesses.reshape(len(guesses), 1, *shares.shape) * np.where(order % 2, 0.4, 1.0)[:, None]
        return damped + 0.3 * rng.uniform(-1, 1, shares.shape) * (order >= 4)[:, None]
