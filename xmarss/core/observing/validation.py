"""Cross-validation: predict the signal without each fold, and score the values' own distribution."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from xmarss.core.batching.batch import analyse
from xmarss.core.batching.checksum import describe_data
from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval import holdout
from xmarss.core.crossval.windows import predict_folds
from xmarss.core.inference import prediction
from xmarss.core.inference.moments import likelihood
from xmarss.core.jit.compiler import Array
from xmarss.core.model.system import Status
from xmarss.core.observing.gaussian import Observed
from xmarss.core.parameters.interface import Parameters

_MOMENTS = ("prediction", "variance")


@dataclass(frozen=True)
class Validation:
    """With `parameters`, each fold has a θ of its own."""

    name: str  # of the folds
    numbers: Array
    scheme: holdout.Scheme
    alpha: float
    parameters: Parameters | None
    seed: int  # for the PIT values of counts

    def __call__(self, observed: Observed, inputs: Outputs) -> Outputs:
        plan, codes, sites = self, inputs["codes"], slice(None if observed.own is None else 1)
        if observed.own is not None and not self.scheme.horizon:  # only the first site is scored, so run only its folds
            own = np.intersect1d(self.numbers, codes[:, 0])
            plan = replace(self, numbers=np.arange(max(1, len(own))))
            codes = np.where(np.isin(codes, own), own.searchsorted(codes), -1)
        observed = replace(observed, y=observed.y.astype(np.float64, copy=False))
        out = plan._predictions(observed, codes, inputs.get("theta"))
        found = {name: out.pop(name) for name in (*_MOMENTS, *observed.refitted) if name in out}
        if self.scheme.horizon:
            found = {name: np.moveaxis(part, -1, -3) for name, part in found.items()}
        found = {name: np.ascontiguousarray(part[..., sites]) for name, part in found.items()}
        at = np.s_[..., None, :, sites] if self.scheme.horizon else np.s_[..., sites]
        predictive = observed.predictive(found.pop("prediction"), found.pop("variance"), at, **found)
        return _with_failures(out | predictive.scores(observed.y[at], self.alpha, self.seed), observed.y[..., sites])

    def _predictions(self, observed: Observed, codes: Array, theta: Array | None) -> Outputs:
        """Where the variances depend on the values, large folds are hidden in earnest, one by one."""
        y, scheme = observed.y, self.scheme
        if self.parameters is not None or (observed.adaptive and self.name not in ("point", "time", "rolling")):
            names = (*_MOMENTS, *observed.refitted)
            out = holdout.each_fold(
                functools.partial(self._fold, observed, theta), y, codes, self.numbers, scheme, names
            )
            if self.parameters is None:
                return observed.linearize().run(likelihood) | out
            infinite = np.broadcast_to(np.isinf(y), out["failed"].shape + y.shape[-2:]).reshape(
                *out["failed"].shape, -1
            )
            return out | {
                "status": infinite.any(axis=-1) * np.int8(Status.INFINITE_DATA),
                "place": infinite.argmax(axis=-1),
            }
        system, y, excess, verdict = observed.linearize(causal=bool(scheme.horizon))
        if scheme.horizon:
            out = analyse(functools.partial(prediction.rolling, scheme.horizon), system, y, causal=True)
            early = np.arange(y.shape[-2])[:, None, None] - np.arange(1, scheme.horizon + 1) < self.numbers[0]
            out |= {name: np.where(early, np.nan, out[name]) for name in _MOMENTS}
        elif self.name in ("point", "time") and not scheme.buffer:
            out = holdout.in_one_pass(system, y, whole_steps=self.name == "time")
        else:
            out = analyse(likelihood, system, y) | predict_folds(system, y, codes, len(self.numbers), scheme)
        if excess is not None:
            out["variance"] = out["variance"] - (excess[..., None] if scheme.horizon else excess)
        return observed.calibrated(verdict(out), scheme, self.name == "time")

    def _fold(self, observed: Observed, theta: Array | None, position: int, y: Array) -> Outputs:
        if self.parameters is None or theta is None:
            observed = observed.given(y)
        else:
            own = observed.model, theta[..., position, :]
            observed = replace(observed, model=self.parameters.blueprint(*own), y=y, made=self.parameters.system(*own))
        out = observed.hidden()
        return out | {
            name: np.broadcast_to(part, out["variance"].shape) for name, part in observed.parameters().items()
        }


def _with_failures(out: Outputs, y: Array) -> Outputs:
    """Finish the scores of the data y, given the count of folds that `failed`."""
    batch = out["status"].shape
    failed = out.pop("failed", np.zeros(batch, dtype=np.int32))
    # Over the other folds alone, these would flatter the model.
    for name in ("elpd", "rmse", "mean_crps", "coverage"):
        out[name][failed > 0] = np.nan
    status = np.where((out["status"] == Status.SUCCESS) & (failed > 0), np.int8(Status.FAILED_FOLDS), out["status"])
    checksum = describe_data(y.reshape(-1, *y.shape[-2:]))["data_checksum"].reshape(y.shape[:-2])
    return out | {"status": status, "n_failed": failed, "data_checksum": np.broadcast_to(checksum, batch).copy()}
