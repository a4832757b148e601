"""The parts of a model, which add up to the first argument of `fit`::

    data.marss.fit(level(shared=True) + season(12, harmonics=2) + arma(1, 1) + regression(rain))

A parameter is estimated unless it is given a number. Every component also takes:

shared : bool or str
    False gives each site one of its own, with its own parameters. True gives all sites the same one,
    and the name of a coordinate over `site` gives one to each of its groups.
pooled : bool
    Give the copies the same parameters, while each keeps its own states. `factors` and `field` lack it.
name : str
    What its parameters, its states and its contribution are called. The default is its kind.
"""

from xmarss.specification.components.catalogue import (
    arma,
    cycle,
    factors,
    field,
    intervention,
    level,
    regression,
    season,
    trend,
)

__all__ = ["arma", "cycle", "factors", "field", "intervention", "level", "regression", "season", "trend"]
