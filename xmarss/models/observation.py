"""How the values follow from the signal, as the labelled layer sees it. This one is Gaussian; the others extend it."""

import functools
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmarss.core.model.system import Blueprint
from xmarss.core.observing.gaussian import Observed
from xmarss.labels.inputs.frame import Frame
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.wording.advice import argument
from xmarss.models.analysis import Analysis, Run
from xmarss.models.block import Core
from xmarss.models.verdicts import WILD_MEANS, Doubt, has_wild_means


class Setting(NamedTuple):
    """Of the blocks that an arrangement runs."""

    shape: tuple[int, int]  # steps and sites
    pool: str | None
    single: Frame | None  # the labels of the one series, whose faults are then errors


class Observation:
    traits: tuple[str, ...] = ()  # by which an analysis offers its `extras`
    linked = False  # whether the signal is a logarithm or log-odds of the data's mean
    other_scales: tuple[str, ...] = ()  # those of a `Field` that differ from the data's

    def __init__(self) -> None:
        self.inputs: dict[str, Input] = {}

    @property
    def doubt(self) -> Doubt | None:
        """What marks the series whose predictions cannot be relied on. A Gaussian mean is the middle of its limits."""
        return has_wild_means if self.linked else None

    def doubts(self) -> str:
        """The same in words."""
        return WILD_MEANS

    def prepare(self, analysis: Analysis) -> None:
        """Add the inputs that only this analysis needs."""

    def fields(self, analysis: Analysis) -> dict[str, Field]:
        """A field on another scale than the data's loses their units."""
        fields = dict(analysis.fields)
        for trait in self.traits:
            fields |= analysis.extras.get(trait, {})
        return {
            name: self._rescaled(field) if field.scale in self.other_scales else field for name, field in fields.items()
        }

    def _rescaled(self, field: Field) -> Field:
        return field._replace(units=None) if "y" in (field.units or "") else field

    def core(self, analysis: Analysis, setting: Setting) -> Core:
        """What runs on each block."""
        return functools.partial(_gaussian, analysis.run, setting.shape)

    def conclude(self, result: xr.Dataset, analysis: Analysis) -> xr.Dataset:
        return result

    def supply(self, name: str, value: Any, steps: int) -> None:
        """Give the exposure or the trials of the last `steps`. Only some families have them."""
        family = "binomial" if name == "trials" else "poisson, negative binomial, gamma or tweedie"
        raise ValueError(argument(name) + f" goes only with a model whose family is {family}.")


def values_in(inputs: Arrays, shape: tuple[int, int]) -> Any:
    """Without data, every value is missing."""
    return inputs["y"] if "y" in inputs else np.broadcast_to(np.nan, shape)


def _gaussian(run: Run, shape: tuple[int, int], model: Blueprint, inputs: Arrays) -> Arrays:
    return run(Observed(model, values_in(inputs, shape), inputs.get("own")), inputs)
