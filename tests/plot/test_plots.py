"""Figures draw the right numbers, for every kind of time axis, and say what to select."""

import io
from xml.etree import ElementTree

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xmarss
from tests.analyses.fitting.test_fit import draw
from tests.cases import assert_close
from tests.labels.test_time import GRIDS

mpl.use("agg")
MODEL = xmarss.model(site=["a", "b"], Q=[[1, 0.5], [0.5, 1]], V0=1)
FIGURES = {
    "fitted": lambda y, **options: y.marss.smooth(MODEL).marss.plot.fitted(**options),
    "states": lambda y, **options: y.marss.filter(MODEL).marss.plot.states(**options),
    "residuals": lambda y, **options: y.marss.residuals(MODEL).marss.plot.residuals(**options),
    "events": lambda y, **options: y.marss.detect(MODEL).marss.plot.residuals(**options),
    "heatmap": lambda y, **options: y.marss.detect(MODEL).marss.plot.heatmap(**options),
    "forecast": lambda y, **options: y.marss.forecast(MODEL, 3).marss.plot.forecast(y, **options),
    "covariance": lambda y, **options: y.marss.residuals(MODEL).marss.plot.covariance(
        y.get_index("time")[3], **options
    ),
    "calibration": lambda y, **options: y.marss.cross_validate(MODEL).marss.plot.calibration(**options),
    "diagnostics": lambda y, **options: y.marss.diagnose(MODEL).marss.plot.diagnostics(**options),
}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def y():
    data = draw(12, gaps=0, site=["a", "b"]).assign_attrs(units="K")
    data[5, 1] += 30
    data[2, 0] = np.nan
    return data


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize("grid", ["years", "hours across summer time", "360-day days", "durations"])
def test_every_figure_renders_on_every_time_axis(y, name, grid):
    figure = FIGURES[name](y.assign_coords(time=GRIDS[grid])).figure
    figure.canvas.draw()
    assert figure.get_supxlabel() or figure.axes[0].get_xlabel()


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_draws_into_given_axes(y, name):
    ax = plt.subplots(1, 3 if name == "diagnostics" else 1)[1]
    before = plt.get_fignums()
    assert FIGURES[name](y, ax=ax) is ax
    assert plt.get_fignums() == before
    assert all(panel.has_data() for panel in np.ravel(ax))


def test_states_in_one_axes_are_told_apart_by_their_names_alone(y):
    smoothed = y.marss.smooth(xmarss.model(site=y.site, state=["first", "second"], Z=np.eye(2)))
    legend = smoothed.marss.plot.states(ax=plt.subplots()[1]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["95% interval", "first", "second"]


def test_the_lines_hold_the_results(y):
    smoothed = y.marss.smooth(MODEL)
    figure = smoothed.marss.plot.fitted()
    assert ([ax.get_title("left") for ax in figure.axes], figure.get_supylabel()) == (
        ["a", "b"],
        "simulated observation [K]",
    )
    assert_close(line(figure.axes[0], "data").get_ydata(), y[:, 0])
    assert_close(line(figure.axes[1], "fitted").get_ydata(), smoothed.fitted[:, 1])
    top = figure.axes[1].collections[0].get_paths()[0].vertices[:, 1].max()
    assert_close(top, (smoothed.fitted + 1.959963985 * np.sqrt(smoothed.fitted_var))[:, 1].max())
    assert list(line(FIGURES["events"](y).axes[1], "outlier").get_xdata()) == [5]
    assert_close(line(y.marss.forecast(MODEL, 2).marss.plot.forecast(y[:, ::-1]).axes[0], "data").get_ydata(), y[:, 0])
    residuals = y.marss.residuals(MODEL)
    assert_close(residuals.marss.plot.covariance(3).images[0].get_array()[:2, 2:], residuals.cross_cov[3])
    assert [bar.get_width() for bar in xmarss.model(Z=[[2], [-3]]).marss.plot.loadings().patches] == [2, -3]


def test_a_long_heat_map_keeps_its_extremes():
    result = xr.Dataset({"model_z": (("time", "site"), np.zeros((5003, 40)))})
    result.model_z[4321, 7] = -9
    assert result.marss.plot.heatmap().collections[0].get_array().min() == -9


def test_batches_are_facets_until_there_are_too_many(y):
    assert len(FIGURES["fitted"](y.expand_dims(member=3)).axes) == 6
    with pytest.raises(ValueError, match=r"more than 60 panels.*isel\(member=0\)"):
        FIGURES["fitted"](y.expand_dims(member=31))
    with pytest.raises(ValueError, match="result of smooth"):
        y.marss.plot.fitted()
    with pytest.raises(ValueError, match="which one time"):
        y.marss.residuals(MODEL).marss.plot.covariance()
    with pytest.raises(ValueError, match="2 panels, but ax has 3"):
        FIGURES["fitted"](y, ax=plt.subplots(3)[1])


def drawn(figure):
    """The texts that reach the page. A formula would be cut into single glyphs."""
    page = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.figure.savefig(page, format="svg")
    return [item.text for item in ElementTree.fromstring(page.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize(
    ("labels", "texts"),
    [
        (["US$ 5 % to US$ 9", r"_cost $_$ \$"], ["US$ 5 % to US$ 9", r"_cost $_$ \$"]),
        (["\x1b[31m\n", "data"], [r"\x1b[31m\n", "data"]),
        ([1023456.5, 1023457.0], ["1023456.5", "1023457"]),
    ],
)
def test_labels_are_drawn_as_they_are_written(y, labels, texts):
    y = y.assign_coords(site=labels).assign_attrs(units="$_$")
    y.time.attrs["long_name"] = "$^$"
    model = MODEL.assign_coords(site=labels, site2=labels)
    smoothed, residuals = y.marss.smooth(model), y.marss.residuals(model)
    fitted = drawn(smoothed.marss.plot.fitted())
    assert {"simulated observation [$_$]", "$^$"} <= set(fitted)
    overlaid = drawn(smoothed.marss.plot.fitted(ax=plt.subplots()[1]))
    assert overlaid.count("data") == 1 + texts.count("data")
    others = [
        residuals.marss.plot.heatmap(variable="model_residual"),
        residuals.marss.plot.covariance(3),
        y.marss.diagnose(model).marss.plot.diagnostics(),
        model.marss.plot.loadings(),
    ]
    for found in (fitted, overlaid, *map(drawn, others)):
        assert set(texts) <= {text.removeprefix("site ") for text in found if text}
