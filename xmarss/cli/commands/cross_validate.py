"""`xmarss cross-validate`."""

from collections.abc import Iterator

import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Job, method
from xmarss.cli.options import Alpha, Common, Inputs, Level
from xmarss.labels.wording.messages import tail_of


def cross_validate(
    *inputs: Inputs,
    common: Common,
    folds: str = "point",
    refit: bool = False,
    seed: int = 0,
    block: int | None = None,
    buffer: int = 0,
    horizon: int | None = None,
    level: Level = 0.95,
    alpha: Alpha = None,
) -> Job:
    """Predict each fold of the data from the rest, and score the predictions.

    Parameters
    ----------
    folds
        point, time, site, rolling, or a number of random folds.
    refit
        Estimate the parameters again without each fold.
    seed
        For random folds.
    block
        For random folds: hide runs of this many steps together.
    buffer
        Also hide this many steps on each side of a held-out value.
    horizon
        For rolling: forecast 1 to this many steps ahead.
    """
    layout = {"seed": seed, "block": block, "buffer": buffer, "horizon": horizon}
    return Job(
        inputs,
        common,
        analyse=method(
            "cross_validate",
            folds=int(folds) if folds.isdigit() else folds,
            refit=refit,
            alpha=tail_of(level, alpha),
            **layout,
        ),
        table=tabular.of("prediction", "prediction_var", "error", "z", "log_score", "crps", "pit", "fold"),
        report=_report,
        figure=figures.panels("calibration"),
        advice=lambda result: [] if refit else ["To compare models, pass --refit."],
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    if not result.attrs["refit"]:
        yield "The parameters have seen the values that they predict."
    scores = result[["elpd", "rmse", "mean_crps", "coverage", "n_scored"]]
    yield from screen.table("Scores of the first series" if scores.dims else "Scores", *screen.corner(scores))
