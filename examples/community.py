"""Which of Portal's rodents hold each other down, and does their community return after a shock?"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

survey = xmarss.tutorial.load("portal_species").isel(site=[0, 1, 3])
y = np.log((survey.captures + 1) / survey.nights)

# Observation error cannot be told from 25 years of a full B, so it is left in the process error.
fit = y.marss.fit(B="unconstrained", R="zero", diffuse=True, tinitx=1)
errors = y.marss.uncertainty(fit)
stability = fit.marss.stability(uncertainty=errors)
response = fit.marss.impulse_response(10, uncertainty=errors)
print(stability.interaction.to_pandas().round(2).to_string())

between = stability.interaction.where((stability.state != stability.state2) & (stability.interaction_upper < 0))
strongest = between.isel(between.argmin(...))
source, target = strongest.state2.item(), strongest.state.item()

figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
stability.marss.plot.interactions(ax=axes[0])
response.sel(state=target, state2=source).marss.plot.impulse_response(ax=axes[1])
figure.savefig("community.png")

print(
    f"\nConclusion: the {source} holds down the {target} (B = {strongest:.2f}). The slowest disturbance keeps "
    f"{stability.return_rate:.2f} of its size each year, between {stability.return_rate_lower:.2f} and "
    f"{stability.return_rate_upper:.2f}; from 1 on, the community would not return."
)
