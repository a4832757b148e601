"""Take every variable through screening, homogenizing and filling, and put the results in one Dataset."""

import contextlib
import logging
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.analyses.cleaning import codes, decisions, orders
from xmarss.analyses.cleaning.record import Record
from xmarss.labels.inputs.frame import check_unique
from xmarss.labels.inputs.observations import Observations, observations, series_variables
from xmarss.labels.outputs import results
from xmarss.labels.schema.companions import COMPANIONS
from xmarss.labels.wording.advice import message_of
from xmarss.labels.wording.messages import check_choice, listing, warn
from xmarss.models.networks import layout

_LOG = logging.getLogger("xmarss.clean")
_UNNAMED = "value"
_OF_PACKING = ("valid_range", "valid_min", "valid_max", "actual_range", "ancillary_variables")  # no longer true
_ORIGINAL = ("title", "source", "history")  # attributes of the data that are kept under another name


class Settings(NamedTuple):
    screen: bool
    homogenize: bool | str
    fill: bool
    alpha: float
    steps: str


def clean(source: xr.DataArray | xr.Dataset, known: Any, stated: Any, settings: Settings) -> xr.Dataset:
    check_choice("screen", settings.screen, (True, False))
    check_choice("homogenize", settings.homogenize, (True, False, "constant", "seasonal", "ratio"))
    check_choice("fill", settings.fill, (True, False))
    dataset = _as_dataset(source)
    observed = {name: _observed(dataset, name, settings.steps) for name in _names(dataset)}
    variables = {name: item.data for name, item in observed.items()}
    table, pairs = decisions.read(known, variables), orders.pairs_of(stated, variables)
    if not settings.homogenize and (table["decision"] == "break").any():
        warn("The known breaks are not adjusted, since homogenizing is turned off.")
    records = {
        name: Record(name, item, decisions.marks(table, name, item.data), settings.alpha)
        for name, item in observed.items()
    }
    diary = _Diary(list(records))
    for record in records.values():
        _mend(record, settings, diary)
    _flag_crossed(records, pairs)
    for record in records.values() if settings.fill else ():
        if diary.run(record, "filling", record.fill):
            diary.run(record, "finding trends", record.find_trend)
    diary.tell()
    estimates = {name: record.estimate() for name, record in records.items()}
    orders.reconcile({name: estimates[name] for pair in pairs for name in pair}, pairs)
    parts = [_labelled(records[name], estimates[name], dataset[name], diary.notes[name]) for name in records]
    options = {
        "title": "Cleaned records",
        **{step: getattr(settings, step) for step in ("screen", "homogenize", "fill")},
        "level": round(1 - settings.alpha, 15),
        "steps": settings.steps,
        "orders": "\n".join(f"{low} <= {high}" for low, high in pairs),
        "known": decisions.as_text(table),
    }
    return _assembled(dataset, parts, next(iter(observed.values())), options)


def _mend(record: Record, settings: Settings, diary: "_Diary") -> None:
    screened = settings.screen and diary.run(record, "screening", record.screen)
    if settings.homogenize:
        diary.run(record, "homogenizing", lambda: record.homogenize(settings.homogenize))
    if screened and record.adjustment.any():
        diary.run(record, "screening again", record.screen_again)


def _flag_crossed(records: dict[str, Record], pairs: list[orders.Pair]) -> None:
    """Where screening has not told which of the two is wrong, both are flagged."""
    good = {name: records[name].is_good for pair in pairs for name in pair}
    for low, high in pairs:
        crossed = good[low] & good[high] & (records[low].raw > records[high].raw)
        for record in (records[low], records[high]):
            record.flag[crossed & ~record.marks.keep] = codes.INCONSISTENT


class _Diary:
    """Runs the steps, so that one which fails spoils no other, and keeps what each had to say."""

    def __init__(self, names: list[str]) -> None:
        self._names = names
        self.notes: dict[str, dict[Any, None]] = defaultdict(dict)

    def run(self, record: Record, step: str, action: Callable[[], None]) -> bool:
        _LOG.info("%s (%d of %d): %s", record.name, self._names.index(record.name) + 1, len(self._names), step)
        notes = self.notes[record.name]
        try:
            with _recorded(notes):
                if not np.isfinite(record.raw).any():
                    raise ValueError("It has no values.")
                action()
        except (ValueError, ArithmeticError) as error:
            if len(self._names) == 1:
                raise
            notes[f"{step.capitalize()} failed, and was left out. " + message_of(error)] = None
            return False
        return True

    def tell(self) -> None:
        """What is said of several variables is said once."""
        for note in dict.fromkeys(note for notes in self.notes.values() for note in notes):
            warn(", ".join(name for name in self._names if note in self.notes[name]) + ": " + note)


