"""The figure of a decomposition."""

from typing import Any

import numpy as np

from xmarss.labels.wording.messages import label_text
from xmarss.plot.canvas import CYCLE, Canvas, label_of, selections, take, time_label, times
from xmarss.plot.series import Result, mean_and_band


def components(result: Result, alpha: float, ax: Any) -> Any:
    """A panel for each component. A few sites or series share it; more get panels of their own."""
    data = take(result, ["contribution", "contribution_var"], "decompose")
    data = data if "component" in data.dims else data.expand_dims("component")
    others = [dim for dim in data.dims if dim not in ("time", "component")]
    together = np.prod([data.sizes[dim] for dim in others]) <= len(CYCLE)
    kept = ["time", *others] if together else ["time"]
    canvas = Canvas(selections(data.transpose("component", ...), kept), ax, sharex=True)
    lines = {}
    for number, panel in enumerate(canvas.panels):
        items = selections(panel.data, ["time"])
        for colour, (item, title) in zip(CYCLE, items, strict=False):
            own = panel._replace(data=item, colour=colour if len(items) > 1 and not canvas.shared else panel.colour)
            mean_and_band(own, "contribution", "contribution_var", alpha, None)
            if len(items) > 1 and not canvas.shared:
                lines[title] = panel.ax.plot(times(item)[:0], [], color=colour)[0]
        if together:
            canvas.panels[number] = panel._replace(title=label_text(panel.data["component"].item()))
    legend = [(handle, title) for title, handle in lines.items()]
    return canvas.finish(time_label(data), label_of(data["contribution"], "contribution"), legend)
