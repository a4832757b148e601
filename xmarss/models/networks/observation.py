"""The observation of a network: values on a power scale, with calibrated errors."""

import functools

import numpy as np
import xarray as xr

from xmarss.core.model.system import Blueprint
from xmarss.core.networks.calibration import Calibration
from xmarss.core.observing.network import ObservedNetwork
from xmarss.core.predictive.scaled import Scale
from xmarss.labels.outputs.results import Field
from xmarss.labels.running.bridge import Arrays
from xmarss.labels.schema.variables import is_lazy
from xmarss.models.analysis import Analysis, Run
from xmarss.models.block import Core
from xmarss.models.networks.layout import USUAL
from xmarss.models.observation import Observation, Setting, values_in


class NetworkObservation(Observation):
    """Its arrangement hands it one series at a time, with the network's variables among the inputs."""

    traits = ("network",)

    def __init__(self, network: xr.Dataset) -> None:
        super().__init__()
        power = network.variables["power"]
        if is_lazy(power) or ((power.values != 1) & (power.values == power.values)).any():
            self.other_scales = ("model", "signal")

    def _rescaled(self, field: Field) -> Field:
        return field._replace(long_name=f"{field.long_name}, on the model's scale", units=None)

    def core(self, analysis: Analysis, setting: Setting) -> Core:
        return functools.partial(_on_scale, analysis.run, setting.shape)


def _on_scale(run: Run, shape: tuple[int, int], model: Blueprint, inputs: Arrays) -> Arrays:
    observed = ObservedNetwork(
        model,
        values_in(inputs, shape),
        inputs.get("own"),
        scale=Scale(*(inputs[name].reshape(1, -1) for name in Scale._fields)),
        calibration=Calibration(inputs["spread_effects"], inputs["error_quantiles"]),
        usual=np.column_stack([inputs[name] for name in USUAL]),
    )
    return run(observed, inputs)
