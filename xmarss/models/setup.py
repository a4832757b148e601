"""What a fit, its uncertainty and its refits all start from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.families.estimation import FamilyEstimator
from xmarss.core.fitting.priors import ranges
from xmarss.core.fitting.rows import slots
from xmarss.core.fitting.workload import Estimator
from xmarss.labels.inputs.frame import select
from xmarss.labels.inputs.observations import Observations, is_censored
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.schema.variables import CORE_DIMS
from xmarss.labels.wording.advice import argument
from xmarss.labels.wording.messages import listing, warn
from xmarss.models.kinds import require_parameters
from xmarss.models.posing import pose
from xmarss.specification.components.spec import ComponentSpec
from xmarss.specification.families import FamilySpec
from xmarss.specification.priors import read_priors, within_ranges
from xmarss.specification.record import arguments_of, beyond_defaults, is_marginal, pool_of
from xmarss.specification.shortcuts import tag
from xmarss.specification.spec import DEFAULTS, MAX_PARAMETERS, Spec

SERIES_A_BLOCK = 1024  # fits are slow and their results small, so memory alone would make blocks too large
_MATRICES = {*DEFAULTS, "G", "H", "components"}


class Setup:
    """A spec on its data: the problem for the bridge, and the estimator for the core."""

    def __init__(self, observed: Observations, arguments: Mapping[str, Any], pool: str | None, **options: Any) -> None:
        """`options` are those of an `Estimator`."""
        if observed.axis.continuous and "components" not in arguments:
            raise ValueError(
                argument("steps", "continuous") + " needs a sum of components, such as level() + cycle(): matrices "
                "describe whole steps. Pass such a sum, or "
                + argument("steps", "rows")
                + " to take each row as a step."
            )
        self.family = family = _family(observed, arguments)
        kind = ComponentSpec if "components" in arguments else Spec
        self.spec = spec = kind(observed, arguments if family is None else family.with_defaults(arguments))
        self.skeleton = spec.skeleton() if family is None else family.added_to(spec.skeleton())
        self.problem = problem = pose(observed, self.skeleton)
        if "Z" in spec.made:
            problem.units["x"] = None
        parameters = spec.parameters() if family is None else family.parameters(spec.parameters())
        self.estimator = (Estimator if family is None else FamilyEstimator)(parameters, pool is not None, **options)
        self.names = list(parameters.names)
        if pool is not None:
            batch = [dim for dim in observed.data.dims if dim not in CORE_DIMS]
            if pool not in batch:
                raise ValueError(
                    f"pool={pool!r} must name one batch dimension of the data, which have {listing(batch) or 'none'}."
                )
            problem.pool, own = pool, parameters.only_in(["x0"])
            members = problem.frame.indexes.get(pool, range(problem.frame.sizes[pool]))
            shared, each = (
                [name for name, mark in zip(self.names, own, strict=True) if mark == wanted] for wanted in (False, True)
            )
            self.names = shared + [f"{name}@{tag(member)}" for member in members for name in each]
            if len(self.names) > MAX_PARAMETERS:
                raise ValueError(
                    f"An x0 for each {pool} makes over {MAX_PARAMETERS:,} parameters. Use "
                    + argument("diffuse", True)
                    + "."
                )
        problem.declare("parameter", pd.Index(self.names, dtype=object))
        self.priors = read_priors(arguments.get("priors", {}), self.names)
        if any(self.priors):
            places = slots(parameters, problem.sizes[pool] if pool else 1, pool is not None)
            ends = np.empty((2, len(self.names)))
            ends[:, places] = np.array(ranges(parameters))[:, None]
            self.estimator = self.estimator._replace(priors=within_ranges(self.priors, self.names, *ends))

    @classmethod
    def of(cls, observed: Observations, fit: xr.Dataset, covariates: Any = None) -> "Setup":
        """The structure of an earlier fit, on these data."""
        require_parameters(fit, "Fitting again")
        arguments = arguments_of(fit) | ({} if covariates is None else {"covariates": covariates})
        return cls(observed, arguments, pool_of(fit), marginal=is_marginal(fit))

    @property
    def layout(self) -> dict[str, tuple[Any, ...]]:
        """The dimensions that each variable which depends on θ has in a fit, after those of its batch."""
        spec, pool, out = self.spec, self.problem.pool, {}
        for name in spec.made:
            by_member = pool is not None and (name == "x0" or name in spec.stationary)
            out[name] = (pool,) * by_member + spec.model_dims(name)
        return out if self.family is None else out | self.family.layout

    def add_estimates(self, estimates: xr.DataArray) -> None:
        """Pass θ to the core as `init`, matched by name; NaN for the names that it lacks."""
        if estimates.indexes["parameter"].tolist() != self.names:
            estimates = estimates.reindex(parameter=self.names)
        self.add("init", estimates)

    def add(self, name: str, array: xr.DataArray) -> None:
        """Pass a variable of an earlier fit to the core."""
        frame = self.problem.frame
        selection = frame.match("the fit", array, array.dims)
        frame.keep_coords(array, selection, array.dims)
        self.problem.inputs[name] = Input(
            select(array.variable, selection), ("parameter",) * ("parameter" in array.dims)
        )


def inherited(observed: Observations, init: xr.Dataset, given: dict[str, Any]) -> dict[str, Any]:
    """With no matrix given, an earlier fit gives the structure. With some, it gives only the start."""
    require_parameters(init, "init=")
    pool = {"pool": pool_of(init)} if pool_of(init) in observed.data.dims else {}
    # Beside components, a and R are no other model, but a change to this one.
    if not set(given) & (_MATRICES - {"a", "R", "H"} if "components" in init.variables else _MATRICES):
        recorded = arguments_of(init)
        if "diffuse" in given and np.all(recorded.get("diffuse", False)) and "x0_structure" not in init.variables:
            del recorded["x0"]  # a state that is no longer diffuse needs a start
        if "family" in given:  # another family's dispersion means something else
            recorded.pop("dispersion", None)
            recorded.pop("variance_power", None)
        return recorded | pool | {"marginal": is_marginal(init)} | given
    implied = {"x0"} if isinstance(given.get("V0"), str) and given["V0"] == "stationary" else set()
    if lost := [name for name in (*beyond_defaults(init), *pool) if name not in {*given, *implied}]:
        warn(
            f"With a matrix given, init supplies only starting values: its {listing(lost, 20)} are not kept, and take "
            "their defaults. Pass them too, to keep them or to confirm the change."
        )
    return given


def in_layout(out: Arrays, layout: Mapping[str, Any], pool: str | None) -> Arrays:
    """The core gives each matrix the axes of the pool and of time. Drop those that a `Setup.layout` lacks."""
    batch = (slice(None),) * out["status"].ndim
    return out | {
        name: np.array(out[name][(*batch, *(slice(None) if dim in dims else 0 for dim in (pool, "time")))])
        for name, dims in layout.items()
    }


def _family(observed: Observations, arguments: Mapping[str, Any]) -> FamilySpec | None:
    if not {"family", "dispersion", "variance_power"} & set(arguments) and not is_censored(observed.data):
        return None
    family = FamilySpec(observed, arguments)
    return None if family.is_plain else family
