"""A network and its data, matched by label. Each stands in for the `Problem` of a plain model."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.networks import layout
from xmarss.analyses.networks.fitting import SITES_A_BLOCK
from xmarss.analyses.networks.gathering import Gathered, field_of_sites, with_own_likelihood
from xmarss.analyses.networks.layout import BY_SITE, CALIBRATION, MATRICES, renamed
from xmarss.analyses.networks.scales import Transformed, described
from xmarss.core.batching.batch import series_bytes
from xmarss.core.model.system import Blueprint, Status
from xmarss.core.networks import seasons
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs import results
from xmarss.labels.outputs.results import STATUS, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy, settings
from xmarss.labels.time.cycles import Clock
from xmarss.labels.time.grid import TimeAxis
from xmarss.labels.wording.messages import listing
from xmarss.labels.wording.units import warn_of_other_units
from xmarss.models.block import Core
from xmarss.models.problem import Problem, without_sites

_CLOCK = ("frequency", "phase", "clock_unit", "clock_step")
_EXTRAS = BY_SITE | CALIBRATION


def harmonics_of(network: xr.Dataset, axis: TimeAxis, steps: int) -> xr.Variable:
    """The network's cycles at these times, whose step must be the one that it was fitted to."""
    frequency, phase, unit, step = (settings(network.variables[name]).values for name in _CLOCK)
    if unit.ndim or step.ndim or frequency.ndim != 2:
        raise ValueError("These networks have different steps or periods. Apply each alone.")
    clock = Clock(str(unit), float(step))
    if not clock.suits(axis):
        raise ValueError(
            f"The network was fitted to steps of {clock}, but those of the data are {Clock.of(axis)}. "
            "Put the data on the same steps, with .reindex or .marss.resample, or fit a network to them."
        )
    return xr.Variable(("time", "term"), seasons.evaluate(clock.read(axis.labels, steps), frequency, phase))


def _complete(network: xr.Dataset, names: list[str]) -> xr.Dataset:
    if absent := [name for name in (*names, *_CLOCK, "status") if name not in network.variables]:
        raise ValueError(f"The network lacks {listing(absent, 9)}. Use all of what fit_network returned.")
    return layout.in_order(network)


def _may_be_transformed(network: xr.Dataset) -> bool:
    power = network.variables["power"]
    return is_lazy(power) or bool(((power.values != 1) & (power.values == power.values)).any())


class JointProblem(Problem):
    """One model of all the sites: a plain one, once its cycles are laid on these times."""

    def __init__(
        self,
        observed: Observations | None,
        network: xr.Dataset,
        covariates: Any = None,
        frame: Frame | None = None,
        forecasting: bool = False,
    ) -> None:
        extras = _EXTRAS | {"power": MATRICES["power"]._replace(dims=())}
        network = _complete(network, [*extras, "B", "Q", "V0", "Z", "R", "harmonic_effects"])
        if observed is None:
            assert frame is not None
            axis, steps = TimeAxis(frame.indexes.get("time"), None, None), frame.sizes["time"]
        else:
            axis, steps = observed.axis, observed.data.sizes["time"]
        means = xr.dot(harmonics_of(network, axis, steps), network.variables["harmonic_effects"], dim="term")
        means.attrs = {"units": network["floor"].attrs["units"]} if "units" in network["floor"].attrs else {}
        model = network[[name for name in ("B", "Q", "V0", "Z", "R", "D") if name in network]].drop_vars(_CLOCK[2:])
        zeros = xr.Variable("state", np.zeros(network.sizes["state"]), {"units": "1"})
        model = model.assign(a=means, u=zeros, x0=zeros, tinitx=0, status=np.int8(0))
        model = model if axis.labels is None else model.assign_coords(time=axis.labels)
        covariates = network["covariates"] if covariates is None and "covariates" in network else covariates
        super().__init__(observed, model, covariates, frame, forecasting)
        selection = self.frame.match("the network", network, network["status"].dims)
        for name, field in (extras | {"status": STATUS}).items():
            variable = select(network.variables[name], selection)
            self.inputs["was" if name == "status" else name] = Input(variable, field.dims or ("site",))
        self._transformed = _may_be_transformed(network)

    def solve(self, core: Core, fields: Mapping[str, Field], *rest: Any, **options: Any) -> xr.Dataset:
        return self.solve_raw(Transformed(core), described(fields) if self._transformed else fields, *rest, **options)

    def solve_raw(self, core: Core, fields: Mapping[str, Field], *rest: Any, **options: Any) -> xr.Dataset:
        """For a core that takes the data as they are, and minds the transform itself."""
        by_site = [name for name, field in fields.items() if field.dims[-1:] == ("site",) and field.dtype == np.float64]
        return super().solve(functools.partial(_without_failed, core, by_site), fields, *rest, **options)