@contextlib.contextmanager
def _recorded(notes: dict[Any, None]) -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield
    for item in caught:
        if isinstance(item.message, UserWarning):
            notes[message_of(item.message)] = None
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)


def _as_dataset(source: xr.DataArray | xr.Dataset) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=_UNNAMED if source.name is None else str(source.name))
    if done := codes.cleaned_names(source):
        raise ValueError(f"These data are cleaned already. To start again, clean the raw values, {done[0]}_raw.")
    return source.rename({name: str(name) for name in source.data_vars if not isinstance(name, str)})


def _names(dataset: xr.Dataset) -> list[str]:
    """Flags, and what only goes with another variable, are carried along as they are."""
    helpers = {f"{name}_{companion}" for name in dataset for companion in COMPANIONS}
    helpers.update(*(str(item.attrs.get("ancillary_variables", "")).split() for item in dataset.values()))
    names = [str(name) for name in series_variables(dataset) if name not in helpers]
    names = [name for name in names if "flag_meanings" not in dataset[name].attrs]
    if not names:
        raise ValueError(
            f"There is nothing to clean: no variable of {listing(dataset.data_vars)} has numbers over 'time'. "
            f"The dimensions are {listing(dataset.dims)}."
        )
    made = {f"{name}_{ending}" for name in names for ending in codes.LONG_NAMES}
    if taken := sorted(made & set(dataset.variables)):
        raise ValueError(f"The result needs the name {taken[0]!r}, which the data have. Rename or drop that variable.")
    return names


def _observed(dataset: xr.Dataset, name: str, steps: str) -> Observations:
    """In memory, with time and site last. `tmax_suspect` and its like stand for the coordinates of `tmax` alone."""
    own = {each: dataset[f"{name}_{each}"].variable for each in COMPANIONS if f"{name}_{each}" in dataset}
    observed = observations(dataset[name].assign_coords(own), None, steps)
    data = layout.with_sites(observed.data).transpose(..., "time", "site").compute()
    if "site" in data.indexes:
        check_unique(data.indexes["site"], "site", "the data")
    return observed._replace(data=data)


def _labelled(record: Record, estimate: orders.Estimate, given: xr.DataArray, notes: Any) -> dict[str, xr.Variable]:
    name, dims = record.name, record.observed.data.dims
    own = {key: value for key, value in record.observed.data.attrs.items() if key not in _OF_PACKING}
    units = {key: own[key] for key in ("units",) if key in own}
    attrs = {
        "flag": codes.flag_attributes(codes.FLAGS),
        "origin": codes.flag_attributes(codes.ORIGINS),
        "status": results.status_attributes(),
        "raw": own,
    }
    arrays = record.arrays(estimate)
    if record.slope is not None:
        for ending, theirs in (("slope", "slope"), ("slope_lower", "lower"), ("slope_upper", "upper")):
            arrays[ending], attrs[ending] = record.slope[theirs].values, record.slope[theirs].attrs
    described = {"long_name": name} | own | record.done | ({"notes": "\n".join(notes)} if notes else {})
    variables = {name: xr.Variable(dims, estimate.value, described)}
    for ending, values in arrays.items():
        long_name = codes.LONG_NAMES[ending].format(described["long_name"])
        over = [dim for dim in dims if dim != "time" or values.ndim == len(dims)]
        variables[f"{name}_{ending}"] = xr.Variable(over, values, attrs.get(ending, units) | {"long_name": long_name})
    lone = {} if "site" in given.dims else {"site": 0}
    return {key: item.isel(lone).transpose(*given.dims, missing_dims="ignore") for key, item in variables.items()}


def _assembled(dataset: xr.Dataset, parts: list[Any], observed: Observations, options: dict[str, Any]) -> xr.Dataset:
    """With all else that the data had, on the grid of the times."""
    variables = {name: item for part in parts for name, item in part.items()}
    rest, axis = dataset.drop_vars(variables, errors="ignore").compute(), observed.axis
    if axis.rows is not None and "time" in rest.dims:
        marks = {name: False for name in rest.variables if str(name).endswith(("suspect", "censored"))}
        rest = rest.assign_coords(time=np.arange(rest.sizes["time"])).reindex(time=axis.rows, fill_value=marks)
        rest = rest.drop_vars("time").assign_coords(time=observed.data["time"].variable)
    attrs = {f"original_{key}" if key in _ORIGINAL else key: value for key, value in dataset.attrs.items()}
    return xr.Dataset(variables | dict(rest.data_vars), rest.coords, attrs | results.attributes(options))
