"""Natural sizes and candidates for a start, from each part of a sum in turn."""

import functools

import numpy as np

from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Blueprint
from xmarss.core.parameters.interface import DELIBERATE, Parameters
from xmarss.core.parameters.linear.guide import LinearGuide
from xmarss.core.parameters.parts.assembly import Assembly, Block
from xmarss.core.parameters.parts.loadings import Factors
from xmarss.core.parameters.parts.spectra import Spectrum
from xmarss.core.parameters.sizes import otherwise, root_mean_square, site_sizes, typical

# Of the data's changes, for the deliberate candidates. Optima differ in which variance works, so they take turns.
_SHARES = np.array([[0.3, 1e-3, 1.0, 0.02, 0.1, 3e-3], [0.3, 0.1, 1e-3, 0.02, 1.0, 3e-3]]).T
_MOST_KNOWN = 60  # columns that are taken out of the data before their spectrum is read


class SumGuide:
    """`rest` guides the linear parameters, if there are any."""

    def __init__(
        self, assembly: Assembly, rest: LinearGuide | None, parameters: Parameters, fixed: Blueprint, y: Array
    ) -> None:
        self._assembly, self._rest, self._fixed, self._y, self._sites = assembly, rest, fixed, y, site_sizes(y)
        self._blocks, self._linear = [block for block in assembly.blocks if block.places.size], parameters.linear
        self.natural = np.ones((len(y), parameters.size)) if rest is None else rest.natural.copy()
        for block in self._blocks:
            self.natural[:, block.places] = self._natural(block)[..., block.form.free]
        self.rugged = False

    def _natural(self, block: Block) -> Array:
        if isinstance(block.form, Factors):
            return block.form.by_site(self._sites)
        loads = root_mean_square(self._fixed.arrays["Z"][..., block.states[:, 0]])
        sizes = typical(self._sites[:, :, None] / loads, axis=1)
        sizes = typical(sizes, axis=1)[:, None] if block.pooled else sizes
        return block.form.natural(otherwise(sizes, typical(self._sites, axis=1)[:, None]))

    @functools.cached_property
    def noise_level(self) -> Array | None:
        """The variances and the loadings, unless one of them is given, and is not zero."""
        marks = np.zeros(len(self._linear), dtype=bool) if self._rest is None else self._rest.noise_in(["R"])
        if marks is None or (self._rest is None and self._fixed.arrays["R"].any()):
            return None
        for form, _, _, places in self._assembly.blocks:
            scaled = form.variances | isinstance(form, Factors)
            if form.given[scaled & ~form.free].any():
                return None
            marks[places] = scaled[form.free]
        return marks

    def propose(self, count: int, seed: int) -> Array:
        rng = np.random.default_rng(seed)
        theta = (
            np.zeros((len(self._y), count, len(self._linear)))
            if self._rest is None
            else self._rest.propose(count, seed)
        )
        for block in self._blocks:
            form = block.form
            shares = 10 ** rng.uniform(-3.5, 0.3, (count, len(form.given)))
            shares[:DELIBERATE] = _SHARES[:count, (block.places[0, 0] + np.arange(len(form.given))) % 2]
            guesses = form.propose(functools.cache(functools.partial(self._spectrum, block)), shares, rng)
            values = form.with_variances(guesses * self._natural(block)[:, :, None])
            theta[..., block.places] = values.swapaxes(1, 2)[..., form.free]
        return theta

    def _spectrum(self, block: Block) -> Spectrum:
        pace, groups = self._assembly.pace, block.sites.max(axis=0, keepdims=True) if block.pooled else block.sites
        return Spectrum(self._y / self._sites[:, None, None], pace.times / pace.usual, self._known(), groups)

    def _known(self) -> Array:
        """(T, k): a constant, and the lines, waves and common covariates that other parts take care of."""
        times, forms = self._assembly.pace.times, [block.form for block in self._assembly.blocks]
        columns = [np.ones_like(times)]
        for frequency in sorted({frequency for form in forms for frequency in form.frequencies}):
            columns += (
                [np.cos(frequency * times), np.sin(frequency * times)] if frequency else [times / (times[-1] or 1)]
            )
        covariates = self._fixed.arrays.get("covariates")
        if covariates is not None and covariates.shape[:2] == (1, 1):
            columns += list((covariates[0, 0] - covariates[0, 0].mean(axis=0)).T)
        return np.column_stack([column for column in columns if np.abs(column).max() > 1e-9][:_MOST_KNOWN])
