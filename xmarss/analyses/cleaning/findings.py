"""The table of what `clean` found, in the form in which it takes decisions."""

import contextlib

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.analyses import faults
from xmarss.analyses.cleaning import decisions
from xmarss.analyses.cleaning.codes import FLAGS, INCONSISTENT, cleaned_names
from xmarss.core.screening.windows import Kind

_LAST = ("kind", "start", "end", "n_values", "size", "decision")


def is_result(result: xr.Dataset) -> bool:
    return bool(cleaned_names(result))


def events(result: xr.Dataset) -> pd.DataFrame:
    """The decisions that the result was made with come last, so that the table can take the place of theirs."""
    if "time" not in result.dims:
        raise ValueError("events() needs the dimension 'time'. Select with a list or a slice, to keep it.")
    if "site" not in result.dims:
        result = result.expand_dims("site") if "site" in result.coords else result.expand_dims(site=[""])
    tables = []
    for name in cleaned_names(result):
        found = [*_faults(result, name), _breaks(result[f"{name}_break_size"])]
        found = [item if "site" in item else item.assign(site="") for item in found]
        table = pd.concat([item for item in found if len(item)] or found[-1:])
        tables.append(table.sort_values(["site", "start"], kind="stable").assign(variable=name, decision=""))
    tables.append(_decided(result))
    table = pd.concat([item for item in tables if len(item)] or tables[:1], ignore_index=True)
    batch = [name for name in table.columns if name in result.dims and name != "site"]
    return table.reindex(columns=["variable", *batch, "site", *_LAST]).astype({"n_values": "Int64"})


def _faults(result: xr.Dataset, name: str) -> list[pd.DataFrame]:
    """The size of a fault is how far its values lie from those that replace them."""
    flag, value = result[f"{name}_flag"], result[f"{name}_raw"] + result[f"{name}_adjustment"]
    parts = xr.Dataset({"observation": value, "expected": result[name], "z": xr.zeros_like(value)})
    crossed = faults.events(parts.assign(flag=(flag == INCONSISTENT) * np.int8(Kind.OFFSET)))
    return [
        faults.events(parts.assign(flag=flag.where(flag < INCONSISTENT, 0))),
        crossed.assign(kind=FLAGS[INCONSISTENT]),
    ]


def _breaks(size: xr.DataArray) -> pd.DataFrame:
    values = size.values
    places = np.nonzero(~np.isnan(values))
    table = pd.DataFrame(
        {dim: size.get_index(dim).to_flat_index()[at] for dim, at in zip(size.dims, places, strict=True)}
    )
    table = table.rename(columns={"time": "start"})
    return table.assign(kind="break", end=table["start"], size=values[places].astype(float))


def _decided(result: xr.Dataset) -> pd.DataFrame:
    text, rows, times = result.attrs.get("known"), [], result.get_index("time")
    data = xr.broadcast(*(result[name] for name in cleaned_names(result)), result["site"])[0].transpose(
        ..., "time", "site"
    )
    for _, row in decisions.from_text(text).iterrows() if text else ():
        with contextlib.suppress(ValueError):  # it is about a part that has been selected away
            *_, span, site = decisions.place(row, data)
            last = span.start if row["decision"] == "break" else span.stop - 1
            start, end = times[span.start], times[last]
            rows.append(
                {**row, "site": data.get_index("site")[site][0], "kind": "decision", "start": start, "end": end}
            )
    return pd.DataFrame(rows)
