"""Multivariate autoregressive state-space models on labelled data.

Importing xmarss adds the `.marss` accessor to xarray objects. That accessor and the names in
`__all__` are the public interface; the submodules that hold them may change.
"""

from importlib.metadata import version

from xmarss import accessor as accessor
from xmarss import plot as plot
from xmarss import templates, tutorial
from xmarss.analyses.comparison import compare
from xmarss.analyses.simulation import simulate
from xmarss.io.storage import load, save
from xmarss.labels.building import model

__version__ = version("xmarss")
__all__ = ["compare", "load", "model", "save", "simulate", "templates", "tutorial"]
