"""The stages of screening, each from named arrays (T, n) to others."""

from typing import Any

import numpy as np

from xmarss.core.batching.batch import batch_shape
from xmarss.core.batching.packing import Outputs
from xmarss.core.model.system import Status
from xmarss.core.networks.calibration import gap_moments
from xmarss.core.networks.suspects import Suspects, first_look
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.scaled import Scale, transformed
from xmarss.core.screening.judges import Departures, Judge
from xmarss.core.screening.search import Search


def suspects(alpha: float, arrays: Outputs) -> Outputs:
    return {name: marks.T for name, marks in first_look(_by_site(arrays["y"]), alpha)._asdict().items()}


def _by_site(values: Any) -> Any:
    return np.ascontiguousarray(values.T, dtype=bool if values.dtype == bool else np.float64)


def expectation(observed: Observed, inputs: Outputs) -> Outputs:
    """What the neighbours alone say of a neighbourhood's first site, on the model's scale."""
    return observed.given(np.where(np.arange(observed.y.shape[1]) > 0, observed.y, np.nan)).linearize().run(gap_moments)


def search_departures(alpha: float, lenient: bool, renew: bool, arrays: Outputs) -> Outputs:
    sound, scale = arrays["status"] == Status.SUCCESS, Scale(*(arrays[name][:, None] for name in Scale._fields))
    y, mean, variance, withheld = (_by_site(arrays[name]) for name in ("y", "mean", "variance", "withheld"))
    own = Departures._make(np.nan_to_num(arrays[name]) for name in Departures._fields)
    own = own._replace(R=np.where(sound, own.R, 1.0))
    y, compared = transformed(y, scale.power), own.small_beside(arrays["total"]) & (arrays["n_neighbours"] >= 2)
    errors = np.where(sound[:, None], y - mean, np.nan)
    judge = own.judge(errors, variance, withheld if renew else None)
    search = Search(judge, y, Suspects(*(_by_site(arrays[name]) for name in Suspects._fields)), compared, withheld)
    out = search.run(alpha, lenient)
    status = np.where(sound & ~search.compared, np.int8(Status.TOO_FEW_NEIGHBOURS), arrays["status"])
    expected = scale.back(mean + np.where(sound[:, None], out["prediction"], 0.0))
    return {
        "flag": out["flag"].T,
        "expected": expected.T,
        "z": out["z"].T,
        "status": status,
        "doubted": out["doubted"].T,
    }


def search_jointly(alpha: float, observed: Observed, inputs: Outputs) -> Outputs:
    """With one model of all the sites, series by series."""
    (system, z, *_), y = observed.linearize(), observed.y
    batch = batch_shape(system, (y, 2))
    out = {
        name: np.zeros(batch + y.shape[-2:], np.int8 if name == "flag" else float)
        for name in ("flag", "prediction", "z")
    }
    out |= {"status": np.zeros(batch, np.int8), "place": np.zeros(batch, np.int64)}
    for place in np.ndindex(batch):
        given, own = (_by_site(np.broadcast_to(values, batch + y.shape[-2:])[place]) for values in (y, z))
        judge, everyone = Judge(system.at(batch, place), own, False), np.ones(len(own), bool)
        found = Search(judge, own, first_look(given, alpha), everyone, np.isinf(own)).run(alpha)
        for name in ("flag", "prediction", "z", "status"):
            out[name][place] = found[name].T
    return out | {"expected": observed.predictive(out["prediction"], 0 * out["z"]).median()}
