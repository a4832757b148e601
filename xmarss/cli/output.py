"""What a command leaves behind: its file, a short table on the screen, and a figure."""

import datetime
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.table import Table

import xmarss
from xmarss.cli.models import with_model
from xmarss.cli.options import Common
from xmarss.io.atomic import replacing
from xmarss.labels.messages import warn

MAX_ROWS = 50_000_000
_SHOWN = 8
_COLUMNS = {
    "fit": ["estimate", "at_boundary", "identified", "loglik", "aicc", "converged"],
    "residuals": ["model_residual", "model_residual_var", "model_z"],
    "cross_validate": ["prediction", "prediction_var", "error", "z", "log_score", "crps", "pit", "fold"],
    "forecast": ["prediction", "prediction_var", "lower", "upper", "fitted_lower", "fitted_upper"],
}
# What a spreadsheet would take for a formula, or turn into another number or a date.
_FRAGILE = re.compile(
    r"(?is)\s*[=+\-@].*|[\t\r].*|0\d+|\d+e\d+|\d{16,}|\d+\.\d*0|\d+[-/:]\d+([-/:]\d+)?|"
    r"(jan|feb|mar|march|apr|may|jun|jul|aug|sept?|oct|nov|dec)[- ]?\d+"
)


def write(command: str, result: xr.Dataset, model: xr.Dataset, path: Path) -> xr.Dataset:
    """Write the result. Return it in a form that costs nothing to read again."""
    if path.suffix.lower() != ".csv":
        whole = result if command == "fit" else with_model(result, model)
        now = datetime.datetime.now(datetime.UTC)
        xmarss.save(whole.assign_attrs(history=f"{now:%Y-%m-%dT%H:%M:%SZ} xmarss {shlex.join(sys.argv[1:])}"), path)
        return xmarss.load(path, chunks={}) if result.chunks else result
    if max(variable.size for variable in result.data_vars.values()) > MAX_ROWS:
        raise ValueError(f"The table would have more than {MAX_ROWS:,} rows. Write .nc or .zarr instead.")
    result = result.compute()
    table = result.marss.events() if command == "detect" else _long(result[_COLUMNS[command]])
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        table[name] = pd.Series([_as_text(cell) for cell in table[name]], table.index, object)
    table = table.rename(columns=_as_text)
    text = table.to_csv(index=False, lineterminator="\n")
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark
    return result


def _long(dataset: xr.Dataset) -> pd.DataFrame:
    dataset = dataset.reset_coords(drop=True)
    table = dataset.to_dataframe(list(max(dataset.data_vars.values(), key=lambda item: item.ndim).dims))
    return table[list(dataset.data_vars)].reset_index()


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FRAGILE.fullmatch(cell) else cell


def report(command: str, result: xr.Dataset, model: xr.Dataset, console: Console) -> None:
    status = result["status"].compute()
    names = dict(zip(status.attrs["flag_values"], status.attrs["flag_meanings"].split(), strict=True))
    if status.any():
        causes = model["status"] if "converged" in model and model["status"].any() else status
        failed = [
            f"{count:,} {names[code]}"
            for code, count in zip(*np.unique(causes, return_counts=True), strict=True)
            if code
        ]
        warn(
            f"Of {status.size:,} series, {int((status != 0).sum()):,} have no sound result "
            f"({', '.join(failed)}). See `status`."
        )
    if console.quiet:
        return
    if command != "fit" and "at_boundary" in model and model["at_boundary"].any():
        console.print("Some variances of the model are zero. `xmarss fit` tells which.")
    if command == "fit":
        console.print(str(model.marss.summary()))
    elif command == "detect":
        events = result.marss.events()
        _show(
            console,
            f"The strongest of {len(events):,} events" if len(events) else "No events",
            events.drop(columns=["se", "adjusted_size"]),
        )
    elif command == "residuals":
        _show(console, "The largest standardized residuals", _largest(result))
        spread = float(np.sqrt((result["model_z"] ** 2).mean()))
        advice = "" if 0.8 < spread < 1.25 else " The model fits badly: for smooth series try --model structural."
        console.print(f"Their root mean square is {spread:.2f}, where a good model gives 1.{advice}")
    elif command == "forecast":
        _show(console, "The first forecasts", _long(_corner(result[["prediction", "lower", "upper"]])))
    else:
        if not result.attrs["refit"]:
            console.print("The parameters have seen the values that they predict. To compare models, pass --refit.")
        scores = _corner(result[["elpd", "rmse", "mean_crps", "coverage", "n_scored"]])
        _show(
            console,
            "Scores of the first series" if scores.dims else "Scores",
            _long(scores) if scores.dims else pd.DataFrame([{name: scores[name].item() for name in scores}]),
        )


def _corner(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.isel(dict.fromkeys(dataset.dims, slice(_SHOWN))).compute()


def _largest(result: xr.Dataset) -> pd.DataFrame:
    """The largest of each of the most extreme series."""
    strength = abs(result["model_z"].variable).fillna(-1)
    peaks = xr.Dataset({"peak": strength.max("time"), "step": strength.argmax("time")}).compute()
    rows = []
    for flat in np.argsort(-peaks["peak"].values.ravel())[:_SHOWN]:
        place = dict(zip(peaks["peak"].dims, np.unravel_index(flat, peaks["peak"].shape), strict=True))
        place["time"] = peaks["step"].values.flat[flat]
        values = {name: result[name].variable.isel(place).values.item() for name in ("model_residual", "model_z")}
        rows.append({dim: result.get_index(dim)[k] for dim, k in place.items()} | values)
    return pd.DataFrame(rows).dropna()


def _show(console: Console, title: str, table: pd.DataFrame) -> None:
    shown = Table(*map(str, table.columns), box=None, pad_edge=False)
    for row in table.head(_SHOWN).itertuples(index=False):
        shown.add_row(
            *(
                ""
                if pd.isna(cell)
                else f"{cell:.4g}"
                if isinstance(cell, float)
                else str(cell).removesuffix(" 00:00:00")
                for cell in row
            )
        )
    console.print(title + (":" if len(table) else "."))
    if len(table):
        console.print(shown, soft_wrap=False)


def use_files_for_figures() -> None:
    """Fail before the work if there is no Matplotlib, and never open a window."""
    try:
        import matplotlib as mpl
    except ImportError:
        raise ImportError("--plot needs the extra `plot`: pip install '.[plot]'.") from None
    mpl.use("agg")


def draw(command: str, result: xr.Dataset, model: xr.Dataset, data: xr.DataArray, common: Common) -> None:
    assert common.plot is not None
    if command == "fit":
        result = data.marss.smooth(model, steps=common.steps)
    across = [dim for dim in data.dims if dim != "time"]
    mapped = command in ("residuals", "detect") and across and data.sizes[across[-1]] > 12
    first = {dim: slice(None if mapped else 12) if dim == across[-1] else slice(1) for dim in across}
    if any(len(range(data.sizes[dim])[part]) < data.sizes[dim] for dim, part in first.items()):
        warn("The figure shows only the first series. Draw others from Python, with .marss.plot.")
    plots = result.isel(first).marss.plot
    if command == "forecast":
        figure = plots.forecast(data.isel(first).isel(time=slice(-10 * result.sizes["time"], None)))
    elif mapped:
        figure = result.isel(dict.fromkeys(across[:-1], 0)).marss.plot.heatmap()
    else:
        figure = {"fit": plots.fitted, "cross_validate": plots.calibration}.get(command, plots.residuals)()
    with replacing(common.plot) as draft:
        figure.figure.savefig(draft, format=common.plot.suffix[1:].lower(), dpi=120)
