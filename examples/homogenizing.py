"""Homogenize a network: find the shifts in each record, and keep the warming that all share.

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

result = temp.marss.homogenize()
events = result.marss.events()
print(events.round(2).to_string(index=False))

moved = list(dict.fromkeys(site for site, _, _ in planted))
for name, values in {"True": truth, "With breaks": temp, "Adjusted": result.adjusted}.items():
    trends = 100 * np.polyfit(values.time, values.sel(site=moved), 1)[0]
    print(f"{name:>12} warming at {', '.join(moved)}: {trends.round(2)} K a century")

result.sel(site=moved).marss.plot.adjusted(window=5)
plt.savefig("homogenizing.png")

found = sum(((events.site == site) & (abs(events.start - year) <= 2)).any() for site, year, _ in planted)
print(f"\nConclusion: {found} of {len(planted)} planted breaks were found, and {len(events) - found} others.")
