"""Figures that check a model or show its matrices."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmarss.labels.wording.messages import label_text
from xmarss.models.kinds import Need, kind_of
from xmarss.plot.canvas import (
    BLUE,
    CYCLE,
    DIVERGING,
    GAP,
    GREY,
    VERMILION,
    Canvas,
    add_colourbar,
    label_of,
    name_ticks,
    normal_quantile,
    pyplot,
    selections,
    take,
    time_label,
    times,
)

Result = xr.Dataset | xr.DataArray
_TESTS = {"jarque_bera_p": "normality", "ljung_box_p": "autocorrelation", "variance_ratio_p": "changing variance"}


def diagnostics(result: Result, ax: Any) -> Any:
    data = take(result, ["innovation_z", "acf", "acf_bound", *_TESTS], "diagnose")
    items = selections(data, ["time", "lag"])
    axes = pyplot().subplots(1, 3, figsize=(13, 4.2), layout="constrained")[1] if ax is None else np.ravel(ax)
    if len(axes) != 3:
        raise ValueError(f"The diagnostic panel needs three axes, but ax has {len(axes)}.")
    few = len(items) <= len(CYCLE)
    lines = []
    for k, (item, title) in enumerate(items):
        style = {"color": CYCLE[k]} if few else {"color": BLUE, "alpha": 0.35, "linewidth": 0.8}
        z = item["innovation_z"]
        ordered = np.sort(z.dropna("time").values)
        (dots,) = axes[0].plot(
            normal_quantile((np.arange(len(ordered)) + 0.5) / max(1, len(ordered))),
            ordered,
            "." if few else "-",
            markersize=3,
            **style,
        )
        if few and title:
            lines.append((dots, title))
        axes[1].plot(item["lag"], item["acf"], marker="o" * few, markersize=4, **style)
        window = max(3, z.size // 10)
        spread = np.sqrt(
            (z**2).rolling(time=min(window, z.size), center=True, min_periods=min(max(2, window // 4), z.size)).mean()
        )
        axes[2].plot(times(item), spread, **style)
    bound = pd.DataFrame([item["acf_bound"].values for item, _ in items]).median()
    axes[0].axline((0, 0), slope=1, color=GREY, linewidth=1)
    axes[1].fill_between(data["lag"], -bound, bound, color=GAP, alpha=0.5, linewidth=0)
    axes[1].xaxis.get_major_locator().set_params(integer=True)
    axes[2].axhline(1, color=GREY, linewidth=1)
    axes[2].set_ylim(bottom=0)
    labels = [
        ("normal quantile", "standardized innovation"),
        ("lag", "autocorrelation"),
        (time_label(data), "running standard deviation"),
    ]
    for panel, (name, what), (x, y) in zip(axes, _TESTS.items(), labels, strict=True):
        p, alpha = np.array([item[name] for item, _ in items]), result.attrs.get("alpha", 0.05)
        verdict = f"p = {p[0]:.2g}" if len(p) == 1 else f"{(p < alpha).sum()} of {len(p)} have p < {alpha:g}"
        Canvas([(data, f"{what}: {verdict}")], panel, size=(4, 4)).finish(x, y, lines if panel is axes[0] else ())
    return axes[0].figure if ax is None else ax


def covariance(result: Result, time: Any, correlation: bool, ax: Any) -> Any:
    data = take(result, ["model_residual_cov", "state_residual_cov", "cross_cov"], "residuals(covariance=True)")
    if time is not None:
        data = data.sel(time=time)
    if data.sizes.get("time", 1) != 1:
        raise ValueError(f"Say which one time to draw, as with time={label_text(data.get_index('time')[0])!r}.")
    data = data.squeeze("time") if "time" in data.dims else data
    data = _of_a_neighbourhood(data) if "neighbour" in data.dims else data
    own = [dim for dim in ("site", "site2", "state", "state2") if dim in data.dims]
    n, m = data.sizes.get("site", 1), data.sizes.get("state", 1)
    side = float(np.clip(0.16 * (n + m) + 2, 4.5, 10))
    canvas = Canvas(selections(data, own), ax, (side + 1.2, side - 0.4), overlay=False)
    labels = [
        *(data.get_index("site") if "site" in own else ["site"]),
        *(f"state {label_text(label)}" for label in data.get_index("state")),
    ]
    for panel in canvas.panels:
        item = panel.data.transpose(*own)
        cross = item["cross_cov"].values.reshape(n, m)
        joint = np.block(
            [[item["model_residual_cov"].values.reshape(n, n), cross], [cross.T, item["state_residual_cov"].values]]
        )
        sd = np.sqrt(np.where(joint.diagonal() > 0, joint.diagonal(), np.nan))
        joint = joint / np.outer(sd, sd) if correlation else joint
        limit = np.abs(np.nan_to_num(joint)).max() or 1.0
        image = panel.ax.imshow(
            joint, cmap=pyplot().get_cmap(DIVERGING).with_extremes(bad=GAP), vmin=-limit, vmax=limit
        )
        panel.ax.axhline(n - 0.5, color="black", linewidth=1)
        panel.ax.axvline(n - 0.5, color="black", linewidth=1)
        name_ticks(panel.ax.xaxis, labels, rotation=90)
        name_ticks(panel.ax.yaxis, labels)
        scale = "correlation" if correlation else label_of(data["cross_cov"], "covariance")
        add_colourbar(image, panel.ax, scale, shrink=0.8)
    when = f" at {label_text(data['time'].expand_dims('time').to_index()[0])}" if "time" in data.coords else ""
    return canvas.finish(f"model and state residuals{when}", "")


def _of_a_neighbourhood(data: xr.Dataset) -> xr.Dataset:
    """The blocks of one site of a network, without their padding, labelled as those of a plain model."""
    if data["model_residual_cov"].size > data.sizes["neighbour"] ** 2:
        raise ValueError("A network has a block for each site. Select one first, as with .isel(site=0).")
    data = data.squeeze([dim for dim in data.dims if not str(dim).startswith(("neighbour", "state"))]).compute()
    rows, states = (np.isfinite(data[f"{kind}_residual_cov"].values).any(axis=0) for kind in ("model", "state"))
    labels = (data["neighbour_site"] if "neighbour_site" in data.coords else data["neighbour"]).values
    data = data.drop_vars(["site", "neighbour_site"], errors="ignore").rename(neighbour="site", neighbour2="site2")
    if not rows.any():
        return data
    states |= not states.any()
    return data.assign_coords(site=labels).isel(site=rows, site2=rows, state=states, state2=states)


def calibration(result: Result, bins: int, ax: Any) -> Any:
    data = take(result, ["pit"], "cross_validate")
    canvas = Canvas(
        selections(data, [dim for dim in ("time", "site") if dim in data.dims]),
        ax,
        (4.5, 3),
        overlay=False,
        sharey=True,
    )
    for panel in canvas.panels:
        pit = panel.data["pit"].values[np.isfinite(panel.data["pit"].values)]
        counts, edges = np.histogram(pit, bins, (0, 1))
        margin = 1.96 * np.sqrt((bins - 1) / max(1, len(pit)))
        panel.ax.bar(
            edges[:-1],
            counts * bins / max(1, len(pit)),
            1 / bins,
            align="edge",
            color=BLUE,
            edgecolor="white",
            alpha=0.8,
        )
        panel.ax.hlines(
            [max(0, 1 - margin), 1 + margin],
            0,
            1,
            colors="black",
            linestyles="dashed",
            label="95% range if calibrated",
            linewidth=1,
        )
        panel.ax.axhline(1, color="black", linewidth=1)
        panel.ax.set_xlim(0, 1)
    return canvas.finish(label_of(data["pit"]), "density")


def loadings(result: Result, ax: Any) -> Any:
    limits = ["Z_lower", "Z_upper"] * (isinstance(result, xr.Dataset) and "Z_lower" in result)
    data = take(result, ["Z", *limits], "fit or xmarss.model")
    kind_of(result).require(Need("parameters", "This plot", "To see what links its sites, use plot.neighbours()."))
    if "time" in data.dims:
        raise ValueError("Z varies in time. Select one time first, as with .isel(time=0).")
    height = float(np.clip(0.18 * data.sizes.get("site", 1), 2, 9))
    canvas = Canvas(selections(data, ["site"]), ax, (3.6, height), overlay=False, sharex=True, sharey=True)
    for panel in canvas.panels:
        Z = panel.data["Z"].values
        panel.ax.barh(np.arange(len(Z)), Z, color=np.where(Z < 0, VERMILION, BLUE))
        if limits:
            panel.ax.hlines(np.arange(len(Z)), *(panel.data[name] for name in limits), color="black", linewidth=1)
        panel.ax.axvline(0, color="black", linewidth=0.8)
        name_ticks(panel.ax.yaxis, data.get_index("site"))
        panel.ax.set_ylim(len(Z) - 0.5, -0.5)
    return canvas.finish(label_of(data["Z"], "loading"), label_of(data["site"]))
