r"""
Could a collapse have been foreseen?
====================================

Portal's banner-tailed kangaroo rats all but vanished in the 1990s. What did the record up to 1989 say of that risk? The
logarithm of their captures is a random walk with drift, seen with error, and the risk is that of a fall to a tenth
within :math:`h` years:

.. math::

   x_t &= x_{t-1} + u + w_t \qquad w_t \sim N(0, Q) \\
   y_t &= x_t + v_t \qquad v_t \sim N(0, R) \\
   \text{risk} &= P\left(\min_{j \le h} x_{T+j} \le x_T + \log 0.1\right)
"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

survey = xmarss.tutorial.load("portal_species").sel(site="banner-tailed kangaroo rat")
y = np.log((survey.captures + 1) / survey.nights).assign_attrs(units="log captures a night")
past = y.sel(time=slice(1989))

# %%
# Twelve years cannot tell :math:`Q` from :math:`R`. Maximum likelihood puts :math:`Q` at zero, as if the population
# followed a straight line. The posterior keeps every value that the data allow.

fit = past.marss.fit(diffuse=True)
posterior = past.marss.uncertainty(fit, method="posterior", seed=1)
posterior.marss.plot.posterior()

# %%
# Its draws are carried into the forecast and the risk.

ahead = past.marss.forecast(fit, 13, uncertainty=posterior)
risk = past.marss.extinction_risk(fit, decline=0.9, horizon=13, uncertainty=posterior)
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
# The mean over the posterior is the chance of the fall, given the data. From so short a record the limits of a risk
# are wide, and the upper one is the warning that could have been given.

fallen = (y - past[-1] <= np.log(0.1)).idxmax().item()
then = risk.sel(time=fallen)
print(
    f"Conclusion: in 1989 the risk of a 90% fall by {fallen} was {then.risk_mean:.2f}, "
    f"and could have been {then.risk_upper:.2f}. The captures had fallen that far by {fallen}."
)
