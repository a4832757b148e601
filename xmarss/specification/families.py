"""The arguments of `fit` that concern the family. They go beside a spec of any form."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.families.parameters import WithDispersion
from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.linear.structure import Linear, Structure
from xmarss.core.predictive.families.values import FAMILIES, STUDENT, TWEEDIE
from xmarss.labels.inputs import families
from xmarss.labels.inputs.families import POWER
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.inputs.observations import Observations, index_of, is_censored
from xmarss.labels.outputs import matrices
from xmarss.labels.wording.messages import check_choice, listing, show
from xmarss.specification import shortcuts
from xmarss.specification.expressions import Expression, parse

_SHARED, _OWN = ("diagonal and equal", "equal"), ("diagonal and unequal", "unequal")
_ANY_POWER = 1.5  # stands in for a free one


class FamilySpec:
    """`entries` holds the dispersion's expressions if any is free, and otherwise its numbers.

    Unless it is given, the power of the variance is one parameter for all Tweedie sites.
    """

    def __init__(self, observed: Observations, arguments: Mapping[str, Any]) -> None:
        data, self._frame = observed.data, Frame()
        for dim in ("site", "time"):
            self._frame.declare("the data", dim, data.sizes.get(dim, 1), index_of(data, dim))
        self.codes = families.read_family(arguments.get("family"), self._frame)
        wanted = {FAMILIES[code].coordinate for code in self.codes}
        self._efforts = [name for name in ("exposure", "trials") if name in wanted and name in data.coords]
        self.is_plain = not self.codes.any() and not is_censored(data)
        given = arguments.get("dispersion", _SHARED[0] if families.having(self.codes, "dispersed").any() else np.nan)
        self.entries = families.read_dispersion(self._spelled_out(given), self.codes, self._frame)
        self.names: list[str] = []
        if self.entries.dtype == object:
            self._parse()
        if not self.names and self.entries.chunks is None:
            families.check_dispersion(self.entries, xr.Variable("site", self.codes), self._frame)
        self._power = families.read_power(arguments.get(POWER), self.codes, self._frame)
        self._free_power = self._power is None and bool((self.codes == TWEEDIE).any())
        if self._free_power:
            self._power = families.read_power(_ANY_POWER, self.codes, self._frame)

    @property
    def layout(self) -> dict[str, tuple[Hashable, ...]]:
        """The dimensions of the variables that are estimated."""
        free = {"dispersion": self.entries.dims} if self.names else {}
        return free | {POWER: ("site",)} if self._free_power else free

    def _spelled_out(self, given: Any) -> Any:
        """One value is one for each family that has a dispersion, since theirs mean different things."""
        if not isinstance(given, str):
            return given
        check_choice("dispersion", given, (*_SHARED, *_OWN))
        if given in _OWN:
            sites = self._frame.indexes.get("site", range(len(self.codes)))
            return shortcuts.spell_out("dispersion", "unequal", [sites])
        several = len({code for code in self.codes if FAMILIES[code].dispersed}) > 1
        return [f"dispersion[{FAMILIES[code].name}]" if several else "dispersion" for code in self.codes]

    def _parse(self) -> None:
        found = np.empty(self.entries.shape, dtype=object)
        for place, entry in np.ndenumerate(self.entries.values):
            try:
                found[place] = parse(entry) if FAMILIES[self.codes[place[-1]]].dispersed else Expression(np.nan)
            except ValueError as error:
                where = self._frame.locate(self.entries.dims, place)
                raise ValueError(
                    f"The entry {show(entry)[:80]} of dispersion{where} cannot be used: {error}."
                ) from None
        self.names = list(dict.fromkeys(name for entry in found.flat for name, _ in entry.terms))
        constants = np.reshape([entry.constant for entry in found.flat], found.shape)
        self.entries = xr.Variable(self.entries.dims, found if self.names else constants)
        if self.names:
            least = np.reshape([1.0 if entry.terms else entry.constant for entry in found.flat], found.shape)
            families.check_dispersion(self.entries.copy(data=least), xr.Variable("site", self.codes), self._frame)

    def with_defaults(self, arguments: Mapping[str, Any]) -> Mapping[str, Any]:
        """A site whose family has noise of its own has no other, unless R is given."""
        linked = families.having(self.codes, "linked")
        if "R" in arguments or not linked.any():
            return arguments
        return {**arguments, "R": "zero" if linked.all() else [0.0 if mark else "R" for mark in linked]}

    def added_to(self, skeleton: xr.Dataset) -> xr.Dataset:
        """With ones in place of a free dispersion."""
        numbers = self.entries.copy(data=np.ones(self.entries.shape)) if self.names else self.entries.astype(np.float64)
        variables = families.family_variables(self.codes, numbers, self._power)
        if self._efforts:
            variables["family"].attrs[families.FITTED_WITH] = " ".join(self._efforts)
        return matrices.with_family(skeleton, variables, self._frame)

    def description(self) -> dict[Hashable, xr.Variable]:
        if not self.names:
            return {}
        texts = np.reshape([str(entry) for entry in self.entries.values.flat], self.entries.shape)
        attrs = {"long_name": "entries of dispersion, in terms of the parameters"}
        return {"dispersion_structure": xr.Variable(self.entries.dims, texts, attrs)}

    def parameters(self, inner: Parameters) -> WithDispersion:
        if self._free_power and POWER in self.names:
            raise ValueError(f"{POWER!r} is the name of Tweedie's power. Give the dispersion another.")
        names = self.names + [POWER] * self._free_power
        if shared := [name for name in names if name in inner.names]:
            raise ValueError(f"{listing(shared)} is in the dispersion and in a matrix. Give them different names.")
        if inner.full_R and (self.codes == STUDENT).any():
            raise ValueError(NEEDS_DIAGONAL)
        entries = list(self.entries.values.flat) if self.names else []
        number = {name: k for k, name in enumerate(self.names)}
        table = [Linear(each.constant, tuple((number[name], value) for name, value in each.terms)) for each in entries]
        codes = {"dispersion": np.arange(len(table)).reshape(-1, len(self.codes))} if table else {}
        if self._free_power:
            codes[POWER] = len(table) + (self.codes == TWEEDIE)[None]
            table += [Linear(np.nan, ()), Linear(0.0, ((len(self.names), 1.0),))]
        return WithDispersion(inner, names, Structure(codes, table, len(names), {}), self.codes)


NEEDS_DIAGONAL = (
    "With Student's t, R must be diagonal: each value has a scale of its own. Put what sites share in a state."
)
