"""Lay a sum of components out on the data's sites and times: its states, parameters and loadings."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.parameters.parts.assembly import Assembly, Block
from xmarss.core.parameters.parts.decaying import Cycle, Field
from xmarss.core.parameters.parts.form import Form
from xmarss.core.parameters.parts.loadings import Factors
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.labels.wording.messages import listing
from xmarss.specification.components import effects, forms
from xmarss.specification.components.groups import Group, Sites
from xmarss.specification.components.overlaps import CONSTANT, Claim, settle
from xmarss.specification.components.terms import Part
from xmarss.specification.components.timing import Timing
from xmarss.specification.spec import MAX_STATES


class Layout:
    """`parts` have their names, and `found` has the columns of their regressions and interventions."""

    def __init__(self, parts: Sequence[Part], observed: Observations, timing: Timing, found: effects.Columns) -> None:
        self._timing, self._found, self.sites = timing, found, Sites(observed.data)
        self.blocks: list[Block] = []
        self.names: list[str] = []  # of the forms' parameters
        self.states: list[str] = []
        self._columns: dict[str, int] = {}
        self._claims: list[Claim] = []
        self._regressors: list[tuple[Block, list[int]]] = []  # the column by which each site loads on a block
        self._effects: dict[tuple[int, int], Any] = {}  # the entries of D
        _check_covariates(parts)
        for part in parts:
            self._add(self._beside_levels(part, parts))
        if not self.blocks:  # a model needs a state, if only one that stays at zero
            self._add(Part("arma", {"p": 1, "q": 0, "ar": [0], "ma": None, "variance": 0}, True, "none"))
        self.assembly = Assembly(self.blocks, timing.pace, self.sites.count)
        self.diffuse = np.concatenate([np.full(block.states.size, block.form.diffuse) for block in self.blocks])
        pinned, self.constants = settle(self._claims)
        for claim in pinned:
            self.diffuse[claim.states] = False
        self.covariates = (
            effects.table({name: found[name] for name in self._columns}, observed) if self._columns else None
        )

    @property
    def D(self) -> np.ndarray:
        D = np.zeros((self.sites.count, len(self._columns)), dtype=object)
        for place, entry in self._effects.items():
            D[place] = entry
        return D

    @property
    def Z(self) -> xr.DataArray:
        """Without the loadings of factors. Varying effects make it vary in time."""
        Z = np.zeros((self.sites.count, len(self.states)))
        for form, sites, states, _ in self.blocks:
            if isinstance(form, Field):
                Z[sites[0], states[0]] = 1.0
            else:
                Z[:, states] = sites.T[:, :, None] * form.loads
        if self.covariates is None or not self._regressors:
            return xr.DataArray(Z, dims=("site", "state"))
        column = np.full(Z.shape, -1)
        for block, columns in self._regressors:
            column[:, block.states[:, 0]] = np.where(block.sites.T, np.array(columns)[:, None], -1)
        chosen = xr.DataArray(column, dims=("site", "state"))
        return (
            self.covariates.drop_vars("covariate").isel(covariate=chosen).where(chosen >= 0, Z).drop_attrs(deep=False)
        )

    def _beside_levels(self, part: Part, parts: Sequence[Part]) -> Part:
        """A trend leaves the level's own steps to a level for the same sites."""
        if part.kind != "trend" or part["level_variance"] is not None:
            return part
        levels = {
            group.sites.tobytes() for other in parts if other.kind == "level" for group in self.sites.groups(other)
        }
        covered = all(group.sites.tobytes() in levels for group in self.sites.groups(part))
        return part.changed(level_variance=0) if covered else part

    def _add(self, part: Part) -> None:
        groups = self.sites.groups(part)
        if part.kind in forms.BY_GROUP:
            for group in groups:
                self._place(part.name, forms.BY_GROUP[part.kind](part, self._timing, self.sites, group), [group])
        elif names := effects.names_in(part):
            for k, name in enumerate(names):
                self._add_covariate(part, groups, name, k)
        else:
            block = self._place(part.name, forms.ALIKE[part.kind](part, self._timing), groups, part.pooled)
            for group, states in zip(groups, block.states, strict=True):
                self._claims += _claims(part, block.form, group, states)

    def _add_covariate(self, part: Part, groups: list[Group], name: str, k: int) -> None:
        wanted = effects.columns_for(name, self.sites.tags, self._found)
        columns = [self._columns.setdefault(column, len(self._columns)) for column in wanted]
        stem = part.name if name == part.name else f"{part.name}.{_word(name)}"
        if part.options.get("varying"):
            block = self._place(stem, forms.ALIKE[part.kind](part, self._timing), groups, part.pooled)
            self._regressors.append((block, columns))
            self._claims += [
                Claim(part, group, (("covariate", name),), block.states[j]) for j, group in enumerate(groups)
            ]
            return
        given = part["effect"][k] if isinstance(part["effect"], list) else part["effect"]
        for group in groups:
            effect = stem + ".effect" * (name == part.name)
            entry = given if given is not None else effect if part.pooled else group.named(effect)
            self._effects |= {(site, columns[site]): entry for site in np.flatnonzero(group.sites).tolist()}

    def _place(self, stem: str, form: Form, groups: list[Group], pooled: bool = False) -> Block:
        copies, size, free = len(groups), len(form.states), int(form.free.sum())
        if len(self.states) + copies * size > MAX_STATES:
            raise ValueError(
                f"With {stem}, the model would have more than {MAX_STATES:,} states. Share components among the sites, "
                "or fit each site alone with " + remedy(Remedy.SEPARATE_SITES) + "."
            )
        if isinstance(form, Cycle) and form.free[0]:
            form.rank = sum(isinstance(block.form, Cycle) and block.form.free[0] for block in self.blocks)
        states = len(self.states) + np.arange(copies * size).reshape(copies, size)
        places = len(self.names) + np.arange(free) + (0 if pooled else free) * np.arange(copies)[:, None]
        self.states += [label for group in groups for label in self._labels(stem, form, group)[0]]
        for group in [groups[0]._replace(label=None)] if pooled else groups:
            names = self._labels(stem, form, group)[1]
            self.names += [name for name, mark in zip(names, form.free, strict=True) if mark]
        self.blocks.append(Block(form, np.array([group.sites for group in groups]), states, places))
        return self.blocks[-1]

    def _labels(self, stem: str, form: Form, group: Group) -> tuple[list[str], list[str]]:
        """Those of a copy's states and of its values."""
        states = [group.named(f"{stem}.{state}" if state else stem) for state in form.states]
        names = [group.named(f"{stem}.{value}") for value in form.values]
        if isinstance(form, Field):
            states = [f"{stem}[{self.sites.tags[site]}]" for site in np.flatnonzero(group.sites)]
        if isinstance(form, Factors):
            names = [f"{stem}.loading{state}[{self.sites.tags[row]}]" for row in form.rows for state in form.states]
        return states, names


