"""An autoregressive moving average, from its stationary start.

The states are those of Harvey (1989): the first is the process, and the others are what the past adds to
its next values. The standard coefficients are partial autocorrelations, unless some are given.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.stationary import lyapunov
from xmarss.core.parameters.parts import polynomials
from xmarss.core.parameters.parts.form import Form, Matrices, Pace, total
from xmarss.core.parameters.parts.spectra import Spectrum

_LIMIT = 1 - 1e-7
_SOLVED_UP_TO = 4  # states, for which one system of equations is quicker than summing the powers of B
# The moduli of an autoregressive and a moving-average root that nearly cancel, and make a peak or a notch.
_PEAK, _NOTCH, _NARROW_NOTCH = (0.96, 0.85), (0.85, 0.98), (0.95, 0.998)


class Arma(Form):
    def __init__(
        self, pace: Pace, ar: Sequence[float | None], ma: Sequence[float | None], variance: float | None
    ) -> None:
        self.p, self.q = p, q = len(ar), len(ma)
        self.values = [*(f"ar{k + 1}" for k in range(p)), *(f"ma{k + 1}" for k in range(q)), "variance"]
        self.states = ["", *(f"ahead{k}" for k in range(1, max(p, q + 1)))]
        self.loads = np.eye(len(self.states))[0]
        self.moves = {"B": range(p), "Q": range(p, p + q + 1), "V0": range(p + q + 1)}
        super().__init__(pace, [*ar, *ma, variance])
        self._whole = [(part, sign) for part, sign in ((slice(p), 1), (slice(p, -1), -1)) if self.free[part].all()]
        self.straight = [p + q, *([0] * (p == 1))]
        # A long moving average has optima that no regression points to.
        self.rivals = 1 + 4 * (min(p, q) > 0) + 8 * (min(p, q) > 1) if q <= 2 and self.free[:-1].all() else 0

    def matrices(self, values: Array) -> Matrices:
        B, shock = self._parts(values)
        Q = _outer(values, shock)
        return {"B": B, "Q": Q, "V0": _settled(B, Q)}

    def gradient(self, values: Array, scores: Matrices) -> Array:
        """V0 = B V0 B' + Q passes its score on through the same equation, transposed."""
        (B, shock), out = self._parts(values), np.zeros(values.shape)
        passed = _settled(B.swapaxes(-1, -2), scores["V0"])
        if "B" in scores:
            in_B = scores["B"][..., :1] + 2 * passed @ (B @ _settled(B, _outer(values, shock))[..., :1])
            out[..., : self.p] = in_B[..., 0, : self.p, 0]
        along = total((passed + scores.get("Q", 0.0)) * shock[..., None, :], 1)
        out[..., self.p : -1] = 2 * values[..., -1:] * along[..., 0, 1 : self.q + 1]
        out[..., -1] = total(along * shock, 2)
        return out

    def _parts(self, values: Array) -> tuple[Array, Array]:
        """B, which is NaN unless it is stable, and the response of the states to a shock."""
        m, ar = len(self.states), values[..., : self.p]
        B, shock = np.zeros((*values.shape[:-1], 1, m, m)) + np.eye(m, k=1), np.zeros((*values.shape[:-1], 1, m))
        B[..., 0, : self.p, 0] = np.where(polynomials.is_stable(ar, 1e-11)[..., None], ar, np.nan)
        shock[..., 0], shock[..., 0, 1 : self.q + 1] = 1.0, values[..., self.p : -1]
        return B, shock

    def ranges(self) -> Array:
        ranges = super().ranges()
        for part, _ in self._whole:
            ranges[part] = -_LIMIT, _LIMIT
        return ranges

    def bounds(self) -> Array:
        bounds = super().bounds()
        if self.p == 1:
            bounds[0] = -1, 1
        return bounds

    def _shapes(self, psi: Array) -> Array:
        out = psi.copy()
        for part, sign in self._whole:
            out[..., part] = sign * polynomials.from_partials(psi[..., part])
        return out

    def _standard_shapes(self, values: Array) -> Array:
        out = values.copy()
        for part, sign in self._whole:
            out[..., part] = polynomials.to_partials(sign * values[..., part], _LIMIT)
        return out

    def propose(self, spectrum: Callable[[], Spectrum], shares: Array, rng: np.random.Generator) -> Array:
        seen, count = spectrum(), len(shares)
        out = np.zeros((*seen.shape, count, len(self.values)))
        out[..., : self.p] = polynomials.from_partials(rng.uniform(-0.95, 0.95, (count, self.p)))
        out[..., self.p : -1] = -polynomials.from_partials(rng.uniform(-0.95, 0.95, (count, self.q)))
        out[..., -1] = np.sqrt(shares[:, -1])
        for k, (ar, ma) in zip(range(count), self._rivals(seen), strict=False):
            out[..., k, : self.p], out[..., k, self.p : -1] = ar, -ma
        for _ in range(30 * (not self.free[: self.p].all())):  # beside the given ones, the others may have to shrink
            stable = polynomials.is_stable(np.where(self.free, out, self.given)[..., : self.p], 1e-4)
            out[..., : self.p] *= np.where(stable, 1.0, 0.7)[..., None]
        return out

    def _rivals(self, seen: Spectrum) -> Iterator[tuple[Array, Array]]:
        """A regression's estimate. Other optima spend a pair of roots on some narrow feature of the spectrum."""
        yield seen.arma(self.p, self.q)
        if min(self.p, self.q) > 0:
            ar, ma = seen.arma(self.p - 1, self.q - 1)
            for moduli in (_NARROW_NOTCH, _PEAK):
                for sign in (1, -1):
                    yield (
                        polynomials.times(ar, np.array([sign * moduli[0]])),
                        polynomials.times(ma, np.array([sign * moduli[1]])),
                    )
        if min(self.p, self.q) > 1:
            ar, ma = seen.arma(self.p - 2, self.q - 2)
            peaks, notches = (seen.features(ar, ma, sign, 4) for sign in (1, -1))
            for k in range(4):
                for angles, moduli in ((notches, _NOTCH), (peaks, _PEAK)):
                    yield (
                        polynomials.times(ar, _pair(moduli[0], angles[..., k])),
                        polynomials.times(ma, _pair(moduli[1], angles[..., k])),
                    )


def _outer(values: Array, shock: Array) -> Array:
    return values[..., -1, None, None, None] * shock[..., :, None] * shock[..., None, :]


def _pair(modulus: float, angle: Array) -> Array:
    return np.stack([2 * modulus * np.cos(angle), np.full(angle.shape, -(modulus**2))], axis=-1)


def _settled(B: Array, M: Array) -> Array:
    """Solve V = B V B' + M."""
    m = B.shape[-1]
    if m == 1:
        return M / ((1 - B) * (1 + B))
    if m > _SOLVED_UP_TO:
        return lyapunov(B, M)
    twice = (B[..., :, None, :, None] * B[..., None, :, None, :]).reshape(*B.shape[:-2], m * m, m * m)
    V = np.linalg.solve(np.eye(m * m) - twice, M.reshape(*M.shape[:-2], m * m, 1)).reshape(M.shape)
    return 0.5 * (V + V.swapaxes(-1, -2))
