r"""
What can a few spot readings tell?
==================================

Wells, lakes and plots are measured when someone gets there. Can such visits give the record between them? To have a
truth to check against, 60 readings are drawn at random times from a week of temperature at a VLINDER station.

The model is a level and a daily cycle, in continuous time. The level's step grows with the interval :math:`h` since the
last visit, so no grid is needed:

.. math::

   x_t &= x_{t-h} + w_t \qquad w_t \sim N(0, \sigma^2 h) \\
   y_t &= x_t + \sum_{j=1}^{2} (\alpha_j \cos 2\pi j t + \beta_j \sin 2\pi j t) + v_t
"""

import matplotlib.pyplot as plt
import numpy as np

import xmarss
from xmarss.components import level, season

truth = xmarss.tutorial.load("vlinder")["temp"].sel(site="vlinder07", time=slice("2022-09-09", None))
visits = truth.isel(time=np.sort(np.random.default_rng(1).choice(truth.size, 60, replace=False)))

fit = visits.marss.fit(level() + season("1D", harmonics=2, variance=0), steps="continuous")
print(fit.marss.summary())

# %%
# The fit applies at any times. Add those that you want as missing values, and fill them.

whole = visits.reindex(time=truth.time).marss.fill(fit)

figure, ax = plt.subplots(figsize=(10, 4), layout="constrained")
whole.marss.plot.filled(ax=ax)
ax.plot(truth.time, truth, color="black", linewidth=0.6)
ax.plot(visits.time, visits, "o", color="black", markersize=3)
figure.savefig("uneven_sampling.png")

# %%
# What it means
# -------------
# The thin line is the truth. Where no one came for half a day, the model still draws the night or the noon that a
# straight line would miss, and its interval widens to say that it is guessing.

unseen = truth.where(~whole.observed)
straight = visits.interp(time=truth.time)
error, line = (np.sqrt(((unseen - guess).where(straight.notnull()) ** 2).mean()) for guess in (whole.filled, straight))
covered = ((whole.lower <= unseen) & (unseen <= whole.upper)).sum() / unseen.count()
print(
    f"Conclusion: the model {'beats' if error < line else 'loses to'} straight lines, with an error of {error:.1f} "
    f"degC against {line:.1f}. Its 95% intervals hold {covered:.0%} of the values between the visits."
)
