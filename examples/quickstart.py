"""Find the faulty readings in a year of hourly temperature at three New York airports."""

import xmarss

temp = xmarss.tutorial.load("nyc_weather")["temp"]

print("The first run compiles the filter, which takes about half a minute. Later runs reuse it.", flush=True)
# Each airport's true temperature is a random walk, and the three move together.
# So much data leaves one clear optimum, so one starting point is enough.
model = temp.marss.fit(Q="unconstrained", R="diagonal and unequal", u="zero", diffuse=True, starts=1)
print(model.marss.summary())

residuals = temp.marss.residuals(model)
xmarss.save(residuals, "residuals.nc")
table = residuals.assign(temp=temp)[["temp", "model_z"]].to_dataframe()[["temp", "model_z"]]
print("\nThe largest standardized residuals:")
print(table.sort_values("model_z", key=abs, ascending=False).head(3).round(1))

# One bad reading raises its neighbours' residuals too. `detect` gives each event one flag.
detected = temp.marss.detect(model)
events = detected.marss.events()
print(f"\nThe strongest of {len(events)} events:")
print(events.head(5)[["kind", "time", "site", "state", "z", "size"]].fillna("").to_string(float_format="{:.1f}".format))

detected.marss.plot.residuals(variable="outlier_z").savefig("events.png", dpi=110)
print("\nWrote residuals.nc and events.png.")
