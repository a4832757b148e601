r"""
How fast does each cell of a climate grid warm?
===============================================

Two Met Office projections (iris-sample-data) give the yearly temperature of North America, under rising emissions (A1B)
and under mitigation (E1). Each cell and scenario has a model of its own, in which :math:`u` is the warming in a year:

.. math::

   x_t &= x_{t-1} + u + w_t \qquad w_t \sim N(0, Q) \\
   y_t &= x_t + v_t \qquad v_t \sim N(0, R)

Every dimension but ``time`` is a batch, and chunks make the work lazy.
"""

from pathlib import Path

import iris_sample_data
import matplotlib.pyplot as plt
import xarray as xr

import xmarss

scenarios = ["A1B", "E1"]
files = [Path(iris_sample_data.path, f"{name}_north_america.nc") for name in scenarios]
temp = xr.concat([xmarss.open_observations(file).reset_coords(drop=True) for file in files], "scenario")
temp = temp.assign_coords(scenario=scenarios).sel(time=slice("2000", None)).chunk(latitude=13)

# %%
# Dask fits all 3,626 series: a level that wanders and drifts, and one that only wanders.

drifting = temp.marss.fit(diffuse=True).compute()
wandering = temp.marss.fit(diffuse=True, u="zero").compute()

# %%
# Does the drift help to forecast ten years ahead, from parameters that have not seen those years?

test = {"folds": "rolling", "horizon": 10, "first_origin": "2085", "refit": True}
coarse = {"latitude": slice(None, None, 3), "longitude": slice(None, None, 3)}
errors = {
    name: temp.isel(coarse).marss.cross_validate(fit.isel(coarse), **test).rmse.sel(horizon=10).compute()
    for name, fit in {"drifting": drifting, "wandering": wandering}.items()
}
table = xr.Dataset(errors).mean(["latitude", "longitude"]).drop_vars("horizon").to_dataframe()
print("Error of ten-year forecasts [K]:", table.round(2), sep="\n")

# %%
# Leaving out each year in turn costs one pass, so that is done for every cell of both scenarios.

scores = temp.marss.cross_validate(drifting)[["elpd", "rmse", "coverage", "status"]]
warming = (10 * drifting.u.squeeze("state", drop=True)).assign_attrs(long_name="warming in a decade", units="K")
xmarss.save(scores.assign(warming=warming), "climate_grid.nc")
print(f"Leave-one-out 95% intervals hold {xmarss.load('climate_grid.nc').coverage.mean():.1%} of the years.")

warming.plot(col="scenario", cmap="YlOrRd", vmin=0, figsize=(11, 4))
plt.savefig("climate_grid.png")

# %%
# What it means
# -------------
# The north and the interior warm fastest. Under A1B the drift improves the forecasts. Under E1 the warming has levelled
# off by the end of the century, so a constant drift is the wrong model there.

rates = warming.mean(["latitude", "longitude"]).to_series()
print(f"Conclusion: the mean cell warms by {rates['A1B']:.2f} K a decade under A1B, and {rates['E1']:.2f} K under E1.")
