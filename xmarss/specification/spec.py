"""Turn the arguments of `fit` into fixed matrices and the structure of the free ones."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.parameters.interface import Parameters
from xmarss.core.parameters.linear.parameters import LinearParameters
from xmarss.core.parameters.linear.structure import Linear, Structure
from xmarss.labels.inputs.covariates import as_covariates
from xmarss.labels.inputs.frame import Frame, check_unique, select
from xmarss.labels.inputs.observations import Observations, index_of
from xmarss.labels.outputs import matrices
from xmarss.labels.schema.missing import with_nan
from xmarss.labels.schema.variables import CORE_DIMS, MODEL, SECOND
from xmarss.labels.wording.advice import Remedy, remedy
from xmarss.labels.wording.messages import check_choice, listing, show, warn
from xmarss.specification import shortcuts
from xmarss.specification.expressions import Expression, parse

DEFAULTS = {
    "Z": "identity",
    "a": "scaling",
    "R": "diagonal and equal",
    "B": "identity",
    "u": "unconstrained",
    "Q": "diagonal and unequal",
    "x0": "unconstrained",
    "V0": "zero",
    "C": "zero",
    "D": "zero",
}
LOADINGS = {"Q": ("G", "state", "shock"), "R": ("H", "site", "noise")}
MAX_PARAMETERS = 5000
MAX_STATES = 2000


class Spec:
    """`fixed` and `free` hold each matrix over the frame's labels; a free one as codes into `table`."""

    def __init__(self, observed: Observations, arguments: Mapping[str, Any]) -> None:
        self._observed = observed
        self.frame = Frame()
        self.table: list[Expression] = [Expression(0.0)]
        self._codes = {self.table[0]: 0}
        self.fixed: dict[str, xr.Variable] = {}
        self.free: dict[str, xr.Variable] = {}
        self.loadings: dict[str, xr.Variable] = {}
        self.tinitx = arguments.get("tinitx", 0)
        check_choice("tinitx", self.tinitx, (0, 1))
        given = {name: arguments.get(name, default) for name, default in DEFAULTS.items()}
        if _is(given["V0"], "stationary") and "x0" not in arguments:
            given["x0"] = "stationary"
        self.stationary = [name for name in ("x0", "V0") if _is(given[name], "stationary")]
        self._declare(arguments, given)
        self._dims = {name: MODEL[name].dims for name in given}
        for name, (letter, rows, inner) in LOADINGS.items():
            if letter in arguments:
                self.loadings[name] = self._read_loadings(letter, arguments[letter], (rows, inner))
                self._dims[name] = (inner, f"{inner}2")
        explicit = {name: self._match(name, value) for name, value in given.items() if not isinstance(value, str)}
        self._declare_states(_is(given["Z"], "identity"))
        self.diffuse = matrices.diffuse_marks(arguments.get("diffuse", False), self.frame)
        if "V0" in self.stationary and self.diffuse.all():
            warn(
                "V0='stationary' has no effect, since every state is diffuse. Leave out one of the two. If two "
                "templates were merged, only the last is fitted: they do not add."
            )
        for name, value in given.items():
            self._add(name, explicit[name] if name in explicit else self._spell_out(name, value))
        self.names = self._parameter_names()

    def _declare(self, arguments: Mapping[str, Any], given: dict[str, Any]) -> None:
        data = self._observed.data
        for dim in ("site", "time"):
            self.frame.declare("the data", dim, data.sizes.get(dim, 1), index_of(data, dim))
        if "site" in self.frame.indexes:
            check_unique(self.frame.indexes["site"], "site", "the data")
        if "state" in arguments:
            matrices.declare_labels(self.frame, "state", arguments["state"])
        if isinstance(given["Z"], str) and given["Z"] in data.coords and given["Z"] not in shortcuts.CHOICES["Z"]:
            given["Z"] = data[given["Z"]]
        if _is(given["Z"], "onestate"):
            given["Z"] = np.ones((self.frame.sizes["site"], 1))
        given["Z"] = self._loadings_of_groups(given["Z"])
        for name in ("C", "D"):
            if _is(given[name], "zero"):
                del given[name]
        effects = [name for name in ("C", "D") if name in given]
        if "covariates" in arguments and effects:
            covariates = as_covariates(arguments["covariates"], observed=self._observed)
            self.fixed["covariates"] = self._aligned("the covariates", covariates, spare=["time"]).astype(np.float64)
        elif effects:
            raise ValueError(f"{effects[0]} was given, but no covariates. Pass them with covariates=.")
        elif "covariates" in arguments:
            warn("The covariates have no effect, since C and D are zero. Pass C='unconstrained' or D='unconstrained'.")

    def _loadings_of_groups(self, Z: Any) -> Any:
        """If Z names the state of each site, make it a matrix of ones and zeros."""
        if isinstance(Z, Mapping | pd.Series):
            Z = pd.Series(Z)
            Z = xr.DataArray(Z.to_numpy(), coords={"site": Z.index.to_numpy()}) if Z.index.nlevels == 1 else Z
            if isinstance(Z, pd.Series):
                Z = xr.DataArray(
                    Z.to_numpy(),
                    xr.Coordinates.from_pandas_multiindex(Z.index.set_names(self.frame.indexes["site"].names), "site"),
                )
        elif not (isinstance(Z, xr.DataArray) and Z.dims == ("site",) and Z.dtype.kind != "f"):
            return Z
        groups = self._aligned("Z", Z).values
        if (unnamed := pd.isna(groups) | [isinstance(group, list | dict) for group in groups]).any():
            raise ValueError(f"Z names no state{self.frame.locate(['site'], [unnamed.argmax()])}.")
        states = self.frame.indexes.get("state", pd.Index(pd.unique(groups.astype(object)).tolist()))
        if unknown := [group for group in groups if group not in states]:
            raise ValueError(f"Z names the states {listing(dict.fromkeys(unknown))}, but state= has {listing(states)}.")
        return xr.DataArray(
            np.eye(len(states))[states.get_indexer(groups)], dims=("site", "state"), coords={"state": states}
        )

    def _declare_states(self, one_for_each_site: bool) -> None:
        if (count := self.frame.sizes.get("state", self.frame.sizes["site"])) > MAX_STATES:
            raise ValueError(
                f"The model would have {count:,} states, and the limit is {MAX_STATES:,}. Give Z, to share states "
                "among sites, or fit each site alone with " + remedy(Remedy.SEPARATE_SITES) + "."
            )
        matrices.declare_defaults(self.frame, one_for_each_site)

    def _aligned(self, owner: str, array: xr.DataArray, spare: Any = ()) -> xr.Variable:
        selection = self.frame.match(owner, array, array.dims, spare)
        if "time" in array.dims and index_of(array, "time") is None:
            selection |= self._observed.unlabelled_rows()
        self.frame.keep_coords(array, selection, [dim for dim in array.dims if dim not in SECOND])
        return select(array.variable.to_base_variable(), selection)

    def _read_loadings(self, letter: str, value: Any, dims: tuple[str, str]) -> xr.Variable:
        if not isinstance(value, xr.DataArray):
            values = np.asarray(with_nan(value))
            value = (
                xr.DataArray(values, dims=("time", *dims)[-values.ndim :]) if values.ndim in (2, 3) else xr.DataArray()
            )
        elif dims[0] == "site" and "site" not in self._observed.data.dims and "site" not in value.dims:
            value = value.expand_dims("site")
        if (
            not set(dims) <= set(value.dims) <= {"time", *dims}
            or value.dtype.kind not in "fiub"
            or not np.isfinite(value).all()
        ):
            raise ValueError(f"{letter} must be a matrix of finite numbers over {dims}, and may add only time.")
        return self._aligned(letter, value).astype(np.float64).transpose(..., *dims)

    def _match(self, name: str, value: Any) -> xr.Variable:
        array = matrices.name_axes(name, value, self._dims[name], _entries(value))
        if name == "Z" and array.ndim == 1 and array.dtype == object and not isinstance(value, xr.DataArray):
            raise ValueError(
                "Z is a flat list of names. Use {site: state} to group sites, or nested lists for loadings."
            )
        is_column = len(self._dims[name]) == 1 and not isinstance(value, xr.DataArray) and array.shape[1:] == (1,)
        if is_column and len(array) != self.frame.sizes["time"]:  # as R users write a vector
            array = xr.DataArray(array.values[:, 0], dims=self._dims[name])
        allowed = ("time", *self._dims[name])[not MODEL[name].varies :]
        foreign = [
            dim for dim in array.dims if dim not in allowed and (dim in CORE_DIMS or array.dtype.kind not in "fiub")
        ]
        if foreign:
            raise ValueError(
                f"{name} has the dimension {listing(foreign)}, but may have only {allowed}; numbers may add a batch."
            )
        if name == "R" and array.dtype.kind == "f":
            array = self._with_inserted_steps(array)
        return self._aligned(name, array, spare=["site2"])

    def _with_inserted_steps(self, R: xr.DataArray) -> xr.DataArray:
        """Variances that have the data's own times need none for the steps that the grid puts between those."""
        given, steps = index_of(R, "time"), self.frame.indexes.get("time")
        if given is None or steps is None or not given.equals(self._observed.given_times):
            return R
        return R.reindex(time=steps) if len(given) < len(steps) and given.isin(steps).all() else R

    def _labels(self, dim: str) -> Any:
        dim = SECOND.get(dim, dim)
        return self.frame.indexes.get(dim, range(self.frame.sizes[dim]))

    def _spell_out(self, name: str, shortcut: str) -> xr.Variable:
        shortcuts.check_shortcut(name, shortcut)
        dims = self._dims[name]
        if shortcut == "scaling":
            Z = self.free.get("Z", self.fixed.get("Z"))
            assert Z is not None
            loads = (Z != 0).any([dim for dim in Z.dims if dim not in MODEL["Z"].dims])
            return xr.Variable(dims, shortcuts.scaling(loads.transpose("site", "state").values, self._labels("site")))
        labels = [self._labels(dim) for dim in dims]
        if shortcut == "unconstrained" and np.prod([len(axis) for axis in labels]) > 2 * MAX_PARAMETERS:
            raise ValueError(f"{name}='unconstrained' has more than {MAX_PARAMETERS:,} parameters. Use a simpler form.")
        entries = shortcuts.spell_out(name, "zero" if shortcut == "stationary" else shortcut, labels)
        return xr.Variable(dims[: entries.ndim], entries)

    def _add(self, name: str, variable: xr.Variable) -> None:
        dims, sizes = self._dims[name], self.frame.sizes
        if variable.dtype.kind not in "fiub":
            codes = matrices.expand(
                name, self._encode(name, variable), sizes, dims, keep_diagonal=name == "R" and name not in self.loadings
            )
            codes = codes.astype(np.intp).transpose(..., *(dim for dim in dims if dim in codes.dims))
            if name in ("x0", "V0"):  # a diffuse state has no other start
                known = ~self.diffuse
                codes = codes * (known if name == "x0" else np.outer(known, known))
            if any(self.table[code].terms for code in np.unique(codes.values)):
                self.free[name] = self._checked(name, codes)
                return
            variable = codes.copy(data=np.array([entry.constant for entry in self.table])[codes.values])
        variable = matrices.expand(
            name, variable.astype(np.float64), sizes, dims, keep_diagonal=name == "R" and name not in self.loadings
        )
        if name in self.loadings:
            G, (rows, inner) = self.loadings.pop(name), LOADINGS[name][1:]
            twin = xr.Variable([f"{dim}2" if dim in (rows, inner) else dim for dim in G.dims], G.data)
            variable = (
                ((G * variable).sum(inner, skipna=False) * twin)
                .sum(f"{inner}2", skipna=False)
                .transpose(..., rows, f"{rows}2")
            )
        self.fixed[name] = variable

    def _encode(self, name: str, variable: xr.Variable) -> xr.Variable:
        values = variable.values
        numbers, distinct = pd.factorize(values.ravel().astype(object), use_na_sentinel=False)
        codes = []
        for number, entry in enumerate(distinct):
            try:
                expression = parse(entry)
            except ValueError as error:
                place = self.frame.locate(variable.dims, np.unravel_index((numbers == number).argmax(), values.shape))
                raise ValueError(
                    f"The entry {show(entry)[:80]} of {name}{place} cannot be used: {error}. Write a number, a name, "
                    "or a linear expression such as '0.01+0.5*u'."
                ) from None
            if expression not in self._codes:
                self._codes[expression] = len(self.table)
                self.table.append(expression)
            codes.append(self._codes[expression])
        return xr.Variable(variable.dims, np.array(codes)[numbers].reshape(values.shape))

    def _checked(self, name: str, codes: xr.Variable) -> xr.Variable:
        """Refuse a free covariance that can never be one. Keep an R that is diagonal as its diagonal."""
        if not MODEL[name].covariance:
            return codes
        values, full = codes.values, self._dims[name][1] in codes.dims
        if full and (differs := values != values.swapaxes(-1, -2)).any():
            position = np.unravel_index(differs.argmax(), values.shape)
            raise ValueError(
                f"{name} is not symmetric: it has "
                f"{str(self.table[values[position]])!r}{self.frame.locate(codes.dims, position)}, "
                f"but {str(self.table[values.swapaxes(-1, -2)[position]])!r} across the diagonal."
            )
        diagonal = values.diagonal(axis1=-2, axis2=-1) if full else values
        if any(not self.table[code].terms and self.table[code].constant < 0 for code in np.unique(diagonal)):
            raise ValueError(f"{name} is not positive semi-definite: it has a negative fixed variance.")
        if (
            name == "R"
            and full
            and name not in self.loadings
            and np.count_nonzero(values) == np.count_nonzero(diagonal)
        ):
            return xr.Variable(codes.dims[:-1], diagonal.copy())
        return codes

    def _parameter_names(self) -> list[str]:
        codes = [code for variable in self.free.values() for code in pd.unique(variable.values.ravel())]
        names = list(dict.fromkeys(name for code in codes for name, _ in self.table[code].terms))
        if len(names) > MAX_PARAMETERS:
            raise ValueError(
                f"The model has {len(names):,} parameters, and the limit is {MAX_PARAMETERS:,}. Use a simpler one."
            )
        return names

    @property
    def made(self) -> list[str]:
        """The matrices that follow from θ."""
        return [*self.free, *self.stationary]

    def record(self) -> dict[str, xr.Variable]:
        """What a fit must hold beside the structure of its matrices, to be fitted again."""
        return {}

    def parameters(self) -> Parameters:
        return LinearParameters(self.names, self.structure(), self.stationary)

    def structure(self) -> Structure:
        number = {name: k for k, name in enumerate(self.names)}
        table = [
            Linear(entry.constant, tuple((number[name], value) for name, value in entry.terms if name in number))
            for entry in self.table
        ]
        codes, loadings = (
            {
                name: variable.values if "time" in variable.dims else variable.values[None]
                for name, variable in group.items()
            }
            for group in (self.free, self.loadings)
        )
        return Structure(codes, table, len(self.names), loadings)

    def model_dims(self, name: str) -> tuple[Hashable, ...]:
        """The dimensions that a free matrix has in the fitted model."""
        if name in self.stationary:
            return MODEL[name].dims
        if name in self.loadings:
            varies = "time" in self.free[name].dims or "time" in self.loadings[name].dims
            return ("time",) * varies + MODEL[name].dims
        return self.free[name].dims

    def skeleton(self) -> xr.Dataset:
        """A model with the fixed matrices, and zeros in place of the free ones."""
        zeros = {name: matrices.expand(name, xr.Variable((), 0.0), self.frame.sizes) for name in self.free}
        variables = self.fixed | zeros
        return matrices.model_dataset(
            {name: variables[name] for name in MODEL if name in variables}, self.frame, self.tinitx, self.diffuse
        )


def _is(value: Any, shortcut: str) -> bool:
    return isinstance(value, str) and value == shortcut


def _entries(value: Any) -> Any:
    """The dtype in which to read a plain value: object if it holds any text."""
    if isinstance(value, xr.DataArray | pd.Series | pd.DataFrame):
        return None
    if isinstance(value, np.ndarray) and value.dtype != object:
        return np.float64 if value.dtype.kind in "fiub" else object
    entries = np.array(value, dtype=object)
    return (
        object
        if any(isinstance(entry, str) for entry in entries.flat)
        and not any(isinstance(entry, list | tuple) for entry in entries.flat)
        else np.float64
    )
