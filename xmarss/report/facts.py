"""The counts that the report gives, and which stations need a look."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses.cleaning.codes import FLAGS, Origin, cleaned_names
from xmarss.io.tables.apostrophes import protected
from xmarss.labels.wording.messages import label_text, listing

_MANY_FLAGGED = 0.05  # five times the share of good values that screening may flag
_MOSTLY = 0.5
_LARGE_BREAK, _LEAST_YEARS = 3.0, 5  # a step that no year of weather would give, and the years that it takes to tell
_FINE = ("success", "no_data")  # many stations measure only some of the variables
_STATUSES = {
    "erratic": "strays from its neighbours in a way that steps cannot mend",
    "constant_data": "never changes",
    "cumulative": "only grows, as a running total does",
    "too_few_neighbours": "has too few neighbours to be checked in full",
}


class Variable:
    """A cleaned variable. Its arrays are (time, site), and its counts are by site."""

    def __init__(self, result: xr.Dataset, name: str, years: float) -> None:
        self.name, self.attrs, self._result, self._years = name, result[name].attrs, result, years
        self.units = {"degC": "°C", "degF": "°F", "percent": "%", "1": ""}.get(
            units := str(self.attrs.get("units", "")), units
        )
        self.value, self.raw, self.flag, self.origin, self.break_size = (
            self._values(name + ending, "time", "site") for ending in ("", "_raw", "_flag", "_origin", "_break_size")
        )
        self.steps = len(self.raw)
        self.origins = {origin.name.lower(): (self.origin == origin).sum(axis=0) for origin in Origin}
        self.read, self.flagged = (~np.isnan(self.raw)).sum(axis=0), (self.flag > 0).sum(axis=0)
        # Where most stations are flagged at once, the fault is the network's, and no reason to visit one of them.
        flagged, read = (self.flag > 0).sum(axis=1), (~np.isnan(self.raw)).sum(axis=1)
        self.is_shared = (flagged > _MOSTLY * read) & (flagged > 2)
        self.unseen = int((flagged == read).sum())  # steps without any good value
        self.breaks = (~np.isnan(self.break_size)).sum(axis=0)
        self.kinds = {kind: count for code, kind in FLAGS.items() if code and (count := (self.flag == code).sum())}
        endings = [f"{name}_slope{ending}" for ending in ("", "_lower", "_upper")]
        self.slopes = (
            np.array([self._values(each, "site") for each in endings]).T if set(endings) <= set(result) else None
        )

    def _values(self, name: str, *dims: str) -> Any:
        return self._result[name].variable.set_dims({dim: self._result.sizes[dim] for dim in dims}).values

    def change_of_total(self) -> float:
        """What replacing the flagged values did to the sum of those that were read, as a share of it."""
        given = self.raw + self._values(f"{self.name}_adjustment", "time", "site")
        known = np.isfinite(given) & ~np.isnan(self.value) & (given >= 0)
        return float((self.value - given)[known].sum() / (given[known].sum() or 1.0))

    def largest_break(self, site: int) -> float:
        """In standard deviations of the station's yearly means, or 0 if there are too few of those."""
        if not self.breaks[site] or self._years < _LEAST_YEARS:
            return 0.0
        spread = (
            pd.Series(self.value[:, site])
            .groupby(np.arange(self.steps) * round(self._years) // self.steps)
            .mean()
            .std()
        )
        return float(np.nanmax(np.abs(self.break_size[:, site])) / spread) if spread > 0 else 0.0

    def statuses(self) -> list[str]:
        if (status := self._result.get(f"{self.name}_status")) is None:
            return ["success"] * len(self.read)
        names = dict(zip(status.attrs["flag_values"].tolist(), status.attrs["flag_meanings"].split(), strict=True))
        return [names[code] for code in self._values(str(status.name), "site").tolist()]


class Station(NamedTuple):
    number: int
    label: str
    reasons: list[str]  # why it needs a look
    concern: float  # the share of a record that is in doubt, or what ranks with that
    read: int
    flagged: int
    adjusted: int
    filled: int
    breaks: int


def checked(result: xr.Dataset | xr.DataArray) -> xr.Dataset:
    """As one network over time and site."""
    if not isinstance(result, xr.Dataset) or not (names := cleaned_names(result)):
        raise ValueError("report() shows the whole result of .marss.clean, but this is not one.")
    if "time" not in result.dims or not all(result[name].size for name in names):
        raise ValueError("report() needs times and sites. Select with a list or a slice that holds some.")
    if batch := list(dict.fromkeys(dim for name in names for dim in result[name].dims if dim not in ("time", "site"))):
        raise ValueError(
            f"A report shows one network, but the result has the dimension {listing(batch)} too. "
            f"Select one, as in result.isel({batch[0]}=0)."
        )
    if "site" in result.dims:
        return result
    return result.expand_dims("site") if "site" in result.coords else result.expand_dims(site=[""])


def stations(result: xr.Dataset, variables: list[Variable]) -> list[Station]:
    """The worst first."""
    found, statuses = [], [variable.statuses() for variable in variables]
    for k, label in enumerate(result.get_index("site")):
        doubts = [doubt for item, own in zip(variables, statuses, strict=True) for doubt in _doubts(item, k, own)]
        counts = np.sum(
            [
                [item.read[k], item.flagged[k], item.origins["adjusted"][k], item.origins["filled"][k], item.breaks[k]]
                for item in variables
            ],
            axis=0,
        ).tolist()
        doubts = sorted(doubts, reverse=True) if counts[0] else [(_MANY_FLAGGED, "It has no values")]
        concern = doubts[0][0] if doubts else counts[1] / counts[0]
        found.append(Station(k, label_text(label) or "The station", [text for _, text in doubts], concern, *counts))
    return sorted(found, key=lambda station: (not station.reasons, -station.concern, -station.breaks, station.label))


def _doubts(variable: Variable, k: int, statuses: list[str]) -> list[tuple[float, str]]:
    name, status, doubts = variable.name, statuses[k], []
    own = variable.flag[~variable.is_shared, k].astype(int)
    if np.count_nonzero(own) >= _MANY_FLAGGED * max(variable.read[k], 1):
        share, chief = np.count_nonzero(own) / variable.read[k], FLAGS[int(np.bincount(own)[1:].argmax()) + 1]
        besides = ", beyond the faults that most stations share" * bool(np.count_nonzero(own) < variable.flagged[k])
        doubts.append((share, f"{share:.0%} of {name} is flagged, chiefly as {chief}{besides}"))
    if (size := variable.largest_break(k)) > _LARGE_BREAK:
        doubts.append((_MANY_FLAGGED * size, f"{name} has a break of {size:.0f} times its spread from year to year"))
    if status == "too_few_neighbours":
        doubts += [(_MANY_FLAGGED, f"{name} {_STATUSES[status]}")] * (len(statuses) > 1)
    elif status not in _FINE:
        doubts.append((_MOSTLY, f"{name} {_STATUSES.get(status, 'has the status ' + status)}"))
    if (share := variable.origins["filled"][k] / variable.steps) > _MOSTLY:
        doubts.append((share * _MANY_FLAGGED, f"{share:.0%} of {name} was missing, and is filled"))
    return doubts


def findings_as_csv(findings: pd.DataFrame, times: pd.Index) -> bytes:
    """For a spreadsheet, in which labels must stay text. Times keep their hours unless all are at midnight."""
    table = findings.assign(size=findings["size"].astype(float).map("{:.4g}".format).replace("nan", ""))
    has_hours = any(" " in label_text(time) for time in times[:2])
    for column in table.columns.difference(["n_values", "size"]):
        if column in ("start", "end"):
            table[column] = table[column].map(str if has_hours else label_text)
        else:
            table[column] = [protected(label_text(cell)) if pd.notna(cell) else "" for cell in table[column].tolist()]
    text = table.to_csv(index=False, lineterminator="\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark
