"""Find the faults in two weeks of temperature at 28 weather stations, and fill in what they spoilt."""

import matplotlib.pyplot as plt

import xmarss

# For your own files: xmarss.open_observations("temp.csv", stations="stations.csv")
temp = xmarss.tutorial.load("vlinder")["temp"].isel(time=slice(None, None, 6))  # on the hour

print("The first run compiles the filter, which takes up to half a minute. Later runs reuse it.", flush=True)
network = temp.marss.fit_network()
print(network.marss.summary())

flags = temp.marss.screen(network)
findings = flags.marss.events()
print(f"\nThe strongest of {len(findings)} findings:\n{findings.head().to_string(float_format='{:.1f}'.format)}")

clean = temp.where(flags.flag == 0)
whole = clean.marss.fill(network).assign(observation=flags.observation)

xmarss.save(flags, "flags.nc")
xmarss.save(whole, "filled.nc")
# With their covariance blocks, which are large, for one day.
xmarss.save(clean.sel(time="2022-09-10").marss.residuals(network), "residuals.nc")

figure, (top, bottom) = plt.subplots(2, figsize=(11, 7.5), height_ratios=(3, 2), sharex=True, layout="constrained")
flags.marss.plot.flags(ax=top).set(xlabel="", ylabel="")
whole.sel(site="vlinder05").marss.plot.filled(ax=bottom).set(ylabel="air temperature [°C]")
top.set_title("What is faulty", loc="left", fontweight="bold")
bottom.set_title("vlinder05, filled from its neighbours", loc="left", fontweight="bold")
figure.savefig("network.png", dpi=110)
print("\nWrote flags.nc, filled.nc, residuals.nc and network.png.")
