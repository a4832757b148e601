"""The table of what `screen` flagged."""

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.core.screening.windows import Kind

_NEEDED = ("flag", "observation", "expected", "z")


def is_result(result: xr.Dataset | xr.DataArray) -> bool:
    return isinstance(result, xr.Dataset) and set(_NEEDED) <= set(result.variables)


def events(result: xr.Dataset) -> pd.DataFrame:
    """One row for each run of a flag. A gap does not end a run that lasts, and a new value ends a stuck one."""
    result = result[list(_NEEDED)].transpose(..., "time").compute()
    dims, shape = result["flag"].dims, result["flag"].shape
    flag, value, expected, z = (result[name].values.ravel() for name in _NEEDED)
    places = np.flatnonzero(flag)
    # Nor does a dry step end a shifted spell, in which it is not flagged.
    dry = value == np.repeat(np.fmin.reduce(value.reshape(-1, shape[-1]), axis=1), shape[-1])
    rank, wet_rank = (np.cumsum(~np.isnan(value) & marks)[places] for marks in (True, ~dry | (flag > 0)))
    series, kind = places // shape[-1], flag[places]
    ends = (np.diff(np.where(kind == Kind.SPIKE, places, 0)) > 1) | (
        np.where(kind[1:] == Kind.SHIFTED, np.diff(wet_rank), np.diff(rank)) > 1
    )
    ends |= (kind[:-1] == Kind.ACCUMULATED) & ~dry[places[:-1]]
    ends |= (np.diff(series) > 0) | (np.diff(kind) != 0) | ((kind[1:] == Kind.STUCK) & (np.diff(value[places]) != 0))
    values = pd.DataFrame({"place": places, "error": value[places] - expected[places], "z": z[places]})
    values["late"] = values["error"] * (
        values.groupby(run := np.cumsum(np.r_[True, ends][: len(places)])).cumcount() + 1
    )
    runs = values.groupby(run)
    first, last, count = (runs["place"].agg(how).to_numpy(int) for how in ("first", "last", "size"))
    positions = np.unravel_index(first, shape)
    table = pd.DataFrame(
        {dim: result.get_index(dim).to_flat_index()[at] for dim, at in zip(dims[:-1], positions, strict=False)}
    )
    times, is_drift = result.get_index("time"), flag[first] == Kind.DRIFT
    at_the_end = runs["late"].sum() * 6 / ((count + 1) * (2 * count + 1))  # of the least-squares ramp
    table = table.assign(
        start=times[positions[-1]],
        end=times[last % shape[-1]],
        size=np.where(is_drift, at_the_end, runs["error"].mean()),
        n_values=count,
        z=np.sqrt((values["z"] ** 2).groupby(run).mean()).to_numpy(),
    )
    table.insert(0, "kind", [Kind(code).name.lower() for code in flag[first]])
    return table.iloc[np.argsort(-(table["z"] * np.sqrt(count)).fillna(0).to_numpy(), kind="stable")].reset_index(
        drop=True
    )