def _without_failed(core: Core, by_site: list[str], model: Blueprint, inputs: Arrays) -> Arrays:
    """A site that had no fit, or was constant, tells nothing of the others. The first kind gets no answer."""
    was = inputs["was"]
    if was.any() and "y" in inputs:
        inputs = inputs | {"y": np.where(was[..., None, :] == Status.SUCCESS, inputs["y"], np.nan)}
    out = core(model, inputs)
    failed = (was != Status.SUCCESS) & (was != Status.CONSTANT_DATA)
    for name in by_site if failed.any() else ():
        inner = (None,) * (out[name].ndim - out["status"].ndim - 1)
        out[name] = np.where(failed[(..., *inner, slice(None))], np.nan, out[name])
    return out


class NeighbourhoodProblem(Problem):
    """Each site's own model, run on the data of its neighbourhood. `site` is a batch dimension of the result."""

    def __init__(self, observed: Observations, network: xr.Dataset, covariates: Any = None) -> None:
        fields = {name: field for name, field in MATRICES.items() if name != "D" or name in network} | _EXTRAS
        fields |= {"neighbour_site": MATRICES["R"], "n_neighbours": STATUS, "status": STATUS}
        self.has_sites, data = "site" in observed.data.dims, layout.with_sites(observed.data)
        self.observed, self.frame, self.pool = observed, Frame(), None
        self._network = network = _with_site_dim(_complete(network, list(fields)), fields)
        self._keys, self._targets = self._match_sites(data, network)
        selection = self.frame.match("the data", data, data.dims)
        self.frame.keep_coords(data, selection, data.dims)
        self.inputs = {"y": Input(select(data.variable.to_base_variable(), selection), ("time", "site"))}
        batch = {dim for name in fields for dim in network[name].dims} - {"site", "state2"}
        selection = self.frame.match("the network", network, sorted(batch, key=str))
        self.frame.keep_coords(network.drop_vars(_CLOCK), selection, batch)
        self.matrices = {name: network.variables[name] for name in ("D",) if name in network}
        self._add_covariates(network["covariates"] if covariates is None and "covariates" in network else covariates)
        self.matrices |= {name: select(network.variables[name].to_base_variable(), selection) for name in fields}
        self._layout = {name: field.dims for name, field in fields.items()} | {"covariates": ("time", "covariate")}
        if "covariates" in self.matrices:
            self._passes("covariates", False)
        self._harmonics = harmonics_of(network, observed.axis, data.sizes["time"])
        self.units = {"y": data.attrs.get("units") or None, "x": "1"}
        warn_of_other_units("data", self.units["y"], network["floor"].attrs.get("units"))

    def _match_sites(self, data: xr.DataArray, network: xr.Dataset) -> tuple[Any, Any]:
        """The keys of all the data's sites, and where the network's are among them.

        A whole network must have the data's sites. A part of one takes the data's other sites as neighbours.
        """
        count, index = network.sizes["site"], index_of(network, "site")
        is_part = count < network.attrs.get("n_sites", count) and index is not None and "site" in data.indexes
        if is_part:
            self.frame.match("the data", data, ["site"])
        else:
            self.frame.match("the network", network, ["site"])
        if (labels := self.frame.indexes.get("site")) is not None:
            check_unique(labels, "site", "the data" if is_part else "the network")
        keys = layout.site_keys(labels if index is not None else None, self.frame.sizes["site"])
        wanted = network.variables["neighbour_site"]
        needed = (
            layout.site_keys(index, count) if is_lazy(wanted) else pd.Index(wanted.values.ravel()).dropna().unique()
        )
        if len(absent := pd.Index(needed).difference(pd.Index(keys), sort=False)):
            raise ValueError(
                f"The network needs the sites {listing(absent)}, which the data lack. Add them as missing, "
                "with .reindex(site=...), or fit a network to these data."
            )
        return keys, pd.Index(keys).get_indexer(layout.site_keys(index, count))

    def solve(self, core: Core, fields: Mapping[str, Field], *rest: Any, **options: Any) -> xr.Dataset:
        core = functools.partial(with_own_likelihood, core) if "loglik" in fields else core
        fields = described(fields) if _may_be_transformed(self._network) else fields
        return self.solve_raw(Transformed(core), fields, *rest, **options)

    def solve_raw(
        self,
        core: Core,
        fields: Mapping[str, Field],
        options: Mapping[str, Any],
        blocks: bool = False,
        unfinished: bool = False,
        skip: Callable[[Arrays], bool] | None = None,
        keep_sites: bool = False,
    ) -> xr.Dataset:
        """For a core that minds the transform itself. It is not run for a site whose inputs `skip` accepts."""
        fields = {**fields, "status": STATUS}
        inputs = {
            name: Input(renamed(variable, site="any_site"), tuple("any_site" if d == "site" else d for d in dims))
            for name, (variable, dims) in self.inputs.items()
        }
        inputs["harmonics"] = Input(self._harmonics, ("time", "term"))
        inputs |= {name: Input(variable, self._layout[name]) for name, variable in self.matrices.items()}
        sizes: dict[Hashable, int] = self.sizes | {"any_site": len(self._keys), "neighbour2": self.sizes["neighbour"]}
        working = series_bytes(sizes["time"], sizes["neighbour"], sizes["state"], blocks)
        gathered = Gathered(core, dict(fields), self._keys, tuple(self.inputs), unfinished, skip)
        outputs = {name: field_of_sites(field) for name, field in fields.items()}
        task = Singly(gathered, str(options.get("title", "Filtering")), np.nan, working, SITES_A_BLOCK)
        variables = {
            name: _site_in_place(item, outputs[name]) for name, item in task.apply(inputs, outputs, sizes).items()
        }
        if not (self.has_sites or keep_sites):
            variables = {name: without_sites(variable) for name, variable in variables.items()}
        result = results.build(variables, fields, self.result_frame, self.units, options)
        if "neighbour" not in result.dims or not self.has_sites:
            return result
        return result.assign_coords(neighbour_site=self.matrices["neighbour_site"])

    @property
    def result_frame(self) -> Frame:
        frame = self.frame.selected("site", self._targets)
        frame.declare("the network", "neighbour2", self.sizes["neighbour"], self.frame.indexes.get("neighbour"))
        return frame

    def reported(self, variable: xr.Variable) -> xr.Variable:
        return super().reported(select(variable, {"site": self._targets}))


def _with_site_dim(network: xr.Dataset, fields: Mapping[str, Field]) -> xr.Dataset:
    """Undo the selection of a single site."""
    if "site" in network.dims:
        return network
    by_site = [name for name in fields if name not in CALIBRATION]
    return network.drop_vars([*by_site, "site"], errors="ignore").assign(network[by_site].expand_dims("site"))


def _site_in_place(variable: xr.Variable, field: Field) -> xr.Variable:
    """After the batch and the time, as in the results of a plain model."""
    times = [dim for dim in field.dims if dim in ("horizon", "time")]
    return variable.transpose(..., *times, "site", *(dim for dim in field.dims if dim not in times))
