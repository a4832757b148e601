"""The plots of figures and trends show the numbers that they are given."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest

from tests.analyses.networks.made import fitted
from tests.plot.test_plots import line

mpl.use("agg")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_a_figure_has_its_band_and_its_trend():
    data, network = fitted()
    days = data[:384].marss.aggregate("1D", "max", network, draws=20).isel(site=0)
    ax = days.marss.plot.estimate()
    np.testing.assert_allclose(line(ax, "estimate").get_ydata(), days.estimate)
    np.testing.assert_allclose(np.diff(line(ax, "trend").get_ydata()), np.polyfit(np.arange(16), days.estimate, 1)[0])
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (days.lower.min(), days.upper.max())


def test_the_map_of_trends_marks_the_one_site_that_rises():
    data, network = fitted()
    trends = data.marss.trend(network, per="1D", draws=10)
    trends = trends.assign(lower=0 * trends.lower + [-1, -1, 1, -1, -1, -1], upper=0 * trends.upper + 2)
    ax = trends.assign_coords(lon=("site", np.arange(6.0)), lat=("site", 50.0 + np.arange(6) % 2)).marss.plot.trends()
    assert [len(dots.get_offsets()) for dots in ax.collections] == [1, 0, 5]
    assert ax.collections[0].get_offsets().tolist() == [[2, 50]]
