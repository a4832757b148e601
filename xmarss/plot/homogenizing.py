"""A record less its neighbours, before and after its adjustment."""

from typing import Any

import numpy as np
import xarray as xr

from xmarss.labels.wording.messages import check_count
from xmarss.plot.canvas import BLUE, ORANGE, VERMILION, Canvas, label_of, selections, take, time_label, times


def adjusted(result: xr.Dataset | xr.DataArray, window: int, ax: Any) -> Any:
    name = "departure" if "departure" in getattr(result, "data_vars", ()) else "adjusted"  # older files have none
    data, window = take(result, [name, "adjustment", "is_break"], "homogenize"), check_count("window", window)
    canvas = Canvas(selections(data, ["time"]), ax, overlay=False, sharex=True)
    for panel in canvas.panels:
        after, when = panel.data[name], times(panel.data)
        for values, colour, label in (
            (after - panel.data["adjustment"], ORANGE, "observed"),
            (after, BLUE, "adjusted"),
        ):
            means = values.to_series().rolling(window, center=True, min_periods=int(np.ceil(0.8 * window))).mean()
            panel.ax.plot(when, means.to_numpy(), color=colour, linewidth=1, label=label)
        for time in when[panel.data["is_break"].values.astype(bool)]:
            panel.ax.axvline(time, color=VERMILION, linestyle="--", linewidth=1, label="break")
    what = (
        data.attrs.get("quantity", "value") if name == "adjusted" else "site less its neighbours"
    ) + f", mean of {window} steps" * (window > 1)
    return canvas.finish(time_label(data), label_of(data[name], what))
