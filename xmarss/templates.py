"""Common models. Each template returns a dict of arguments for `fit`, which you may change::

    data.marss.fit(**xmarss.templates.local_level() | {"Q": "unconstrained"})

Where a template takes `site`, pass the data, the labels of their sites, or their number.
"""

from xmarss.analyses.fitting.rotation import varimax
from xmarss.specification.templates import dfa, dynamic_regression, local_level, mar, structural

__all__ = ["dfa", "dynamic_regression", "local_level", "mar", "structural", "varimax"]
