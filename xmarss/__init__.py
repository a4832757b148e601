"""Multivariate autoregressive state-space models on labelled data.

Importing xmarss adds the `.marss` accessor to xarray objects. That accessor and the names in
`__all__` are the public interface; the submodules that hold them may change.
"""

import importlib
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from xmarss import accessor, plot, report  # noqa: F401

if TYPE_CHECKING:
    from xmarss import components, templates, tutorial
    from xmarss.analyses.comparison import compare
    from xmarss.analyses.simulation import simulate
    from xmarss.io.reading import open_observations
    from xmarss.io.storage import load, save
    from xmarss.models.building import model

__version__ = version("xmarss")
__all__ = ["compare", "components", "load", "model", "open_observations", "save", "simulate", "templates", "tutorial"]

# These are imported on first use, so that importing xmarss costs next to nothing.
_HOMES = {
    "compare": "analyses.comparison",
    "load": "io.storage",
    "model": "models.building",
    "open_observations": "io.reading",
    "save": "io.storage",
    "simulate": "analyses.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'xmarss' has no attribute {name!r}")
    module = importlib.import_module(f"xmarss.{_HOMES.get(name, name)}")
    return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
