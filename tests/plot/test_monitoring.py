"""The figure of an index draws the numbers of its result."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from benchmarks.monitoring import simulate

mpl.use("agg")


@pytest.mark.parametrize("variable", ["index", "total"])
def test_the_figure_has_the_values_their_limits_and_the_least_squares_line(variable):
    result = simulate(0, sites=6, years=8)[1].marss.index()
    ax = result.marss.plot.index(variable=variable)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result[variable])
    line = np.polynomial.Polynomial.fit(result.time, np.log(result[variable]), 1)(result.time.values)
    np.testing.assert_allclose(np.log(ax.lines[1].get_ydata()), line, atol=1e-9)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == (result[f"{variable}_lower"].min(), result[f"{variable}_upper"].max())
    assert len(xr.concat([result, result], "species").marss.plot.index().axes) == 2
    with pytest.raises(ValueError, match="draws the result of index"):
        result.drop_vars("slope").marss.plot.index()
    plt.close("all")
