r"""
Who holds down whom in a rodent community?
==========================================

Do three of Portal's rodents compete, and does their community return after a shock? With :math:`x_t` the logarithms of
their captures, :math:`B_{ij}` is the effect of species :math:`j` on species :math:`i` a year later (Ives et al. 2003):

.. math::

   x_t = B x_{t-1} + u + w_t \qquad w_t \sim N(0, Q)

A disturbance fades if every eigenvalue of :math:`B` lies inside the unit circle.
"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss

survey = xmarss.tutorial.load("portal_species").isel(site=[0, 1, 3])
y = np.log((survey.captures + 1) / survey.nights)

# %%
# Observation error cannot be told from 25 years of a full :math:`B`, so it is left in the process error.

fit = y.marss.fit(B="unconstrained", R="zero", diffuse=True, tinitx=1)
errors = y.marss.uncertainty(fit)
stability = fit.marss.stability(uncertainty=errors)
response = fit.marss.impulse_response(10, uncertainty=errors)
print(stability.interaction.to_pandas().round(2).to_string())

# %%
# On the left is :math:`B`, with a star where an interval leaves out zero. On the right, the strongest negative effect
# plays out over ten years.

between = stability.interaction.where((stability.state != stability.state2) & (stability.interaction_upper < 0))
strongest = between.isel(between.argmin(...))
source, target = strongest.state2.item(), strongest.state.item()

figure, axes = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained")
stability.marss.plot.interactions(ax=axes[0])
response.sel(state=target, state2=source).marss.plot.impulse_response(ax=axes[1])
figure.savefig("community.png")

# %%
# What it means
# -------------
# A negative entry is what competition would give, though a driver that the model lacks could give it too. The community
# returns slowly at best, and 25 years cannot settle whether it does.

print(
    f"Conclusion: the {source} holds down the {target} (B = {strongest:.2f}). The slowest disturbance keeps "
    f"{stability.return_rate:.2f} of its size each year, between {stability.return_rate_lower:.2f} and "
    f"{stability.return_rate_upper:.2f}; from 1 on, the community would not return."
)
