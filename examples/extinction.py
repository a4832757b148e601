"""Could the collapse of Portal's banner-tailed kangaroo rats have been foreseen in 1989?"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

survey = xmarss.tutorial.load("portal_species").sel(site="banner-tailed kangaroo rat")
y = np.log((survey.captures + 1) / survey.nights).assign_attrs(units="log captures a night")
past = y.sel(time=slice(1989))

fit = past.marss.fit(R="zero", diffuse=True)  # a random walk with drift
errors = past.marss.uncertainty(fit)
ahead = past.marss.forecast(fit, 13, uncertainty=errors)
risk = past.marss.extinction_risk(fit, decline=0.9, horizon=13, uncertainty=errors)
print(risk[["risk", "risk_mean", "risk_lower", "risk_upper"]].reset_coords(drop=True).to_dataframe().round(2))

figure, axes = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
ahead.marss.plot.forecast(y, ax=axes[0])
risk.marss.plot.extinction_risk(ax=axes[1])
figure.savefig("extinction.png")

fallen = (y - past[-1] <= np.log(0.1)).idxmax().item()
then = risk.sel(time=fallen)
print(
    f"\nConclusion: in 1989 the risk of a 90% fall by {fallen} was {then.risk:.2f}, or {then.risk_mean:.2f} with the "
    f"parameters' uncertainty, and could have been {then.risk_upper:.2f}. The captures had fallen that far by {fallen}."
)
