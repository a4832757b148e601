"""From the files of 28 weather stations to a clean NetCDF file, a report, and the residuals that both rest on."""

from pathlib import Path

import matplotlib.pyplot as plt

import xmarss

# Two weeks of real readings, on the hour, stand in for your own folder of station files.
bundled = xmarss.tutorial.load("vlinder")["temp"].isel(time=slice(None, None, 6))
Path("hourly").mkdir(exist_ok=True)
for site in bundled.site.values:
    bundled.sel(site=site).to_series().to_csv(f"hourly/{site}.csv", header=["temp (degC)"])
bundled.site.to_dataframe()[["lat", "lon"]].to_csv("stations.csv")

print("The first run compiles the filter, which takes up to half a minute. Later runs reuse it.", flush=True)
temp = xmarss.open_observations("hourly/*.csv", stations="stations.csv").rename("temp")
result = temp.marss.clean(homogenize=False)  # two weeks are too short to show breaks
xmarss.save(result, "clean.nc")
result.marss.report("report.html", title="Air temperature in Flanders, September 2022")

findings = result.marss.events()[["kind", "site", "start", "end", "n_values", "size"]]
longest = findings.nlargest(5, "n_values")
print(f"\nThe longest of {len(findings)} findings:\n{longest.to_string(float_format='{:.1f}'.format)}")

# The residuals of one day's good values, with their covariance blocks, which are large.
good = result.temp_raw.where(result.temp_flag == 0)
xmarss.save(good.sel(time="2022-09-10").marss.residuals(good.marss.fit_network()), "residuals.nc")

station = result.sel(site="vlinder05")
figure, ax = plt.subplots(figsize=(11, 3.5), layout="constrained")
ax.fill_between(station.time, station.temp_lower, station.temp_upper, alpha=0.3, label="95% limits")
ax.plot(station.time, station.temp_raw, color="C1", label="as it was given")
ax.plot(station.time, station.temp, color="C0", label="clean")
ax.set(title="vlinder05, mended from its neighbours", ylabel="air temperature [°C]")
ax.legend()
figure.savefig("station.png", dpi=110)
print("\nWrote clean.nc, report.html, residuals.nc and station.png.")
