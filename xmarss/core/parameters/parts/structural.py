"""Parts with a fixed B and a diffuse start: levels, trends, seasons and drifting effects (Harvey 1989)."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import scipy.sparse

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.parts.form import Form, Matrices, Pace, rotation
from xmarss.core.parameters.parts.spectra import Spectrum


class Structural(Form):
    """Q is the sum of each variance times its matrix in `noises`. B and those are (intervals or 1, states, states)."""

    diffuse = plain = True

    def __init__(
        self, pace: Pace, given: Sequence[float | None], states: Mapping[str, float], B: Array, **noises: Array
    ) -> None:
        """`states` has the loading of each."""
        self.values, self.states, self.loads = list(noises), list(states), np.array(list(states.values()), dtype=float)
        self.moves, self.B = {"Q": range(len(noises))}, B
        self._shape = len(pace.gaps), len(states), len(states)
        self._noises = scipy.sparse.csr_array(np.reshape(list(noises.values()), (len(noises), -1)))
        self.sizes = np.full(len(noises), 1 / pace.usual)  # natural ones, for changes of 1 in a usual step
        super().__init__(pace, given)

    def matrices(self, values: Array) -> Matrices:
        Q = (self._noises.T @ values.reshape(-1, values.shape[-1]).T).T
        return {"B": self.B, "Q": Q.reshape(*values.shape[:-1], *self._shape)}

    def gradient(self, values: Array, scores: Matrices) -> Array:
        return (self._noises @ scores["Q"].reshape(-1, self._noises.shape[1]).T).T.reshape(values.shape)

    def natural(self, size: Array) -> Array:
        return size[..., None] ** 2 * self.sizes

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        return shares


def walk(pace: Pace, variance: float | None) -> Structural:
    form = Structural(pace, [variance], {"": 1}, np.ones((1, 1, 1)), variance=pace.gaps[:, None, None])
    form.frequencies = [0.0]
    return form


def trend(pace: Pace, level_variance: float | None, slope_variance: float | None) -> Structural:
    """In continuous time the slope wanders within an interval too, and the level gathers that."""
    h, zero = pace.gaps, np.zeros_like(pace.gaps)
    within = h * pace.continuous

    def square(*entries: Array) -> Array:
        return np.stack(entries, axis=-1).reshape(-1, 2, 2)

    form = Structural(
        pace,
        [level_variance, slope_variance],
        {"level": 1, "slope": 0},
        square(zero + 1, h, zero, zero + 1),
        level_variance=square(h, zero, zero, zero),
        slope_variance=square(within**3 / 3, within**2 / 2, within**2 / 2, h),
    )
    form.sizes[1], form.frequencies = 1e-2 / pace.usual**3, [0.0]
    return form


def dummy_season(pace: Pace, period: int, variance: float | None) -> Structural:
    """The effects of any `period` steps in a row add up to noise."""
    B, noise = np.eye(period - 1, k=-1), np.zeros((1, period - 1, period - 1))
    B[0], noise[0, 0, 0] = -1, 1
    states = {"": 1.0} | {f"lag{k}": 0.0 for k in range(1, period - 1)}
    form = Structural(pace, [variance], states, B[None], variance=noise)
    form.sizes, form.frequencies = form.sizes / 10, [2 * np.pi * k / period for k in range(1, period // 2 + 1)]
    return form


def harmonic_season(pace: Pace, period: float, harmonics: int, variance: float | None) -> Structural:
    """On a grid, a wave of two steps has no sine."""
    size = 2 * harmonics - (2 * harmonics == period and not pace.continuous)
    B = np.zeros((len(pace.gaps), 2 * harmonics, 2 * harmonics))
    for k in range(harmonics):
        B[:, 2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = rotation(
            2 * np.pi * (k + 1) * (pace.gaps % (period / (k + 1))) / period
        )
    B[np.abs(B) < 1e-15] = 0.0
    states = [(f"{wave}{k + 1}", float(wave == "cos")) for k in range(harmonics) for wave in ("cos", "sin")]
    noise = pace.gaps[:, None, None] * np.eye(size)
    form = Structural(pace, [variance], dict(states[:size]), B[:, :size, :size], variance=noise)
    form.sizes, form.frequencies = (
        form.sizes / (30 * harmonics),
        [2 * np.pi * (k + 1) / period for k in range(harmonics)],
    )
    return form
