r"""
Did the Nile's flow drift, or drop?
===================================

A century of yearly flow at Aswan (Cobb 1978) is the textbook case of a wandering level. Is it rather one break and one
bad year? The model is a random walk seen with noise, to which known events :math:`c_t` can be added:

.. math::

   x_t &= x_{t-1} + w_t \qquad w_t \sim N(0, Q) \\
   y_t &= x_t + D c_t + v_t \qquad v_t \sim N(0, R)
"""

import matplotlib.pyplot as plt

import xmarss

flow = xmarss.tutorial.load("nile")["flow"]
level = xmarss.templates.local_level()

# %%
# The usual model lets the level wander. Its largest z-scores are the published ones: 1913 and 1899.

wandering = flow.marss.detect(flow.marss.fit(**level))
for kind in ("outlier", "break"):
    z = wandering[f"{kind}_z"].squeeze()
    print(f"Strongest {kind}: {int(abs(z).idxmax())}, z = {z[abs(z).argmax('time')]:.2f}")

# %%
# A wandering level soaks a break up. Hold it still, and the break stands out.

events = flow.marss.detect(flow.marss.fit(**level | {"Q": "zero"})).marss.events()
print(events[["kind", "time", "z", "size"]].round(1))

# %%
# Put both into the model, and see how much wandering is left.

effects = (flow.time >= 1899).to_dataset(name="from 1899").assign({"in 1913": flow.time == 1913})
final = flow.marss.fit(**level, D="unconstrained", covariates=effects)
print(final.merge(flow.marss.uncertainty(final), compat="override").marss.summary())

# %%
# Above are the fitted values of that model. Below is the first model's evidence for a break in each year.

figure, axes = plt.subplots(2, figsize=(9, 6), sharex=True, layout="constrained")
flow.marss.smooth(final).marss.plot.fitted(ax=axes[0])
wandering.marss.plot.residuals(variable="break_z", ax=axes[1])
figure.savefig("nile.png")

# %%
# What it means
# -------------
# With the two events in the model, :math:`Q` falls to zero: what looked like a slow drift was one step. The events were
# picked from these same data, so their intervals are somewhat too narrow.

drop, wanders = final.D.sel(covariate="from 1899").item(), not final.at_boundary.sel(parameter="Q")
print(f"Conclusion: the flow fell by {-drop:.0f} in 1899, and {'still wanders' if wanders else 'is otherwise steady'}.")
