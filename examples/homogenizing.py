r"""
How much of a warming trend is the station's own?
=================================================

A station that moves reads higher or lower from then on, which bends its trend. Its record :math:`y_{i,t}`, less a
weighted mean of its neighbours', is a level that jumps by :math:`\delta_k` at each break :math:`\tau_k`, plus weather
:math:`d_t`:

.. math::

   y_{i,t} - \sum_j \omega_j \, y_{j,t} = \mu + \sum_{\tau_k \le t} \delta_k + d_t

The weights add up to one, so the warming that all share cancels, and is kept.

The "stations" are 25 cells of a Met Office climate projection (iris-sample-data), yearly from 1860 to 2099. A model
has no station moves, so the breaks are planted here, and the adjustment can be checked against the truth.
"""

import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xmarss  # noqa: F401

grid = xr.load_dataset(f"{iris_sample_data.path}/A1B_north_america.nc")["air_temperature"]
cells = grid.isel(latitude=slice(16, 26, 2), longitude=slice(18, 28, 2)).stack(site=["latitude", "longitude"])
names = [f"{lat:.0f}N {360 - lon:.0f}W" for lat, lon in cells.site.values]
truth = xr.DataArray(cells.values, {"time": grid.time.dt.year.values, "site": names}, attrs={"units": "K"})

planted = [(names[6], 1921, 1.2), (names[6], 2010, -0.8), (names[12], 1975, -1.5), (names[18], 2040, 1.0)]
temp = truth.copy()
for site, year, size in planted:
    temp.loc[: year - 1, site] -= size

# %%
# One call finds the dates and the sizes.

result = temp.marss.homogenize()
events = result.marss.events()
print(events.round(2).to_string(index=False))

# %%
# Compare the trends of the stations that moved.

moved = list(dict.fromkeys(site for site, _, _ in planted))
for name, values in {"True": truth, "With breaks": temp, "Adjusted": result.adjusted}.items():
    trends = 100 * np.polyfit(values.time, values.sel(site=moved), 1)[0]
    print(f"{name:>12} warming at {', '.join(moved)}: {trends.round(2)} K a century")

result.sel(site=moved).marss.plot.adjusted(window=5)
plt.savefig("homogenizing.png")

# %%
# What it means
# -------------
# One break of 1.5 K hid a third of a station's warming. The adjusted records have nearly the true trends again. The
# breaks that were found but not planted are small: check such finds against the stations' histories.

found = sum(((events.site == site) & (abs(events.start - year) <= 2)).any() for site, year, _ in planted)
print(f"Conclusion: {found} of {len(planted)} planted breaks were found, and {len(events) - found} others.")
