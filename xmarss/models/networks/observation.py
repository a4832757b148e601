"""The observation of a network: values on its scale, with calibrated errors."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmarss.core.model.system import Blueprint
from xmarss.core.networks.calibration import Calibration
from xmarss.core.networks.suspects import first_look
from xmarss.core.observing.network import Fitted, ObservedNetwork
from xmarss.core.predictive.scaled import Shape
from xmarss.core.predictive.scales import Scale
from xmarss.labels.outputs.results import SITES, Field
from xmarss.labels.running.bridge import Arrays, Input
from xmarss.labels.running.singly import Singly
from xmarss.labels.schema.variables import is_lazy
from xmarss.models.analysis import Analysis, Run
from xmarss.models.block import Core
from xmarss.models.observation import Observation, Setting, values_in
from xmarss.models.problem import Problem
from xmarss.models.verdicts import Checks, Doubt

# Trials are noisy, and at best a network equals interpolation on a random walk. These margins are beyond that noise.
_WORSE, _LEAST_COVERAGE, _LEAST_TRIALS = 1.25, 0.85, 100
_FAR = 6.0  # standard deviations between most of a site's values and those that it was fitted to
_SUSPECT = 2  # the mark of a value that its source doubts; one that only looks faulty has 1


class NetworkObservation(Observation):
    """Its arrangement hands it one series at a time, with the network's variables among the inputs."""

    traits = ("network",)

    def __init__(self, problem: Problem, network: xr.Dataset) -> None:
        super().__init__()
        self._problem, self._network, power = problem, network, network.variables["power"]
        self.inputs["censored"] = Input(problem.marks("censored"), SITES)
        if is_lazy(power) or ((power.values != 1) & (power.values == power.values)).any():
            self.other_scales = ("model", "signal")

    def _rescaled(self, field: Field) -> Field:
        return field._replace(long_name=f"{field.long_name}, on the model's scale", units=None)

    def prepare(self, analysis: Analysis) -> None:
        """What a fit would set aside feeds no prediction. Residuals are there to find such values, and see them."""
        if analysis.checks.means and "faulty" not in self.inputs:
            inputs = {"y": self._problem.inputs["y"], "suspect": Input(self._problem.marks("suspect"), SITES)}
            inputs["censored"], fields = self.inputs["censored"], {"faulty": Field(SITES, "", None, np.int8)}
            faulty = Singly(_faulty, "Looking for faults").apply(inputs, fields, self._problem.sizes)["faulty"]
            self.inputs["faulty"] = Input(faulty, SITES)

    def core(self, analysis: Analysis, setting: Setting) -> Core:
        names, scores = (self._problem.frame.indexes[dim] for dim in ("sign", "normal_score"))
        return functools.partial(_on_scale, analysis.run, setting.shape, tuple(names), scores.to_numpy())

    @property
    def doubt(self) -> Doubt:
        return _doubt

    def doubts(self) -> str:
        return shortcomings(self._network) or (
            "the data are far from all that the network was fitted to. Check that their units are the same, or fit a "
            "network to these data."
        )


def _fails_trials(trials: Mapping[Any, Any]) -> Any:
    worse = trials["hidden_rmse"] > _WORSE * trials["interpolation_rmse"]
    return (trials["n_hidden"] >= _LEAST_TRIALS) & (worse | (trials["hidden_coverage"] < _LEAST_COVERAGE))


def shortcomings(network: xr.Dataset) -> str | None:
    """Of the first network in a batch that failed its own trials."""
    if not (failed := _fails_trials(network)).any():
        return None
    names = ("hidden_rmse", "interpolation_rmse", "hidden_coverage")
    error, line, coverage = (network[name].values[failed.values].flat[0] for name in names)
    return (
        f"the network does not suit these data. On values that it hid, its error is {error:.3g} where that of plain "
        f"interpolation is {line:.3g}, and its 95% intervals cover {coverage:.0%}. Screen the data, take the "
        "differences of a running total, give another transform, or interpolate."
    )


def _doubt(checks: Checks, outputs: Arrays, inputs: Arrays) -> Any:
    """The sites that are predicted come first, and a neighbourhood has one."""
    own, names = (
        np.s_[..., : np.atleast_1d(inputs["centre"]).shape[-1]],
        ("power", "origin", "centre", "scale", "circle"),
    )
    power, origin, centre, sd, circle = (np.atleast_1d(inputs[name])[own][..., None, :] for name in names)
    z = Scale(power, origin).forward(inputs["y"][own])
    far = (np.abs(z - centre) > _FAR * sd) & (circle == 0) & (np.atleast_1d(inputs["n_values"])[..., None, :] >= 20)
    return _fails_trials(inputs) | (2 * far.sum(axis=-2) > np.isfinite(z).sum(axis=-2)).any(axis=-1)


def _faulty(arrays: Arrays) -> Arrays:
    y = np.where(arrays["suspect"], np.nan, arrays["y"]).T.astype(np.float64, order="C")
    aside = first_look(y).faulty & np.isfinite(y) & (arrays["censored"].T == 0)
    aside &= (np.isfinite(y) & ~aside).any(axis=1, keepdims=True)  # a constant site stays one
    return {"faulty": np.where(arrays["suspect"], _SUSPECT, aside.T)}


def _on_scale(
    run: Run, shape: tuple[int, int], names: tuple[str, ...], scores: Any, model: Blueprint, inputs: Arrays
) -> Arrays:
    errors = Shape.at_even_scores(scores, inputs["error_quantiles"])
    observed = ObservedNetwork(
        model,
        values_in(inputs, shape),
        inputs.get("own"),
        scale=Scale(*(inputs[name].reshape(1, -1) for name in Scale._fields)),
        calibration=Calibration(names, inputs["spread_effects"], errors),
        fitted=Fitted(*(inputs[name].reshape(1, -1) for name in Fitted._fields)),
        censored=inputs["censored"],
        faulty=inputs.get("faulty"),
    )
    return run(observed, inputs)
