"""Parts that keep a share ρ of their past for each unit of time: autoregressions, cycles and fields.

Over an interval h they keep ρ^h, and gain the variance σ² (1 - ρ^2h) / (1 - ρ²). So σ² is that of the shocks
over one unit of time, and a grid is the case h = 1.
"""

from collections.abc import Callable, Sequence

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.parameters.parts.form import Form, Matrices, Pace, rotation
from xmarss.core.parameters.parts.spectra import Spectrum
from xmarss.core.parameters.sizes import LEAST_KEPT

_KEPT = (0.7, 0.95, 0.3, 0.99, 0.5, 0.85)  # over a usual step, for the deliberate candidates
KERNELS: dict[str, Callable[[Array], Array]] = {
    "exponential": lambda d: np.exp(-d),
    "matern32": lambda d: (1 + 3**0.5 * d) * np.exp(-(3**0.5) * d),
    "matern52": lambda d: (1 + 5**0.5 * d + 5 * d * d / 3) * np.exp(-(5**0.5) * d),
}


class Decaying(Form):
    """The last two values are ρ and σ². In continuous time, the standard ρ is τ / (τ + a usual step).

    τ is the time in which the past fades by a factor e.
    """

    def decay(self, values: Array) -> tuple[Array, Array, Array]:
        """What is kept and what is gained over each interval, and the long-run variance: (..., intervals, 1, 1)."""
        variance, rho = (values[..., k, None, None, None] for k in (-1, -2))
        h = self.pace.gaps[:, None, None]
        if self.given[-2] == 1:
            return np.ones_like(variance * h), variance * h, 0 * variance
        rho = np.where((rho.real >= 0) & (rho.real < 1), rho, np.nan)
        settled = variance / ((1 - rho) * (1 + rho))
        if not self.pace.continuous or self.given[-2] == 0:
            return rho + 0 * h, variance + 0 * h, settled
        return np.exp(h * np.log(rho)), -settled * np.expm1(2 * h * np.log(rho)), settled

    def ranges(self) -> Array:
        ranges, usual = super().ranges(), self.pace.usual
        fastest = max(self.pace.gaps[0] / 10, -1 / np.log(LEAST_KEPT))
        ranges[-2] = fastest / (fastest + usual) * self.pace.continuous, 1 - 1e-8 * max(1, usual / 100)
        return ranges

    def bounds(self) -> Array:
        bounds = super().bounds()
        bounds[-2], bounds[:-2] = (0, 1), (0, np.inf)
        return bounds

    def per_unit(self, kept: Array) -> Array:
        """ρ, from what is kept over a usual step."""
        return np.maximum(kept ** (1 / self.pace.usual), LEAST_KEPT)

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        out, kept = shares.copy(), 1 - 10 ** rng.uniform(-2.5, -0.05, len(shares))
        kept[: len(_KEPT)] = _KEPT[: len(kept)]
        out[:, -1], out[:, -2] = np.sqrt(shares[:, -1]), self.per_unit(kept)
        return out

    def _shapes(self, psi: Array) -> Array:
        out = psi.copy()
        if self.pace.continuous and self.free[-2]:
            out[..., -2] = np.exp((psi[..., -2] - 1) / psi[..., -2] / self.pace.usual)
        return out

    def _standard_shapes(self, values: Array) -> Array:
        out = values.copy()
        if self.pace.continuous:
            out[..., -2] = 1 / (1 - self.pace.usual * np.log(np.clip(values[..., -2], LEAST_KEPT, 1)))
        return out

    def _factor(self, values: Array) -> Array:
        """The standard variance is that of the shocks over a usual step."""
        if not self.pace.continuous or self.given[-2] in (0, 1):
            return np.full(values.shape[:-1], self.pace.usual ** -float(self.given[-2] == 1))
        rate = 2 * np.log(values[..., -2])
        return np.expm1(rate) / np.expm1(rate * self.pace.usual)


class Autoregression(Decaying):
    """The process of Ornstein and Uhlenbeck."""

    values, states, loads = ("ar1", "variance"), ("",), np.ones(1)

    def __init__(self, pace: Pace, given: Sequence[float | None]) -> None:
        self.moves = {"B": [0], "Q": [0, 1], "V0": [0, 1]}
        super().__init__(pace, given)

    def matrices(self, values: Array) -> Matrices:
        return dict(zip(("B", "Q", "V0"), self.decay(values), strict=True))


