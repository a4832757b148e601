r"""
Which weather stations can be trusted?
======================================

Twelve stations of Ghent University's VLINDER network report humidity every ten minutes, and some sensors stick. Each
station's anomaly :math:`y_t` is held against those of its neighbours, :math:`x_t`:

.. math::

   y_t = \beta_{-}' x_{t-1} + \beta_0' x_t + \beta_{+}' x_{t+1} + d_t

The departure :math:`d_t` is the station's own weather. A fault is a spike, an offset or a drift in it, or a run of
equal values. The neighbours and all the parameters are chosen from the data.
"""

import matplotlib.pyplot as plt

import xmarss

# For your own files: xmarss.open_observations("humidity.csv", stations="stations.csv")
humid = xmarss.tutorial.load("vlinder")["humid"].isel(site=slice(12))

flags = humid.marss.screen()
findings = flags.marss.events()
print(findings.groupby("kind")["n_values"].agg(findings="size", values="sum"), end="\n\n")

# %%
# The network is fitted to what passed, so that no spike or offset widens its intervals.

clean = humid.where(flags.flag == 0)
network = clean.marss.fit_network()
print(network.marss.summary())
whole = clean.marss.fill(network).assign(flag=flags.flag, observation=flags.observation)

xmarss.save(whole, "filled.nc")
xmarss.save(network, "network.nc")  # screens and fills later days without a new fit

# %%
# The worst station's flags, the values that replace them, and what was filled at every station:

share = (flags.flag > 0).mean("time").to_series()
worst = share.idxmax()
figure, axes = plt.subplots(3, figsize=(11, 8.5), sharex=True, layout="constrained")
flags.sel(site=[worst]).marss.plot.screened(ax=axes[0])
whole.sel(site=[worst]).marss.plot.filled(ax=axes[1])
whole.marss.plot.gaps(ax=axes[2])
figure.savefig("station_quality.png")

# %%
# What it means
# -------------
# A gap at one station is filled closely from the others. Where all of them stuck together, only the daily cycle and the
# hours around are left to go by, and the interval is wide. One station stands far out from the rest.

print(f"Conclusion: {worst} needs repair. Flagged: {share[worst]:.0%} of its values (median: {share.median():.0%}).")
