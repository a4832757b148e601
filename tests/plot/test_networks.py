"""The figures of a network show its numbers, and the others draw its results or say what to select."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_rgb

from tests.analyses.networks.made import fitted
from tests.cases import assert_close
from tests.labels.test_time import GRIDS
from tests.plot.test_plots import line
from xmarss.plot.canvas import BLUE, ORANGE

mpl.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def made_up(time):
    """Results of `fill` and `screen` in one. Site a lacks step 3 and is stuck from 5 to 7; b has a spike at 9."""
    values = xr.DataArray(np.arange(2.0 * len(time)).reshape(-1, 2), {"time": time, "site": ["a", "$b^{$"]})
    observed, flag = xr.ones_like(values, bool), xr.zeros_like(values, np.int8)
    observed[3, 0], flag[5:8, 0], flag[9, 1] = False, 2, 1
    filled = {"filled": values, "lower": values - ~observed, "upper": values + 2 * ~observed, "observed": observed}
    flags = {"flag": flag, "expected": values + 0.5, "observation": values.where(observed)}
    return xr.Dataset(filled | flags, attrs={"level": 0.8})


@pytest.mark.parametrize("name", ["filled", "gaps", "screened", "flags"])
@pytest.mark.parametrize("grid", ["years", "hours across summer time", "360-day days", "durations"])
def test_every_figure_renders_on_every_time_axis(name, grid):
    figure = getattr(made_up(GRIDS[grid]).marss.plot, name)().figure
    figure.canvas.draw()
    assert figure.get_supxlabel() or figure.axes[0].get_xlabel()


def test_a_gap_has_its_band_and_joins_the_observed_values():
    ax = made_up(np.arange(12)).sel(site="a").marss.plot.filled()
    assert np.flatnonzero(np.isfinite(line(ax, "filled").get_ydata())).tolist() == [2, 3, 4]
    assert np.flatnonzero(np.isnan(line(ax, "observed").get_ydata())).tolist() == [3]
    (band,) = ax.collections
    assert band.get_label() == "80% interval"
    assert set(map(tuple, band.get_paths()[0].vertices)) == {(2, 4), (3, 5), (3, 8), (4, 8)}


def test_flags_are_marked_by_kind():
    first, second = made_up(np.arange(12)).marss.plot.screened().axes
    assert line(first, "stuck").get_xdata().tolist() == [5, 6, 7]
    assert line(second, "spike").get_xydata().tolist() == [[9, 19]]


@pytest.mark.parametrize("steps", [12, 4000])
def test_no_gap_or_flag_is_lost_from_a_picture(steps):
    result, width = made_up(np.arange(steps)), max(1, steps // 1000)
    gaps, flags = (getattr(result.marss.plot, name)().collections[0].get_array() for name in ("gaps", "flags"))
    assert np.argwhere((gaps != gaps[1, -1]).any(axis=2)).tolist() == [[0, 3 // width]]
    assert width > 1 or np.allclose(gaps[0, 3], to_rgb(BLUE))
    assert_close(np.asarray(flags[0, 5 // width]), np.array(to_rgb(ORANGE)))
    assert result.marss.plot.flags().lines[0].get_xydata().tolist() == [[9, 1]]


def test_the_map_joins_each_site_to_its_best_neighbour_across_the_date_line():
    network = fitted()[1].assign_coords(lon=("site", [177, 178, 179, -180, -179, -178]), lat=("site", np.arange(6)))
    (links,) = network.marss.plot.neighbours(count=1).collections
    best = [int(label[1]) for label in network.neighbour_site.values[:, 1]]
    assert np.array(links.get_segments()).tolist() == [[[177 + k, k], [177 + j, j]] for k, j in enumerate(best)]


def test_without_positions_the_ends_of_a_line_of_stations_lie_far_apart():
    places = fitted()[1].marss.plot.neighbours().lines[0].get_xydata()
    distances = np.linalg.norm(places - places[0], axis=1)
    assert distances[5] > 1.5 * distances[1] > 0
    fitted()[1].isel(site=[0]).marss.plot.neighbours().figure.canvas.draw()


def test_a_covariance_block_is_labelled_with_the_neighbours():
    data, network = fitted()
    residuals, time = data[:30].marss.residuals(network), data.time.values[20]
    with pytest.raises(ValueError, match="block for each site"):
        residuals.marss.plot.covariance(time)
    own = network.sel(site="s2")
    labels = [label.get_text() for label in residuals.sel(site="s2").marss.plot.covariance(time).get_yticklabels()]
    assert labels[: int(own.n_neighbours) + 2] == [
        *own.neighbour_site.values[: int(own.n_neighbours) + 1],
        "state own 1",
    ]


def test_what_cannot_be_drawn_of_a_network_says_what_can():
    data, network = fitted()
    with pytest.raises(ValueError, match=r"Select one site"):
        data[:30].marss.smooth(network).marss.plot.states()
    with pytest.raises(ValueError, match=r"plot\.neighbours"):
        network.marss.plot.loadings()
    with pytest.raises(ValueError, match="result of fill"):
        network.marss.plot.gaps()