class Cycle(Decaying):
    """A damped rotation. The standard period is the angle of a usual step, and the standard variance the long-run one.

    That keeps a pure wave, in which ρ goes to 1 as σ² goes to 0, an ordinary point.
    """

    values, states, loads = ("period", "damping", "variance"), ("", "lead"), np.array([1.0, 0.0])

    def __init__(self, pace: Pace, given: Sequence[float | None], periods: Sequence[float], diffuse: bool) -> None:
        super().__init__(pace, given)
        self.diffuse = diffuse or self.given[-2] == 1
        self.moves = {"B": [0, 1], "Q": [1, 2]} | ({} if self.diffuse else {"V0": [1, 2]})
        self._angles = 2 * np.pi * pace.usual / np.array(periods[::-1], dtype=float)
        self.rank = 0  # among the cycles of a sum, which must not all start from one peak

    def matrices(self, values: Array) -> Matrices:
        kept, gained, settled = self.decay(values)
        out = {"B": kept * rotation(2 * np.pi * self.pace.gaps / values[..., 0, None]), "Q": gained * np.eye(2)}
        return out if self.diffuse else out | {"V0": settled * np.eye(2)}

    def ranges(self) -> Array:
        return np.vstack([self._angles, super().ranges()[1:]])

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        band = self._angles if self.free[0] else np.full(2, 2 * np.pi * self.pace.usual / self.given[0])
        angle, kept, power = spectrum().cycles(len(shares), band, self.rank, rng)
        variance = power * (1e-2 if self.given[-2] == 1 else 1.0)
        return np.stack(np.broadcast_arrays(2 * np.pi * self.pace.usual / angle, self.per_unit(kept), variance), -1)

    def _shapes(self, psi: Array) -> Array:
        return self._inverted(super()._shapes(psi))

    def _standard_shapes(self, values: Array) -> Array:
        return self._inverted(super()._standard_shapes(values))

    def _inverted(self, values: Array) -> Array:
        if self.free[0]:
            values[..., 0] = 2 * np.pi * self.pace.usual / values[..., 0]
        return values

    def _factor(self, values: Array) -> Array:
        return super()._factor(values) if self.given[-2] == 1 else (1 - values[..., -2]) * (1 + values[..., -2])


class Field(Decaying):
    """One state for each site, with shocks that are correlated by distance. The standard range is its logarithm.

    A ρ of 1 stands for a field that never changes, and has the variance σ².
    """

    values, loads = ("range", "persistence", "variance"), np.zeros(0)

    def __init__(self, pace: Pace, given: Sequence[float | None], distances: Array, kernel: str) -> None:
        super().__init__(pace, given)
        self._distances, self._kernel, self.states = distances, kernel, [""] * len(distances)
        self._static = self.given[-2] == 1
        self.moves = {"V0": [0, 2]} if self._static else {"B": [1], "Q": [0, 1, 2], "V0": [0, 1, 2]}
        self._apart = distances[distances > 0] if distances.any() else np.ones(1)

    def matrices(self, values: Array) -> Matrices:
        reach = values[..., 0, None, None, None]
        K, eye = (
            KERNELS[self._kernel](self._distances / np.where(reach.real > 0, reach, np.nan)),
            np.eye(len(self.states)),
        )
        if self._kernel != "exponential":  # along great circles, a smooth kernel fails at ranges like the globe's
            K = np.where(np.linalg.eigvalsh(np.nan_to_num(K.real))[..., :1, None] > -1e-9, K, np.nan)
        if self._static:
            return {"B": eye[None], "Q": 0 * eye[None], "V0": values[..., -1, None, None, None] * K}
        kept, gained, settled = self.decay(values)
        return {"B": kept * eye, "Q": gained * K, "V0": settled * K}

    def ranges(self) -> Array:
        return np.vstack([np.log([self._apart.min() / 10, self._apart.max() * 1e4]), super().ranges()[1:]])

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        out, reach = super().propose(spectrum, shares, rng), 10 ** rng.uniform(-1.2, 1.2, len(shares))
        reach[:6] = (1.0, 0.3, 3.0, 10.0, 0.1, 1.0)[: len(reach)]
        out[:, 0] = np.median(self._apart) * reach
        return out

    def _shapes(self, psi: Array) -> Array:
        out = super()._shapes(psi)
        out[..., 0] = np.exp(psi[..., 0] * self.free[0])
        return out

    def _standard_shapes(self, values: Array) -> Array:
        out = super()._standard_shapes(values)
        out[..., 0] = np.log(values[..., 0])
        return out

    def _factor(self, values: Array) -> Array:
        return np.ones(values.shape[:-1]) if self._static else super()._factor(values)
