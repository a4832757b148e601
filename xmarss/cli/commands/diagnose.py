"""`xmarss diagnose`."""

from collections.abc import Iterator

import xarray as xr

from xmarss.cli import figures, screen, tabular
from xmarss.cli.job import Job, method
from xmarss.cli.options import Common, Inputs

_TESTS = {
    "ljung_box": "autocorrelation, which suggests a missing trend, season or lag",
    "jarque_bera": "non-normality, which suggests outliers or a need to transform",
    "variance_ratio": "a variance that changes",
}
_P_VALUES = [f"{test}_p" for test in _TESTS]


def diagnose(*inputs: Inputs, common: Common, lags: int | None = None, alpha: float = 0.05) -> Job:
    """Test whether the model leaves independent, normal innovations of constant variance.

    Parameters
    ----------
    lags
        How many lags of autocorrelation to test. The default is 10, or a fifth of the steps if fewer.
    alpha
        The level of the tests, and of the band around the autocorrelations.
    """
    return Job(
        inputs,
        common,
        analyse=method("diagnose", lags=lags, alpha=alpha),
        table=tabular.of(*_TESTS, *_P_VALUES, "skewness", "kurtosis", "n_innovations"),
        report=_report,
        figure=figures.panels("diagnostics"),
    )


def _report(result: xr.Dataset) -> Iterator[str]:
    p, alpha = result[_P_VALUES].compute(), result.attrs["alpha"]
    yield from screen.table("P-values of the first series" if p.dims else "P-values", *screen.corner(p))
    for name, meaning in zip(_P_VALUES, _TESTS.values(), strict=True):
        yield f"{int((p[name] < alpha).sum()):,} of {int(p[name].count()):,} series have p < {alpha:g} for {meaning}."
