r"""
Could a collapse have been foreseen?
====================================

Portal's banner-tailed kangaroo rats all but vanished in the 1990s. What did the record up to 1989 say of that risk? The
logarithm of their captures is a random walk with drift, and the risk is that of a fall to a tenth within :math:`h`
years:

.. math::

   x_t &= x_{t-1} + u + w_t \qquad w_t \sim N(0, Q) \\
   \text{risk} &= P\left(\min_{j \le h} x_{T+j} \le x_T + \log 0.1\right)
"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

survey = xmarss.tutorial.load("portal_species").sel(site="banner-tailed kangaroo rat")
y = np.log((survey.captures + 1) / survey.nights).assign_attrs(units="log captures a night")
past = y.sel(time=slice(1989))

# %%
# Twelve years say little of :math:`u` and :math:`Q`, so their uncertainty is carried into the forecast and the risk.

fit = past.marss.fit(R="zero", diffuse=True)  # a random walk with drift
errors = past.marss.uncertainty(fit)
ahead = past.marss.forecast(fit, 13, uncertainty=errors)
risk = past.marss.extinction_risk(fit, decline=0.9, horizon=13, uncertainty=errors)
print(risk[["risk", "risk_mean", "risk_lower", "risk_upper"]].reset_coords(drop=True).to_dataframe().round(2))

# %%
# Above is the forecast from 1989, beside what happened. Below is the risk, with its 95% limits.

figure, axes = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
ahead.marss.plot.forecast(y, ax=axes[0])
risk.marss.plot.extinction_risk(ax=axes[1])
figure.savefig("extinction.png")

# %%
# What it means
# -------------
# The estimate alone understates what was not known. From so short a record the limits of a risk are wide, and the upper
# one is the warning that could have been given.

fallen = (y - past[-1] <= np.log(0.1)).idxmax().item()
then = risk.sel(time=fallen)
print(
    f"Conclusion: in 1989 the risk of a 90% fall by {fallen} was {then.risk:.2f}, or {then.risk_mean:.2f} with the "
    f"parameters' uncertainty, and could have been {then.risk_upper:.2f}. The captures had fallen that far by {fallen}."
)
