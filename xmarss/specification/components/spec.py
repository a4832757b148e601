"""A sum of components as a `Spec`: the parts give the matrices of the states, and the rest is read as usual."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.parts.arma import Arma
from xmarss.core.parameters.parts.decaying import Autoregression, Field
from xmarss.core.parameters.parts.sums import SumParameters
from xmarss.labels.inputs.observations import Observations
from xmarss.labels.schema.variables import MODEL, is_lazy
from xmarss.labels.time import continuous
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, show, warn
from xmarss.specification.components import effects
from xmarss.specification.components.layout import Layout
from xmarss.specification.components.parsing import as_components
from xmarss.specification.components.terms import Components, Part, named_parts
from xmarss.specification.components.timing import Timing, gives_rates
from xmarss.specification.expressions import Expression
from xmarss.specification.spec import Spec

MADE_BY_PARTS = ("B", "u", "Q", "Z", "x0", "V0", "C", "D", "G", "tinitx", "state", "diffuse")


class ComponentSpec(Spec):
    """`fixed` also holds the matrices that the parts move, with what is constant in them."""

    def __init__(self, observed: Observations, arguments: Mapping[str, Any]) -> None:
        if taken := [name for name in MADE_BY_PARTS if name in arguments]:
            raise ValueError(
                f"The components make {listing(taken, 12)} themselves. Beside a sum, pass only what concerns the "
                "observations, such as R and a; fix a component's parameter in its own call, as in level(variance=0)."
            )
        self.parts = [effects.with_names(part) for part in named_parts(as_components(arguments["components"]))]
        self.unit = None
        if observed.axis.continuous:
            self.unit = arguments.get("time_unit") or continuous.unit_for(observed.axis.labels, gives_rates(self.parts))
        self._timing = timing = Timing(
            observed.axis, observed.data.sizes["time"], self.unit, arguments.get("time_step")
        )
        found = effects.gathered(self.parts, arguments.get("covariates"))
        if found and not any(map(effects.names_in, self.parts)):
            warn("The covariates have no effect, since no component takes them. Add regression(covariates).")
        for part in (part for part in self.parts if part.kind == "intervention"):
            found[part.name] = effects.over_time(_seen(part, timing), observed)
        self.layout = layout = Layout(self.parts, observed, timing, found)
        self._has_field = any(isinstance(block.form, Field) for block in layout.blocks)
        others = {name: value for name, value in arguments.items() if name != "covariates"}
        super().__init__(observed, {"a": self._offsets(), "R": self._errors()} | others | self._matrices(observed))
        self.names = layout.names + sorted(self.names, key=lambda name: name not in set(layout.D.flat))
        if len(set(self.names)) < len(self.names):
            twice = next(name for name in self.names if self.names.count(name) > 1)
            raise ValueError(f"The name {twice!r} is that of a component's parameter. Give the other one another.")
        if self._has_field:
            self._check_sites_without_data(observed.data)

    @property
    def made(self) -> list[str]:
        return [*self.free, *self.layout.assembly.free]

    def _matrices(self, observed: Observations) -> dict[str, Any]:
        layout, assembly = self.layout, self.layout.assembly
        with np.errstate(all="ignore"):
            constant = assembly.matrices(np.zeros(assembly.size), ["B", "Q", "V0", "Z"])
        out: dict[str, Any] = {
            "state": layout.states,
            "diffuse": layout.diffuse,
            "tinitx": 1,
            "u": "zero",
            "x0": "zero",
        }
        for name in ("B", "Q", "V0"):
            if name in assembly.free:
                out[name] = "zero"
            elif name != "V0" and self.unit is not None:
                out[name] = effects.over_time(constant[name], observed, MODEL[name].dims)
            else:
                out[name] = constant[name][0]
        out["Z"] = layout.Z if "Z" in assembly.free else layout.Z + xr.DataArray(constant["Z"][0], dims=MODEL["Z"].dims)
        return out if layout.covariates is None else out | {"covariates": layout.covariates, "D": layout.D}

    def _offsets(self) -> np.ndarray:
        """A mean for each site that no level covers. A field's sites share one, so that any can be predicted."""
        sites, constants = self.layout.sites, self.layout.constants
        if self._has_field:
            return np.full(sites.count, "a" if constants.add(np.ones(sites.count)) else 0, dtype=object)
        entries, groups = np.zeros(sites.count, dtype=object), sites.each()
        for k in sites.order[::-1]:
            entries[k] = (groups[k].named("a") if sites.count > 1 else "a") if constants.add(groups[k].sites) else 0
        return entries

    def _errors(self) -> str:
        """Noise on top of each site's own ARMA would be another ARMA."""
        own = [
            sites[sites.sum(axis=1) == 1]
            for form, sites, _, _ in self.layout.blocks
            if isinstance(form, Arma | Autoregression) and any(part.kind == "arma" for part in self.parts)
        ]
        if own and np.concatenate(own).any(axis=0).all():
            return "zero"
        return "diagonal and equal" if self._has_field else "diagonal and unequal"

    def _check_sites_without_data(self, data: xr.DataArray) -> None:
        if is_lazy(data.variable):
            return
        empty = np.flatnonzero(data.isnull().all([dim for dim in data.dims if dim != "site"]).values)
        owners = self.parameters().sites if 0 < len(empty) < data.sizes["site"] else np.zeros(0)
        if len(lost := np.flatnonzero(np.isin(owners, empty))):
            raise ValueError(
                f"Site {self.layout.sites.tags[owners[lost[0]]]!r} has no data, so it cannot have parameters of its "
                f"own, such as {self.names[lost[0]]!r}. To predict it, share them: shared=True in a component, "
                + argument("a", "equal")
                + " or "
                + argument("R", "diagonal and equal")
                + ". field(static=True) gives each site a mean of its own, and can predict it."
            )

    def parameters(self) -> Parameters:
        Z = None
        if "Z" in self.layout.assembly.free:
            variable = self.fixed["Z"]
            if not set(variable.dims) <= {"time", "site", "state"}:
                raise ValueError("Beside factors, the covariates of varying effects must be the same for all series.")
            Z = variable.set_dims(("time", "site", "state")).values
        return SumParameters(self.names, self.structure(), self.layout.assembly, Z)

    def model_dims(self, name: str) -> tuple[Hashable, ...]:
        if name not in self.layout.assembly.free:
            return super().model_dims(name)
        varies = "time" in self.fixed["Z"].dims if name == "Z" else name != "V0" and self.unit is not None
        return ("time",) * varies + MODEL[name].dims

    def record(self) -> dict[str, xr.Variable]:
        """The sum as text. A linear one is also written out in names, as any release can fit it."""
        out = {"components": xr.Variable((), repr(Components(*self.parts)), {"long_name": "components of the model"})}
        if self.unit is not None:
            return out | {"time_unit": xr.Variable((), self.unit, {"long_name": "unit of continuous time"})}
        if self._timing.step is not None:
            out["time_step"] = xr.Variable((), self._timing.step, {"long_name": "step in which periods were measured"})
        if "time" in self.fixed["Z"].dims or any(
            block.places.size and not block.form.plain for block in self.layout.blocks
        ):
            return out
        out["is_linear"] = xr.Variable((), True, {"long_name": "whether the structure of the matrices says all"})
        return out | {f"{name}_structure": self._in_names(name) for name in self.layout.assembly.free}

    def _in_names(self, name: str) -> xr.Variable:
        """On a grid, each entry of a plain form's matrix is a number or one parameter."""
        assembly = self.layout.assembly
        constant, numbered = (
            assembly.matrices(step * np.arange(1.0, assembly.size + 1), [name])[name][0] for step in (0, 1)
        )
        numbers, places = np.unique(constant + (self.fixed["Z"].values if name == "Z" else 0), return_inverse=True)
        texts = np.array([str(Expression(float(number))) for number in numbers] + self.layout.names)
        codes = np.where(
            numbered != constant, len(numbers) + np.rint(numbered).astype(int) - 1, places.reshape(constant.shape)
        )
        return xr.Variable(
            MODEL[name].dims, texts[codes], {"long_name": f"entries of {name}, in terms of the parameters"}
        )


def _seen(part: Part, timing: Timing) -> np.ndarray:
    """An intervention at each step, if the data can tell its effect."""
    shape, labels = timing.shape(part, None), timing.axis.labels
    if part["effect"] is None and np.ptp(shape) == 0:
        span = f"{show(labels[0])} to {show(labels[-1])}" if labels is not None else f"0 to {timing.steps - 1}"
        exact = " With continuous steps, a pulse must be at one of the times." * (
            timing.unit is not None and part["kind"] == "pulse"
        )
        raise ValueError(
            f"{part!r} changes nothing within the data, whose times run from {span}.{exact} Check its time."
        )
    return shape
