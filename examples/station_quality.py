"""Quality control of three weather stations: remove the faulty readings, and fill the gaps."""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

temp = xmarss.tutorial.load("nyc_weather")["temp"]
spec = xmarss.templates.local_level() | {"Q": "unconstrained"}

# Faults inflate the variances that judge them, so fit, flag, and fit again without the flagged.
first = temp.marss.fit(**spec)
clean = temp.where(~temp.marss.detect(first).is_outlier)
model = clean.marss.fit(init=first)
print(f"Removed {int(temp.count() - clean.count())} of {int(temp.count()):,} readings.")

# How good is the filling? Hide six hours in every day of one airport, and compare with a straight line.
hidden = (temp.site == "JFK") & temp.time.dt.hour.isin(range(12, 18))
test = clean.marss.cross_validate(model, folds=hidden.where(hidden))
line = clean.where(~hidden).to_pandas().interpolate().to_numpy()
line_rmse = float(np.sqrt(((clean - line).where(hidden) ** 2).mean()))
print(f"Error over such gaps: {test.rmse:.2f} degF, against {line_rmse:.2f} for a straight line.")
print(f"The 95% intervals hold {test.coverage:.0%} of the hidden values.")

filled = clean.marss.smooth(model)
xmarss.save(filled[["imputed", "imputed_var"]], "filled.nc")

days = {"site": "JFK", "time": slice("2013-05-08", "2013-05-09")}
ax = filled.sel(days).marss.plot.fitted()
fault = temp.where(clean.isnull()).sel(days)
ax.plot(fault.time, fault, "x", color="black")
plt.savefig("station_quality.png")

hour = {"site": "JFK", "time": "2013-05-09T02"}
print(f"\nConclusion: JFK's {temp.sel(hour):.1f} degF was about {filled.imputed.sel(hour):.1f}; gaps are in filled.nc.")
