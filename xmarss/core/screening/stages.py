"""The stages of screening, each from named arrays (T, n) to others."""

from dataclasses import replace
from typing import Any

import numpy as np

from xmarss.core.batching.batch import batch_shape
from xmarss.core.batching.packing import Outputs
from xmarss.core.crossval.holdout import Scheme
from xmarss.core.inference.prediction import hidden_values
from xmarss.core.model.system import Status
from xmarss.core.networks.calibration import LOGISTIC
from xmarss.core.networks.suspects import Suspects, first_look, is_counter
from xmarss.core.networks.trials import reach
from xmarss.core.observing.gaussian import Observed
from xmarss.core.predictive.scaled import Scaled
from xmarss.core.predictive.scales import Scale
from xmarss.core.screening.gauges import find_faults
from xmarss.core.screening.judges import Departures, Judge
from xmarss.core.screening.search import Search
from xmarss.core.screening.windows import Kind


def suspects(alpha: float, arrays: Outputs) -> Outputs:
    y = _by_site(np.where(arrays["suspect"], np.nan, arrays["y"]))
    return {name: marks.T for name, marks in first_look(y, alpha)._asdict().items()}


def _by_site(values: Any) -> Any:
    return np.ascontiguousarray(values.T, dtype=bool if values.dtype == bool else np.float64)


def expectation(observed: Any, inputs: Outputs) -> Outputs:
    """What the neighbours alone say of a neighbourhood's first site, on the model's scale: plainly, and calibrated."""
    others = np.where(np.arange(observed.y.shape[1]) > 0, observed.y, np.nan)
    observed = replace(observed, y=others, fitted=observed.fitted._replace(wander=np.zeros((1, 1))))
    found = observed.linearize().run(hidden_values)
    out = observed.calibrated(found, Scheme(), False) if observed.scale.resolution.any() else found
    return out | {"mean": found["prediction"], "model_variance": found["variance"]}


def search_departures(alpha: float, lenient: bool, renew: bool, arrays: Outputs) -> Outputs:
    """Rain gauges are judged by their own kinds of fault, counters not at all, and the others by their departures."""
    sound, scale = arrays["status"] == Status.SUCCESS, Scale(*(arrays[name][:, None] for name in Scale._fields))
    given, mean, variance, withheld = (_by_site(arrays[name]) for name in ("y", "mean", "model_variance", "withheld"))
    suspect, marks = _by_site(arrays["suspect"]), Suspects(*(_by_site(arrays[name]) for name in Suspects._fields))
    y = scale.wrapped(scale.forward(np.where(suspect, np.nan, given)), np.nan_to_num(mean))
    resting = (scale.resolution > 0) & ((given == scale.floor) | (given == scale.ceiling))
    marks = Suspects(marks.stuck & ~resting, marks.wild & ~resting, marks.resting | resting)
    counters = np.array([is_counter(values) for values in np.where(marks.wild, np.nan, given)])
    if counters.mean() >= 0.5:  # then one that hardly rises is a counter too
        counters |= [not (np.diff(values[np.isfinite(values)]) < 0).any() for values in given]
    marks = marks._replace(stuck=marks.stuck & ~counters[:, None])
    floored = sound & ~counters & (arrays["resolution"] > 0) & np.isfinite(arrays["floor"])
    # On its own scale, the mean of an amount that is mostly nil lies within about a standard deviation of that.
    gauges = floored & (arrays["power"] > 0) & (arrays["power"] < 1) & (arrays["centre"] < 1.2 * arrays["scale"])
    own = Departures._make(np.nan_to_num(arrays[name]) for name in Departures._fields)
    own, judged = own._replace(R=np.where(sound, own.R, 1.0)), sound & ~gauges & ~counters
    judge = own.judge(np.where(judged[:, None], y - mean, np.nan), variance, withheld if renew else None)
    compared = own.small_beside(arrays["total"]) & (arrays["n_neighbours"] >= 2)
    search = Search(judge, y, marks, compared & judged, withheld, arrays["original"].astype(int))
    out = search.run(alpha, lenient)
    expected = scale.wrapped(scale.back(mean + np.where(judged[:, None], out["prediction"], 0.0)))
    for site in np.flatnonzero(floored):
        own_scale, centre = scale.at((site, 0)), arrays["prediction"][:, site]
        most = reach(own_scale, arrays["highest"][site], arrays["scale"][site], centre)
        # The tails that the trials saw are made of the very faults that are sought.
        predictive = Scaled(own_scale, centre, arrays["variance"][:, site], LOGISTIC, most)
        values = np.where(suspect[site] | marks.stuck[site], np.nan, given[site])
        flag, likely, z = find_faults(predictive, values, alpha, gauges[site])
        out["doubted"][site] |= flag > 0
        out["flag"][site], taken = np.where(flag > 0, flag, out["flag"][site]), gauges[site] | (flag > 0)
        expected[site, taken], out["z"][site, taken] = likely[taken], z[taken]
    lone = sound & ~np.where(gauges, compared, search.compared)
    status = np.select([counters, lone], [Status.CUMULATIVE, Status.TOO_FEW_NEIGHBOURS], arrays["status"])
    flag = np.where(suspect & ~np.isnan(given), Kind.SUSPECT, out["flag"])
    found = {"flag": flag, "expected": expected, "z": out["z"], "doubted": out["doubted"] | suspect}
    return {name: values.T for name, values in found.items()} | {"status": status}


def search_jointly(alpha: float, observed: Observed, inputs: Outputs) -> Outputs:
    """With one model of all the sites, series by series."""
    suspect = inputs["suspect"] & ~np.isnan(observed.y)
    observed = observed.given(np.where(suspect, np.nan, observed.y))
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
    expected = observed.predictive(out["prediction"], 0 * out["prediction"]).median()
    return out | {"expected": expected, "flag": np.where(suspect, np.int8(Kind.SUSPECT), out["flag"])}
