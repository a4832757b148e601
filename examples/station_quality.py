"""Quality control of a weather network: read, screen, fill, save."""

import matplotlib.pyplot as plt

import xmarss

# For your own files: xmarss.open_observations("humidity.csv", stations="stations.csv")
humid = xmarss.tutorial.load("vlinder")["humid"].isel(site=slice(12))

flags = humid.marss.screen()
findings = flags.marss.events()
print(findings.groupby("kind")["n_values"].agg(findings="size", values="sum"), end="\n\n")

# The network is fitted to what passed, so that no spike or offset widens its intervals.
clean = humid.where(flags.flag == 0)
network = clean.marss.fit_network()
print(network.marss.summary())
whole = clean.marss.fill(network).assign(flag=flags.flag, observation=flags.observation)

xmarss.save(whole, "filled.nc")
xmarss.save(network, "network.nc")  # screens and fills later days without a new fit

share = (flags.flag > 0).mean("time").to_series()
worst = share.idxmax()
figure, axes = plt.subplots(3, figsize=(11, 8.5), sharex=True, layout="constrained")
flags.sel(site=[worst]).marss.plot.screened(ax=axes[0])
whole.sel(site=[worst]).marss.plot.filled(ax=axes[1])
whole.marss.plot.gaps(ax=axes[2])
figure.savefig("station_quality.png")

print(f"\nConclusion: {worst} needs repair. Flagged: {share[worst]:.0%} of its values (median: {share.median():.0%}).")
