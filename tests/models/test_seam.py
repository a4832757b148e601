"""Observations and arrangements combine, and the small things that all methods share."""

import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.analyses.networks.made import weather


@pytest.fixture(scope="module")
def flow():
    flow = xmarss.tutorial.load("nile")["flow"]
    return flow, flow.marss.fit(u="zero", diffuse=True)


@pytest.mark.parametrize("neighbours", [3, "all"])
def test_a_family_runs_in_either_arrangement_of_a_network(neighbours):
    """With very many degrees of freedom Student's t is the Gaussian, which a network gives by another way."""
    data = weather(n=4, steps=120)
    network = data.marss.fit_network(neighbours=neighbours, transform=None)
    heavy = data.marss.smooth(network.assign(family="student t", dispersion=1e7))
    np.testing.assert_allclose(heavy.fitted, data.marss.smooth(network).fitted, atol=1e-3)
    with pytest.raises(ValueError, match="no family but Student's t"):
        data.marss.fill(network.assign(family="poisson", dispersion=np.nan))


@pytest.mark.parametrize(
    "call",
    [
        lambda y, fit, **width: y.where(y.time != 1900).marss.fill(fit, **width),
        lambda y, fit, **width: y.marss.forecast(fit, 2, **width),
        lambda y, fit, **width: y.marss.uncertainty(fit, **width),
        lambda y, fit, **width: y.marss.cross_validate(fit, **width),
        lambda y, fit, **width: y.marss.diagnose(fit, **width),
        lambda y, fit, **width: fit.marss.stability(uncertainty=y.marss.uncertainty(fit), **width),
        lambda y, fit, **width: fit.marss.impulse_response(
            2, shock="sd", uncertainty=y.marss.uncertainty(fit), **width
        ),
    ],
)
def test_an_interval_takes_its_level_or_alpha(flow, call):
    by_level = call(*flow, level=0.8)
    xr.testing.assert_identical(by_level, call(*flow, alpha=0.2))
    assert not by_level.identical(call(*flow))
    with pytest.raises(ValueError, match="disagree"):
        call(*flow, level=0.8, alpha=0.1)


def test_detected_events_have_a_start_and_an_end():
    values = np.random.default_rng(0).normal(size=90) + np.repeat([0, 20, 5], 30)
    values[10] += 15
    events = xr.DataArray(values, dims="time").marss.detect(xmarss.model(Q=0, diffuse=True)).marss.events()
    found = events.sort_values("start")[["kind", "start", "end"]].values.tolist()
    assert found == [["outlier", 10, 10], ["break", 30, 59], ["break", 60, 89]]