def _word(name: str) -> str:
    """A covariate's name as it stands in a parameter's."""
    return re.sub(r"[^\w.]", "_", name)


def _claims(part: Part, form: Form, group: Group, states: np.ndarray) -> Iterator[Claim]:
    waves = tuple(float(f"{frequency:.9g}") for frequency in form.frequencies)
    if part.kind in ("level", "trend"):
        yield Claim(part, group, (CONSTANT,), states[:1], part.options.get("level_variance") != 0)
    if part.kind == "trend":
        yield Claim(part, group, ("slope",), states[1:])
    if part.kind == "season" and part["harmonics"] is None:
        yield Claim(part, group, waves, states)
    elif part.kind == "season":
        yield from (Claim(part, group, (wave,), states[2 * k : 2 * k + 2]) for k, wave in enumerate(waves))


def _check_covariates(parts: Sequence[Part]) -> None:
    uses: dict[Any, list[Part]] = {}
    for part in parts:
        keys = [_word(name) for name in effects.names_in(part)]
        for key in keys + ([(part["time"], part["kind"])] if part.kind == "intervention" else []):
            uses.setdefault(key, []).append(part)
    for key, users in uses.items():
        if len(users) > 1 and (users[0] is users[1] or not all(part.options.get("varying") for part in users)):
            raise ValueError(
                f"{users[0].name} and {users[1].name} cannot be told apart: both take {listing([key])}. "
                "Leave out one, or rename a covariate if they are two."
            )
