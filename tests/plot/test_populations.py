"""The figures of stability, responses and risk draw the numbers of their results."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xmarss

mpl.use("agg")
MODEL = xmarss.model(site=["prey", "$a_$, b"], B=[[0.6, -0.4], [0.3, 0.7]], Q=0.1, R=0.1, diffuse=True)


def test_stability_shows_the_eigenvalues_and_the_measures():
    result = MODEL.marss.stability()
    circle, measures = result.marss.plot.stability().axes
    assert_allclose(circle.lines[-1].get_xdata(), 0.65)
    assert_allclose(measures.lines[-1].get_xdata()[:2], [0.54**0.5, 0.54])
    assert len(xr.concat([result, result], "member").marss.plot.stability().axes) == 4


def test_interactions_are_starred_where_their_limits_leave_out_zero():
    result = MODEL.marss.stability()
    assert [text.get_text() for text in result.marss.plot.interactions().texts] == ["0.60", "-0.40", "0.30", "0.70"]
    result = result.assign(interaction_lower=result.interaction - 0.35, interaction_upper=result.interaction + 0.35)
    ax = result.transpose("state2", ...).marss.plot.interactions()
    assert [text.get_text() for text in ax.texts] == ["0.60*", "-0.40*", "0.30", "0.70*"]
    ax.figure.canvas.draw()


def test_responses_are_laid_out_as_B_is():
    result = MODEL.marss.impulse_response(3)
    figure = result.marss.plot.impulse_response()
    assert_allclose([ax.lines[-1].get_ydata()[1] for ax in figure.axes], MODEL.B.values.ravel())
    assert figure.axes[1].get_title("left") == "$a_$, b → prey"
    figure.canvas.draw()
    batch = result.expand_dims(lake=["Erie"]).sel(state2="prey").marss.plot.impulse_response(variable="site_response")
    assert batch.axes[1].get_title("left") == "lake Erie\nprey → $a_$, b"


def test_a_risk_says_what_it_is_the_risk_of():
    y = xr.DataArray(np.full((3, 2), 0.5), coords={"time": [1, 2, 3], "site": MODEL.site})
    result = y.marss.extinction_risk(MODEL, 0.5, horizon=4, paths=200)
    ax = result.marss.plot.extinction_risk(variable="total_risk")
    assert_allclose(ax.lines[-1].get_ydata(), result.total_risk)
    assert " ".join(ax.get_ylabel().split()) == "risk of a 50% fall in the total at a census"
    assert len(result.marss.plot.extinction_risk(ax=plt.subplots()[1]).get_legend().get_texts()) == 2
    with pytest.raises(ValueError, match="result of extinction_risk"):
        MODEL.marss.plot.extinction_risk()
