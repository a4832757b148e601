"""Find the faulty readings in a year of hourly temperature at three New York airports."""

import numpy as np

import xmarss

temp = xmarss.tutorial.load("nyc_weather")["temp"]

# Each airport's true temperature is a random walk, and the three move together.
model = xmarss.model(site=temp.site, Q=1.6 + 0.8 * np.eye(3), R=0.3, diffuse=True)

print("The first run compiles the filter, which takes some seconds. Later runs reuse it.", flush=True)
residuals = temp.marss.residuals(model)
xmarss.save(residuals, "residuals.nc")

table = residuals[["model_z"]].assign(temp=temp).to_dataframe()[["temp", "model_z"]]
print("Wrote residuals.nc. The largest standardized residuals:")
print(table.sort_values("model_z", key=abs, ascending=False).head(5).round(1))
