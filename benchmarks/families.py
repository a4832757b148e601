"""Fits with a family, beside the times that KFAS took. `python -m benchmarks.families` measures their accuracy."""

import functools
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

import xmarss
from benchmarks.timing import Row, median_time, race
from tests import grid
from tests.analyses.families.test_fitting import AR, KFAS, gradient_error, kfas, named
from tests.cases import SHARED


def batches() -> Iterator[Row]:
    model = xmarss.model(Q=xr.DataArray(np.geomspace(1e-3, 0.03, 1000), dims="member"), x0=1.5, family="poisson")
    counts = xmarss.simulate(model, 240, seed=0).observations
    logs, spec = np.log(counts + 0.5), {"u": "zero", "diffuse": True}
    fits = [functools.partial(y.marss.fit, family="poisson", **spec) for y in (counts[::10], counts)]
    few, ours, theirs = race(*fits, lambda: logs.marss.fit(**spec), rounds=3)
    yield Row("100 Poisson fits of 240 steps", "ten times as many", few, ours, "about 10")
    yield Row("1,000 Gaussian fits of their logarithms", "the Poisson fits", theirs, ours, "under 20")


def _reference_case(name: str) -> Row:
    case, y, _, spec = kfas(name)
    return Row(f"Fit {name}", "KFAS, as recorded", median_time(lambda: y.marss.fit(**spec)), case["fit_seconds"], "1x")


def rows() -> Iterator[Row]:
    yield from batches()
    if SHARED.exists():
        yield from map(_reference_case, KFAS)


def beside_importance_sampling(name: str) -> dict[str, float]:
    case, y, model, spec = kfas(name)
    loglik, smoothed = y.marss.loglik(model).item(), y.marss.smooth(model)
    return {
        "loglik": loglik - case["loglik"],
        "Laplace's": case["laplace_loglik"] - case["loglik"],
        "means, sd": (np.abs(smoothed.state_mean.values - case["state_mean"]) / np.sqrt(case["state_var"])).max(),
        "variances": np.abs(smoothed.state_var.values / case["state_var"] - 1).max(),
        "fit's gain": y.marss.fit(**spec).loglik.item() - loglik,
    }


def beside_the_grid(family: str, count: int = 10) -> pd.Series:
    """The worst of some series of 100 steps."""
    model, found = grid.model_of(family), []
    for y in grid.series(family, 100, count=count)[0]:
        exact, smoothed = grid.exact(family, y), y.marss.smooth(model).squeeze()
        mean, variance = grid.moments(exact.smoothed)
        deleted = y.marss.loglik(model) - y.where(y.time != y.time.rename(time="gone")).marss.loglik(model)
        one_pass, hidden = (y.marss.cross_validate(model, folds=folds) for folds in ("point", y.time))
        errors = {
            "loglik": y.marss.loglik(model) - exact.loglik,
            "means, sd": (smoothed.state_mean - mean) / np.sqrt(variance),
            "variances": smoothed.state_var / variance - 1,
            "gradient": xr.DataArray(gradient_error(y, family=named(family), R="diagonal and equal", **AR)),
            "one-pass score": one_pass.log_score - hidden.log_score,
            "their sum": one_pass.elpd - hidden.elpd,
            "score by loglik": one_pass.log_score - deleted.rename(gone="time"),
        }
        found.append({name: abs(error).max().item() for name, error in errors.items()})
    return pd.DataFrame(found).max()


def calibration(family: str, count: int = 1000) -> dict[str, float]:
    """Of 95% intervals, and of `detect` at a familywise 5%, on series of 100 steps from the model itself."""
    (y, states), model = grid.series(family, 100, seed=1, count=count, gaps=False), grid.model_of(family)
    smoothed, events = y.marss.smooth(model).squeeze("state"), y.marss.detect(model)
    ends = y.isel(time=[-1])
    future = {name: ends[name].reset_coords(drop=True) for name in ("exposure", "trials") if name in y.coords}
    ahead = y[:, :-1].marss.forecast(model, 1, **(future if family in grid.NAMES[:3] else {}))
    left_out = y[: count // 5].marss.cross_validate(model)
    found = {
        "states": np.abs(smoothed.state_mean - states) < 1.96 * np.sqrt(smoothed.state_var),
        "left out": left_out.covered,
        "PIT in 95%": np.abs(left_out.pit - 0.5) < 0.475,
        "forecast": (ahead.lower.values <= ends) & (ends <= ahead.upper.values),
        "false flags": events.is_outlier.any("time") | events.is_break.any(["time", "state"]),
        "Ljung-Box": y.marss.diagnose(model).ljung_box_p < 0.05,
    }
    return {name: marks.mean().item() for name, marks in found.items()}


if __name__ == "__main__":
    tables = [(beside_importance_sampling, KFAS)] * SHARED.exists() + [
        (beside_the_grid, grid.NAMES),
        (calibration, grid.NAMES),
    ]
    for measure, names in tables:
        table = pd.DataFrame({name: measure(name) for name in names}).T
        print(
            measure.__name__.replace("_", " "), table.to_string(float_format="{:.3g}".format), "", sep="\n", flush=True
        )
