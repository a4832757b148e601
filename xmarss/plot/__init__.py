"""Figures of results, as `result.marss.plot`. They need the extra `plot`.

It may import `accessor`, `models.kinds` and `labels`.
"""

from xmarss.accessor import MarssAccessor
from xmarss.plot.methods import Plots

MarssAccessor.plot = property(lambda accessor: Plots(accessor._source), doc=Plots.__doc__)
