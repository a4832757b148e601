"""
How much rain did a silent gauge miss?
======================================

Twelve gauges of Ghent University's VLINDER network recorded the wet first half of September 2022. We hide three days of
one gauge, fill them from the others, and compare with what it measured. A dry hour is taken as a hidden signal that lay
below a threshold, so that one distribution gives the chance of rain, its amount, and the limits.
"""

import matplotlib.pyplot as plt

import xmarss

truth = xmarss.tutorial.load("vlinder")["rain"].isel(site=slice(12)).marss.resample("1h", "sum")
truth.attrs["long_name"] = "rain"
gauge, days = "vlinder02", slice("2022-09-07", "2022-09-09")
rain = truth.copy()
rain.loc[days, gauge] = float("nan")

network = rain.marss.fit_network()
print(network.marss.summary())
whole = rain.marss.fill(network)

# %%
# The mean of each hour gives the total, but drizzles all the time. ``matched`` has dry hours, as real rain does.

for name, series in {"measured": truth, "filled": whole.filled, "matched": whole.matched}.items():
    hours = series.sel(site=gauge, time=days)
    print(f"{name:>9}: {hours.sum():5.1f} mm in {(hours > 0).sum():2.0f} wet hours")

# %%
# A total needs limits of its own, which come from draws of the whole gap.

daily = rain.marss.aggregate("1D", "sum", network)
total = rain.marss.estimate(lambda values: values.sel(site=gauge, time=days).sum("time"), network)

figure, axes = plt.subplots(2, figsize=(10, 6.5), layout="constrained")
whole.sel(site=[gauge]).marss.plot.filled(ax=axes[0])
daily.sel(site=gauge).marss.plot.estimate(ax=axes[1])
axes[1].plot(daily.time, truth.sel(site=gauge).marss.resample("1D", "sum"), "k.")  # what it measured
figure.savefig("rain_gauges.png")

# %%
# What it means
# -------------
# Showers are local, so the neighbours tell when it rained better than how much. The limits say so.

print(
    f"Conclusion: the gauge missed {total.estimate:.0f} mm ({total.lower:.0f} to {total.upper:.0f}). "
    f"It measured {truth.sel(site=gauge, time=days).sum():.0f} mm."
)
