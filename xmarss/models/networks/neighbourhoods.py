"""The arrangement in which each site has a model of its own, with its neighbours."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.batching.batch import series_bytes
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs.results import SITES, STATUS, Field
from xmarss.labels.running.bridge import Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy
from xmarss.labels.wording.messages import listing
from xmarss.labels.wording.units import warn_of_other_units
from xmarss.models import verdicts
from xmarss.models.analysis import Analysis
from xmarss.models.kinds import Need, kind_of
from xmarss.models.networks import layout, sampling
from xmarss.models.networks.gathering import Gathered, field_of_sites, with_own_likelihood
from xmarss.models.networks.layout import (
    CALIBRATION,
    CLOCK,
    EXTRAS,
    MATRICES,
    SITES_A_BLOCK,
    harmonics_of,
    renamed,
    whole,
)
from xmarss.models.observation import Setting
from xmarss.models.problem import Problem, without_sites
from xmarss.models.verdicts import Checks


class Neighbourhoods(Problem):
    """Each site's own model, run on the data of its neighbourhood. `site` is a batch dimension of the result."""

    def __init__(self, observed: Observations, network: xr.Dataset, covariates: Any = None) -> None:
        fields = {name: field for name, field in MATRICES.items() if name != "D" or name in network} | EXTRAS
        fields |= layout.RESPONSES if "bends" in network else {}
        fields |= {"neighbour_site": MATRICES["R"], "n_neighbours": STATUS, "status": STATUS}
        super().__init__(observed, kind_of(network, observed), Frame(), "site" in observed.data.dims)
        data, network = layout.with_sites(observed.data), _with_site_dim(whole(network, list(fields)), fields)
        self._keys, self._targets = self._match_sites(data, network)
        selection = self.frame.match("the data", data, data.dims)
        self.frame.keep_coords(data, selection, data.dims)
        self.inputs = {"y": Input(select(data.variable.to_base_variable(), selection), ("time", "site"))}
        batch = {dim for name in fields for dim in network[name].dims} - {"site", "state2"}
        selection = self.frame.match("the network", network, sorted(batch, key=str))
        self.frame.keep_coords(network.drop_vars(CLOCK), selection, batch)
        self.matrices = {name: network.variables[name] for name in ("D",) if name in network}
        own = network["covariates"].drop_vars(CLOCK, errors="ignore") if "covariates" in network else None
        self._add_covariates(own if covariates is None else covariates)
        self.matrices |= {name: select(network.variables[name].to_base_variable(), selection) for name in fields}
        self._layout = {name: field.dims for name, field in fields.items()} | {"covariates": ("time", "covariate")}
        if "covariates" in self.matrices:
            self._passes("covariates", False)
            if "site" in self.matrices["covariates"].dims:
                self.inputs["covariates"] = Input(self.matrices.pop("covariates"), ("covariate", "time", "site"))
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
            layout.check_sites(data, network)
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

    def run(self, analysis: Analysis, fields: Mapping[str, Field]) -> dict[str, xr.Variable]:
        if "loglik" in fields:
            analysis = analysis._replace(run=functools.partial(with_own_likelihood, analysis.run))
        by_site = self.inputs | self.observation.inputs
        inputs = {
            name: Input(renamed(variable, site="any_site"), tuple("any_site" if d == "site" else d for d in dims))
            for name, (variable, dims) in by_site.items()
        }
        inputs["harmonics"] = Input(self._harmonics, ("time", "term"))
        inputs |= {name: Input(variable, self._layout[name]) for name, variable in self.matrices.items()}
        sizes: dict[Hashable, int] = self.sizes | {"any_site": len(self._keys), "neighbour2": self.sizes["neighbour"]}
        working = series_bytes(sizes["time"], sizes["neighbour"], sizes["state"], analysis.blocks)
        core = self.observation.core(analysis, Setting((sizes["time"], sizes["neighbour"]), None, None))
        gathered = Gathered(
            core, dict(fields), self._keys, tuple(by_site), analysis.unfinished, analysis.only_gaps, analysis.finish
        )
        outputs = {name: field_of_sites(field) for name, field in fields.items()}
        task = Singly(gathered, str(analysis.attributes.get("title", "Filtering")), np.nan, working, SITES_A_BLOCK)
        return {name: _site_in_place(item, outputs[name]) for name, item in task.apply(inputs, outputs, sizes).items()}

    def drawing(self, analysis: Analysis, seed: int) -> Callable[[xr.Variable], xr.Dataset]:
        """Each site's gaps get their distributions once. The draws then take a whole network at a time."""
        if not self.kind.has("gaussian"):
            self.kind.require(Need("joint", "With a family, a draw"))
        self.observation.prepare(analysis)
        checks = Checks(("prediction",))
        finish = functools.partial(verdicts.judged, checks, self.observation.doubt, None)
        found = self.run(
            Analysis(sampling.PLAN, sampling.plan, only_gaps=True, finish=finish), sampling.PLAN | {"status": STATUS}
        )
        if not self.lazy:
            verdicts.tell(
                self.labelled({"status": found["status"].copy()}, {"status": STATUS}, {}), self.observation.doubts
            )
        inputs = {name: Input(found[name], SITES) for name in sampling.PLAN}
        for name in sampling.READS:
            inputs[name] = Input(self.matrices[name], ("site",) * (name not in CALIBRATION) + self._layout[name])
        inputs["y"] = Input(renamed(self.inputs["y"].variable, site="any_site"), ("time", "any_site"))
        sizes = self.sizes | {"site": len(self._targets), "any_site": len(self._keys)}
        build = functools.partial(
            sampling.sampler, self._keys, self._targets, self.frame.indexes["normal_score"].to_numpy()
        )
        samplers = Singly(build, "Preparing draws").apply(inputs, {"sampler": Field((), "", None, object)}, sizes)
        fields, status = {"site_draw": analysis.fields["site_draw"], "status": STATUS}, found["status"]

        def draw(series: xr.Variable) -> xr.Dataset:
            self.number_draws(series)
            drawn = sampling.drawn(samplers["sampler"], series, self._targets, seed, sizes)
            variables = {"site_draw": drawn, "status": status.copy()}
            variables = variables if self.has_sites else {name: without_sites(item) for name, item in variables.items()}
            return self.labelled(variables, fields, analysis.attributes)

        return draw

    def labelled(
        self, variables: Mapping[str, xr.Variable], fields: Mapping[str, Field], attributes: Mapping[str, Any]
    ) -> xr.Dataset:
        result = super().labelled(variables, fields, attributes)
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
    by_site = [name for name in fields if name not in CALIBRATION | layout.TRIALS]
    return network.drop_vars([*by_site, "site"], errors="ignore").assign(network[by_site].expand_dims("site"))


def _site_in_place(variable: xr.Variable, field: Field) -> xr.Variable:
    """After the batch and the time, as in the results of a plain model."""
    times = [dim for dim in field.dims if dim in ("horizon", "time")]
    return variable.transpose(..., *times, "site", *(dim for dim in field.dims if dim not in times))
