"""The analyses, labelled in and out. Each names its result's variables, and hands the core a problem.

They may import `specification`, `labels` and `core`.
They are imported on first use, since Numba and SciPy take longer to import than xarray itself.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xmarss.analyses import decomposition, detection, diagnostics, forecasting, problems, residuals, states  # noqa: F401
    from xmarss.analyses.crossval import cross_validation  # noqa: F401
    from xmarss.analyses.fitting import (
        fit,  # noqa: F401
        summary,  # noqa: F401
        uncertainty,  # noqa: F401
    )
    from xmarss.analyses.homogenizing import adjusting  # noqa: F401
    from xmarss.analyses.networks import description, filling, screening  # noqa: F401
    from xmarss.analyses.populations import communities, extinction  # noqa: F401
    from xmarss.labels import problem, resampling  # noqa: F401

_HOMES = {
    **dict.fromkeys(("detection", "diagnostics", "forecasting", "problems", "residuals", "states"), "analyses"),
    **dict.fromkeys(("fit", "summary", "uncertainty"), "analyses.fitting"),
    **dict.fromkeys(("problem", "resampling"), "labels"),
    **dict.fromkeys(("description", "filling", "screening"), "analyses.networks"),
    "adjusting": "analyses.homogenizing",
    **dict.fromkeys(("communities", "extinction"), "analyses.populations"),
    "decomposition": "analyses",
    "cross_validation": "analyses.crossval",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(name)
    globals()[name] = importlib.import_module(f"xmarss.{_HOMES[name]}.{name}")
    return globals()[name]
